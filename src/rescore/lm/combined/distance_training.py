"""Estimating a distance n-gram model."""

from collections.abc import Sequence

import numpy as np

from rescore.base.arrays import I32, ranges
from rescore.formats.vocabulary import SENTENCE_END, SENTENCE_START, Sentences, Vocabulary
from rescore.lm.combined.corpus import Corpus
from rescore.lm.combined.distance import DistanceModel
from rescore.lm.counting.counting import count_rows


def train_distance(corpus: Corpus, distances: Sequence[int]) -> DistanceModel:
    words, dev, jobs = corpus.vocabulary, corpus.dev, corpus.settings.jobs
    counts = count_rows(_events(corpus.sentences, words, distances), words, jobs=jobs)
    dev_events = None if dev is None else _events(dev, words, distances)
    return DistanceModel(distances, corpus.smooth(counts, dev_events))


def _events(sentences: Sentences, vocabulary: Vocabulary, distances: Sequence[int]) -> I32:
    """A row for each token: the words at `distances` before it, then the token."""
    start, end = vocabulary.ids([SENTENCE_START, SENTENCE_END])
    lead, lengths = distances[0], sentences.lengths
    begins = sentences.starts[:-1] + np.arange(sentences.size) * (lead + 1) + lead
    padded = np.full(len(sentences.words) + sentences.size * (lead + 1), start, np.int32)
    padded[ranges(begins, lengths)] = sentences.words
    padded[begins + lengths] = end
    predicted = padded[lead:] != start
    rows = np.empty((np.count_nonzero(predicted), len(distances) + 1), np.int32)
    for column, distance in enumerate([*distances, 0]):
        rows[:, column] = padded[lead - distance : len(padded) - distance][predicted]
    return rows
