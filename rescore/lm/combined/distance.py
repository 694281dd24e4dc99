"""Distance n-grams, which skip words of the history: P(w | w₋₃, w₋₁), say (Martin et al.)."""

from collections.abc import Sequence
from typing import Any, Self, cast

import numpy as np

from rescore.base.arrays import F64, I32
from rescore.base.interning import RowInterner
from rescore.base.kernels import bound
from rescore.core.vocabulary import Sentences
from rescore.formats.rlm.container import Record, damaged
from rescore.lm.combined.merging import Combined
from rescore.lm.combined.ngram_view import WrappingScorer
from rescore.lm.combined.parts import longest_text_of
from rescore.lm.combined.plan_kernels import NO_EXTRAS, list_events, take_scores
from rescore.lm.model import Model, Scorer
from rescore.lm.ngram.ngram_model import NO_HISTORY, KernelModel, Plan, Tokens
from rescore.lm.training_options import FARTHEST


class DistanceModel(Combined):
    """`inner` is an n-gram model whose context is the words at `distances`, farthest first.

    Before the start of a sentence, every word is `<s>`.
    """

    kind = "distance"

    def __init__(self, distances: Sequence[int], inner: Model) -> None:
        super().__init__(inner.vocabulary)
        self.distances = tuple(distances)
        self.inner = inner
        self.history_length = self.distances[0]
        self.longest_text = 0 if isinstance(inner, Combined) else longest_text_of(inner)

    def scorer(self) -> Scorer:
        return _DistanceScorer(self)

    def plan(self, tokens: Tokens) -> Plan:
        """To the inner model, each token and its context are a sentence without a start."""
        distances, room = np.array([*self.distances, 0]), len(tokens.words)
        width = len(distances)
        events = Tokens.of(Sentences(np.empty(width * room, np.int32), width * np.arange(room + 1)))
        events = events._replace(sentences=tokens.size)
        calls, rows = cast("KernelModel", self.inner).plan(events)
        events.states[:] = NO_HISTORY
        first = bound(list_events, tokens, distances, self.start_word, events.words, events.size)
        return Plan([first, *calls, bound(take_scores, events, width, NO_EXTRAS, tokens)], rows)

    def summary(self) -> dict[str, Any]:
        distances = list(self.distances)
        return {**super().summary(), "distances": distances, "inner": self.inner.summary()}

    def to_record(self) -> Record:
        fields = {"training": self.training, "distances": list(self.distances)}
        return Record(self.kind, fields, parts=[self.inner.to_record()])

    @classmethod
    def from_record(cls, record: Record, *parts: Model) -> Self:
        distances = record.fields.get("distances")
        if not isinstance(distances, list) or not _are_distances(distances):
            raise damaged(record.file, "its distances make no sense")
        return cls(distances, parts[0])


def _are_distances(values: Sequence[Any]) -> bool:
    """Whether `values` fall strictly, from at most FARTHEST to at least 1."""
    allowed = [distance for distance in range(FARTHEST, 0, -1) if distance in values]
    return bool(values) and list(values) == allowed and all(type(v) is int for v in values)


class _DistanceScorer(WrappingScorer):
    """A state is a row of inner states: the context so far of the next word, of the one after it…

    So a word is forgotten as soon as the inner model has no use for it.
    """

    def __init__(self, model: DistanceModel) -> None:
        self.inner = model.inner.scorer()
        self._width = model.distances[0]
        self._fed = [distance - 1 for distance in model.distances]
        self._rows = RowInterner(self._width)
        # Nothing follows the end of a sentence, so the state after it is the empty context.
        start, end = np.array([[self.inner.start()], [model.end_word]], np.int32)
        self._empty = self.inner.advance(start, end)[1][0]
        states = self._rows.ids(np.full((1, self._width), self._empty, np.int32))
        for _ in range(self._width):
            states = self.advance(states, np.array([model.start_word], np.int32))[1]
        self._start = int(states[0])

    def start(self) -> int:
        return self._start

    def advance(self, states: I32, words: I32) -> tuple[F64, I32]:
        # The word is scored in column 0, and joins the contexts that want it at this distance.
        rows = self._rows.rows(states)
        fresh = np.full((len(rows), 1), self._empty, np.int32)
        rows = np.concatenate([rows, fresh], axis=1)
        columns = [0, *(column + 1 for column in self._fed)]
        scores, following = self.inner.advance(
            rows.T[columns].ravel(), np.tile(words, len(columns))
        )
        rows.T[columns] = following.reshape(len(columns), -1)
        return scores[: len(words)], self._rows.ids(rows[:, 1:])

    def finish(self, states: I32) -> F64:
        return self.inner.finish(self.contexts(states))

    def contexts(self, states: I32) -> I32:
        return self._rows.rows(states)[:, 0].copy()
