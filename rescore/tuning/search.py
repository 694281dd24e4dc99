"""The one rule of tuning: average the weights over a posterior that starts from the defaults.

Weights count in proportion to `prior · exp(−dev errors / temperature)`. The defaults themselves
have a part of the prior, and stay unless all other weights together outweigh them. The errors
grow with the references and the prior does not, so its pull fades.

The rest of the prior (prior.py) has long tails: two thirds of it are within a factor of 2 in the
LM weight, and within 1.8 in the penalty. `acoustic` and `dropped` keep their weights, several
models keep their sum, and the columns of unknown words follow their model's share.

The mean is found by importance sampling with a fixed seed. If it makes more errors than the draws
do on average, the nearest draw that does not is taken. The errors that are reported are exact.
Emissions are then decoded again (decoding.py), and `--mbr` tries nearby points (bayes_risk.py).
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rescore.base.arrays import F64, I32, I64
from rescore.core.weights import Weights
from rescore.tuning.prior import Prior
from rescore.tuning.surface import ErrorSurface

_TEMPERATURE = 2.5
"""In errors. They come in bursts, so it takes a few to make some weights e times as likely."""
_ODDS = 5.0
"""For the defaults, against all other weights together."""
_DRAWS, _ROUNDS, _LAST_ROUNDS = 200, 12, 4
_SEARCHED = 12
"""The lattices are searched under this many of a round's draws, and those paths serve for all."""
_EFFECTIVE = 25
"""A round's draws must count as this many, or the next would close in on a few lucky ones."""


class Fit(NamedTuple):
    point: Weights
    errors: float
    """Those of one point that would count as much as the whole posterior."""

    def beats(self, default_errors: int) -> bool:
        return bool(default_errors - self.errors > _TEMPERATURE * np.log(_ODDS))


def fitted(surface: ErrorSurface, prior: Prior) -> Fit:
    """By importance sampling, each round from a normal distribution that fits the round before."""
    rng = np.random.default_rng(0)
    mean: F64 = np.zeros(prior.size)
    spread: F64 = np.eye(prior.size)
    rounds = []
    for _ in range(_ROUNDS):
        noise = rng.normal(size=(_DRAWS // 2, prior.size))
        noise = np.stack([noise, -noise], axis=1).reshape(_DRAWS, -1)
        places = mean + noise @ spread.T
        errors = surface.errors_at(map(prior.at, places), searched=_SEARCHED).sum(axis=1)
        ratios = (noise**2 - places**2).sum(axis=1) / 2 + np.log(spread.diagonal()).sum()
        rounds.append((places, ratios, errors))
        logs = ratios - errors / _TEMPERATURE
        while 1 / ((shares := _normalised(logs)) @ shares) < _EFFECTIVE:
            logs *= 0.8
        mean = shares @ places
        spread = np.linalg.cholesky(1.2 * np.cov(places.T, aweights=shares)).astype(np.float64)

    places, ratios, errors = map(np.concatenate, zip(*rounds[-_LAST_ROUNDS:], strict=True))
    logs = ratios - errors / _TEMPERATURE
    shares = _normalised(logs)
    mean = shares @ places
    # The mean may lie on a ridge between valleys. Then the nearest draw that does not stands in.
    nearest = (np.linalg.solve(spread, (places - mean).T) ** 2).sum(axis=0).argsort()
    usual = shares @ errors + 1e-6
    points = list(map(prior.at, [mean, *places[nearest[errors[nearest] <= usual][:_SEARCHED]]]))
    point = points[int(surface.errors_at(points).sum(axis=1).clip(usual).argmin())]
    return Fit(point, -_TEMPERATURE * (np.logaddexp.reduce(logs) - np.log(len(logs))))


def mean_step(steps: I64, errors: I64) -> int:
    """The same rule for a few steps along one line, whose ends lie two widths from the middle."""
    shares = _normalised(-errors / _TEMPERATURE - 2 * (steps / steps[-1]) ** 2)
    return round(float(shares @ steps))


def _normalised(logs: F64) -> F64:
    return np.asarray(np.exp(logs - np.logaddexp.reduce(logs)))


def best_on_grid(errors_at: Callable[[list[Weights]], I32], prior: Prior) -> Weights:
    """As in Kaldi's scoring: steps of 1 in the LM weight and 0.5 in the penalty."""
    weights, penalties = prior.limits.lm_weights or (0, 0), prior.limits.penalties or (0, 0)
    points = [
        replace(prior.centre, lm_weight=weight, word_penalty=penalty)
        for weight in np.arange(weights[0], weights[1] + 1e-9, 1.0).tolist()
        for penalty in np.arange(penalties[0], penalties[1] + 1e-9, 0.5).tolist()
    ]
    return points[int(errors_at(points).sum(axis=1).argmin())]
