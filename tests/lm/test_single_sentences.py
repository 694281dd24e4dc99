"""One sentence or one list at a time, as a server asks."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import rescore
from rescore.core.vocabulary import split_words
from rescore.lm.packed.packing import packed
from tests.lm.combined import texts
from tests.lm.conformance import walk
from tests.oracles import backoff

FIXTURES = Path(__file__).parents[1] / "fixtures"
ODD_LINES = ["", " ", "yak", " a\tb \r c\n", "a\nb", "a\xa0b", "</s> a <s> <unk>", "é" * 30]


@pytest.mark.parametrize("unknown", [[], ["<unk>"]])
@pytest.mark.parametrize("form", [lambda model: model, lambda model: packed(model, 16)])
def test_text_scores_by_the_back_off_rule(form, unknown):
    rng = np.random.default_rng(0)
    words = ["a", "b", "c", "é" * 30, "eightsix"]
    table = backoff.random_table(rng, [*words, *unknown], 4)
    model = form(backoff.model_of(table))
    lines = [" ".join(rng.choice([*words, "yak"], size)) for size in [1500, *range(10)] + [2] * 600]
    lines += [*ODD_LINES, "a " * 8199 + "a", "a " * 8200, "\n" * 16399]
    rows = [split_words(line) for line in lines]

    def expected(row):
        tokens = ["<s>", *(word if (word,) in table else "<unk>" for word in row), "</s>"]
        places = range(1, len(tokens))
        return sum(
            backoff.word_score(table, tokens[max(0, at - 3) : at], tokens[at]) for at in places
        )

    totals = pytest.approx(list(map(expected, rows)))
    assert list(map(model.log_probability, lines)) == totals
    lacking = sum((word,) not in table for row in rows for word in row)
    assert model.sentence_scores(lines) == (totals, list(map(len, rows)), lacking)


@pytest.mark.parametrize("name", ["mixture", "packed-mixture", "distance", "phrases", "pitman-yor"])
def test_threads_share_a_model(name):
    parts = FIXTURES / f"{name}-v1.rlm", FIXTURES / "backoff-v1.rlm"
    model = rescore.mix(*parts, weights=[3, 1])
    lines = ["", "yak", *texts.lines(6)]
    expected = [sum(walk(model.scorer(), model.vocabulary.ids(line.split()))[0]) for line in lines]
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(model.log_probability, lines * 4)) == pytest.approx(expected * 4)
    assert model.sentence_scores(lines)[0] == pytest.approx(expected)


@pytest.mark.parametrize("bits", [None, 8])
@pytest.mark.parametrize("smoothing", ["mkn", "hpylm"])
def test_short_and_long_texts_score_alike_under_a_gate(smoothing, bits, tmp_path):
    lines, dev = texts.lines(200), texts.write(tmp_path / "dev.txt", texts.lines(200, 1))
    parts = [rescore.train(sentences=lines[:3], order=1), FIXTURES / "log-linear-v3.rlm"]
    for method in ("classes", "distance", *["phrases"] * (bits is None)):
        parts.append(rescore.train(sentences=lines, method=method, smoothing=smoothing))
    rescore.mix(*parts, dev=dev, by_context=True).save(tmp_path / "mixed.rlm", bits=bits)
    model, lines = rescore.load_model(tmp_path / "mixed.rlm"), [*ODD_LINES, *texts.lines(30, 2)]
    assert model.gate and model.longest_text
    ids = [model.vocabulary.ids(split_words(line)) for line in lines]
    by_word = [walk(model.scorer(), row)[0] for row in ids]
    for line, scores in zip(lines, by_word, strict=True):
        assert [score for _, score in model.word_scores(line)] == pytest.approx(list(scores))
    in_batches = list(map(sum, by_word))
    assert model.sentence_scores(lines * 40)[0] == pytest.approx(in_batches * 40)
    assert list(map(model.log_probability, lines)) == pytest.approx(in_batches)
    assert model.sentence_scores(lines)[0] == pytest.approx(in_batches)


@pytest.mark.parametrize("name", ["backoff", "packed", "pitman-yor", "mixture", "phrases"])
def test_threads_and_pickles_get_scratch_space_of_their_own(name):
    model = rescore.load_model(FIXTURES / f"{name}-v1.rlm")
    lines = texts.lines(100)
    expected = list(map(model.log_probability, lines))
    with ThreadPoolExecutor(4) as pool:
        found = pool.map(lambda _: list(map(model.log_probability, lines * 5)), range(8))
        assert list(found) == [expected * 5] * 8
    assert pickle.loads(pickle.dumps(model)).log_probability(lines[0]) == expected[0]


def test_a_sampled_model_scores_text_as_it_does_batches():
    model = rescore.load_model(FIXTURES / "pitman-yor-v1.rlm")
    lines = [*ODD_LINES, *texts.lines(50)]
    expected = [sum(score for _, score in rescore.Model.word_scores(model, line)) for line in lines]
    assert list(map(model.log_probability, lines)) == pytest.approx(expected)
    assert model.sentence_scores(lines)[0] == pytest.approx(expected)
