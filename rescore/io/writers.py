"""What the writers of lattices and lists have in common."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

_Item = TypeVar("_Item")


@dataclass(frozen=True)
class Writer(Generic[_Item]):
    """Writing in two steps, so that the costly one runs on all cores.

    Each format has a context manager that yields one, and completes the output when it ends well.
    """

    encode: Callable[[_Item], Any]
    """Runs on any thread or in any process, in any order. So it changes nothing."""
    write: Callable[[Any], object]
    """Takes what `encode` gave, on one thread, in input order."""

    def __call__(self, item: _Item) -> None:
        self.write(self.encode(item))
