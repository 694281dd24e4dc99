"""The back-off rule on `PackedNgrams`.

A state is a row. It has the number of each n-gram that the history ends in, from the unigram up,
and −1 where there is none. In KenLM's layouts the history's words follow, the latest first.

A token's n-gram is found from the shorter ones of that token and of the one before. So the tokens
of a sentence need not wait for each other: all are looked up together, one order after another,
and their cache misses overlap.
"""

from typing import NamedTuple

import numpy as np

from rescore.base.arrays import I32, I64, Matrix, Out
from rescore.base.instructions import choose, prefetch
from rescore.base.kernels import helper, inlined, kernel
from rescore.base.text_kernels import at
from rescore.core.packed_ngrams import (
    BACKOFFS,
    HASHED,
    KEYS,
    POINTERS,
    PROBABILITIES,
    RANKED_TRIE,
    PackedNgrams,
)
from rescore.lm.ngram.ngram_model import STATE, Tokens, add_up_sentences
from rescore.lm.packed.field_kernels import (
    MINUS_ZERO,
    children_at,
    eight_near,
    entry_at,
    field_of,
    float_bits,
    locate,
    natural_log,
    prefetch_entry,
    value_at,
)

LANES = 256
ABSENT = -1
_OF_HASH, _OF_WORD = np.uint64(8978948897894561157), np.uint64(17894857484156487943)


class Lanes(NamedTuple):
    """Scratch space, with a cell for each of LANES tokens."""

    rows: Out[I64]
    """The token's row. The state before it is the row above."""
    pending: Out[I64]
    """A list of the lanes that have found an n-gram of every order so far."""
    searching: Out[I64]
    keys: Out[I64]
    firsts: Out[I64]
    nodes: Out[I64]
    sizes: Out[I64]


@kernel
def score_tokens(
    ngrams: PackedNgrams, states: Matrix[I32], tokens: Tokens, rows: Out[Matrix[I32]], lanes: Lanes
) -> None:
    """`rows` gets a row for the start of each sentence and then one for each of its tokens."""
    count = 0
    for sentence in range(tokens.sentences[0]):
        begin, end = at(tokens.starts, sentence), at(tokens.starts, sentence + 1)
        state, first = states[tokens.states[sentence]], rows[begin + sentence]
        for column in range(len(state)):
            first[column] = state[column]
        for token in range(begin, end):
            lanes.rows[np.uint64(count)] = token + sentence + 1
            tokens.trail[STATE, np.uint64(token)] = token + sentence
            count += 1
            if count == LANES:
                _score_lanes(ngrams, tokens, token + 1 - count, count, rows, lanes)
                count = 0
    _score_lanes(ngrams, tokens, tokens.size[0] - count, count, rows, lanes)
    add_up_sentences(tokens)


@helper
def _score_lanes(
    ngrams: PackedNgrams, tokens: Tokens, first: int, size: int, rows: Out[Matrix[I32]],
    lanes: Lanes,
) -> None:  # fmt: skip
    order, words, orders = len(ngrams.counts), tokens.words[first:], tokens.orders[first:]
    for lane in range(size):
        row = rows[lanes.rows[lane]]
        word = choose(0 <= words[lane] < ngrams.counts[0], words[lane], ngrams.unknown)
        for column in range(len(row)):
            row[column] = ABSENT
        row[0] = row[len(row) - order] = lanes.keys[lane] = word
        lanes.pending[lane], orders[lane] = lane, 1
    count = size
    for level in range(1, order):
        count = _with_context(ngrams, level, rows, lanes, count)
        if ngrams.layout == HASHED:
            _probe(ngrams, level, rows, lanes, count)
        else:
            _search(ngrams, level, rows, lanes, count)
        found, values = np.uint64(0), field_of(ngrams, level, PROBABILITIES)
        for index in range(count):
            asking = np.uint64(lanes.pending[index])
            rows[lanes.rows[asking], level] = node = lanes.nodes[asking]
            prefetch_entry(ngrams.data, values, node)
            orders[asking] += node != ABSENT
            lanes.pending[found] = asking
            found += np.uint64(node != ABSENT)
        count = int(np.int64(found))
    _back_off(ngrams, tokens, first, size, rows, lanes)


@inlined
def _with_context(
    ngrams: PackedNgrams, level: int, rows: Matrix[I32], lanes: Lanes, count: int
) -> int:
    """Keep the lanes whose state is long enough. Note each one's parent in a trie."""
    kept, order = np.uint64(0), len(ngrams.counts)
    pointers = field_of(ngrams, level - 1, POINTERS)
    for index in range(count):
        lane = np.uint64(lanes.pending[index])
        row, before = rows[lanes.rows[lane]], rows[lanes.rows[lane] - 1]
        parent = context = before[level - 1]
        if ngrams.layout != RANKED_TRIE:
            parent, row[order + level] = row[level - 1], before[order + level - 1]
        prefetch_entry(ngrams.data, pointers, parent)
        lanes.nodes[lane], lanes.pending[kept] = parent, lane
        kept += np.uint64(context != ABSENT)
    return int(np.int64(kept))


@inlined
def _search(ngrams: PackedNgrams, level: int, rows: Matrix[I32], lanes: Lanes, count: int) -> None:
    """Replace each parent by its child, in binary searches that run in step."""
    data, total, active = ngrams.data, ngrams.counts[level], np.uint64(0)
    keys, pointers = field_of(ngrams, level, KEYS), field_of(ngrams, level - 1, POINTERS)
    if not pointers.stride:
        for index in range(count):
            prefetch(data, locate(data, pointers, at(lanes.nodes, lanes.pending[index]))[0] >> 3)
    for index in range(count):
        lane = np.uint64(lanes.pending[index])
        if ngrams.layout != RANKED_TRIE:
            lanes.keys[lane] = rows[lanes.rows[lane], len(ngrams.counts) + level]
        begin, end = children_at(data, pointers, lanes.nodes[lane], total)
        # Keys rise, so key k is among the first k + 1.
        size = choose((begin >= 0) & (end <= total), min(end - begin, lanes.keys[lane] + 1), 0)
        lanes.firsts[lane], lanes.nodes[lane], lanes.sizes[lane] = begin, begin, size
        prefetch_entry(data, keys, begin + (size >> 1))
        lanes.searching[active] = lane
        active += np.uint64(size > 1)
    if not keys.stride:
        for index in range(count):
            lane = np.uint64(lanes.pending[index])
            prefetch(data, locate(data, keys, lanes.nodes[lane] + (lanes.sizes[lane] >> 1))[0] >> 3)
    while active:
        searches, active = active, np.uint64(0)
        for search in range(searches):
            lane = np.uint64(lanes.searching[search])
            low, half = lanes.nodes[lane], lanes.sizes[lane] >> 1
            low += choose(entry_at(data, keys, low + half) <= lanes.keys[lane], half, 0)
            size = lanes.sizes[lane] - half
            lanes.nodes[lane], lanes.sizes[lane], lanes.searching[active] = low, size, lane
            prefetch_entry(data, keys, low + (size >> 1))
            active += np.uint64(size > 1)
    for index in range(count):
        lane = np.uint64(lanes.pending[index])
        node = lanes.nodes[lane]
        found = (lanes.sizes[lane] > 0) & (entry_at(data, keys, node) == lanes.keys[lane])
        lanes.nodes[lane], lanes.keys[lane] = choose(found, node, ABSENT), node - lanes.firsts[lane]


@inlined
def _probe(ngrams: PackedNgrams, level: int, rows: Matrix[I32], lanes: Lanes, count: int) -> None:
    """Fold one more word into each hash, and find its bucket by linear probing. 0 is a free one."""
    keys, buckets = field_of(ngrams, level, KEYS), ngrams.counts[level]
    for index in range(count):
        lane = np.uint64(lanes.pending[index])
        word = rows[lanes.rows[lane], len(ngrams.counts) + level]
        digest = np.uint64(lanes.keys[lane]) * _OF_HASH ^ np.uint64(word + 1) * _OF_WORD
        lanes.keys[lane], lanes.nodes[lane] = np.int64(digest), digest % np.uint64(buckets)
        prefetch_entry(ngrams.data, keys, lanes.nodes[lane])
    for index in range(count):
        lane = np.uint64(lanes.pending[index])
        bucket, lanes.nodes[lane] = lanes.nodes[lane], ABSENT
        for _ in range(buckets):
            key = np.int64(eight_near(ngrams.data, keys.start + bucket * keys.stride))
            if key == lanes.keys[lane] or key == 0:
                lanes.nodes[lane] = choose(key == 0, ABSENT, bucket)
                break
            bucket = bucket + 1 if bucket + 1 < buckets else 0


@inlined
def _back_off(
    ngrams: PackedNgrams, tokens: Tokens, first: int, size: int, rows: Matrix[I32], lanes: Lanes
) -> None:
    """The longest n-gram's probability, with the back-offs of the longer contexts."""
    scores, orders, histories = (
        tokens.scores[first:],
        tokens.orders[first:],
        tokens.histories[first:],
    )
    for lane in range(size):
        histories[lane] = level = int(np.int64(orders[lane])) - 1
        scores[lane] = value_at(ngrams, level, PROBABILITIES, rows[lanes.rows[lane], level])
    for level in range(len(ngrams.counts) - 1):
        count, backoffs = np.uint64(0), field_of(ngrams, level, BACKOFFS)
        for lane in range(size):
            lanes.pending[count] = lane
            lanes.nodes[count] = node = rows[lanes.rows[lane] - 1, level]
            count += np.uint64((node != ABSENT) & (orders[lane] <= level + 1))
        for index in range(count):
            paying = np.uint64(lanes.pending[index])
            bits = float_bits(ngrams.data, backoffs, lanes.nodes[index])
            scores[paying] += natural_log(ngrams, bits)
            histories[paying] = choose(bits != MINUS_ZERO, level + 1, histories[paying])


@kernel
def shorten_states(ngrams: PackedNgrams, rows: Out[Matrix[I32]]) -> None:
    """Drop from each row the history that can change no score, so that paths merge."""
    order = len(ngrams.counts)
    for index in range(len(rows)):
        row = rows[index]
        for level in range(order - 1, -1, -1):
            if level < order - 1 and row[level] != ABSENT:
                backoffs = field_of(ngrams, level, BACKOFFS)
                if float_bits(ngrams.data, backoffs, row[level]) != MINUS_ZERO:
                    break
            row[level] = row[len(row) - order + level] = ABSENT
