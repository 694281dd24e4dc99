"""Joining models into one. Fixed weights are found by EM, and a gate by gradient ascent."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from rescore.base.arrays import F32, F64, I32, Bools
from rescore.base.errors import RescoreError, UsageError, counted, log
from rescore.base.threads import ordered_map
from rescore.core.token_batches import with_ends
from rescore.core.vocabulary import UNKNOWN, Sentences
from rescore.io.mapping import mappings_checked
from rescore.io.source import PathLike
from rescore.lm.combined.gate import Gate, odds, row_blocks
from rescore.lm.combined.merging import lists_too_few
from rescore.lm.combined.mixture import MixtureModel
from rescore.lm.combined.ngram_view import NgramView
from rescore.lm.drawing import empty_state
from rescore.lm.model import Model, walk_in_step
from rescore.lm.spelled import join_spelling
from rescore.lm.training.inputs import Text, in_one_spelling, opened_models
from rescore.lm.training_options import MixSettings, parsed
from rescore.text.spelling import Spelling

_LEAST_WEIGHT = 1e-9
"""Keeps the words that only one model knows possible, though dev text may lack them."""
_UNITS = 32
_BATCH = 256
_MOST_STEPS = 4000
_PASSES = 12
_RATE = 0.01
_DECAY = 0.1
_HELD_OUT = 8
"""One run of tokens in this many is kept back, to tell learning from overfitting."""
_RUN = 50
_QUICK_STEPS = 15


@mappings_checked()
def mix(*models: Model | PathLike, **options: Any) -> Model:
    """Interpolate `models`, whose kinds and vocabularies may differ.

    Give `weights`, one a model, or `dev` text to find them on (`keyed`: each line starts with an
    utterance id). With `by_context` they depend on how well each model saw the context. With
    `merge` the result is one back-off model, which comes close to the mixture and is faster.
    The models must have one spelling, which the result keeps. `lm_normalise`, `tokenizer` and
    `words` are for `load_model`.
    """
    settings, _ = parsed(options, MixSettings)
    _check_request(len(models), settings)
    given = Spelling.of(settings.lm_normalise, settings.tokenizer)
    parts, spelling = in_one_spelling(opened_models(models, settings.words, settings), given)
    # A model that takes any word lists at first only the markers and the unknown word.
    if all(part.kind == "plugin" and len(part.vocabulary) <= 3 for part in parts):
        raise UsageError(
            "none of the models has a fixed vocabulary to mix them over",
            "Add an n-gram model, or rescore with one --lm for each.",
        )
    if weights := settings.weights:
        normalised = np.array(weights, np.float64) / math.fsum(weights)
        parts = [part for part, weight in zip(parts, normalised, strict=True) if weight > 0]
        mixture = MixtureModel(parts, normalised[normalised > 0], training={"method": "mix"})
    else:
        mixture = MixtureModel(parts, np.ones(len(parts)), training={"method": "mix"})
        dev = Text(settings.dev, None, settings)
        text, tokens = dev.whole(spelling)
        text = text._replace(words=mixture.vocabulary.ids_of(tokens)[text.words])
        if (text.words == UNKNOWN).all():
            raise RescoreError(
                "the dev text has no word that the models know",
                "Check that it is the right file, and in the models' case.",
                file=dev.name,
            )
        fit_mixture(mixture, text, settings.by_context, settings.jobs)
        if settings.by_context and not mixture.gate:
            log.warning("weights by context did no better on this dev text, so they are fixed")
        normalised = mixture.weights
    report(mixture)
    model = mixture.as_backoff(settings.jobs) if settings.merge else mixture
    model.training = {**mixture.training, **model.training, "weights": normalised.tolist()}
    return join_spelling(model, spelling)


def report(mixture: MixtureModel, names: Sequence[str] = ()) -> None:
    """Log each part's weight, and the dev perplexity if there is one."""
    names = names or [part.file or f"a {part.kind} model" for part in mixture.parts]
    label = "mean weight" if mixture.gate else "weight"
    for name, weight in zip(names, mixture.weights, strict=True):
        log.info("%s %.4f  %s", label, weight, name)
    if "dev_perplexity" in mixture.training:
        tokens = counted(mixture.training["dev_tokens"], "token")
        log.info("dev perplexity %.2f on %s", mixture.training["dev_perplexity"], tokens)


def _check_request(models: int, settings: MixSettings) -> None:
    if models < 2:
        raise UsageError(
            f"there is nothing to mix in {counted(models, 'model')}", "Give 2 or more."
        )
    if not (weights := settings.weights):
        if not settings.dev:
            raise UsageError("the weights must be found or given", "Give --dev TEXT or --weights.")
    elif len(weights) != models:
        raise UsageError(
            f"{counted(len(weights), 'weight')} for {models} models", "Give one for each model."
        )
    elif not (0 < sum(weights) < math.inf and min(weights) >= 0):
        raise UsageError("the weights are out of range", "Give none below 0, and not all 0.")


class DevScores(NamedTuple):
    """What one model makes of dev text. Each array has a column for each known token."""

    terms: F64
    """What each layer adds to the token's probability."""
    masses: F64
    """What each layer adds to all words together."""
    features: F32


class Fit(NamedTuple):
    weights: F64
    """With a gate, each model's mean weight."""
    gate: Gate | None
    perplexity: float


def fit_mixture(mixture: MixtureModel, dev: Sentences, by_context: bool, jobs: int | None) -> None:
    """Set the weights of `mixture`."""
    scored = dev_scores(mixture, dev, by_context, jobs)
    mixture.weights, mixture.gate, perplexity = fit(scored)
    mixture.training.update(dev_perplexity=perplexity, dev_tokens=scored[0].terms.shape[1])
    fit_for_export(mixture, dev, scored, jobs)


def fit_for_export(
    mixture: MixtureModel, dev: Sentences, scored: Sequence[DevScores], jobs: int | None
) -> None:
    """Unigrams and bigrams ask the gate about contexts so short that a class model never has them.

    So the back-off form gets a gate of its own, which has seen the dev text with those too.
    """
    parts = mixture.parts
    if not (mixture.gate and any(map(lists_too_few, parts))):
        return
    if any(part.kind == "plugin" for part in parts):
        return
    tokens, known = known_tokens(mixture, dev)
    places = np.flatnonzero(known)
    follows = (places % 2 == 1) & (tokens[places - 1] != mixture.end_word)
    before, asked = map(mixture.union.own_words, (tokens[places[follows] - 1], tokens[places]))
    scorers, scores = [part.scorer() for part in parts], np.empty((len(parts), len(places)))
    states = np.empty(scores.shape, np.int32)
    for index, scorer in enumerate(scorers):
        states[index] = empty_state(scorer, parts[index])
        states[index, follows] = scorer.advance(states[index, follows], before[index])[1]
        scores[index] = scorer.advance(states[index], asked[index])[0]
    probabilities = mixture.union.probabilities(scores, tokens[places])

    def with_short(index: int) -> DevScores:
        view, whole = NgramView(scorers[index]), scored[index]
        short = _seen(view, len(whole.terms), states[index], asked[index], probabilities[index])
        return DevScores._make(np.hstack((whole[at], short[at])) for at in range(len(short)))

    both = list(ordered_map(with_short, range(len(parts)), jobs))
    mixture.exported = MixtureModel(parts, *fit(both)[:2])


def known_tokens(model: Model, text: Sentences) -> tuple[I32, Bools]:
    tokens = with_ends(text, model.end_word).words
    return tokens, (tokens != UNKNOWN) & (tokens != model.unknown_word)


def _seen(view: NgramView, layers: int, states: I32, words: I32, probabilities: F64) -> DevScores:
    features = np.empty((view.features, len(words)), np.float32)
    shares, masses = np.ones((2, layers, len(words)))
    view.describe(states, features, masses)
    view.split(states, words, shares)
    return DevScores(shares * probabilities, masses, features)


def dev_scores(
    mixture: MixtureModel, dev: Sentences, by_context: bool, jobs: int | None
) -> list[DevScores]:
    """Each part's. Unknown words are skipped, as in a perplexity."""
    tokens, known = known_tokens(mixture, dev)
    probabilities = mixture.part_probabilities(dev).compress(known, axis=1)
    own_words, own_tokens = map(mixture.union.own_words, (dev.words, tokens[known]))

    def part_scores(index: int) -> DevScores:
        part = mixture.parts[index]
        scorer = part.scorer()
        view = NgramView(scorer)
        if not (by_context and view.features):
            terms = probabilities[index : index + 1]
            return DevScores(terms, np.ones_like(terms), np.zeros((0, terms.size), np.float32))
        text = Sentences(own_words[index], dev.starts)
        states = walk_in_step(scorer, text, part.history_length)[1][known]
        return _seen(view, view.layers(), states, own_tokens[index], probabilities[index])

    return list(ordered_map(part_scores, range(len(mixture.parts)), jobs))


def fit(scored: Sequence[DevScores]) -> Fit:
    """The weights come with a gate if there are features, and if it does better than they."""
    probabilities = np.stack([part.terms.sum(axis=0) for part in scored])
    weights = fit_weights(probabilities)
    layers = np.array([len(part.terms) for part in scored], np.int32)
    terms, masses, features = (np.concatenate(arrays) for arrays in zip(*scored, strict=True))
    gate = _fit_gate(DevScores(terms, masses, features), layers, weights)
    if gate is None:
        return Fit(weights, None, _perplexity(np.einsum("m,mt->t", weights, probabilities)))
    factors = gate.factors(features, masses).T
    mean_weights = (factors * masses).mean(axis=1)
    weights = np.array([mean_weights[rows].sum() for rows in row_blocks(layers)])
    return Fit(weights, gate, _perplexity((factors * terms).sum(axis=0)))


def fit_weights(probabilities: F64) -> F64:
    """The fixed weights that make [model, token] most likely, by expectation-maximisation."""
    weights = np.full(len(probabilities), 1 / len(probabilities))
    for _ in range(2000):
        mixed = np.einsum("m,mt->t", weights, probabilities)
        growth = np.einsum("mt,t->m", probabilities, 1 / mixed) / len(mixed)
        weights = np.maximum(weights * growth, _LEAST_WEIGHT)
        # The optimum is at most ln(max growth) nats a token away.
        if growth.max() < 1 + 1e-5:
            break
    weights /= weights.sum()
    return weights


def quick_perplexity(scored: Sequence[DevScores]) -> float:
    """With one factor for each layer, roughly fitted: enough to rank sets of models."""
    terms = np.concatenate([part.terms for part in scored])
    masses = np.concatenate([part.masses for part in scored])
    factors = np.ones(len(terms))
    for _ in range(_QUICK_STEPS):
        mixed, totals = (np.einsum("l,lt->t", factors, array) for array in (terms, masses))
        earned, spent = (
            np.einsum("lt,t->l", terms, 1 / mixed),
            np.einsum("lt,t->l", masses, 1 / totals),
        )
        factors *= (earned + 1) / (spent + 1)
    return _perplexity(mixed / totals)


def _fit_gate(dev: DevScores, layers: I32, weights: F64) -> Gate | None:
    """Train by Adam, from the fixed `weights` on, and keep what is best on held-out tokens."""
    held = np.arange(dev.terms.shape[1]) // _RUN % _HELD_OUT == _HELD_OUT - 1
    if not (held.any() and len(dev.features)):
        return None
    check = DevScores(*(array.compress(held, axis=1) for array in dev))
    centres, spreads = dev.features.mean(axis=1), np.maximum(dev.features.std(axis=1), 0.25)
    inputs = np.column_stack([(dev.features.T - centres) / spreads, np.ones(len(held), np.float32)])
    terms = (dev.terms / dev.terms.sum(axis=0)).T
    inputs, terms, masses = (
        np.ascontiguousarray(array[~held], np.float32) for array in (inputs, terms, dev.masses.T)
    )

    rng = np.random.default_rng(0)
    hidden = rng.normal(0, inputs.shape[1] ** -0.5, (_UNITS, inputs.shape[1])).astype(np.float32)
    output = np.zeros((len(dev.terms), _UNITS), np.float32)
    biases = np.log(np.maximum(weights, 0.02)).repeat(layers).astype(np.float32)
    optimisers = [_Adam(hidden, _DECAY), _Adam(output, _DECAY), _Adam(biases, 0)]

    best, least = None, _perplexity(np.einsum("l,lt->t", weights.repeat(layers), check.terms))
    steps = min(_MOST_STEPS, _PASSES * max(4, len(inputs) // _BATCH))
    for step in range(1, steps + 1):
        batch = rng.integers(len(inputs), size=_BATCH)
        slopes = _slopes(hidden, output, biases, inputs[batch], terms[batch].T, masses[batch].T)
        for optimiser, slope in zip(optimisers, slopes, strict=True):
            optimiser.climb(slope, step, _RATE * (1 - step / steps))
        if step % (steps // _PASSES) == 0:
            scaled = hidden[:, :-1] / spreads
            first = np.column_stack([scaled, hidden[:, -1] - scaled @ centres])
            gate = Gate(layers, first, np.column_stack([output, biases]))
            loss = _perplexity(
                (gate.factors(check.features, check.masses).T * check.terms).sum(axis=0)
            )
            if loss < least:
                best, least = gate, loss
    return best


def _slopes(
    hidden: F32, output: F32, biases: F32, inputs: F32, terms: F32, masses: F32
) -> list[F32]:
    """The mean log-likelihood's gradient: the layers' posteriors less priors, propagated back."""
    units = np.maximum(hidden @ inputs.T, 0)
    factors = odds(output @ units + biases[:, None])
    posteriors, priors = factors * terms, factors * masses
    errors = (posteriors / posteriors.sum(axis=0) - priors / priors.sum(axis=0)) / len(inputs)
    return [(output.T @ errors * (units > 0)) @ inputs, errors @ units.T, errors.sum(axis=1)]


def _perplexity(probabilities: F64) -> float:
    return math.exp(-np.log(probabilities).mean())


class _Adam:
    """Kingma and Ba's optimiser, with decoupled weight decay. It changes `values` in place."""

    def __init__(self, values: F32, decay: float) -> None:
        self._values, self._decay = values, decay
        self._mean, self._square = np.zeros_like(values), np.zeros_like(values)

    def climb(self, slope: F32, step: int, rate: float) -> None:
        self._mean += 0.1 * (slope - self._mean)
        self._square += 0.01 * (slope * slope - self._square)
        size = np.sqrt(self._square / (1 - 0.99**step)) + 1e-8
        self._values += rate * (self._mean / (1 - 0.9**step) / size - self._decay * self._values)
