from itertools import pairwise

import numpy as np
import pytest

import rescore
from rescore.lm.training.classes import numbered_classes
from rescore.lm.training.exchange import Bigrams, Exchange, _rough_growth, find_classes
from tests.lm.combined import texts
from tests.lm.conformance import check_conformance
from tests.oracles.combined import class_objective


def random_lines(seed):
    rng = np.random.default_rng(seed)
    return [" ".join(map(str, rng.zipf(1.4, rng.integers(1, 9)) % 30)) for _ in range(80)]


@pytest.mark.parametrize("classes", [1, 2, 4, 19, 100])
@pytest.mark.parametrize("lines", [texts.lines(100), random_lines(0), ["a a a a", "b a b b"]])
def test_the_running_objective_equals_one_computed_afresh(lines, classes):
    corpus = texts.corpus_of(lines)
    exchange = Exchange(Bigrams.of(corpus.counts(2)), classes)
    objective = class_objective(texts.rows(corpus.sentences), exchange.class_of)
    for _ in range(4):
        objective += (gain := exchange.sweep())
        afresh = class_objective(texts.rows(corpus.sentences), exchange.class_of)
        assert gain >= 0 and objective == pytest.approx(afresh, abs=1e-7)


@pytest.mark.parametrize("seed", range(3))
def test_no_move_gains_once_nothing_moves(seed):
    corpus = texts.corpus_of(random_lines(seed))
    bigrams, sentences = Bigrams.of(corpus.counts(2)), texts.rows(corpus.sentences)
    exchange = Exchange(bigrams, 8)
    while exchange.sweep():
        pass
    objective = class_objective(sentences, exchange.class_of)
    for word in bigrams.words:
        for target in range(8):
            moved = exchange.class_of
            moved[word] = target
            assert class_objective(sentences, moved) < objective + 1e-5


def test_the_bigrams_of_classes_are_those_of_the_text_in_classes():
    corpus = texts.corpus_of(texts.lines(50))
    bigrams = Bigrams.of(corpus.counts(2))
    class_of = numbered_classes(corpus, find_classes(bigrams, 4))[0]
    expected = np.zeros((6, 6), int)
    for row in texts.rows(corpus.sentences):
        for pair in pairwise([0, *class_of[row], 1]):
            expected[pair] += 1
    merged = bigrams.in_classes(class_of[:-1])
    assert (merged.pairs(np.arange(6), 6) == expected).all()
    assert merged.frequencies.tolist() == [0, 0, *expected.sum(axis=1)[2:]]


def test_the_rough_ranking_is_close_to_the_exact_gain():
    for count in [0, 1, 2, 7, 100, 10**4, 10**8]:
        for extra in [1, 2, 30, 10**6]:
            growth = (count + extra) * np.log(count + extra) - count * np.log(max(count, 1))
            rough = _rough_growth(np.float32(count), np.float32(extra))
            assert rough == pytest.approx((growth / extra - 1) / np.log(2), abs=0.03)


def test_words_that_behave_alike_share_a_class():
    class_map = rescore.train(sentences=texts.lines(600), method="classes", classes=16).class_map()
    colours, verbs = ({class_map[word] for word in words} for words in (texts.COLOURS, texts.VERBS))
    assert len(verbs) == 1
    assert not colours & verbs


@pytest.mark.parametrize("smoothing", ["mkn", "gpld", "absolute", "hpylm"])
@pytest.mark.parametrize("order", [1, 3])
def test_conformance(tmp_path, smoothing, order):
    lines = texts.lines(150)
    model = rescore.train(
        sentences=lines, method="classes", classes=9, smoothing=smoothing, order=order
    )
    check_conformance(
        model, tmp_path, sentences=texts.rows(texts.encoded(model.vocabulary, lines[:3]))
    )


def test_listed_words_that_the_text_lacks_get_probability(tmp_path):
    lines = texts.lines(100)
    words = texts.write(tmp_path / "words", [*texts.COLOURS, *texts.VERBS, "yak", "gnu", "<unk>"])
    model = rescore.train(sentences=lines, method="classes", classes=4, vocab=words)
    assert model.token_scores(texts.encoded(model.vocabulary, ["yak"]))[0] > -15
    check_conformance(model, tmp_path)


def test_a_written_class_map_gives_the_same_model(tmp_path, cli):
    text, classes = texts.write(tmp_path / "text", texts.lines(200)), tmp_path / "classes.txt"
    common = ("train", text, "--method", "classes", "-o")
    found = cli(*common, tmp_path / "found.rlm", "--classes", 8, "--write-class-map", classes)
    cli(*common, tmp_path / "read.rlm", "--class-map", classes)
    assert "warning" not in found.err
    first, second = rescore.perplexity(text, tmp_path / "found.rlm", tmp_path / "read.rlm")
    assert first.perplexity == pytest.approx(second.perplexity)


def test_a_class_map_that_does_not_fit_the_text(tmp_path, cli):
    text, output = texts.write(tmp_path / "text", texts.lines(50)), tmp_path / "model.rlm"
    common = ("train", text, "--method", "classes", "-o", output, "--class-map")
    partial = texts.write(tmp_path / "partial", ["red C", "grey C", "absent X"])
    assert "share one more class" in cli(*common, partial).err
    check_conformance(rescore.load_model(output))
    assert "no word of the text" in cli(*common, texts.write(tmp_path / "m", ["A 1"]), status=1).err
    assert "no effect" in cli(*common, partial, "--classes", 3, status=2).err
