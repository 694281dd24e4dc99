"""Look-ups in the n-gram trie.

A large model is mapped from disk unread, so these loops trust no link: a bad one gives a
wrong score, never a crash. `rescore info` verifies the whole file.
"""

from typing import Any, NamedTuple

import numpy as np

from rescore.base.arrays import I32, I64, U32, Matrix, Out
from rescore.base.kernels import inlined, kernel, prefetch

ROOT = 0
LANES = 256
"""Searches that run in step, so that their cache misses overlap."""
_ONE = np.uint64(1)


class Links(NamedTuple):
    """See `NgramTrie`."""

    words: I32
    first_child: I32
    suffixes: I32


@inlined
def _not_above(word: int, limit: int) -> Any:
    """All ones or all zeros. LLVM would make a comparison an unpredictable branch."""
    return np.uint64((np.int64(word) - np.int64(limit) - 1) >> 31)


@inlined
def _children(links: Links, node: int) -> tuple[int, int]:
    if node >= len(links.first_child) - 1:
        return 0, 0
    low = int(np.int64(links.first_child[np.uint64(node)]))
    high = int(np.int64(links.first_child[np.uint64(node) + _ONE]))
    return (low, high - low) if 0 < low < high <= len(links.words) else (0, 0)


@inlined
def suffix_of(links: Links, node: int) -> int:
    """The suffix link. It always leads to a lower node, so that a walk along links ends."""
    suffix = int(np.int64(links.suffixes[np.uint64(node)]))
    return suffix if 0 <= suffix < node else ROOT


@inlined
def has_children(links: Links, node: int) -> bool:
    return node < len(links.first_child) - 1 and bool(
        links.first_child[node] < links.first_child[node + 1]
    )


@kernel
def match(
    links: Links, words: I32, contexts: Out[I32], nodes: Out[I32], work: Out[Matrix[U32]]
) -> None:
    """Shorten each context along suffix links until its word follows it; give that n-gram's node.

    A negative word follows nothing: it gets ROOT as context and as node. `work` is 4 × LANES.
    Indices are unsigned here, which spares numba's test for negative ones.
    """
    for first in range(0, len(words), LANES):
        last = min(first + LANES, len(words))
        for lane in range(last - first):
            work[0, lane] = lane
            prefetch(links.first_child, contexts[first + lane])
        count = last - first
        while count:
            count = _try_contexts(
                links, words[first:last], contexts[first:last], nodes[first:last], work, count
            )


@inlined
def _try_contexts(
    links: Links,
    words: I32,
    contexts: Out[I32],
    nodes: Out[I32],
    work: Out[Matrix[U32]],
    count: int,
) -> int:
    """Search once for each of `count` pending lanes. Returns how many stay pending."""
    pending, searching, lows, sizes = work[0], work[1], work[2], work[3]
    waiting = active = np.uint64(0)
    for index in range(np.uint64(count)):
        lane = pending[index]
        context, word = contexts[lane], words[lane]
        if (context == ROOT) | (word < 0):
            contexts[lane] = ROOT
            nodes[lane] = max(word + 1, ROOT)
            continue
        begin, length = _children(links, context)
        lows[lane], sizes[lane] = begin, length
        prefetch(links.words, begin + (length >> 1))
        pending[waiting] = searching[active] = lane
        waiting += _ONE
        active += np.uint64(length > 1)
    while active:
        searches, active = active, np.uint64(0)
        for index in range(searches):
            lane = searching[index]
            half = sizes[lane] >> _ONE
            low, size = np.uint64(lows[lane]), sizes[lane] - half
            low += half & _not_above(links.words[low + half], words[lane])
            prefetch(links.words, low + (size >> _ONE))
            lows[lane], sizes[lane] = low, size
            searching[active] = lane
            active += np.uint64(size > _ONE)
    misses = np.uint64(0)
    for index in range(waiting):
        lane = pending[index]
        nodes[lane] = lows[lane]
        missed = (sizes[lane] == 0) | (links.words[lows[lane]] != words[lane])
        pending[misses] = lane
        misses += np.uint64(missed)
    for index in range(misses):
        prefetch(links.suffixes, contexts[pending[index]])
    for index in range(misses):
        lane = pending[index]
        contexts[lane] = suffix_of(links, contexts[lane])
        prefetch(links.first_child, contexts[lane])
    return int(np.int64(misses))


@kernel
def spell_nodes(links: Links, path: Out[I64], rows: Out[Matrix[I32]]) -> None:
    """Fill `rows` with the words of successive nodes. `path` leads to the first, from a unigram."""
    order = len(path)
    last_inner = len(links.first_child) - 2
    for row in range(len(rows)):
        node = path[order - 1] + row
        rows[row, order - 1] = links.words[node]
        for column in range(order - 2, -1, -1):
            parent = path[column]
            # Most steps are of 0 or 1, in no pattern, so the first is taken without a branch.
            parent += int((parent < last_inner) & (links.first_child[parent + 1] <= node))
            while parent < last_inner and links.first_child[parent + 1] <= node:
                parent += 1
            path[column] = node = parent
            rows[row, column] = links.words[node]
