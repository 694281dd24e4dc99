import numpy as np
import pytest

from rescore.lm.combined.log_linear import descend, features_of, scratch, tree_of
from rescore.lm.training.exchange import Bigrams, find_classes
from rescore.lm.training.log_linear import folded, train_log_linear
from tests.lm.combined import texts
from tests.lm.conformance import check_conformance, ints, walk


@pytest.fixture(scope="module")
def model():
    corpus = texts.corpus_of(texts.lines(500))
    fine = np.arange(len(corpus.vocabulary), dtype=np.int32)
    bigrams = Bigrams.of(corpus.counts(2))
    return train_log_linear(corpus, bigrams, fine, find_classes(bigrams, 5))


def active_rows(features, history):
    """Templates lie one after another, and within one the oldest word varies fastest."""
    rows, first = [], 0
    for template in features.templates:
        sizes = features.groups.max(axis=0)[template] + 1
        groups = features.groups[history, template]
        rows.append(first + np.ravel_multi_index(groups, sizes, order="F"))
        first += sizes.prod()
    return rows


def softmax(features, weights, history, columns=slice(None)):
    """Zero outside of `columns`."""
    odds = np.zeros(weights.shape[1])
    odds[columns] = np.exp(weights[active_rows(features, history), columns].sum(0, dtype=float))
    return odds / odds.sum()


@pytest.mark.parametrize("rounded", [False, True])
def test_scores_are_two_softmaxes_times_the_membership(model, rounded):
    weights, (starts, _, class_of) = model.weights.exact, model.tree
    if rounded:
        model = model.quantised()
        _, codes, steps, biases = model.weights
        weights = codes * steps[:, None] + biases / len(model.features.templates)

    def score(history, word):
        branch = np.searchsorted(starts, class_of[word], "right") - 1
        top = softmax(model.features, weights, history, slice(starts[-2], None))
        own = softmax(model.features, weights, history, slice(*starts[branch : branch + 2]))
        return np.log(top[starts[-2] + branch] * own[class_of[word]]) + model.memberships[word]

    words = model.vocabulary.ids(["two", "red", "yaks", "sees", "a", "grey", "cat"]).tolist()
    tokens = [*[model.start_word] * 3, *words, model.end_word]
    expected = [score(tokens[at : at + 3], word) for at, word in enumerate(tokens[3:])]
    scores, states = walk(scorer := model.scorer(), words)
    assert len(starts) > 4 and scores == pytest.approx(expected, abs=1e-5)
    together = scorer.advance(ints(states[:3]).repeat(7), ints(words * 3))[0]
    expected = [score(tokens[at : at + 3], word) for at in range(3) for word in words]
    assert together == pytest.approx(expected, abs=1e-5)


def test_steps_follow_the_gradient():
    rng, groups = np.random.default_rng(0), ints([[0, 0], [0, 1], [0, 2], [0, 1]])
    features, size = features_of(groups, ints([[0, 0, 0], [1, 0, 1], [0, 1, 0]]))
    tree = tree_of(np.array([0, 2, 7]), ints([0, 1, 2, 5]))
    weights, rates = rng.normal(0, 3, (size, 9)).astype("f4"), rng.random(size, "f4")
    expected = weights.copy()
    for history, columns, own in ([2, 0, 1], [5, 8], slice(2, 7)), ([0, 0, 1], [1, 7], slice(2)):
        slope = np.eye(9)[columns].sum(axis=0) - softmax(features, expected, history, own)
        slope -= softmax(features, expected, history, slice(7, 9))
        rows = active_rows(features, history)
        expected[rows] += 0.1 * rates[rows, None] * slope
    events = ints([2, 0, 1, 3, 0, 0, 1, 1])
    descend(features, weights, tree, events, rates, 0.1, *scratch(features, tree))
    assert weights == pytest.approx(expected, abs=1e-5)


def test_folding_templates_keeps_the_probabilities():
    rng = np.random.default_rng(0)
    groups = ints(rng.integers([1, 4, 2], size=(9, 3)))
    templates = ints([[0, 0, 0], [0, 0, 1], [1, 2, 0], [0, 0, 2], [2, 0, 0], [0, 2, 2]])
    features, size = features_of(groups, templates)
    weights = rng.normal(size=(size, 5)).astype(np.float32)
    for history in rng.integers(9, size=(20, 3)):
        expected = softmax(features, weights, history)
        assert softmax(*folded(features, weights), history) == pytest.approx(expected, abs=1e-6)


def test_it_learns_agreement_across_a_word(model):
    agreeing, clashing = (
        model.token_scores(texts.encoded(model.vocabulary, [line]))[2]
        for line in ("two red cats", "a red cats")
    )
    assert agreeing > clashing + 2


def test_conformance(model, tmp_path):
    check_conformance(model, tmp_path)
