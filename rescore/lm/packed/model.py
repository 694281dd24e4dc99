"""The back-off model that is queried where it lies in its file."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from rescore.base.arrays import F64, I32, Bytes, rows_of
from rescore.base.errors import UsageError
from rescore.base.interning import RowInterner
from rescore.base.kernels import bound
from rescore.core.packed_ngrams import FIELDS, HASHED, RANKED_TRIE, Field, PackedNgrams
from rescore.core.token_batches import with_ends
from rescore.core.vocabulary import Sentences, Vocabulary
from rescore.formats.arpa.rows import NgramRows
from rescore.formats.rlm.container import Record, damaged
from rescore.lm.memory.workspace import pieces
from rescore.lm.model import Model, Scorer, stored_vocabulary
from rescore.lm.ngram.backoff import BackoffModel
from rescore.lm.ngram.building import BackoffBuilder
from rescore.lm.ngram.ngram_model import NO_HISTORY, NgramModel, Plan, Tokens
from rescore.lm.ngram.trie import HIGHEST_ORDER, MOST_NODES
from rescore.lm.packed.field_kernels import read_level
from rescore.lm.packed.lookup_kernels import ABSENT, LANES, Lanes, score_tokens, shorten_states

_LAYOUTS = ("ranked trie", "KenLM trie", "KenLM probing")
_START = NO_HISTORY + 1


class PackedModel(NgramModel):
    """`sizes` has the number of n-grams of each order."""

    kind = "packed"

    def __init__(
        self,
        vocabulary: Vocabulary,
        ngrams: PackedNgrams,
        sizes: list[int],
        training: dict[str, Any] | None = None,
    ) -> None:
        super().__init__(vocabulary, training)
        self.ngrams = ngrams
        self.sizes = sizes
        self.order = len(sizes)
        self.history_length = self.order - 1
        self.row_width = self.order * (1 if ngrams.layout == RANKED_TRIE else 2)
        self.first_states = np.full((2, self.row_width), ABSENT, np.int32)
        """The rows of the states NO_HISTORY and _START."""
        start = self.start_word if self.start_word < ngrams.counts[0] else ngrams.unknown
        self.first_states[_START, [0, -self.order]] = start

    def scorer(self) -> Scorer:
        return PackedScorer(self)

    def token_scores(self, sentences: Sentences) -> F64:
        return self.token_matches(sentences)[0]

    def token_matches(self, sentences: Sentences) -> tuple[F64, Bytes]:
        tokens = Tokens.of(with_ends(sentences, self.end_word))
        self.plan(tokens).calls[0]()
        return tokens.scores, tokens.orders

    def plan(self, tokens: Tokens) -> Plan:
        tokens.states[:] = _START
        score, rows = self.bound(tokens, self.first_states)
        return Plan([score], rows)

    def bound(self, tokens: Tokens, states: I32) -> tuple[Callable[[], None], I32]:
        """A call of `score_tokens`, and the rows that it fills. `states` has each state's row."""
        rows = np.empty((len(tokens.states) + len(tokens.words), self.row_width), np.int32)
        lanes = Lanes(*np.empty((len(Lanes._fields), LANES), np.int64))
        return bound(score_tokens, self.ngrams, states, tokens, rows, lanes), rows

    def summary(self) -> dict[str, Any]:
        layout = _LAYOUTS[self.ngrams.layout]
        return {**super().summary(), "layout": layout, "order": self.order, "ngrams": self.sizes}

    def as_backoff(self) -> BackoffModel:
        if self.ngrams.layout == HASHED:
            raise UsageError(
                "a KenLM probing model holds only hashes of its n-grams, not their words, so it "
                "cannot be converted",
                "Use it as it is, or give its ARPA file or a trie (build_binary trie).",
                file=self.file,
            )
        model = unpacked(self.ngrams, self.vocabulary, self.file)
        model.training = self.training
        return model

    def to_record(self) -> Record:
        record = super().to_record()
        layout, unknown, scale, counts, fields, data = self.ngrams
        record.fields.update(layout=layout, unknown=unknown, scale=scale, ngrams=self.sizes)
        record.arrays.update(counts=counts, fields=fields, data=data)
        return record

    @classmethod
    def from_record(cls, record: Record, *parts: Model) -> Self:
        sizes = [int(size) for size in record.fields["ngrams"]]
        ngrams = PackedNgrams(
            int(record.fields["layout"]),
            int(record.fields["unknown"]),
            float(record.fields["scale"]),
            record.array("counts", np.int64, len(sizes)).copy(),
            record.array("fields", np.int64, FIELDS * len(sizes), len(Field._fields)).copy(),
            record.array("data", np.uint8),
        )
        if not (
            0 <= ngrams.layout < len(_LAYOUTS)
            and 0 < len(sizes) <= HIGHEST_ORDER
            and 0 <= ngrams.unknown < ngrams.counts[0]
            and (ngrams.layout == HASHED) <= ngrams.counts.min() <= ngrams.counts.max() < MOST_NODES
            and len(ngrams.data) >= 8
        ):
            raise damaged(record.file, "its n-gram counts make no sense")
        return cls(stored_vocabulary(record), ngrams, sizes)


class PackedScorer(Scorer):
    """Numbers the rows that it meets."""

    def __init__(self, model: PackedModel) -> None:
        self.model = model
        self.states = RowInterner(model.row_width)
        self._start = int(self._ids(model.first_states.copy())[_START])

    def start(self) -> int:
        return self._start

    def advance(self, states: I32, words: I32) -> tuple[F64, I32]:
        scores, rows = self.step(states, words)
        return scores, self._ids(rows[1::2].copy())

    def finish(self, states: I32) -> F64:
        return self.step(states, np.full(len(states), self.model.end_word, np.int32))[0]

    def step(self, states: I32, words: I32) -> tuple[F64, I32]:
        """The scores, and for each query the rows before and after its word."""
        if len(states) != len(words):
            raise ValueError("states and words differ in number")
        if words.max(initial=0) >= len(self.model.vocabulary):
            raise IndexError("a word is not one of this model's")
        places = np.arange(len(states) + 1)
        tokens = Tokens.of(Sentences(words.copy(), places))
        tokens.states[:] = places[:-1]
        score, rows = self.model.bound(tokens, self.states.rows(states))
        score()
        return tokens.scores, rows

    def _ids(self, rows: I32) -> I32:
        shorten_states(self.model.ngrams, rows)
        return self.states.ids(rows)


def unpacked(ngrams: PackedNgrams, vocabulary: Vocabulary, file: str | None) -> BackoffModel:
    """Every key and pointer is checked on the way."""
    builder = BackoffBuilder(vocabulary)
    counts = ngrams.counts.tolist()
    parents: list[I32] = []
    words: list[I32] = []
    pointers = np.array([0, counts[0]])
    suffix_children = suffixes = np.zeros(1, np.int64)
    for level, count in enumerate(counts):
        inner = count * (level + 1 < len(counts))
        keys, children = np.arange(count), np.zeros(inner + 1, np.int64)
        log_probabilities, backoffs = np.zeros((2, count), np.float32)
        outputs = keys[: count * (level > 0)], children, log_probabilities, backoffs[:inner]
        read_level(ngrams, level, *outputs)
        if pointers[0] or pointers[-1] != count or (np.diff(pointers) < 0).any():
            raise damaged(file, "its pointers make no sense")
        parents.append(rows_of(pointers))
        if ngrams.layout == RANKED_TRIE and level:
            suffixes = _checked(suffix_children[suffixes[parents[-1]]] + keys, len(words[-1]), file)
            keys = words[-1][suffixes]
        elif not level:
            suffixes = np.zeros(count, np.int64)
        words.append(keys.astype(np.int32))
        suffix_children, pointers = pointers, children

        placed = []
        # Our own tries have a last unigram that is no word: the floor for unknown ones.
        end = count if level else min(count, len(vocabulary))
        for run in pieces(slice(0, end)):
            rows = _checked(_path_words(parents, words, run), len(vocabulary), file)
            rows = np.ascontiguousarray(rows[::-1].T if ngrams.layout == RANKED_TRIE else rows.T)
            placed.append(builder.place(NgramRows(rows, log_probabilities[run], backoffs[run])))
        builder.add_level(placed)
    return builder.finish()


def _checked(indices: NDArray[Any], size: int, file: str | None) -> NDArray[Any]:
    if indices.size and not 0 <= indices.min() <= indices.max() < size:
        raise damaged(file, "its n-grams make no sense")
    return indices


def _path_words(parents: list[I32], words: list[I32], run: slice) -> I32:
    """[step, node]: the words on the way from some nodes of the last level to the root."""
    nodes = np.arange(run.start, run.stop, dtype=np.int32)
    rows = np.empty((len(words), len(nodes)), np.int32)
    for row, level_parents, level_words in zip(rows, parents[::-1], words[::-1], strict=True):
        row[:], nodes = level_words.take(nodes), level_parents.take(nodes)
    return rows
