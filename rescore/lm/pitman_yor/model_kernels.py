"""The mean of the samples' probabilities. No stored row number is trusted: see `trie_kernels`."""

import math
from typing import NamedTuple

import numpy as np

from rescore.base.arrays import F32, F64, I32, U32, Matrix, Out
from rescore.base.instructions import prefetch
from rescore.base.kernels import inlined, kernel
from rescore.lm.ngram.ngram_model import STATE, Tokens, add_up_sentences
from rescore.lm.ngram.trie_kernels import (
    ROOT,
    BackoffSums,
    Links,
    children,
    has_children,
    match_queries,
    suffix_of,
)

SINGLETON = -1
UNSEEN = -2
_AHEAD = 8
_TINY = 1e-300


class Samples(NamedTuple):
    """What the samples say of the trie's nodes. Rows have a column, or two, for each sample."""

    top_scores: F32
    """For each top-order node, the log of the mean. Nothing backs off to these, so it suffices."""
    node_rows: I32
    """For each lower node, its row of `probabilities`, or SINGLETON, or UNSEEN."""
    probabilities: Matrix[F32]
    """Row 0 is for unknown words."""
    context_rows: I32
    """For each lower node, its row of `weights`. Contexts of singletons alone share rows."""
    weights: Matrix[F32]
    """The back-off weights (θ + d·t) / (θ + c), and then a singleton's own (1 − d) / (θ + c)."""


@inlined
def _context_row(samples: Samples, context: int) -> int:
    row = samples.context_rows[context] if context < len(samples.context_rows) else 0
    return int(np.int64(row)) if 0 <= row < len(samples.weights) else 0


@inlined
def _back_off(samples: Samples, context: int, factors: Out[F64]) -> None:
    row = _context_row(samples, context)
    for sample in range(len(factors)):
        factors[sample] *= samples.weights[row, sample]


@inlined
def _weighted_sum(
    links: Links, samples: Samples, context: int, node: int, factors: Out[F64]
) -> float:
    """Σ factors[s] · P_s(node's word | context), for a node in that context.

    `factors` is overwritten. A top-order node is taken for a singleton.
    """
    count, result = len(factors), 0.0
    while True:
        row = samples.node_rows[node] if node < len(samples.node_rows) else SINGLETON
        if row >= 0 or node == ROOT:
            break
        if row == SINGLETON:
            own = _context_row(samples, context)
            for sample in range(count):
                result += factors[sample] * samples.weights[own, count + sample]
        _back_off(samples, context, factors)
        context, node = suffix_of(links, context), suffix_of(links, node)
    row = row if 0 <= row < len(samples.probabilities) else 0
    for sample in range(count):
        result += factors[sample] * samples.probabilities[row, sample]
    return result


@inlined
def _weigh_equally(factors: Out[F64]) -> None:
    for sample in range(len(factors)):
        factors[sample] = 1 / len(factors)


@inlined
def _prefetch_node(links: Links, samples: Samples, far: int, near: int) -> None:
    prefetch(samples.node_rows, far)
    prefetch(links.suffixes, far)
    if 0 <= near < len(samples.node_rows):
        prefetch(samples.probabilities, samples.node_rows[near] * samples.probabilities.shape[1])


@inlined
def average_matches(
    links: Links,
    samples: Samples,
    states: I32,
    contexts: I32,
    nodes: Out[I32],
    scores: Out[F64],
    factors: Out[F64],
) -> None:
    """Score what `match` found, and turn each node into the state that follows it."""
    count, inner = len(nodes), len(samples.node_rows)
    for query in range(count):
        far, near = min(query + 2 * _AHEAD, count - 1), min(query + _AHEAD, count - 1)
        _prefetch_node(links, samples, nodes[far], nodes[near])
        prefetch(samples.top_scores, max(nodes[far] - inner, 0))
        prefetch(samples.context_rows, states[far])
        prefetch(samples.weights, _context_row(samples, states[near]) * 2 * len(factors))
        node, state = nodes[query], states[query]
        if node >= inner:
            scores[query] = samples.top_scores[node - inner]
            nodes[query] = suffix_of(links, node)
            continue
        _weigh_equally(factors)
        while state > contexts[query]:
            _back_off(samples, state, factors)
            state = suffix_of(links, state)
        scores[query] = math.log(_weighted_sum(links, samples, state, node, factors) + _TINY)
    for query in range(count):
        prefetch(links.first_child, nodes[min(query + 2 * _AHEAD, count - 1)])
        node = nodes[query]
        while node != ROOT and not has_children(links, node):
            node = suffix_of(links, node)
        nodes[query] = node


average = kernel(average_matches)


@kernel
def average_tokens(
    links: Links, samples: Samples, unknown: int, tokens: Tokens, cells: Out[Matrix[I32]],
    no_backoffs: BackoffSums, work: Out[Matrix[U32]], factors: Out[F64],
) -> None:  # fmt: skip
    """Score the tokens one by one. `cells` is 4 × 1."""
    words, states, contexts, nodes = cells[0], cells[1], cells[2], cells[3]
    for sentence in range(tokens.sentences[0]):
        nodes[0] = tokens.states[sentence]
        for token in range(tokens.starts[sentence], tokens.starts[sentence + 1]):
            words[0] = tokens.words[token] if tokens.words[token] >= 0 else unknown
            tokens.trail[STATE, token] = states[0] = contexts[0] = nodes[0]
            match_queries(links, words, contexts, nodes, no_backoffs, work)
            average_matches(links, samples, states, contexts, nodes, tokens.scores[token:], factors)
    add_up_sentences(tokens)


@inlined
def _prefetch_suffixes(links: Links, samples: Samples, node: int) -> None:
    last = len(links.suffixes) - 1
    far, near = min(node + 2 * _AHEAD, last), min(node + _AHEAD, last)
    _prefetch_node(links, samples, links.suffixes[far], links.suffixes[near])


@kernel
def mean_scores(
    links: Links, samples: Samples, begin: int, end: int, scores: Out[F32], factors: Out[F64]
) -> None:
    """The log of the mean for each child of the contexts `begin:end`, where `scores` is NaN.

    `scores` ends at the last node.
    """
    skipped = len(links.words) - len(scores)
    for context in range(begin, end):
        first, size = children(links, context)
        for node in range(max(first, skipped), first + size):
            _prefetch_suffixes(links, samples, node)
            if math.isnan(scores[node - skipped]):
                _weigh_equally(factors)
                mean = _weighted_sum(links, samples, context, node, factors)
                scores[node - skipped] = math.log(mean + _TINY)


@kernel
def fit_backoffs(
    links: Links,
    samples: Samples,
    scores: F32,
    begin: int,
    end: int,
    backoffs: Out[F32],
    factors: Out[F64],
) -> None:
    """Give each of the contexts `begin:end` the log weight that leaves unseen words their mass.

    That is a weighted mean of the samples' weights, so rounding may not take it outside them.
    """
    for context in range(begin, end):
        row, shorter = _context_row(samples, context), suffix_of(links, context)
        wanted, available, least, most = 0.0, 1.0, np.inf, 0.0
        for sample in range(len(factors)):
            weight = np.float64(samples.weights[row, sample])
            wanted += weight / len(factors)
            least, most = min(least, weight), max(most, weight)
        first, size = children(links, context)
        for node in range(first, first + size):
            _prefetch_suffixes(links, samples, node)
            suffix = suffix_of(links, node)
            prefetch(scores, links.suffixes[min(node + _AHEAD, len(scores) - 1)])
            _weigh_equally(factors)
            _back_off(samples, context, factors)
            wanted -= _weighted_sum(links, samples, shorter, suffix, factors)
            available -= math.exp(np.float64(scores[suffix]))
        backoffs[context] = math.log(min(max(wanted / max(available, _TINY), least), most) + _TINY)
