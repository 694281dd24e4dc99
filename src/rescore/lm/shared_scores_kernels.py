"""Finding the n-grams that neighbouring sentences share."""

from typing import NamedTuple

import numpy as np

from rescore.base.arrays import I32, I64, Bytes, Out
from rescore.base.interning_kernels import scramble
from rescore.base.kernels import helper, inlined, kernel

BOUNDARY = -2
START = 0
LAST_LEVEL = 255
LONGEST_HISTORY = 16
_CHAIN = 16


class Queries(NamedTuple):
    """Query q asks for `words[q]` in the state that query `parents[q]` leads to.

    Query START stands for a sentence's start. A parent has a lower level than its children, and
    the queries that end a sentence have LAST_LEVEL.
    """

    parents: Out[I32]
    words: Out[I32]
    levels: Out[Bytes]


@inlined
def _add(queries: Queries, count: int, parent: int, word: int) -> int:
    queries.parents[count], queries.words[count] = parent, word
    queries.levels[count] = LAST_LEVEL if word == BOUNDARY else queries.levels[parent] + 1
    return count + 1


@inlined
def _earlier(tokens: I32, first: int, place: int, recent: Out[I32]) -> int:
    """Where `tokens[first : place + 1]` last ended, or 0 if that is forgotten. Notes `place`."""
    digest = 0
    for index in range(first, place + 1):
        digest = scramble(digest + tokens[np.uint64(index)])
    slot = digest & (len(recent) - 1)
    other = int(recent[slot])
    recent[slot] = place
    if other < place - first:
        return 0
    same = True
    for back in range(place - first + 1):
        same &= tokens[np.uint64(other - back)] == tokens[np.uint64(place - back)]
    return other if same else 0


@helper
def _lead_in(tokens: I32, first: int, place: int, queries: Queries, count: int) -> int:
    """Reach the state before `place` afresh, so that levels stay few. It is the last query's."""
    parent = START
    for index in range(first, place):
        if tokens[index] != BOUNDARY:
            parent, count = count, _add(queries, count, parent, tokens[index])
    return count


@kernel
def find_queries(
    words: I32,
    starts: I64,
    history: int,
    tokens: Out[I32],
    recent: Out[I32],
    queries: Queries,
    answers: Out[I32],
) -> int:
    """Give each token, from place 1 on, the query that scores it. Returns the number of queries.

    `tokens` is scratch space for the sentences between BOUNDARY marks. `recent` is a table of
    zeros, whose length is a power of two. `history` is at least 1.
    """
    tokens[0], queries.levels[START] = BOUNDARY, 0
    count, place, last_boundary = 1, 0, 0
    for sentence in range(len(starts) - 1):
        # `twin` is an earlier place with the same history, or 0. Mostly its word is the same too.
        boundary, parent = place, START
        twin = last_boundary + 1 if sentence else 0
        end = starts[sentence + 1]
        for index in range(starts[sentence], end + 1):
            place += 1
            word = max(words[np.uint64(index)], -1) if index < end else BOUNDARY
            tokens[np.uint64(place)] = word
            if not (twin and tokens[np.uint64(twin)] == word):
                first = max(boundary, place - history)
                twin = _earlier(tokens, first, place, recent)
                if not twin:
                    if queries.levels[parent] >= _CHAIN + history:
                        count = _lead_in(tokens, first, place, queries, count)
                        parent = count - 1
                    parent, count = count, _add(queries, count, parent, word)
            if twin:
                parent = answers[np.uint64(twin)]
                twin += 1
            answers[np.uint64(place)] = parent
        last_boundary = boundary
    return count
