"""The `best` preset: train several kinds of model, and mix those that pay on dev text.

No class or distance model looks back more than three words, since a lattice that has to tell all
four-word histories apart grows several times larger, for a gain of about 0.1%.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rescore.base.arrays import I32
from rescore.base.errors import UsageError, muted
from rescore.base.progress import progress
from rescore.base.threads import ordered_map, thread_count
from rescore.lm.combined.class_training import train_classes
from rescore.lm.combined.corpus import Corpus
from rescore.lm.combined.distance_training import train_distance
from rescore.lm.combined.exchange import Bigrams, find_classes, usual_classes
from rescore.lm.combined.fitting import Opinion, fit, opinions, quick_perplexity
from rescore.lm.combined.mixing import report
from rescore.lm.combined.mixture import MixtureModel
from rescore.lm.counting.counts import Counts
from rescore.lm.model import Model
from rescore.lm.ngram.trie import NgramTrie
from rescore.lm.smoothing.held_out import events_of

_HIGHEST_WORD_ORDER = 5
_HIGHEST_CLASS_ORDER = 4
_LEAST_HITS = 0.05
"""An order is kept if the training text holds this share of the dev text's n-grams."""
_RARE = 3
"""Words no more frequent than this share a class: placing them on so little evidence overfits."""
_MOST_CLASSES = 1500
_CLASS_TOLERANCE = 3e-4
_LEAST_GAIN = 0.002
_MOST_PARTS = 6
"""Rescoring time grows with each."""
_AT_ONCE = 2
"""Models in training at one time. A second fills the cores while the first is in a serial step."""


class _Candidate(NamedTuple):
    classes: int | None = None
    """None for words."""
    distances: tuple[int, ...] = ()
    """Empty for an n-gram."""


def train_best(corpus: Corpus) -> Model:
    dev, jobs = corpus.dev, corpus.settings.jobs
    if dev is None:
        raise UsageError("--method best makes its choices on dev text", "Give --dev TEXT.")
    models = _train_all(corpus, _candidates(len(corpus.sentences.words)))
    heard = opinions(MixtureModel(models, np.ones(len(models))), dev, True, jobs)
    chosen = _choose(heard)
    weights, gate, perplexity = fit([heard[index] for index in chosen])
    training = {
        "smoothing": corpus.settings.method,
        "dev_perplexity": perplexity,
        "dev_tokens": heard[0].terms.shape[1],
    }
    mixture = MixtureModel([models[index] for index in chosen], weights, gate, training)
    report(mixture, [_name_of(part) for part in mixture.parts])
    return mixture


def _candidates(words: int) -> list[_Candidate]:
    """The word n-gram comes first."""
    usual = usual_classes(words)
    finest = min(5 * usual, _MOST_CLASSES)
    sizes = np.geomspace(min(usual / 3, finest / 15), finest, 4).round().astype(int).tolist()
    return [
        _Candidate(),
        *(_Candidate(size) for size in sizes),
        _Candidate(sizes[-2], (3, 1)),
        _Candidate(None, (3, 1)),
        _Candidate(None, (3, 2)),
    ]


def _train_all(corpus: Corpus, candidates: Sequence[_Candidate]) -> list[Model]:
    jobs = corpus.settings.jobs
    at_once = min(_AT_ONCE, thread_count(jobs))
    threads = math.ceil(thread_count(jobs) / at_once)
    shared = replace(corpus, settings=replace(corpus.settings, jobs=threads))
    sizes = sorted({size for size, _ in candidates if size}, reverse=True)

    def cluster(size: int) -> I32:
        found = find_classes(bigrams, size, rare=_RARE, tolerance=_CLASS_TOLERANCE)
        advance()
        return found

    def train(candidate: _Candidate) -> Model:
        size, distances = candidate

        def core(text: Corpus) -> Model:
            if distances:
                return train_distance(text, distances)
            return _ngram_model(text, _HIGHEST_CLASS_ORDER if size else _HIGHEST_WORD_ORDER)

        model = train_classes(shared, classes[size], core) if size else core(shared)
        advance()
        return model

    with progress("training candidates", len(sizes) + len(candidates)) as advance, muted():
        bigrams = Bigrams(corpus.counts(2))
        classes = dict(zip(sizes, ordered_map(cluster, sizes, jobs), strict=True))
        return list(ordered_map(train, candidates, at_once))


def _ngram_model(corpus: Corpus, highest: int) -> Model:
    """A model of the highest order that the dev text often finds an n-gram in."""
    assert corpus.dev is not None
    counts = corpus.counts(highest)
    orders = counts.trie.orders_of(counts.trie.match(*events_of(counts, corpus.dev))[1])
    order = max(2, int(np.quantile(orders, 1 - _LEAST_HITS)))
    if order < highest:
        counts = _up_to(counts, order)
    return corpus.smooth(counts, corpus.dev)


def _up_to(counts: Counts, order: int) -> Counts:
    trie = counts.trie
    starts = trie.level_starts[: order + 2]
    words, suffixes, numbers = (
        array[: starts[-1]].copy() for array in (trie.words, trie.suffixes, counts.counts)
    )
    first_child = trie.first_child[: starts[-2] + 1].copy()
    return Counts(counts.vocabulary, NgramTrie(starts, words, first_child, suffixes), numbers)


def _choose(heard: Sequence[Opinion]) -> list[int]:
    """From the first model on, add the one that lowers dev perplexity most, while it is enough."""
    chosen = [0]
    least = quick_perplexity(heard[:1])
    while len(chosen) < min(_MOST_PARTS, len(heard)):
        perplexity, best = min(
            (quick_perplexity([heard[index] for index in (*chosen, other)]), other)
            for other in range(len(heard))
            if other not in chosen
        )
        if perplexity > least * (1 - _LEAST_GAIN):
            break
        chosen.append(best)
        least = perplexity
    return sorted(chosen)


def _name_of(model: Model) -> str:
    facts = model.summary()
    unit = f"{facts['classes']:,} classes" if "classes" in facts else "words"
    facts = facts["inner"] if "classes" in facts else facts
    if "distances" in facts:
        return f"{unit} at distances {','.join(map(str, facts['distances']))}"
    return f"{facts['order']}-gram of {unit}"
