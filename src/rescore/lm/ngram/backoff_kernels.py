"""The back-off rule."""

import numpy as np

from rescore.base.arrays import F32, F64, I32, Out
from rescore.base.kernels import kernel, prefetch
from rescore.lm.ngram.trie_kernels import ROOT, Links, has_children, suffix_of

_AHEAD = 32


@kernel
def back_off(
    links: Links,
    log_probabilities: F32,
    backoffs: F32,
    states: I32,
    contexts: I32,
    nodes: Out[I32],
    scores: Out[F64],
    ending: bool,
) -> None:
    """Score what `match` found and, unless `ending`, turn each node into the state that follows.

    That state is the node's longest suffix that can still change a score. Each loop makes one
    kind of random access, so that many are under way at once.
    """
    count = len(nodes)
    for query in range(count):
        prefetch(log_probabilities, nodes[min(query + _AHEAD, count - 1)])
        scores[query] = log_probabilities[np.uint32(nodes[query])]
    for query in range(count):
        ahead = min(query + _AHEAD, count - 1)
        prefetch(backoffs, states[ahead] & (contexts[ahead] - states[ahead]) >> 31)
        state = states[query]
        while state > contexts[query]:
            if state < len(backoffs):
                scores[query] += backoffs[state]
            state = suffix_of(links, state)
    if ending:
        return
    for query in range(count):
        ahead = nodes[min(query + _AHEAD, count - 1)]
        prefetch(links.suffixes, ahead & (len(backoffs) - 1 - ahead) >> 31)
        if nodes[query] >= len(backoffs):
            nodes[query] = suffix_of(links, nodes[query])
    for query in range(count):
        prefetch(links.first_child, nodes[min(query + _AHEAD, count - 1)])
        node = nodes[query]
        while node != ROOT and not (
            has_children(links, node) or (node < len(backoffs) and backoffs[node] != 0)
        ):
            node = suffix_of(links, node)
        nodes[query] = node
