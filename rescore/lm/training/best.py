"""The `best` preset: train several kinds of model, and mix those that help on dev text.

No class model looks back more than three words, since a lattice that has to tell all
four-word histories apart grows several times larger, for next to no gain.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from rescore.base.arrays import I32
from rescore.base.errors import muted
from rescore.base.progress import progress
from rescore.base.threads import ordered_map, thread_count
from rescore.core.vocabulary import Sentences
from rescore.lm.combined.mixture import MixtureModel
from rescore.lm.model import Model
from rescore.lm.smoothing.held_out import events_of
from rescore.lm.training.classes import train_classes
from rescore.lm.training.corpus import Corpus
from rescore.lm.training.exchange import Bigrams, find_classes, usual_classes
from rescore.lm.training.log_linear import train_log_linear
from rescore.lm.training.mixing import (
    DevScores,
    dev_scores,
    fit,
    fit_for_export,
    quick_perplexity,
    report,
)
from rescore.lm.training_options import HIGHEST_ORDER_OF_BEST, Settings

_HIGHEST_CLASS_ORDER = 4
_LEAST_HITS = 0.05
"""An order is kept if the training text holds this share of the dev text's n-grams."""
_RARE = 3
"""Words no more frequent than this share a class: placing them on so little evidence overfits."""
_MOST_CLASSES = 1200
_CLASS_SHARES = (1, 0.4, 0.14, 0.05)
"""The first and the third are for n-grams, and the others for the log-linear model."""
_CLASS_TOLERANCES = (math.inf, 0.01, 0.01, 0.01)
"""One pass for the finest, and two or three for the others. More barely help the mixture."""
_LEAST_GAIN = 0.002
"""In perplexity: what a model must bring to be worth its rescoring time."""
_AT_ONCE = 2
"""Models in training at one time. A second fills the cores while the first is in a serial step."""


def train_best(corpus: Corpus) -> Model:
    assert corpus.dev is not None
    return mix_useful(_candidates(corpus), corpus.dev, corpus.settings)


def mix_useful(
    models: Sequence[Model],
    dev: Sentences,
    settings: Settings,
    always: int = 1,
    names: Sequence[str] = (),
) -> MixtureModel:
    """Mix by context the first `always` models, and those others that gain enough on `dev`.

    `names` are for the first models in the log.
    """
    scored = dev_scores(MixtureModel(models, np.ones(len(models))), dev, True, settings.jobs)
    chosen = _choose(scored, always)
    weights, gate, perplexity = fit([scored[index] for index in chosen])
    training = {
        "smoothing": settings.ngram_method,
        "dev_perplexity": perplexity,
        "dev_tokens": scored[0].terms.shape[1],
    }
    mixture = MixtureModel([models[index] for index in chosen], weights, gate, training)
    fit_for_export(mixture, dev, [scored[index] for index in chosen], settings.jobs)
    report(mixture, [*names, *map(_name_of, mixture.parts[len(names) :])])
    return mixture


def coarse_classes(bigrams: Bigrams, classes: int, tolerance: float = 3e-4) -> I32:
    """For a model that will be mixed with one of words."""
    return find_classes(bigrams, classes, rare=_RARE, tolerance=tolerance)


def _candidates(corpus: Corpus) -> list[Model]:
    """The word n-gram comes first."""
    jobs = corpus.settings.jobs
    at_once = 1 if corpus.settings.memory else min(_AT_ONCE, thread_count(jobs))
    threads = math.ceil(thread_count(jobs) / at_once)
    shared = replace(corpus, settings=replace(corpus.settings, jobs=threads))
    most = min(6 * usual_classes(len(corpus.sentences.words)), _MOST_CLASSES)
    sizes = [round(most * share) for share in _CLASS_SHARES]
    bigrams = Bigrams.of(corpus.counts(2))
    finest, fine, middle, coarse = ordered_map(
        lambda wanted: coarse_classes(bigrams, *wanted),
        zip(sizes, _CLASS_TOLERANCES, strict=True),
        jobs,
    )
    of_classes = partial(_ngram_model, highest=_HIGHEST_CLASS_ORDER)
    tasks: list[Callable[[], Model]] = [
        partial(_ngram_model, shared, HIGHEST_ORDER_OF_BEST),
        partial(train_log_linear, shared, bigrams, fine, coarse),
        *(partial(train_classes, shared, found, of_classes) for found in (finest, middle)),
    ]
    models = []
    with progress("training candidates", len(tasks)) as advance, muted():
        for model in ordered_map(lambda task: task(), tasks, at_once):
            models.append(model)
            advance()
    return models


def _ngram_model(corpus: Corpus, highest: int) -> Model:
    """A model of the highest order that the dev text often finds an n-gram in."""
    assert corpus.dev is not None
    counts = corpus.counts(highest)
    orders = counts.trie.orders_of(counts.trie.match(*events_of(counts, corpus.dev))[1])
    order = max(2, int(np.quantile(orders, 1 - _LEAST_HITS)))
    return corpus.smooth(counts.up_to(order), corpus.dev)


def _choose(scored: Sequence[DevScores], always: int) -> list[int]:
    """From the first models on, add the one that lowers dev perplexity most, while it is enough."""
    chosen = list(range(always))
    least = quick_perplexity(scored[:always])
    while len(chosen) < len(scored):
        perplexity, best = min(
            (quick_perplexity([scored[index] for index in (*chosen, other)]), other)
            for other in range(len(scored))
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
    order = facts.get("inner", facts).get("order")
    return f"{order}-gram of {unit}" if order else f"{model.kind} model of {unit}"
