"""Decorators for compiled loops. Importing a module of kernels does not load numba,
and neither does calling a kernel that is in the cache.

A `@kernel` is compiled on its first call, for the one signature that its annotations give, and
cached on disk. It releases the GIL. It takes arrays (see `arrays`), `int`, `float`, `bool` and
named tuples of these. It cannot define a function or allocate: the caller passes outputs and
scratch space. That spares reference counting in inner loops and most of numba's compile time.

A `@helper` is a function that kernels call, from any module. With NUMBA_DISABLE_JIT=1 both run as
plain Python, and with NUMBA_BOUNDSCHECK=1 every index is checked. A window of `instructions`
checks its own.
"""

import functools
import threading
from collections.abc import Callable
from typing import Any, TypeVar, cast

from rescore.base.jit.loading import load
from rescore.base.jit.signatures import Bind

_Result = TypeVar("_Result")
_Function = TypeVar("_Function", bound=Callable[..., Any])

KERNELS: list["Kernel"] = []
_loading = threading.Lock()


class Kernel:
    """A function that is compiled when first needed and checks its arguments' types."""

    def __init__(self, function: Callable[..., Any]) -> None:
        functools.update_wrapper(self, function)
        self.function = function
        self._bind: Bind | None = None
        KERNELS.append(self)

    def load(self) -> Bind:
        with _loading:
            self._bind = self._bind or load(self.function)
            return self._bind

    def __call__(self, *arguments: Any) -> Any:
        return (self._bind or self.load())(arguments)()


def kernel(function: _Function) -> _Function:
    """Mark a loop that Python calls, with positional arguments."""
    return cast("_Function", Kernel(function))


def bound(compiled: Callable[..., _Result], *arguments: Any) -> Callable[[], _Result]:
    """A kernel with its arguments checked once, for many short calls from one thread at a time."""
    return cast("Kernel", compiled).load()(arguments)


def helper(function: _Function) -> _Function:
    """Mark a function that kernels call. The compiler decides whether to inline it."""
    vars(function)["always_inline"] = False
    return function


def inlined(function: _Function) -> _Function:
    """Mark a helper that is always inlined: for inner loops, where passing arrays costs."""
    vars(function)["always_inline"] = True
    return function
