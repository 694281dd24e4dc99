"""Scoring sentences that are much alike, as the hypotheses of a list are."""

from typing import NamedTuple

import numpy as np

from rescore.base.arrays import F64, I32, I64, U64, Bytes, Out, row_sums
from rescore.base.instructions import choose
from rescore.base.kernels import inlined, kernel
from rescore.base.text_kernels import at
from rescore.core.token_batches import START, QueryTree, token_starts
from rescore.core.vocabulary import Sentences
from rescore.lm.model import Model
from rescore.lm.ngram.ngram_model import SHORT, KernelModel

BOUNDARY = -2
LAST_LEVEL = 255
LONGEST_HISTORY = 16
_CHAIN = 16
_ODD = np.uint64(0x9E3779B97F4A7C15)
_RECENT_BITS = 12
RECENT_NGRAMS = 1 << _RECENT_BITS


class Queries(NamedTuple):
    """Query q asks for `words[q]` in the state that query `parents[q]` leads to.

    A parent has a lower level than its children, and queries that end a sentence have LAST_LEVEL.
    """

    parents: Out[I32]
    words: Out[I32]
    levels: Out[Bytes]


@kernel
def find_queries(
    words: I32, starts: I64, history: int, recent: Out[U64], queries: Queries, answers: Out[I32]
) -> int:
    """Give each token the query that scores it. Returns the number of queries.

    `recent` has a pair of zeros for each of RECENT_NGRAMS: an n-gram's digest and its query.
    Digests have 64 bits: a billion tokens mistake one n-gram for another in one run of 4 million.
    """
    leaving = np.uint64(1)
    for _ in range(history + 1):
        leaving *= _ODD
    count = np.uint64(START + 1)
    for sentence in range(len(starts) - 1):
        begin, end = starts[sentence], starts[sentence + 1]
        parent = digest = np.uint64(START)
        for index in range(begin, end + 1):
            word = at(words, index) if index < end else BOUNDARY
            digest += np.uint64(word - BOUNDARY + 1)
            if index - history > begin:
                digest -= leaving * np.uint64(at(words, index - history - 1) - BOUNDARY + 1)
            digest *= _ODD
            # A query is written down for each token, and kept if it is new: that takes no branch.
            queries.parents[count], queries.words[count] = parent, word
            slot = digest >> np.uint64(64 - _RECENT_BITS) << np.uint64(1)
            new = recent[slot] != digest
            parent = np.uint64(choose(new, count, recent[slot + np.uint64(1)]))
            recent[slot], recent[slot + np.uint64(1)] = digest, parent
            answers[np.uint64(index + sentence)] = parent
            count += np.uint64(new)
    return _set_levels(queries, int(np.int64(count)), history)


@inlined
def _set_levels(queries: Queries, found: int, history: int) -> int:
    """A long chain is broken by queries that reach its state afresh, so that levels stay few."""
    count, queries.levels[START] = found, 0
    for query in range(START + 1, found):
        parent = at(queries.parents, query)
        level = at(queries.levels, parent) + 1
        if at(queries.words, query) == BOUNDARY:
            level = LAST_LEVEL
        elif level > _CHAIN + history:
            for depth in range(history, 0, -1):
                lead = count + depth - 1
                queries.parents[lead] = lead - 1 if depth > 1 else START
                queries.words[lead], queries.levels[lead] = queries.words[parent], depth
                parent = queries.parents[parent]
            count += history
            queries.parents[query], level = count - 1, history + 1
        queries.levels[np.uint64(query)] = level
    return count


@kernel
def sort_by_level(queries: Queries, model_ids: I32, places: Out[I32], tree: QueryTree) -> None:
    """Move query q to `places[q]`. `tree` starts as zeros."""
    ends = tree.ends
    for query in range(len(places)):
        ends[queries.levels[query]] += 1
    total = 0
    for level in range(len(ends)):
        total, ends[level] = total + ends[level], total
    for query in range(len(places)):
        places[query] = place = ends[queries.levels[query]]
        ends[queries.levels[query]] = place + 1
    for query in range(np.uint64(START + 1), np.uint64(len(places))):
        place, word = np.uint64(places[query]), queries.words[query]
        tree.parents[place] = at(places, queries.parents[query])
        tree.words[place] = at(model_ids, word) if word != BOUNDARY else 0


@kernel
def sum_answers(scores: F64, places: I32, answers: I32, starts: I64, sums: Out[F64]) -> None:
    for sentence in range(len(sums)):
        total = 0.0
        for token in range(starts[sentence] + sentence, starts[sentence + 1] + sentence + 1):
            total += at(scores, at(places, at(answers, token)))
        sums[sentence] = total


def shared_sentence_scores(model: Model, sentences: Sentences, model_ids: I32) -> F64:
    """Each sentence's score, with one query for an n-gram that sentences near each other share.

    `model_ids` maps the sentences' word ids to the model's.
    """
    size = len(sentences.words) + sentences.size + 1
    if size < SHORT and isinstance(model, KernelModel) and model.longest_text:
        return model.short_scores(sentences, model_ids)[0]
    if len(sentences.words) and sentences.words.view(np.uint32).max() >= len(model_ids):
        raise IndexError("a word has no id in the model")
    history = np.inf if model.history_length is None else max(1, model.history_length)
    if history > LONGEST_HISTORY or size * (history + 1) > np.iinfo(np.int32).max:
        scores = model.token_scores(Sentences(model_ids.take(sentences.words), sentences.starts))
        return row_sums(scores, token_starts(sentences))
    queries, answers = _queries(sentences, int(history))
    places, sums = np.empty(len(queries.words), np.int32), np.empty(sentences.size)
    ends = np.zeros(LAST_LEVEL + 1, np.int64)
    tree = QueryTree(ends, *np.zeros((2, len(places)), np.int32))
    sort_by_level(queries, model_ids, places, tree)
    sum_answers(model.scorer().tree_scores(tree), places, answers, sentences.starts, sums)
    return sums


def _queries(sentences: Sentences, history: int) -> tuple[Queries, I32]:
    size = len(sentences.words) + sentences.size + 1
    answers, room = np.empty(size, np.int32), size * (history + 1)
    parents, words = np.empty((2, room), np.int32)
    levels, recent = np.empty(room, np.uint8), np.zeros(2 * RECENT_NGRAMS, np.uint64)
    queries = Queries(parents, words, levels)
    count = find_queries(*sentences, history, recent, queries, answers)
    return Queries(parents[:count], words[:count], levels[:count]), answers
