"""Reading off a trie how well a context was seen."""

import math

import numpy as np

from rescore.base.arrays import F32, I32, I64, Matrix, Out
from rescore.base.kernels import kernel, prefetch
from rescore.lm.ngram.trie_kernels import ROOT, Links, suffix_of

FACTS = 3
"""For each context length: whether it was seen, the log of its number of followers, and its log
back-off weight. Stored gates depend on this layout."""
_AHEAD = 8
_LOWEST_BACKOFF = -12.0


@kernel
def describe_contexts(
    links: Links, level_starts: I64, backoffs: F32, nodes: I32, first: int, facts: Out[Matrix[F32]]
) -> None:
    """Fill in the facts on each node and its suffixes, from column `first` on. The rest stay 0."""
    for row in range(len(nodes)):
        ahead = nodes[min(row + _AHEAD, len(nodes) - 1)]
        prefetch(links.first_child, ahead)
        prefetch(links.suffixes, ahead)
        prefetch(backoffs, ahead)
        node = int(np.int64(nodes[row]))
        length = len(level_starts) - 3
        while node > ROOT:
            if node < len(links.first_child) - 1:
                while node < level_starts[length]:
                    length -= 1
                followers = links.first_child[node + 1] - links.first_child[node]
                if followers > 0:
                    column = first + FACTS * (length - 1)
                    facts[row, column] = 1
                    facts[row, column + 1] = math.log(np.float32(followers))
                    if node < len(backoffs):
                        facts[row, column + 2] = max(backoffs[node], _LOWEST_BACKOFF)
            node = suffix_of(links, node)
