"""From text to a class, phrase or distance model, or to the best mixture."""

import numpy as np

from rescore.base.arrays import I32
from rescore.base.errors import RescoreError, counted, log, muted, quoted
from rescore.formats.corpus.class_maps import read_class_map, write_class_map
from rescore.io.source import Source
from rescore.lm.model import Model
from rescore.lm.training.best import train_best
from rescore.lm.training.classes import train_classes
from rescore.lm.training.corpus import Corpus
from rescore.lm.training.exchange import NO_CLASS, Bigrams, find_classes, usual_classes
from rescore.lm.training.phrases import select_phrases, train_phrases
from rescore.lm.training_options import Settings


def train_combined(corpus: Corpus) -> Model:
    """Train by the method `classes`, `phrases`, `distance` or `best`."""
    settings = corpus.settings
    if settings.method == "classes":
        return _classes(corpus, settings)
    if settings.method == "phrases":
        hierarchical = settings.phrase_selection == "hierarchical"
        table = select_phrases(corpus, settings.phrases, hierarchical)
        return train_phrases(corpus, table, settings.order)
    if settings.method == "distance":
        return corpus.distance_model(sorted(settings.distances, reverse=True))
    return train_best(corpus)


def _classes(corpus: Corpus, settings: Settings) -> Model:
    if settings.class_map is not None:
        classes = _listed_classes(corpus, Source(settings.class_map, settings.encoding))
    else:
        wanted = settings.classes or usual_classes(len(corpus.sentences.words))
        classes = find_classes(Bigrams.of(corpus.counts(2)), wanted)
    # Hardly a class occurs only once or twice, so the fallback discounts need no warning.
    with muted():
        model = train_classes(corpus, classes, lambda text: text.ngram_model(settings.order))
    if settings.write_class_map is not None:
        write_class_map(settings.write_class_map, model.class_map())
    return model


def _listed_classes(corpus: Corpus, source: Source) -> I32:
    """The map's classes. The text's other words make one more."""
    listed = read_class_map(source)
    numbers = {name: number for number, name in enumerate(dict.fromkeys(listed.values()))}
    words = corpus.vocabulary.words()
    classes = np.array([numbers.get(listed.get(word, ""), NO_CLASS) for word in words], np.int32)
    seen = corpus.frequencies()[:-1] > 0
    missing = np.flatnonzero(seen & (classes == NO_CLASS))
    if len(missing) == np.count_nonzero(seen):
        raise RescoreError(
            "the class map has no word of the text",
            "Check its case, and that each line is `word class`.",
            file=source,
        )
    if len(missing):
        log.warning(
            "%s lacks %s of the text, such as %s; such words share one more class",
            source,
            counted(len(missing), "word"),
            quoted(words[missing[0]]),
        )
    classes[missing] = len(numbers)
    return classes
