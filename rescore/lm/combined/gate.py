"""Mixture weights that depend on the context, and the small network that gives them."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from rescore.base.arrays import F32, F64, I32, I64, Matrix, Out
from rescore.base.kernels import bound, helper, inlined, kernel

_WIDEST_GAP = 10.0
"""In nats. It keeps every word possible, and a layer's rounding errors small."""
_TILE = 240


class Gate(NamedTuple):
    """One layer of rectified units, from the features of `NgramView` to a factor for each layer."""

    layers: I32
    """How many layers each part of the mixture has."""
    hidden: F32
    """[unit, feature], with the biases in a last column. Features and units come in fours."""
    output: F32
    """[layer, unit], likewise."""

    def factors(self, features: F32, masses: F64) -> F32:
        """[context, layer], scaled so that the layers' `masses` times their factors sum to 1."""
        factors = np.empty(masses.shape[::-1], np.float32)
        self.runner(np.array([len(factors)]), features, masses, factors)()
        return factors

    def runner(self, size: I64, features: F32, masses: F64, factors: F32) -> Callable[[], None]:
        """A call that finds the first `size[0]` `factors`."""
        work = np.empty((len(self.hidden) + len(self.output) + 1, _TILE), np.float32)
        return bound(run_gate, self.hidden, self.output, size, features, masses, work, factors)


def odds(logits: F32) -> F32:
    """exp(logits), each column in proportion."""
    scaled: F32 = np.exp(np.maximum(logits - logits.max(axis=0), -_WIDEST_GAP))
    return scaled


def row_blocks(sizes: Sequence[int] | I32) -> list[slice]:
    """The rows of each part, in a matrix that stacks parts of these sizes."""
    ends = np.cumsum(sizes).tolist()
    return [slice(end - size, end) for size, end in zip(sizes, ends, strict=True)]


@inlined
def quick_exp(value: Any) -> Any:
    """exp in single precision, as 2ⁿ times a Taylor series, so that loops over it vectorise."""
    shifted = np.int32(value * np.float32(1.442695) + np.float32(127.5))
    whole = np.float32(np.int32(shifted - 127))
    rest = value - whole * np.float32(0.693359375) + whole * np.float32(2.1219444e-4)
    series = np.float32(1 / 24) + rest * (np.float32(1 / 120) + rest * np.float32(1 / 720))
    series = np.float32(1 / 2) + rest * (np.float32(1 / 6) + rest * series)
    series = np.float32(1) + rest * (np.float32(1) + rest * series)
    return series * np.int32(shifted << 23).view(np.float32)


@helper
def _apply_layer(layer: Matrix[F32], inputs: Any, begin: Any, count: int, outputs: Any) -> None:
    """outputs = layer · inputs, plus the layer's last column, for `count` inputs from `begin` on.

    BLAS would round by batch size, and start threads of its own.
    """
    first, width = np.uint64(begin), layer.shape[1] - 1
    for unit in range(len(layer)):
        sums, weights = outputs[unit][:count], layer[unit]
        for index in range(len(sums)):
            sums[index] = weights[width]
        for row in range(0, width - 3, 4):
            w0, w1, w2, w3 = weights[row], weights[row + 1], weights[row + 2], weights[row + 3]
            x0, x1, x2, x3 = inputs[row], inputs[row + 1], inputs[row + 2], inputs[row + 3]
            for index in range(np.uint64(count)):
                at = first + index
                sums[index] += w0 * x0[at] + w1 * x1[at] + w2 * x2[at] + w3 * x3[at]


@kernel
def run_gate(
    hidden: Matrix[F32], output: Matrix[F32], size: I64, features: Matrix[F32], masses: Matrix[F64],
    work: Out[Matrix[F32]], factors: Out[Matrix[F32]],
) -> None:  # fmt: skip
    """`work` has a row for each unit, one for each layer, and one more."""
    units, logits, highest = work[: len(hidden)], work[len(hidden) : -1], work[-1]
    for begin in range(0, size[0], _TILE):
        count = min(_TILE, size[0] - begin)
        _apply_layer(hidden, features, begin, count, units)
        for unit in range(len(units)):
            for index in range(count):
                units[unit, index] = max(units[unit, index], np.float32(0))
        _apply_layer(output, units, np.int64(0), count, logits)
        for layer in range(len(logits)):
            for index in range(count):
                logit = logits[layer, index]
                highest[index] = max(highest[index], logit) if layer else logit
        for layer in range(len(logits)):
            for index in range(count):
                gap = max(logits[layer, index] - highest[index], np.float32(-_WIDEST_GAP))
                logits[layer, index] = quick_exp(gap)
        for index in range(count):
            total = 0.0
            for layer in range(len(logits)):
                total += logits[layer, index] * masses[layer, begin + index]
            scale = 1 / total
            for layer in range(len(logits)):
                factors[begin + index, layer] = logits[layer, index] * scale
