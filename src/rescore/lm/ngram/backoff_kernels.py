"""The back-off rule."""

import numpy as np

from rescore.base.arrays import F32, F64, I32, Out
from rescore.base.kernels import kernel, prefetch
from rescore.lm.ngram.trie_kernels import ROOT, Links, has_children, suffix_of

_AHEAD = 16


@kernel
def back_off(
    links: Links,
    log_probabilities: F32,
    backoffs: F32,
    states: I32,
    contexts: I32,
    nodes: Out[I32],
    scores: Out[F64],
) -> None:
    """Score what `match` found, and turn each node into the state that follows it.

    That state is the node's longest suffix that can still change a score.
    """
    count = len(nodes)
    for query in range(count):
        ahead = nodes[min(query + _AHEAD, count - 1)]
        prefetch(log_probabilities, ahead)
        prefetch(links.suffixes, ahead)
        prefetch(backoffs, states[min(query + _AHEAD, count - 1)])
        node, state = nodes[query], states[query]
        score = np.float64(log_probabilities[node])
        while state > contexts[query]:
            if state < len(backoffs):
                score += backoffs[state]
            state = suffix_of(links, state)
        scores[query] = score
        nodes[query] = node if node < len(backoffs) else suffix_of(links, node)
    for query in range(count):
        prefetch(links.first_child, nodes[min(query + _AHEAD, count - 1)])
        node = nodes[query]
        while node != ROOT and not (
            has_children(links, node) or (node < len(backoffs) and backoffs[node] != 0)
        ):
            node = suffix_of(links, node)
        nodes[query] = node
