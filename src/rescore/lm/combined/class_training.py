"""Estimating a class model once the classes are known."""

from collections.abc import Callable

import numpy as np

from rescore.base.arrays import F64, I32
from rescore.formats.vocabulary import SENTENCE_END, SENTENCE_START, UNKNOWN, Sentences, Vocabulary
from rescore.lm.combined.classes import ClassModel
from rescore.lm.combined.corpus import Corpus
from rescore.lm.combined.exchange import NO_CLASS
from rescore.lm.model import UNKNOWN_FLOOR, Model

_DISCOUNT = 0.5
"""Taken from each word's count and spread over its class, so that unseen words get a share."""


def train_classes(corpus: Corpus, classes: I32, train: Callable[[Corpus], Model]) -> ClassModel:
    """`train` makes the inner model from the text in classes.

    `classes` has a number for each word. A word that the text lacks may have NO_CLASS: it then
    joins the class with the most rare words, as UNKNOWN does.
    """
    sentences, vocabulary, dev = corpus.sentences, corpus.vocabulary, corpus.dev
    frequencies = np.append(np.bincount(sentences.words, minlength=len(vocabulary)), 0)
    markers = vocabulary.ids([SENTENCE_START, SENTENCE_END])
    classes = np.append(classes, NO_CLASS)
    seen = frequencies > 0
    rarest = np.bincount(classes[seen], frequencies[seen] ** -2.0, 1).argmax()
    classes[classes == NO_CLASS] = classes[markers] = rarest
    # Only classes with members are numbered, or the empty ones would keep probability.
    numbers, classes = np.unique(classes, return_inverse=True)
    names = Vocabulary([SENTENCE_START, SENTENCE_END, *map(str, range(len(numbers)))])
    class_of = (classes + len(markers)).astype(np.int32)
    class_of[markers] = range(len(markers))

    def in_classes(text: Sentences) -> Sentences:
        return Sentences(class_of[text.words], text.starts)

    memberships = np.append(_memberships(class_of[:-1], frequencies[:-1]), UNKNOWN_FLOOR)
    text = Corpus(in_classes(sentences), names, dev and in_classes(dev), corpus.settings)
    inner = train(text)
    model = ClassModel(vocabulary, class_of, memberships.astype(np.float32), inner)
    if model.unknown_word != UNKNOWN:
        model.class_of[UNKNOWN] = model.class_of[model.unknown_word]
        model.memberships[UNKNOWN] = model.memberships[model.unknown_word]
    return model


def _memberships(class_of: I32, frequencies: I32) -> F64:
    seen = frequencies > 0
    shares = np.bincount(class_of, seen).clip(1) / np.bincount(class_of).clip(1)
    masses = frequencies + _DISCOUNT * (shares[class_of] - seen)
    logs: F64 = np.log(masses / np.bincount(class_of, masses)[class_of])
    return logs
