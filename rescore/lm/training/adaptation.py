"""Adapting a large general model to a domain of which there is a little text.

The general model's words are scaled towards their frequencies in the text. It is then mixed, with
weights by context, with an n-gram model of the text's words and with models of its word classes.
"""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np

from rescore.base.arrays import F64
from rescore.base.errors import RescoreError, log, muted
from rescore.core.packed_ngrams import HASHED
from rescore.core.vocabulary import UNKNOWN, Sentences, Vocabulary
from rescore.lm.combined.mixture import MixtureModel
from rescore.lm.model import Model, walk_in_step
from rescore.lm.ngram.backoff import BackoffModel
from rescore.lm.ngram.rescaling import Histories, rescaled
from rescore.lm.packed.model import PackedModel
from rescore.lm.remedies import tokenizer_hint
from rescore.lm.training.best import coarse_classes, mix_useful
from rescore.lm.training.classes import train_classes
from rescore.lm.training.corpus import Corpus
from rescore.lm.training.exchange import Bigrams, find_classes, usual_classes
from rescore.lm.training.mixing import fit_weights, known_tokens

_PRIOR_COUNT = 0.5
"""Added to a word's count and to its expected count, so that rare words move little."""
_EXPONENTS = (0.0, 0.2, 0.4, 0.6, 0.8)
_CLASS_SHARES = (0.5, 2)
"""Of the usual number of classes."""
_HIGHEST_CLASS_ORDER = 3


def train_adapted(
    generals: list[Model],
    corpus: Corpus,
    dev: Sentences,
    dev_words: Vocabulary,
    corpora: Sequence[str] = (),
    pool: Corpus | None = None,
) -> Model:
    """`dev` is in the ids of `dev_words`, since the text's vocabulary lacks many of its words.

    `corpora` name the last general models, if these were just trained, and then `corpus`. `pool` is
    `corpus` with other text that is like it, for the word classes.
    """
    settings, (words, starts) = corpus.settings, corpus.sentences
    files = [str(getattr(given, "file", given) or "the general model") for given in settings.adapt]
    texts = [Sentences(general.word_ids(corpus.vocabulary)[words], starts) for general in generals]
    for general, name, text in zip(generals, files, texts, strict=False):
        if 2 * np.count_nonzero(text.words == UNKNOWN) > len(words):
            remedy = tokenizer_hint(general) or "Check their case; --normalise spoken lowers it."
            log.warning("%s lacks most words of the text. %s", name, remedy)
    with muted():  # fallback discounts are to be expected on a little text
        models = [*generals, corpus.ngram_model(settings.order), *_class_models(corpus, pool)]
    plain = MixtureModel(models[: len(generals) + 1], np.ones(len(generals) + 1))
    dev = Sentences(plain.word_ids(dev_words)[dev.words], dev.starts)
    if (dev.words == UNKNOWN).all():
        raise RescoreError(
            "the dev text has no word that the models know", "Check that it is the right file."
        )
    exponents = [0.0] * len(generals)
    for index, backoff in enumerate(map(_as_exact_backoff, generals)):
        if backoff:
            ratios = _frequency_ratios(backoff, texts[index])
            exponent = exponents[index] = _best_exponent(backoff, ratios, plain, index, dev)
            if exponent:
                models[index] = rescaled(backoff, ratios**exponent, settings.jobs, settings.memory)
    mixture = mix_useful(
        models, dev, settings, len(models if pool else plain.parts), [*files, *corpora]
    )
    for option, names in (("adapt", files), ("corpus", corpora)):
        if names:
            mixture.training[option] = ", ".join(Path(name).name for name in names)
    mixture.training["scaling_exponent"] = exponents[0] if len(exponents) == 1 else exponents
    return mixture


def _class_models(corpus: Corpus, pool: Corpus | None) -> list[Model]:
    source, order = pool or corpus, min(corpus.settings.order, _HIGHEST_CLASS_ORDER)
    bigrams, usual = Bigrams.of(source.counts(2)), usual_classes(len(source.sentences.words))
    cluster = partial(coarse_classes if pool else find_classes, bigrams)
    wanted = [(source, cluster(round(usual * share))) for share in _CLASS_SHARES]
    if pool:
        wanted.append((corpus, wanted[-1][1]))
    return [train_classes(*each, lambda text: text.ngram_model(order)) for each in wanted]


def _as_exact_backoff(model: Model) -> BackoffModel | None:
    """The model as a back-off model, if it is exactly one and its n-grams can be listed."""
    if isinstance(model, PackedModel) and model.ngrams.layout != HASHED:
        return model.as_backoff()
    return model if isinstance(model, BackoffModel) else None


def _frequency_ratios(model: BackoffModel, text: Sentences) -> F64:
    """How much more often each word occurs in `text` than the model expects from its histories.

    The unigrams would not do: under Kneser-Ney they are far from the words' frequencies.
    """
    tokens, known = known_tokens(model, text)
    states = walk_in_step(model, text, model.history_length)[1][known]
    counts = np.bincount(tokens[known], minlength=len(model.vocabulary))
    expected = Histories(model, states).expected_counts().clip(0)
    ratios: F64 = (counts + _PRIOR_COUNT) / (expected + _PRIOR_COUNT)
    return ratios


def _best_exponent(
    model: BackoffModel, ratios: F64, mixture: MixtureModel, index: int, dev: Sentences
) -> float:
    """The power of `ratios` that serves `dev` best, with `model` as part `index` of `mixture`."""
    known = known_tokens(mixture, dev)[1]
    probabilities = mixture.part_probabilities(dev).compress(known, axis=1)
    text = Sentences(mixture.union.own_words(dev.words)[index], dev.starts)
    tokens = known_tokens(model, text)[0][known]
    histories = Histories(model, walk_in_step(model, text, model.history_length)[1][known])

    def log_likelihood(exponent: float) -> float:
        factors = np.append(ratios**exponent, 1)
        scaled = probabilities.copy()
        scaled[index] *= factors[tokens] / histories.normalisers(factors)
        return float(np.log(fit_weights(scaled) @ scaled).sum())

    return max(_EXPONENTS, key=log_likelihood)
