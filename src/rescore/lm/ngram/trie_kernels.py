"""Look-ups in the n-gram trie.

A large model is mapped from disk unread, so these loops trust no link: a bad one gives a
wrong score, never a crash. `rescore info` verifies the whole file.
"""

from typing import NamedTuple

import numpy as np

from rescore.base.arrays import I32, I64, Matrix, Out
from rescore.base.kernels import inlined, kernel, prefetch

ROOT = 0
LANES = 256
"""Searches that run in step, so that their cache misses overlap."""


class Links(NamedTuple):
    """See `NgramTrie`."""

    words: I32
    first_child: I32
    suffixes: I32


@inlined
def find_child(links: Links, node: int, word: int) -> int:
    """The node for `node`'s n-gram followed by `word`, or −1. `match` is faster for many."""
    if node >= len(links.first_child) - 1:
        return -1
    low, size = _children(links, node)
    while size > 1:
        half = size >> 1
        low += half if links.words[low + half] <= word else 0
        size -= half
    return low if size and links.words[low] == word else -1


@inlined
def _children(links: Links, node: int) -> tuple[int, int]:
    low, high = int(np.int64(links.first_child[node])), int(np.int64(links.first_child[node + 1]))
    return (low, high - low) if 0 < low <= high <= len(links.words) else (0, 0)


@inlined
def suffix_of(links: Links, node: int) -> int:
    """The suffix link. It always leads to a lower node, so that a walk along links ends."""
    suffix = int(np.int64(links.suffixes[node]))
    return suffix if 0 <= suffix < node else ROOT


@inlined
def has_children(links: Links, node: int) -> bool:
    return node < len(links.first_child) - 1 and bool(
        links.first_child[node] < links.first_child[node + 1]
    )


@kernel
def match(
    links: Links, words: I32, contexts: Out[I32], nodes: Out[I32], work: Out[Matrix[I32]]
) -> None:
    """Shorten each context along suffix links until its word follows it; give that n-gram's node.

    A negative word follows nothing: it gets ROOT as context and as node. `work` is 4 × LANES.
    """
    pending, searching, lows, sizes = work[0], work[1], work[2], work[3]
    inner = len(links.first_child) - 1
    for first in range(0, len(words), LANES):
        count = min(LANES, len(words) - first)
        for lane in range(count):
            pending[lane] = lane
            prefetch(links.first_child, contexts[first + lane])
        while count:
            waiting = active = 0
            for index in range(count):
                lane = pending[index]
                context, word = contexts[first + lane], words[first + lane]
                if context == ROOT or word < 0:
                    contexts[first + lane] = ROOT
                    nodes[first + lane] = word + 1 if word >= 0 else ROOT
                    continue
                low, size = _children(links, context) if context < inner else (0, 0)
                lows[lane], sizes[lane] = low, size
                prefetch(links.words, low + (size >> 1))
                prefetch(links.suffixes, context)
                pending[waiting] = searching[active] = lane
                waiting += 1
                active += int(size > 1)
            while active:
                count, active = active, 0
                for index in range(count):
                    lane = searching[index]
                    half = sizes[lane] >> 1
                    low, size = lows[lane], sizes[lane] - half
                    low += half * int(links.words[low + half] <= words[first + lane])
                    prefetch(links.words, low + (size >> 1))
                    lows[lane], sizes[lane] = low, size
                    searching[active] = lane
                    active += int(size > 1)
            count = 0
            for index in range(waiting):
                lane = pending[index]
                if sizes[lane] and links.words[lows[lane]] == words[first + lane]:
                    nodes[first + lane] = lows[lane]
                else:
                    contexts[first + lane] = suffix_of(links, contexts[first + lane])
                    prefetch(links.first_child, contexts[first + lane])
                    pending[count] = lane
                    count += 1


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
