"""Training the log-linear class model by stochastic gradient descent."""

import math

import numpy as np

from rescore.base.arrays import F32, F64, I32, I64, starts_of
from rescore.lm.combined.log_linear import (
    HISTORY,
    WIDEST_LOGIT,
    Features,
    LogLinearModel,
    Tree,
    descend,
    exact_weights,
    features_of,
    scratch,
    tree_of,
)
from rescore.lm.counting.events import padded_text
from rescore.lm.memory.workspace import Workspace
from rescore.lm.training.classes import numbered_classes
from rescore.lm.training.corpus import Corpus
from rescore.lm.training.exchange import Bigrams, find_classes

_ANY, _WORD, _FINE, _COARSE = range(4)
_TEMPLATES = (
    (_ANY, _ANY, _ANY),
    *((_ANY, _ANY, one) for one in (_WORD, _FINE)),
    *((_ANY, one, _ANY) for one in (_WORD, _FINE)),
    *((one, _ANY, _ANY) for one in (_WORD, _FINE)),
    (_COARSE, _COARSE, _ANY),
    (_COARSE, _ANY, _COARSE),
    (_ANY, _COARSE, _COARSE),
    (_ANY, _FINE, _COARSE),
    (_ANY, _COARSE, _FINE),
)
_MOST_WORDS = 20_000
_LEAST_COUNT = 4
_RATE, _COMMON = 0.2, 10_000
"""A feature that occurs n times learns at the rate _RATE / √(1 + n / _COMMON), in one pass."""
_MOST_PASSES, _ENOUGH_STEPS, _MOST_STEPS = 3, 10_000_000, 30_000_000
"""A text is read once, or more often until the steps are enough."""
_STEPS_AT_ONCE = 1 << 14


def train_log_linear(corpus: Corpus, bigrams: Bigrams, fine: I32, coarse: I32) -> LogLinearModel:
    """Predict the classes `fine`. Both sets of classes are as `find_classes` gives them."""
    class_of, memberships = numbered_classes(corpus, fine)
    tree = _tree(bigrams, class_of)
    class_of = tree.class_of
    text = padded_text(corpus.sentences, corpus.vocabulary, HISTORY)
    start = text[0]
    frequencies = corpus.frequencies()
    frequencies[[start, text[-1]]] = HISTORY * corpus.sentences.size, corpus.sentences.size
    ranked = np.argsort(-frequencies, kind="stable")[:_MOST_WORDS]
    ranked = ranked[frequencies[ranked] >= _LEAST_COUNT]
    groups = np.zeros((len(class_of), 4), np.int32)
    groups[ranked, _WORD] = np.arange(1, len(ranked) + 1)
    groups[:, _FINE], groups[:, _COARSE] = class_of, numbered_classes(corpus, coarse)[0]
    features, size = features_of(groups, np.array(_TEMPLATES, np.int32))
    rates = _rates(features, frequencies)

    frequencies[start] = 0
    counts = np.bincount(class_of, frequencies) + 1
    priors = np.append(counts, np.bincount(tree.branch_of, counts))
    weights = np.zeros((size, len(priors)), np.float32)
    weights[0] = np.log(priors / counts.sum())
    weights[0, class_of[start]] = -2 * WIDEST_LOGIT

    # A stride near the golden section visits every place once a pass, well shuffled.
    places, tokens = len(text) - HISTORY, int(frequencies.sum())
    stride = next(n for n in range(int(0.618 * places), 2 * places) if math.gcd(n, places) == 1)
    wanted = min(max(tokens, _ENOUGH_STEPS), _MOST_PASSES * tokens, _MOST_STEPS)
    steps = wanted * places // tokens
    rates /= math.sqrt(max(1, wanted / tokens))
    at_once, work = max(1, min(_STEPS_AT_ONCE, steps // 100)), scratch(features, tree)
    for done in range(0, steps, at_once):
        visited = np.arange(done, done + at_once) * stride % places
        events = text.take(visited[:, None] + np.arange(HISTORY + 1))
        events = events.compress(events[:, HISTORY] != start, axis=0).ravel()
        descend(features, weights, tree, events, rates, 1 - done / steps, *work)
    features, weights = folded(features, weights, corpus.settings.memory)
    return LogLinearModel(corpus.vocabulary, tree, memberships, features, exact_weights(weights))


def _rates(features: Features, frequencies: I64) -> F32:
    """For each row. Its count is estimated as if the words of a history were independent."""
    shares = [np.bincount(groups, frequencies) / frequencies.sum() for groups in features.groups.T]
    rows = [np.einsum("a,b,c->cba", *(shares[kind] for kind in it)) for it in features.templates]
    counts: F64 = frequencies.sum() * np.concatenate(rows, axis=None)
    return (_RATE / np.sqrt(1 + counts / _COMMON)).astype(np.float32)


def _tree(bigrams: Bigrams, class_of: I32) -> Tree:
    """The branches are classes of classes, and the markers have the first."""
    found = find_classes(bigrams.in_classes(class_of[:-1]), math.isqrt(class_of.max()))
    _, sizes = np.unique(found, return_counts=True)
    places = np.argsort(np.argsort(found, kind="stable")).astype(np.int32)
    return tree_of(starts_of(sizes), places[class_of])


def folded(features: Features, weights: F32, memory: int | None = None) -> tuple[Features, F32]:
    """The same logits from fewer rows: the templates that see one word only are summed ahead."""
    groups, templates, strides = features
    kinds, kind_of = np.unique(groups, axis=0, return_inverse=True)
    single = np.count_nonzero(templates, axis=1) <= 1
    blocks = np.split(weights, strides[1:, HISTORY])
    kept, summed = [blocks[template] for template in np.flatnonzero(~single)], HISTORY * len(kinds)
    shape = summed + sum(map(len, kept)), weights.shape[1]
    result: F32 = Workspace(memory=memory).zeros(shape, np.float32)
    tables = result[:summed].reshape(HISTORY, len(kinds), -1)
    for template, first in zip(templates[single], strides[single, HISTORY], strict=True):
        tables[template.argmax()] += weights[first + kinds[:, template.max()]]
    np.concatenate(kept, out=result[summed:])
    by_kind = groups.shape[1] * np.eye(HISTORY, dtype=np.int32)
    groups = np.column_stack([groups, kind_of.astype(np.int32).ravel()])
    features, _ = features_of(groups, np.vstack([by_kind, templates[~single]]))
    return features, result
