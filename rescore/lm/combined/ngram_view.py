"""What a gate can see inside a model: how well it saw a context, and its layers.

An interpolated n-gram model is itself a mixture, with a layer for each context length. A gate that
weighs layers can replace a model's short contexts by another model's, which is worth more than
weighing whole models. Weights come from states, never from the word, so distributions stay true.
As in the trie's own kernels, a bad link gives a wrong value and never a crash.
"""

import math
from abc import abstractmethod
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from rescore.base.arrays import F32, F64, I32, I64, Matrix, Out
from rescore.base.instructions import prefetch
from rescore.base.kernels import bound, inlined, kernel
from rescore.core.packed_ngrams import BACKOFFS, POINTERS, PROBABILITIES, RANKED_TRIE, PackedNgrams
from rescore.lm.memory.workspace import pieces
from rescore.lm.model import Scorer
from rescore.lm.ngram.backoff import BackoffModel
from rescore.lm.ngram.ngram_model import CONTEXT, NO_ROWS, NODE, STATE, Tokens
from rescore.lm.ngram.trie import NgramTrie
from rescore.lm.ngram.trie_kernels import ROOT, Links, order_of, suffix_of
from rescore.lm.packed.field_kernels import children_at, field_of, value_at
from rescore.lm.packed.model import PackedScorer

_ROUNDING = 1e-4
_IMPOSSIBLE = -200.0
FEATURES = 4
"""For each context length: whether it was seen, the log of its number of followers, its log
back-off weight, and its last word's log-probability. Stored gates depend on this layout."""
_LOWEST_FEATURE = -15.0
_AHEAD = 8


class WrappingScorer(Scorer):
    """A scorer that gets each score from one query to the scorer inside it."""

    inner: Scorer

    @abstractmethod
    def contexts(self, states: I32) -> I32:
        """The inner states that the next words are predicted from."""

    def tokens(self, words: I32) -> I32:
        """The inner model's ids for `words`."""
        return words


class NgramView:
    """A view of the n-gram model at the core of `scorer`. A model without one tells nothing."""

    def __init__(self, scorer: Scorer) -> None:
        self._wrappers = []
        while isinstance(scorer, WrappingScorer):
            self._wrappers.append(scorer)
            scorer = scorer.inner
        self._trie: NgramTrie | None = getattr(scorer, "trie", None)
        self._backoff = scorer if isinstance(scorer, BackoffModel) else None
        self._packed, order = None, self._trie.order if self._trie else 1
        if isinstance(scorer, PackedScorer) and scorer.model.ngrams.layout == RANKED_TRIE:
            self._packed, order = scorer, scorer.model.order
        self.features = FEATURES * (order - 1)
        self.most_layers = order if self._backoff or self._packed else 1

    def layers(self) -> int:
        """`most_layers` if the model is an interpolated one, else 1. It reads the whole model."""
        return self.most_layers if self._backoff and _is_interpolated(self._backoff) else 1

    def describe(self, states: I32, features: F32, masses: F64) -> None:
        """Fill in [feature, state], and [layer, state] with each layer's mass. That comes as 1."""
        if self.features:
            states, rows = self._contexts(states), NO_ROWS
            if self._packed:
                rows, states = self._packed.states.rows(states), np.arange(len(states), dtype="i4")
            self._describer(np.array([len(states)]), states, rows, features, masses)()

    def split(self, states: I32, words: I32, shares: F64) -> None:
        """Fill in [layer, query] with each layer's share of the probability. That comes as 1."""
        if len(shares) == 1:
            return
        for wrapper in self._wrappers:
            words = wrapper.tokens(words)
        states, rows, trail = self._contexts(states), NO_ROWS, np.empty((3, len(words)), np.int32)
        if self._packed:
            rows, trail[STATE] = self._packed.step(states, words)[1], 2 * np.arange(len(words))
        elif self._backoff:
            trail[CONTEXT], trail[NODE] = self._backoff.match(states, words)
        self._splitter(np.array([len(words)]), trail, rows, shares)()

    def calls(
        self, tokens: Tokens, rows: I32, features: F32, masses: F64, shares: F64
    ) -> Iterator[Callable[[], None]]:
        """`describe` and `split` for tokens that a plan with these `rows` has scored."""
        if self.features:
            yield self._describer(tokens.size, tokens.trail[STATE], rows, features, masses)
        if len(shares) > 1:
            yield self._splitter(tokens.size, tokens.trail, rows, shares)

    def _describer(
        self, size: I64, states: I32, rows: I32, features: F32, masses: F64
    ) -> Callable[[], None]:
        given = size, states, features, masses
        if self._packed:
            return bound(describe_packed_contexts, self._packed.model.ngrams, rows, *given)
        return bound(describe_contexts, *self._arrays(), *given)

    def _splitter(self, size: I64, trail: I32, rows: I32, shares: F64) -> Callable[[], None]:
        if self._packed:
            ngrams = self._packed.model.ngrams
            return bound(split_packed_by_length, ngrams, rows, size, trail[STATE], shares)
        return bound(split_by_length, *self._arrays(), size, trail[CONTEXT], trail[NODE], shares)

    def _contexts(self, states: I32) -> I32:
        for wrapper in self._wrappers:
            states = wrapper.contexts(states)
        return states

    def _arrays(self) -> tuple[Links, I64, F32, F32]:
        model, absent = self._backoff, np.empty(0, np.float32)
        values = (model.log_probabilities, model.backoffs) if model else (absent, absent)
        assert self._trie
        return self._trie.links, self._trie.level_starts, *values


def _is_interpolated(model: BackoffModel) -> bool:
    """Whether each n-gram has its suffix, and at least the probability that backing off gives."""
    trie, values = model.trie, model.log_probabilities
    for order in range(2, trie.order + 1):
        for nodes in pieces(trie.level(order)):
            suffixes = trie.suffixes[nodes]
            lower = model.backoffs.take(trie.parents(nodes)) + values.take(suffixes)
            short = lower > np.maximum(values[nodes] + _ROUNDING, _IMPOSSIBLE)
            if short.any() or suffixes.min() < trie.level_starts[order - 1]:
                return False
    return True


@inlined
def _reset(matrix: Any, size: int, first: int) -> None:
    """Put `first` in the first row and 0 in the others."""
    for row in range(len(matrix)):
        for query in range(size):
            matrix[row, query] = 0 if row else first


@inlined
def _describe(
    length: int, followers: int, backoff: float, log_probability: float, query: int,
    features: Out[Matrix[F32]], masses: Out[Matrix[F64]],
) -> None:  # fmt: skip
    """Take in one context, after the longer ones. `masses[0]` has what those left."""
    row = FEATURES * (length - 1)
    features[row, query] = 1
    features[row + 1, query] = math.log(np.float32(followers))
    features[row + 2, query] = max(backoff, _LOWEST_FEATURE)
    features[row + 3, query] = max(log_probability, _LOWEST_FEATURE)
    if length < len(masses):
        _move_to_layer(masses, length, query, backoff)


@inlined
def _move_to_layer(layers: Out[Matrix[F64]], length: int, query: int, log_share: float) -> None:
    """Move what is in the first layer to that of `length`, but for a share."""
    passed = layers[0, query] * math.exp(min(log_share, 0.0))
    layers[length, query], layers[0, query] = layers[0, query] - passed, passed


@kernel
def describe_contexts(
    links: Links, level_starts: I64, log_probabilities: F32, backoffs: F32, size: I64,
    contexts: I32, features: Out[Matrix[F32]], masses: Out[Matrix[F64]],
) -> None:  # fmt: skip
    """Fill in a column of `features` on each of `size[0]` contexts and its suffixes.

    Row k of `masses` gets the probability that the context of length k hands out itself; a single
    row keeps all. The two value arrays may be empty.
    """
    _reset(features, size[0], 0)
    _reset(masses, size[0], 1)
    for query in range(size[0]):
        ahead = contexts[min(query + _AHEAD, size[0] - 1)]
        prefetch(links.first_child, ahead)
        prefetch(links.suffixes, ahead)
        prefetch(log_probabilities, ahead)
        prefetch(backoffs, ahead)
        node = int(np.int64(contexts[query]))
        while node > ROOT:
            if node < len(links.first_child) - 1:
                followers = links.first_child[node + 1] - links.first_child[node]
                backoff = float(np.float64(backoffs[node])) if node < len(backoffs) else 0.0
                own = float(np.float64(log_probabilities[node])) if node < len(backoffs) else 0.0
                if followers > 0:
                    length = order_of(level_starts, node)
                    _describe(length, followers, backoff, own, query, features, masses)
            node = suffix_of(links, node)


@kernel
def describe_packed_contexts(
    ngrams: PackedNgrams, rows: Matrix[I32], size: I64, states: I32, features: Out[Matrix[F32]],
    masses: Out[Matrix[F64]],
) -> None:  # fmt: skip
    """`describe_contexts` for a ranked trie, whose states have these `rows`."""
    _reset(features, size[0], 0)
    _reset(masses, size[0], 1)
    for level in range(len(ngrams.counts) - 2, -1, -1):
        pointers, total = field_of(ngrams, level, POINTERS), ngrams.counts[level + 1]
        for query in range(size[0]):
            node = rows[states[query], level]
            if node >= 0:
                begin, end = children_at(ngrams.data, pointers, node, total)
                if begin < end:
                    backoff = value_at(ngrams, level, BACKOFFS, node)
                    own = value_at(ngrams, level, PROBABILITIES, node)
                    _describe(level + 1, end - begin, backoff, own, query, features, masses)


@kernel
def split_by_length(
    links: Links, level_starts: I64, log_probabilities: F32, backoffs: F32, size: I64,
    contexts: I32, nodes: I32, shares: Out[Matrix[F64]],
) -> None:  # fmt: skip
    """Each length's share of a probability. `contexts` and `nodes` are what `match` found."""
    _reset(shares, size[0], 1)
    for query in range(size[0]):
        ahead = suffix_of(links, nodes[min(query + _AHEAD, size[0] - 1)])
        prefetch(log_probabilities, ahead)
        prefetch(links.suffixes, ahead)
        context, node = int(np.int64(contexts[query])), int(np.int64(nodes[query]))
        for length in range(min(order_of(level_starts, context), len(shares) - 1), 0, -1):
            shorter = suffix_of(links, node)
            lower = np.float64(backoffs[context]) + np.float64(log_probabilities[shorter])
            _move_to_layer(shares, length, query, lower - log_probabilities[node])
            context, node = suffix_of(links, context), shorter


@kernel
def split_packed_by_length(
    ngrams: PackedNgrams, rows: Matrix[I32], size: I64, states: I32, shares: Out[Matrix[F64]]
) -> None:
    """`split_by_length` for a ranked trie. The row after a word follows that of its state."""
    _reset(shares, size[0], 1)
    for length in range(min(len(ngrams.counts), len(shares)) - 1, 0, -1):
        for query in range(size[0]):
            before, after = rows[states[query]], rows[states[query] + 1]
            if after[length] >= 0:
                lower = value_at(ngrams, length - 1, BACKOFFS, before[length - 1])
                lower += value_at(ngrams, length - 1, PROBABILITIES, after[length - 1])
                own = value_at(ngrams, length, PROBABILITIES, after[length])
                _move_to_layer(shares, length, query, lower - own)
