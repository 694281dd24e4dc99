"""Answering queries to a mixture, whose vocabulary has all the words of its parts."""

import math
from collections.abc import Callable, Sequence
from typing import cast

import numpy as np

from rescore.base.arrays import F32, F64, I32, I64, Matrix, Out, grown
from rescore.base.interning import RowInterner
from rescore.base.kernels import bound, kernel
from rescore.core.vocabulary import SENTENCE_END, UNKNOWN, Vocabulary
from rescore.lm.combined.gate import Gate, row_blocks
from rescore.lm.combined.ngram_view import NgramView
from rescore.lm.combined.parts import check_words, intern_rows
from rescore.lm.combined.plan_kernels import NO_EXTRAS, take_scores, translate
from rescore.lm.model import Model, Scorer
from rescore.lm.ngram.ngram_model import KernelModel, Plan, Tokens

_LOWEST_SCORE = -600.0
"""Keeps a probability above 0 in double precision."""


class UnionVocabulary:
    """The unknown word has one spelling: that of the first part to list it.

    A part's unknown word stands for all that the part lacks, so its mass is shared evenly by the
    words that only the others know and the mixture's unknown word. Without `shares_unknown` the
    latter gets it all, as it does in mixtures that were stored with format version 1.
    """

    def __init__(self, parts: Sequence[Model], *, shares_unknown: bool = True) -> None:
        self.shares_unknown = False
        """False also if no part lacks a word."""
        self.vocabulary, self._size = parts[0].vocabulary, len(parts)
        self.own_ids, self.portions = None, np.empty((0, 0))
        if len({part.vocabulary.lines() for part in parts}) == 1:
            return
        self.vocabulary, unknown = Vocabulary(), ""
        for part in parts:
            words = list(part.vocabulary.words())
            if part.unknown_word != UNKNOWN:
                words[part.unknown_word] = unknown = unknown or words[part.unknown_word]
            self.vocabulary.ids(words, add=True)
        # Each part's id for each word, and in the last column for UNKNOWN.
        self.own_ids = np.full((len(parts), len(self.vocabulary) + 1), UNKNOWN, np.int32)
        for ids, part in zip(self.own_ids, parts, strict=True):
            ids[:-1] = part.word_ids(self.vocabulary)
            ids[ids == part.unknown_word] = UNKNOWN
        lacking = self.own_ids == UNKNOWN
        unknowns = [UNKNOWN, self.vocabulary.find(unknown)]
        lacking[:, unknowns] = False
        self.shares_unknown = shares_unknown and bool(lacking.any())
        each = 1 / (1 + lacking.sum(axis=1, keepdims=True) * shares_unknown)
        self.portions = np.where(lacking, each * shares_unknown, 1)
        self.portions[:, unknowns] = each

    def own_words(self, words: I32) -> list[I32]:
        """`words` in the ids of each part."""
        if self.own_ids is None:
            return [words] * self._size
        return list(self.own_ids.take(words, axis=1))

    def probabilities(self, scores: F64, words: I32) -> F64:
        """What the parts give `words` in the mixture, from their own `scores`, [part, word]."""
        probabilities = np.exp(np.maximum(scores, _LOWEST_SCORE))
        if self.own_ids is not None:
            probabilities *= self.portions.take(words, axis=1)
        return probabilities


class MixtureScorer(Scorer):
    """A state is a row with a state of each part.

    A lattice asks the same question many times over, so answers are kept.
    """

    def __init__(
        self, parts: Sequence[Model], union: UnionVocabulary, weights: F64, gate: Gate | None
    ):
        self._union = union
        self._end_word = union.vocabulary.find(SENTENCE_END)
        self._scorers = [part.scorer() for part in parts]
        self._mixer = Mixer(union, weights, gate, self._scorers)
        self._rows = RowInterner(len(parts))
        self._queries = RowInterner(2)
        self._scores, self._following = np.empty(0), np.empty(0, np.int32)
        self._start = int(self._ids(np.array([[part.start()] for part in self._scorers], "i4"))[0])

    def start(self) -> int:
        return self._start

    def advance(self, states: I32, words: I32) -> tuple[F64, I32]:
        check_words(words, len(self._union.vocabulary))
        if len(states) and not 0 <= states.min() <= states.max() < len(self._rows):
            raise IndexError("a state is not one of this scorer's")
        queries, new, fresh = intern_rows(self._queries, np.column_stack([states, words]))
        if fresh.size:
            self._scores = grown(self._scores, new.stop)
            self._following = grown(self._following, new.stop)
            self._scores[new], self._following[new] = self._answer(*fresh.T.copy())
        return self._scores.take(queries), self._following.take(queries)

    def finish(self, states: I32) -> F64:
        columns = self._rows.rows(states).T.copy()
        scores = [part.finish(column) for part, column in zip(self._scorers, columns, strict=True)]
        words = np.full(len(states), self._end_word, np.int32)
        return self._mixer.mixed(states, columns, words, np.stack(scores))

    def _answer(self, states: I32, words: I32) -> tuple[F64, I32]:
        columns = self._rows.rows(states).T.copy()
        scores, following = np.empty(columns.shape), np.empty_like(columns)
        for part, own_words in enumerate(self._union.own_words(words)):
            scores[part], following[part] = self._scorers[part].advance(columns[part], own_words)
        return self._mixer.mixed(states, columns, words, scores), self._ids(following)

    def _ids(self, columns: I32) -> I32:
        states, new, fresh = intern_rows(self._rows, columns.T)
        if fresh.size:
            self._mixer.add_states(new, fresh.T.copy())
        return states


class Mixer:
    """Mixes the parts' scores. A gate runs once for each state, and serves all its queries."""

    def __init__(
        self, union: UnionVocabulary, weights: F64, gate: Gate | None, scorers: Sequence[Scorer]
    ) -> None:
        self._union, self._weights, self._gate = union, weights, gate
        self._views = [NgramView(scorer) for scorer in scorers if gate]
        self._layers = gate.layers if gate else np.empty(0, np.int32)
        self._feature_rows = row_blocks([view.features for view in self._views])
        self._layer_rows = row_blocks(self._layers)
        self._features = sum(view.features for view in self._views)
        self._factors = np.empty((0, self._layers.sum()), np.float32)

    def add_states(self, states: slice, columns: I32) -> None:
        if not self._gate:
            return
        features = np.empty((self._features, columns.shape[1]), np.float32)
        masses = np.ones((self._factors.shape[1], columns.shape[1]))
        for part, view in enumerate(self._views):
            rows, layers = self._feature_rows[part], self._layer_rows[part]
            view.describe(columns[part], features[rows], masses[layers])
        self._factors = grown(self._factors, states.stop)
        self._factors[states] = self._gate.factors(features, masses)

    def mixed(self, states: I32, columns: I32, words: I32, scores: F64) -> F64:
        """`columns` and `scores` are the parts' states and scores, [part, query]."""
        shares, mixed = np.ones((self._factors.shape[1], len(words))), np.empty(len(words))
        for part, own_words in enumerate(self._union.own_words(words) if self._gate else ()):
            self._views[part].split(columns[part], own_words, shares[self._layer_rows[part]])
        self._mixing(np.array([len(words)]), states, words, scores, shares, mixed)()
        return mixed

    def plan(self, parts: Sequence[Model], tokens: Tokens) -> Plan:
        """Each token is a state of its own, so the mixer serves for nothing else afterwards."""
        size, room, calls = tokens.size, len(tokens.words), []
        scores, features = np.empty((len(parts), room)), np.empty((self._features, room), "f4")
        masses, shares = np.empty((2, self._factors.shape[1], room))
        for part, model in enumerate(parts):
            own = tokens.alike()._replace(scores=scores[part])
            if (ids := self._union.own_ids) is None:
                own = own._replace(words=tokens.words)
            else:
                calls.append(bound(translate, size, tokens.words, ids[part], own.words))
            plan = cast("KernelModel", model).plan(own)
            calls += plan.calls
            if self._gate:
                layers = self._layer_rows[part]
                masses[layers.start] = shares[layers.start] = 1
                outputs = features[self._feature_rows[part]], masses[layers], shares[layers]
                calls += self._views[part].calls(own, plan.rows, *outputs)
        if self._gate:
            self._factors = grown(self._factors, room)
            calls.append(self._gate.runner(size, features, masses, self._factors))
        states = np.arange(room, dtype=np.int32)
        calls.append(self._mixing(size, states, tokens.words, scores, shares, tokens.scores))
        return Plan([*calls, bound(take_scores, tokens, 1, NO_EXTRAS, tokens)])

    def _mixing(self, size: I64, states: I32, words: I32, *arrays: F64) -> Callable[[], None]:
        fixed = self._weights, self._union.portions, self._layers, self._factors
        states, words = (np.ascontiguousarray(ids, np.int32) for ids in (states, words))
        return bound(mix_scores, *fixed, size, states, words, *arrays)


@kernel
def mix_scores(
    weights: F64, portions: Matrix[F64], layers: I32, factors: Matrix[F32], size: I64, states: I32,
    words: I32, scores: Matrix[F64], shares: Matrix[F64], mixed: Out[F64],
) -> None:  # fmt: skip
    """If parts have `layers`, a part's weight is the sum of their factors times their shares."""
    for query in range(size[0]):
        total, layer = 0.0, 0
        for part in range(len(weights)):
            weight = 0.0 if len(layers) else weights[part]
            for _ in range(layers[part] if len(layers) else 0):
                weight += factors[states[query], layer] * shares[layer, query]
                layer += 1
            if len(portions):
                weight *= portions[part, words[query]]
            total += weight * math.exp(max(scores[part, query], _LOWEST_SCORE))
        mixed[query] = math.log(total)
