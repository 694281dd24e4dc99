"""Searching one utterance that comes in chunks, with the result of searching it whole."""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rescore.base.errors import RescoreError
from rescore.ctc.frames import (
    JUDGED_FRAMES,
    NO_FRAMES,
    Shortlists,
    as_matrix,
    joined,
    kind_of,
    without_padding,
)
from rescore.ctc.searcher import Searcher
from rescore.ctc.trace import Found
from rescore.glossary.automaton import Automata

_PARTS = 64
"""Small chunks are joined so many at a time, since an array takes as much room as five frames."""


class StreamSearch:
    """The kind of numbers and an unlisted blank are judged by an utterance's first frames. So those
    are kept and judged again whenever they have doubled, and a new verdict begins the search anew.

    The default LM weight is known only at the end. So the frames' shortlists are kept, and are then
    searched again. A `live` search does neither once it has settled a word, and keeps one weight.
    """

    def __init__(self, searcher: Searcher, phrases: Automata | None, live: bool) -> None:
        self._searcher, self._phrases, self._live = searcher, phrases, live
        self._again = searcher.weights.by_utterance and not live
        self._begin = partial(searcher.begin, phrases, [searcher.weights.lm_scale] * live)
        self._search = self._begin()
        self._head: list[NDArray[Any]] = []
        self._padding: list[NDArray[Any]] = []
        """Frames that are padding if no others follow."""
        self._kept: list[Shortlists] = []
        self._frames = self._judged = self._joined = 0
        self._kind, self._columns = "", np.empty(0, np.int32)

    def feed(self, chunk: Any) -> str:
        """Returns the best text so far."""
        whole = as_matrix(chunk)
        for earlier in (self._head + self._padding[:1])[:1] if len(whole) else ():
            if earlier.shape[1] != whole.shape[1]:
                cause = f"this chunk has {whole.shape[1]} columns, and the first {earlier.shape[1]}"
                raise RescoreError(cause, "Give each as frames × tokens.")
        if len(frames := without_padding(whole)):
            self._add(np.concatenate([*self._padding, frames]))  # a copy: callers reuse buffers
            self._padding = []
        if len(frames) < len(whole):
            self._padding.append(whole[len(frames) :].copy())
        return self._search.partial_text()

    def settled(self) -> list[tuple[str, int, int]]:
        """The new words that can no longer change, with their frames."""
        if words := self._search.settled() if self._live else []:
            self._judged = JUDGED_FRAMES
        return words

    def finish(self) -> Found:
        if self._head:
            self._add(self._head[0][:0], last=True)
        if self._again:
            return self._searcher.search([joined(self._kept or [NO_FRAMES])], self._phrases)[0]
        self._search.feed([NO_FRAMES], last=True)
        return self._search.results()[0]

    def _add(self, frames: NDArray[Any], *, last: bool = False) -> None:
        """A chunk that is refused changes nothing."""
        searcher, search, new = self._searcher, self._search, frames
        kind, columns, judged = self._kind, self._columns, self._judged
        total = self._frames + len(frames)
        if judged < JUDGED_FRAMES and (last or total >= min(2 * judged, JUDGED_FRAMES)):
            head = np.concatenate([*self._head, frames]) if self._head else frames
            kind, judged = kind_of(head) if judged < total else kind, total
            columns = searcher.tokens.columns([head], final=last or total >= JUDGED_FRAMES)[0]
            if kind != self._kind or (columns != self._columns).any():
                search, new = self._begin() if self._head else search, head
        if len(new):
            search.feed([short := searcher.pruned(new, kind, columns, self._phrases)])
            if self._again:
                self._keep(short, anew=search is not self._search)
        self._search, self._kind, self._columns = search, kind, columns
        self._frames, self._judged = total, judged
        self._head = [*self._head, frames] if judged < JUDGED_FRAMES else [frames[:0].copy()]

    def _keep(self, frames: Shortlists, *, anew: bool) -> None:
        if anew:
            self._kept, self._joined = [], 0
        self._kept.append(frames)
        if len(self._kept) == self._joined + _PARTS:
            self._kept[self._joined :] = [joined(self._kept[self._joined :])]
            self._joined += 1
