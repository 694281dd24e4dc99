"""A program may pass the same long list of hot words to every call."""

import os
from collections.abc import Callable, Mapping
from typing import Any, Generic, TypeVar

from rescore.formats.hotwords import Phrases, read_hotwords
from rescore.glossary.terms import Glossary

_Built = TypeVar("_Built")


class LastList(Generic[_Built]):
    """Keeps what was built from the last list. It goes by content, as a list or a file may have
    been edited. Threads share it without a lock: at worst a list is built twice."""

    _last: tuple[object, _Built] | None = None

    def __call__(self, hotwords: Phrases, build: Callable[[Glossary], _Built]) -> _Built:
        content: Any
        if isinstance(hotwords, str | os.PathLike):
            content = read_hotwords(hotwords)
        else:
            content = dict(hotwords) if isinstance(hotwords, Mapping) else list(hotwords)
        if not (last := self._last) or last[0] != content:
            glossary = content if isinstance(content, Glossary) else read_hotwords(content)
            last = self._last = content, build(glossary)
        return last[1]

    def __reduce__(self) -> tuple[Any, ...]:
        return LastList, ()
