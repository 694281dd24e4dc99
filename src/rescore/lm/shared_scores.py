"""Scoring sentences that are much alike, as the hypotheses of a list are."""

from itertools import pairwise

import numpy as np

from rescore.base.arrays import F64, starts_of
from rescore.formats.vocabulary import Sentences
from rescore.lm import shared_scores_kernels as kernels
from rescore.lm.model import Model

_RECENT_NGRAMS = 1 << 14


def shared_token_scores(model: Model, sentences: Sentences) -> F64:
    """`model.token_scores`, with one query for an n-gram that sentences near each other share."""
    if model.history_length is None or model.history_length > kernels.LONGEST_HISTORY:
        return model.token_scores(sentences)
    history = max(1, model.history_length)
    size = len(sentences.words) + sentences.size + 1
    if size * (history + 1) > np.iinfo(np.int32).max:
        return model.token_scores(sentences)
    tokens, answers = np.empty((2, size), np.int32)
    parents, words = np.empty((2, size * (history + 1)), np.int32)
    queries = kernels.Queries(parents, words, np.empty(len(words), np.uint8))
    recent = np.zeros(_RECENT_NGRAMS, np.int32)
    count = kernels.find_queries(*sentences, history, tokens, recent, queries, answers)

    levels = queries.levels[:count]
    order = np.argsort(levels, kind="stable")
    bounds = starts_of(np.bincount(levels, minlength=kernels.LAST_LEVEL + 1)).tolist()
    scorer = model.scorer()
    scores, states = np.empty(count), np.empty(count, np.int32)
    states[kernels.START] = scorer.start()
    for begin, end in pairwise(bounds[1:-1]):
        if begin < end:
            level = order[begin:end]
            before = states.take(parents.take(level))
            scores[level], states[level] = scorer.advance(before, words.take(level))
    ending = order[bounds[-2] :]
    scores[ending] = scorer.finish(states.take(parents.take(ending)))
    return scores.take(answers[1:])
