"""Mixture weights: fixed ones by EM, and ones that a small network derives from the context.

Fitting takes `probabilities`, [model, token]: what each model gave each token of dev text.
"""

from typing import NamedTuple

import numpy as np

from rescore.base.arrays import F32, F64
from rescore.lm.combined.gate_kernels import gate_logits

_LEAST_WEIGHT = 1e-9
"""Keeps the words that only one model knows possible, though dev text may lack them."""
_LOWEST_LOGIT = -50.0
_UNITS = 32
_BATCH = 256
_STEPS = 4000
_CHECKS = 20
_RATE = 0.01
_DECAY = 0.1
_HELD_OUT = 8
"""One run of tokens in this many is kept back, to tell learning from overfitting."""


def fit_weights(probabilities: F64) -> F64:
    """The fixed weights that make the tokens most likely, by expectation-maximisation."""
    weights = np.full(len(probabilities), 1 / len(probabilities))
    for _ in range(2000):
        mixed = np.einsum("m,mt->t", weights, probabilities)
        growth = np.einsum("mt,t->m", probabilities, 1 / mixed) / len(mixed)
        weights = np.maximum(weights * growth, _LEAST_WEIGHT)
        # The optimum is at most ln(max growth) nats a token away.
        if growth.max() < 1 + 1e-5:
            break
    return weights / weights.sum()


class Gate(NamedTuple):
    """One layer of rectified units and a softmax, from `evidence` to weights."""

    hidden_layer: F32
    """[fact, unit], with the biases in a last row."""
    output_layer: F32
    """[model, unit], with the biases in a last column."""

    def weights(self, facts: F32) -> F64:
        """[model, context]."""
        logits = np.empty((len(self.output_layer), len(facts)))
        gate_logits(*self, facts, np.empty(self.hidden_layer.shape[1], np.float32), logits)
        return _softmax(logits)


def fit_gate(probabilities: F64, facts: F32, weights: F64) -> Gate | None:
    """Train a gate by Adam, from the fixed `weights` on. None if it does no better than they."""
    held = np.arange(len(facts)) // 50 % _HELD_OUT == _HELD_OUT - 1
    if not (held.any() and facts.size):
        return None
    held_facts, held_probabilities = facts[held], probabilities[:, held]
    centres, spreads = facts.mean(axis=0), np.maximum(facts.std(axis=0), 0.25)
    inputs = np.column_stack([(facts[~held] - centres) / spreads, np.ones(np.sum(~held), "f4")])
    shares = (probabilities / probabilities.sum(axis=0)).T[~held].astype(np.float32)

    rng = np.random.default_rng(0)
    hidden = rng.normal(0, inputs.shape[1] ** -0.5, (inputs.shape[1], _UNITS)).astype(np.float32)
    output = np.zeros((len(weights), _UNITS), np.float32)
    biases = np.log(np.maximum(weights, 1e-3)).astype(np.float32)
    optimisers = [_Adam(hidden, _DECAY), _Adam(output, _DECAY), _Adam(biases, 0)]

    best, best_score = None, np.log(weights @ held_probabilities).sum()
    steps = min(_STEPS, _CHECKS * -(-len(inputs) // _BATCH))
    for step in range(1, steps + 1):
        batch = rng.integers(len(inputs), size=_BATCH)
        slopes = _slopes(hidden, output, biases, inputs[batch], shares[batch])
        for optimiser, slope in zip(optimisers, slopes, strict=True):
            optimiser.climb(slope, step, _RATE * (1 - step / steps))
        if step % (steps // _CHECKS) == 0:
            scaled = hidden[:-1] / spreads[:, None]
            gate = Gate(
                np.vstack([scaled, hidden[-1] - centres @ scaled]),
                np.column_stack([output, biases]),
            )
            score = np.log((gate.weights(held_facts) * held_probabilities).sum(axis=0)).sum()
            if score > best_score:
                best, best_score = gate, score
    return best


def _slopes(hidden: F32, output: F32, biases: F32, inputs: F32, shares: F32) -> list[F32]:
    """The gradient of the mean log-likelihood: posterior minus prior weights, propagated back."""
    units = np.maximum(inputs @ hidden, 0)
    priors = _softmax(output @ units.T + biases[:, None])
    joint = priors * shares.T
    errors = ((joint / joint.sum(axis=0) - priors) / len(inputs)).astype(np.float32)
    return [inputs.T @ (errors.T @ output * (units > 0)), errors @ units, errors.sum(axis=1)]


def _softmax(logits: F64 | F32) -> F64:
    weights: F64 = np.exp(np.maximum(logits - logits.max(axis=0), _LOWEST_LOGIT))
    weights /= weights.sum(axis=0)
    return weights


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
