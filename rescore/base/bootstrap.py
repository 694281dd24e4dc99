"""The paired bootstrap (Bisani and Ney 2004), for error rates and perplexities.

A statistic comes as an array of `values`: its estimate, and then its value on each resample.
Percentile intervals are too narrow when there are few units, as with speakers. So each is at
least as wide as Student's on the resamples' spread, and each p-value at least as large.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rescore.base.arrays import F64

CONFIDENCE = 0.95
_LEAST_UNITS = 1.5
_DRAWS_AT_ONCE = 1 << 16


def resample(table: NDArray[Any], resamples: int, seed: int) -> F64:
    """Each row's sum, and then its sums over resamples of the columns, which are the units."""
    rng, units, copies = np.random.default_rng(seed), table.shape[1], None
    sums = [table.sum(axis=1, keepdims=True)]
    if table.dtype.kind == "i":
        # Units with the same counts are drawn together, so the time hardly grows with their number.
        table, copies = np.unique(table, axis=1, return_counts=True)
    step = max(1, _DRAWS_AT_ONCE // table.shape[1])
    for done in range(0, resamples, step):
        size = min(step, resamples - done)
        if copies is None:
            draws = rng.integers(units, size=(size, units))
            sums.append(np.array([row.take(draws).sum(axis=1) for row in table]))
        else:
            sums.append(table @ rng.multinomial(units, copies / units, size).T)
    return np.hstack(sums, dtype=np.float64)


def effective_units(sizes: NDArray[Any]) -> float:
    """Kish's number of equal units that are worth as much as units of these sizes."""
    sizes = np.maximum(sizes, 1.0)
    return float(sizes.sum() ** 2 / (sizes**2).sum())


def interval(values: F64, units: float) -> tuple[float, float]:
    """The 95% interval. NaN for fewer than two units."""
    from scipy.special import stdtrit

    if units < _LEAST_UNITS:
        return math.nan, math.nan
    upper = (1 + CONFIDENCE) / 2
    low, high = np.quantile(values[1:], [1 - upper, upper])
    reach = stdtrit(units - 1, upper) * _standard_error(values, units)
    return float(min(low, values[0] - reach)), float(max(high, values[0] + reach))


def p_value(values: F64, units: float) -> float:
    """That a difference is 0: two-sided, and never below 2 / (resamples + 1)."""
    from scipy.special import stdtr

    if units < _LEAST_UNITS:
        return 1.0
    differences = values[1:]
    tail = int(min(np.count_nonzero(differences <= 0), np.count_nonzero(differences >= 0)))
    share = (tail + 1) / (len(differences) + 1)
    if error := _standard_error(values, units):
        share = max(share, float(stdtr(units - 1, -abs(values[0]) / error)))
    return min(1.0, 2 * share)


def _standard_error(values: F64, units: float) -> float:
    return float(values[1:].std()) * math.sqrt(units / (units - 1))
