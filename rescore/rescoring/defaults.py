"""The LM weight of an utterance for which neither the user nor the file gives one.

It follows from the utterance's own scores, so it is the same in a file and in a call.
docs/rescoring.md has the evidence for the constants.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from rescore.base.arrays import F64, I64, Matrix, Out, rows_of
from rescore.base.kernels import helper, kernel
from rescore.core.columns import ACOUSTIC, GRAPH, has_graph_as_lm, under_lm_weight
from rescore.core.hypotheses import AnyItem, Lattice, NbestLists
from rescore.core.weights import Weights
from rescore.formats.nbest.fields import token_count
from rescore.lattice import paths
from rescore.rescoring.selection import totals
from rescore.rescoring.stream import Notes

RAW_SCORE, GMM_SCORE = -20.0, -800.0
"""Acoustic scores for a word. An end-to-end recogniser's are log-probabilities, and stay above -6.
Those of an HMM add up all frames' densities, and a GMM's densities are the smallest."""
_LEAST_LOG_PROBABILITY = -6.0
END_TO_END_WEIGHT, RAW_WEIGHT, GMM_WEIGHT = 0.08, 10.0, 15.0
"""The first is small because such a recogniser has a language model inside."""
_LEAST_PROBABILITY = 1e-30
_MASS_OF_MEANS = 1.2
"""The probabilities of distinct sentences cannot add up to more than 1, as those of means do."""


@dataclass(frozen=True)
class DefaultWeight:
    """A step for an input as it is read. `has_models` says that new models will follow.

    If the weight `is_given`, all that is left to do is to make sums of means, and to drop the
    parts of a total before a new model comes, unless they are asked for (`keeps_parts`).
    """

    has_models: bool
    is_given: bool = False
    keeps_parts: bool = False

    def __call__(self, batch: list[Any], _: Notes) -> list[Any]:
        return [part for item in batch for part in self._weighted(item)]

    def _weighted(self, item: Any) -> Iterator[Any]:
        if self.has_models and item.weights.lm_weight == 0:  # that was meant for the old model
            item = item.changed(weights=item.weights.changed(lm_weight=1.0, assumed=True))
        if isinstance(item, NbestLists) and item.implied:
            yield from self._with_total(item.changed(implied=None), item.implied)
        elif isinstance(item, NbestLists) and not _states_weight(item):
            yield from self._weighted_lists(item)
        elif isinstance(item, Lattice) and not (self.is_given or _states_weight(item)):
            acoustic = acoustic_scores(item)
            best = paths.best_path(item, totals(item)).words
            words = np.count_nonzero(item.words[best] >= 0)
            weight = raw_weight(float(acoustic[best].sum()), int(words))
            yield _with_weight(item, weight or self._usual(item))
        else:
            yield item

    def _usual(self, item: Lattice | NbestLists) -> float:
        """For scores that are not raw. 0 leaves the format's own weight."""
        if has_graph_as_lm(item.scores):
            return RAW_WEIGHT  # as in Kaldi's own formats
        return END_TO_END_WEIGHT * (self.has_models and not under_lm_weight(item.scores))

    def _with_total(self, lists: NbestLists, implied: Weights) -> Iterator[NbestLists]:
        """The recogniser's total stays as it is, so none of its parts counts twice."""
        parts = under_lm_weight(lists.scores)
        if self.has_models and not implied.lm_weight and not self.keeps_parts:
            others = {name: it for name, it in lists.scores.items() if name not in parts}
            yield from self._weighted_lists(lists.changed(scores=others))
        elif self.is_given or (self.has_models and not implied.lm_weight):
            yield from self._weighted(lists)
        elif lists.weights_stated and self.keeps_parts:
            yield lists
        else:
            if lists.weights_stated:  # the parts come with their weight in them
                implied = implied.changed(columns=dict.fromkeys(parts, 1 / implied.lm_scale))
            yield lists.changed(weights=implied.over(lists.weights), weights_stated=True)

    def _weighted_lists(self, lists: NbestLists) -> Iterator[NbestLists]:
        first, found = lists.first_hypothesis, np.empty((3, len(lists.keys)))
        usual = self._usual(lists)
        lists = _in_nats(lists) if lists.unscored or (usual and ACOUSTIC in lists.scores) else lists
        acoustic = acoustic_scores(lists)
        # A graph decoder's scores, and those of a format with a weight of its own, are scaled.
        is_unscaled = lists.weights.lm_scale == 1 and GRAPH not in lists.scores
        small = END_TO_END_WEIGHT * (is_unscaled and bool(under_lm_weight(lists.scores)))
        are_alike, means = judge_lists(acoustic, first, lists.sentences.starts, small, found)
        if means and usual and ACOUSTIC in lists.scores and not lists.were_means:
            texts = lists.take(found[1].astype(np.int64)).texts()
            tokens = np.where(found[2], list(map(token_count, texts)), 1)
            lists = lists.with_columns({ACOUSTIC: lists.scores[ACOUSTIC] * tokens[rows_of(first)]})
        if self.is_given:
            yield lists
            return
        if are_alike:
            yield _with_weight(lists, float(found[0, 0]) or usual)
            return
        cuts = np.flatnonzero(np.diff(found[0], prepend=-1, append=-1)).tolist()
        for begin, end in pairwise(cuts):
            yield _with_weight(lists.part(begin, end), float(found[0, begin]) or usual)


def _states_weight(item: Lattice | NbestLists) -> bool:
    """A weight of 1 with nothing to multiply only fills its place, as after a run with no model."""
    weights = item.weights
    return weights.states_lm_weight and bool(
        weights.lm_weight != 1 or weights.word_cost or under_lm_weight(item.scores)
    )


def _in_nats(lists: NbestLists) -> NbestLists:
    """Beside scores that are probabilities, or absent, a model would decide alone."""
    scores, first = lists.scores[ACOUSTIC], lists.first_hypothesis
    if lists.unscored:
        ranks = np.arange(len(scores)) - first[rows_of(first)]
        return lists.with_columns({ACOUSTIC: 0.0 - ranks}).changed(unscored=False)
    if scores[scores.argmax()] <= 0:
        return lists
    least, most = np.minimum.reduceat(scores, first[:-1]), np.maximum.reduceat(scores, first[:-1])
    are_shares = ((least >= 0) & (most > 0) & (most <= 1))[rows_of(first)]
    logs = np.log(scores.clip(_LEAST_PROBABILITY))
    return lists.with_columns({ACOUSTIC: np.where(are_shares, logs, scores)})


def acoustic_scores(item: Lattice | NbestLists) -> F64:
    """The weighted sum of the columns to which the LM weight does not apply."""
    if len(item.scores) == 1 and ACOUSTIC in item.scores and not item.weights.columns:
        return item.scores[ACOUSTIC]
    return totals(item, replace(item.weights, lm_weight=0.0))


def _with_weight(item: AnyItem, weight: float) -> AnyItem:
    return (
        item.changed(weights=item.weights.changed(lm_weight=weight, assumed=False))
        if weight
        else item
    )


@helper
def raw_weight(acoustic: float, words: int) -> float:
    """0 unless these are the raw scores of an HMM."""
    each = acoustic / (words + 1)
    return GMM_WEIGHT if each < GMM_SCORE else RAW_WEIGHT if each < RAW_SCORE else 0.0


@kernel
def judge_lists(
    acoustic: F64, first_hypothesis: I64, starts: I64, small: float, found: Out[Matrix[F64]]
) -> tuple[int, int]:
    """The rows of `found` get each list's `raw_weight`, its best hypothesis, and whether its scores
    are means over tokens. Returns whether all have one weight, and how many are of means.
    The weight of a list of log-probabilities is `small`."""
    are_alike, means = 1, 0
    for utterance in range(len(first_hypothesis) - 1):
        best = begin = first_hypothesis[utterance]
        mass = 0.0
        for row in range(begin, first_hypothesis[utterance + 1]):
            best = row if acoustic[row] > acoustic[best] else best
            is_copy = row > begin and acoustic[row] == acoustic[row - 1]
            if -5 < acoustic[row] < 0 and not is_copy:
                mass += math.exp(acoustic[row])
        words = starts[best + 1] - starts[best]
        is_small = _LEAST_LOG_PROBABILITY * (words + 1) < acoustic[best] <= 0
        found[0, utterance] = small if is_small else raw_weight(acoustic[best], words)
        found[1, utterance] = best
        found[2, utterance] = is_mean = mass > _MASS_OF_MEANS and acoustic[best] < 0
        are_alike &= found[0, utterance] == found[0, 0]
        means += is_mean
    return are_alike, means
