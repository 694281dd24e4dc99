"""Finding the n-grams that neighbouring sentences share."""

from typing import Any, NamedTuple

import numpy as np

from rescore.base.arrays import F64, I32, I64, Bytes, Out
from rescore.base.kernels import helper, inlined, kernel
from rescore.formats.text_kernels import at

BOUNDARY = -2
START = 0
LAST_LEVEL = 255
LONGEST_HISTORY = 16
_CHAIN = 16
_ODD = np.uint64(0x9E3779B97F4A7C15)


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
    query = np.uint64(count)
    queries.parents[query], queries.words[query] = parent, word
    queries.levels[query] = LAST_LEVEL if word == BOUNDARY else at(queries.levels, parent) + 1
    return count + 1


@inlined
def _earlier(tokens: I32, first: int, place: int, digest: Any, recent: Out[I32]) -> int:
    """Where `tokens[first : place + 1]` last ended, or 0 if that is forgotten. Notes `place`."""
    slot = (digest * _ODD >> np.uint64(40)) & np.uint64(len(recent) - 1)
    other = int(recent[slot])
    recent[slot] = place
    if other < place - first:
        return 0
    back = 0
    while back <= place - first and at(tokens, other - back) == at(tokens, place - back):
        back += 1
    return other if back > place - first else 0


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
    # So a word has left the digest by the time that it leaves the n-gram.
    shift = np.uint64(-(-64 // (history + 1)))
    for sentence in range(len(starts) - 1):
        # `twin` is an earlier place with the same history, or 0. Mostly its word is the same too.
        boundary, parent, digest = place, START, np.uint64(0)
        twin = last_boundary + 1 if sentence else 0
        end = starts[sentence + 1]
        for index in range(starts[sentence], end + 1):
            place += 1
            word = at(words, index) if index < end else BOUNDARY
            digest = (digest << shift) + np.uint64(word - BOUNDARY + 1) * _ODD
            tokens[np.uint64(place)] = word
            if not (twin and at(tokens, twin) == word):
                first = max(boundary, place - history)
                twin = _earlier(tokens, first, place, digest, recent)
                if not twin:
                    if at(queries.levels, parent) >= _CHAIN + history:
                        count = _lead_in(tokens, first, place, queries, count)
                        parent = count - 1
                    parent, count = count, _add(queries, count, parent, word)
            if twin:
                parent = at(answers, twin)
                twin += 1
            answers[np.uint64(place)] = parent
        last_boundary = boundary
    return count


@kernel
def sort_by_level(
    queries: Queries,
    model_ids: I32,
    ends: Out[I64],
    places: Out[I32],
    parents: Out[I64],
    words: Out[I32],
) -> None:
    """Move query q to `places[q]`, with the model's id for its word. `ends` starts as zeros."""
    for query in range(len(places)):
        ends[queries.levels[query]] += 1
    total = 0
    for level in range(len(ends)):
        total, ends[level] = total + ends[level], total
    places[START] = START
    ends[0] += 1
    for query in range(1, len(places)):
        place = np.uint64(ends[queries.levels[query]])
        ends[queries.levels[query]] += 1
        places[query] = place
        parents[place] = at(places, queries.parents[query])
        word = queries.words[query]
        words[place] = word if word == BOUNDARY else at(model_ids, word)


@kernel
def sum_answers(scores: F64, answers: I32, starts: I64, sums: Out[F64]) -> None:
    for sentence in range(len(sums)):
        total = 0.0
        for place in range(starts[sentence] + sentence + 1, starts[sentence + 1] + sentence + 2):
            total += at(scores, at(answers, place))
        sums[sentence] = total
