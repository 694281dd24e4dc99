"""A class model whose classes are predicted log-linearly from the last three words.

A mixture averages what its parts know, and an n-gram drops the words that it backs off from. Here
each word, class and pair of classes in the history multiplies the odds, so their evidence adds up.

A softmax picks a branch, and a second one a class of that branch. So a word costs about twice the
root of the number of classes. Models of format versions 1 and 2 have a single branch.
"""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np

from rescore.base.arrays import F32, F64, I8, I32, I64, Matrix, Out, grown, rows_of, starts_of
from rescore.base.instructions import prefetch
from rescore.base.interning import RowInterner
from rescore.base.kernels import bound, inlined, kernel
from rescore.base.text_kernels import at
from rescore.core.vocabulary import Vocabulary
from rescore.formats.rlm.container import Record, damaged
from rescore.lm.combined.gate import quick_exp
from rescore.lm.combined.merging import Combined
from rescore.lm.combined.parts import check_words, stored_classes
from rescore.lm.combined.plan_kernels import NO_EXTRAS, list_events, take_scores
from rescore.lm.model import Model, Scorer, stored_vocabulary
from rescore.lm.ngram.ngram_model import Plan, Tokens

HISTORY = 3
WIDEST_LOGIT = 50.0
"""Logits are clipped to this size, so that no maximum has to be found before exponentiating."""
_ONE, _UNKNOWN = np.float32(1), np.float32(np.inf)
_LINE = 16
"""Exact weights in a cache line."""
_LARGEST_CODE, _LEAST_RANGE = 127, 1e-6


class Features(NamedTuple):
    """A history has one row of weights for each template."""

    groups: Matrix[I32]
    """[word, grouping]. Grouping 0 has all words in one group."""
    templates: Matrix[I32]
    """[template, place]: the grouping that each word of the history is seen in, oldest first."""
    strides: Matrix[I64]
    """[template, place], and then the template's first row."""


class Weights(NamedTuple):
    """[feature, column]. Either `exact` has them, or they are `codes` times each row's `steps`."""

    exact: Matrix[F32]
    codes: Matrix[I8]
    steps: F32
    biases: F32
    """Added to each column's logit."""


class Tree(NamedTuple):
    """Softmax b is over the columns `starts[b] : starts[b + 1]`, which are the classes of branch b.

    The last is over the branches. If there is only one, it has no column.
    """

    starts: I64
    branch_of: I32
    class_of: I32


@inlined
def _choice(tree: Tree, word: Any, level: int) -> tuple[int, int]:
    """The softmax that a word takes part in at level 0 or 1, and its column."""
    column = int(np.int64(tree.class_of[word]))
    branch, top = int(np.int64(at(tree.branch_of, column))), len(tree.starts) - 2
    return (top, tree.starts[top] + branch) if level else (branch, column)


@inlined
def _find_rows(features: Features, events: I32, event: int, rows: Out[I64]) -> None:
    """An event is HISTORY words and then the next."""
    for template in range(len(rows)):
        row = features.strides[template, HISTORY]
        for place in range(HISTORY):
            word = at(events, (HISTORY + 1) * event + place)
            group = features.groups[word, np.uint64(features.templates[template, place])]
            row += group * features.strides[template, place]
        rows[template] = row


@inlined
def _fetch(weights: Any, rows: I64, begin: int, end: int) -> None:
    for row in rows:
        for column in range(begin, end - 1, _LINE):
            prefetch(weights, row * weights.shape[1] + column)
        prefetch(weights, row * weights.shape[1] + end - 1)


@inlined
def _add_rows(weights: Any, steps: Any, rows: I64, begin: int, logits: Out[F32]) -> None:
    """From the column `begin` on, and each times its step if there are `steps`.

    Loops this short cost most in starting, so each takes four rows. Those past the last weigh 0.
    """
    last = len(rows) - 1
    for first in range(0, len(rows), 4):
        a, b = rows[first], rows[min(first + 1, last)]
        c, d = rows[min(first + 2, last)], rows[min(first + 3, last)]
        s, t = _ONE, np.float32(first < last)
        u, v = np.float32(first + 1 < last), np.float32(first + 2 < last)
        if steps is not None:
            s, t, u, v = steps[a], t * steps[b], u * steps[c], v * steps[d]
        for target in range(np.uint64(len(logits))):
            column = np.uint64(begin) + target
            logits[target] += (
                s * weights[np.uint64(a), column] + t * weights[np.uint64(b), column]
            ) + (u * weights[np.uint64(c), column] + v * weights[np.uint64(d), column])


@inlined
def _exponentiate(logits: F32, odds: Out[F32]) -> float:
    """Returns the sum of the odds."""
    widest = np.float32(WIDEST_LOGIT)
    for target in range(len(logits)):
        odds[target] = quick_exp(min(max(logits[target], -widest), widest))
    total = 0.0
    for target in range(len(logits)):
        total += odds[target]
    return total


@inlined
def _needed(tree: Tree, logs: F32, softmax: int, column: int) -> tuple[int, int]:
    """One column will do if the softmax's normaliser is known."""
    if logs[softmax] != _UNKNOWN:
        return column, column + 1
    return tree.starts[softmax], tree.starts[softmax + 1]


@kernel
def score_events(
    features: Features, weights: Weights, tree: Tree, memberships: F32, size: I64, events: I32,
    states: I32, logs: Out[Matrix[F32]], rows: Out[Matrix[I64]], work: Out[Matrix[F32]],
    scores: Out[F64],
) -> None:  # fmt: skip
    """`logs` keeps the normalisers, [state, softmax]. Without `states`, its one row keeps none."""
    levels = 2 if logs.shape[1] > 2 else 1
    for event in range(-1, size[0]):
        own, coming, last = rows[event & 1], rows[~event & 1], (HISTORY + 1) * event + HISTORY
        if event + 1 < size[0]:
            known = logs[states[event + 1] if len(states) else 0]
            _find_rows(features, events, event + 1, coming)
            for level in range(levels):
                softmax, column = _choice(tree, events[last + HISTORY + 1], level)
                begin, end = _needed(tree, known, softmax, column)
                if len(weights.exact):
                    _fetch(weights.exact, coming, begin, end)
                else:
                    _fetch(weights.codes, coming, begin, end)
        if event < 0:
            continue
        known, score = logs[states[event] if len(states) else 0], 0.0
        for level in range(levels):
            softmax, column = _choice(tree, events[last], level)
            begin, end = _needed(tree, known, softmax, column)
            logits, normaliser = work[0][: end - begin], known[softmax]
            for target in range(len(logits)):
                logits[target] = at(weights.biases, begin + target)
            if len(weights.exact):
                _add_rows(weights.exact, None, own, begin, logits)
            else:
                _add_rows(weights.codes, weights.steps, own, begin, logits)
            if normaliser == _UNKNOWN:
                normaliser = np.float32(math.log(_exponentiate(logits, work[1])))
                known[softmax] = normaliser if len(states) else _UNKNOWN
            logit = min(max(float(logits[column - begin]), -WIDEST_LOGIT), WIDEST_LOGIT)
            score += logit - normaliser
        scores[event] = score + memberships[events[last]]


@kernel
def descend(
    features: Features, weights: Out[Matrix[F32]], tree: Tree, events: I32, rates: F32, rate: float,
    rows: Out[Matrix[I64]], work: Out[Matrix[F32]],
) -> None:  # fmt: skip
    """A step of stochastic gradient descent for each event. A row's is `rate` times its `rates`."""
    size = len(events) // (HISTORY + 1)
    for event in range(-1, size):
        own, coming, last = rows[event & 1], rows[~event & 1], (HISTORY + 1) * event + HISTORY
        if event + 1 < size:
            _find_rows(features, events, event + 1, coming)
            for level in range(2):
                softmax, _ = _choice(tree, events[last + HISTORY + 1], level)
                _fetch(weights, coming, tree.starts[softmax], tree.starts[softmax + 1])
            for row in coming:
                prefetch(rates, row)
        for level in range(2 if event >= 0 else 0):
            softmax, column = _choice(tree, events[last], level)
            begin, end = tree.starts[softmax], tree.starts[softmax + 1]
            logits, slopes = work[0][: end - begin], work[1][: end - begin]
            for target in range(len(logits)):
                logits[target] = 0
            _add_rows(weights, None, own, begin, logits)
            scale = np.float32(-rate / _exponentiate(logits, slopes))
            for target in range(len(slopes)):
                slopes[target] *= scale
            slopes[column - begin] += np.float32(rate)
            for row in own:
                step = at(rates, row)
                for target in range(np.uint64(len(slopes))):
                    weights[np.uint64(row), np.uint64(begin) + target] += step * slopes[target]


class LogLinearModel(Combined):
    """`tree.class_of` and `memberships` are as in `ClassModel`.

    Before the start of a sentence, every word is `<s>`.
    """

    kind = "log-linear"
    history_length = HISTORY

    def __init__(
        self,
        vocabulary: Vocabulary,
        tree: Tree,
        memberships: F32,
        features: Features,
        weights: Weights,
    ) -> None:
        super().__init__(vocabulary)
        self.tree = tree
        self.memberships = memberships
        self.features = features
        self.weights = weights

    def scorer(self) -> Scorer:
        return _LogLinearScorer(self)

    def plan(self, tokens: Tokens) -> Plan:
        events, distances = (
            np.empty((HISTORY + 1) * len(tokens.words), "i4"),
            np.arange(HISTORY, -1, -1),
        )
        first = bound(list_events, tokens, distances, self.start_word, events, np.empty(1, "i8"))
        logs = np.full((1, len(self.tree.starts) - 1), _UNKNOWN)
        score = self.event_scorer(tokens.size, events, events[:0], logs, tokens.scores)
        return Plan([first, score, bound(take_scores, tokens, 1, NO_EXTRAS, tokens)])

    def summary(self) -> dict[str, Any]:
        features = max(len(self.weights.exact), len(self.weights.codes))
        classes = len(self.tree.branch_of)
        return {**super().summary(), "classes": classes - 2, "features": features}

    def quantised(self) -> "LogLinearModel":
        """With 8 bits a weight. A history has one row of each template, so their means add up."""
        exact = self.weights.exact
        if not len(exact):
            return self
        codes, steps = np.empty(exact.shape, np.int8), np.empty(len(exact), np.float32)
        biases = self.weights.biases.copy()
        for begin, end in pairwise([*self.features.strides[:, HISTORY], len(exact)]):
            means = exact[begin:end].mean(axis=0, dtype=np.float64).astype(np.float32)
            biases += means
            rest = exact[begin:end] - means
            steps[begin:end] = np.abs(rest).max(axis=1, initial=_LEAST_RANGE) / _LARGEST_CODE
            codes[begin:end] = np.rint(rest / steps[begin:end, None])
        weights = Weights(np.empty((0, 0), np.float32), codes, steps, biases)
        return LogLinearModel(self.vocabulary, self.tree, self.memberships, self.features, weights)

    def to_record(self) -> Record:
        record = super().to_record()
        record.arrays.update(
            class_of=self.tree.class_of,
            memberships=self.memberships,
            groups=self.features.groups,
            templates=self.features.templates,
        )
        if len(self.tree.starts) > 3:
            record.arrays["branches"], record.version = self.tree.starts[:-1], 3
        exact, codes, steps, biases = self.weights
        if len(exact):
            record.arrays.update(weights=exact)
        else:
            record.arrays.update(codes=codes, steps=steps, biases=biases)
        return record

    @classmethod
    def from_record(cls, record: Record, *parts: Model) -> Self:
        vocabulary = stored_vocabulary(record)
        groups = record.array("groups", np.int32, len(vocabulary) + 1, None).copy()
        templates = record.array("templates", np.int32, None, HISTORY).copy()
        known = 0 <= templates.min() <= templates.max() < groups.shape[1] and groups.min() >= 0
        if not known or (groups.max(axis=0) + 1.0)[templates].prod(axis=1).sum() > 2**31:
            raise damaged(record.file, "its features make no sense")
        features, size = features_of(groups, templates)
        if "codes" in record.arrays:
            codes = record.array("codes", np.int8, size, None)
            steps = record.array("steps", np.float32, size)
            biases = record.array("biases", np.float32, codes.shape[1])
            weights = Weights(np.empty((0, 0), np.float32), codes, steps, biases)
        else:
            weights = exact_weights(record.array("weights", np.float32, size, None))
        branches = np.array([0, len(weights.biases)])
        if "branches" in record.arrays:
            branches = record.array("branches", np.int64).copy()
            ordered = len(branches) > 2 and branches[0] == 0 and np.diff(branches).min() > 0
            if not ordered or branches[-1] + len(branches) - 1 != len(weights.biases):
                raise damaged(record.file, "its classes make no sense")
        class_of, memberships = stored_classes(record, len(vocabulary), branches[-1])
        return cls(vocabulary, tree_of(branches, class_of), memberships, features, weights)

    def event_scorer(
        self, size: I64, events: I32, states: I32, logs: F32, scores: F64
    ) -> Callable[[], None]:
        """A call of `score_events`, which checks no word or state."""
        model = self.features, self.weights, self.tree, self.memberships
        work = scratch(self.features, self.tree)
        return bound(score_events, *model, size, events, states, logs, *work, scores)


def tree_of(branches: I64, class_of: I32) -> Tree:
    """Branch b has the classes `branches[b] : branches[b + 1]`."""
    columns = branches[-1] + (len(branches) - 1 if len(branches) > 2 else 0)
    return Tree(np.append(branches, columns), rows_of(branches), class_of)


def scratch(features: Features, tree: Tree) -> tuple[I64, F32]:
    """The kernels' `rows` and `work`. They fetch the next event's rows while they use these."""
    return np.empty((2, len(features.templates)), "i8"), np.empty((2, tree.starts[-1]), "f4")


def exact_weights(weights: F32) -> Weights:
    biases = np.zeros(weights.shape[1], np.float32)
    return Weights(weights, np.empty((0, 0), np.int8), biases[:0], biases)


def features_of(groups: I32, templates: I32) -> tuple[Features, int]:
    """With their number. `groups` has a last row for UNKNOWN."""
    spans = (groups.max(axis=0).astype(np.int64) + 1)[templates].cumprod(axis=1)
    starts = starts_of(spans[:, -1])
    strides = np.column_stack([np.ones(len(templates), np.int64), spans[:, :-1], starts[:-1]])
    return Features(groups, templates, strides), int(starts[-1])


class _LogLinearScorer(Scorer):
    """A state is the last three words. Each of its normalisers is found once."""

    def __init__(self, model: LogLinearModel) -> None:
        self._model = model
        self._rows = RowInterner(HISTORY)
        self._logs, self._states = np.empty((0, len(model.tree.starts) - 1), np.float32), 0
        self._start = int(self._rows.ids(np.full((1, HISTORY), model.start_word, np.int32))[0])

    def start(self) -> int:
        return self._start

    def advance(self, states: I32, words: I32) -> tuple[F64, I32]:
        check_words(words, len(self._model.vocabulary))
        scores, events = self._scored(states, words)
        return scores, self._rows.ids(events[:, 1:])

    def finish(self, states: I32) -> F64:
        return self._scored(states, self._model.end_word)[0]

    def _scored(self, states: I32, words: I32 | int) -> tuple[F64, I32]:
        scores, events = np.empty(len(states)), np.empty((len(states), HISTORY + 1), np.int32)
        events[:, :HISTORY], events[:, HISTORY] = self._rows.rows(states), words
        self._logs = grown(self._logs, len(self._rows))
        self._logs[self._states : len(self._rows)], self._states = _UNKNOWN, len(self._rows)
        asked = np.array([len(states)]), events.ravel(), np.ascontiguousarray(states, np.int32)
        self._model.event_scorer(*asked, self._logs, scores)()
        return scores, events
