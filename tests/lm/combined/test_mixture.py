import json

import numpy as np
import pytest

import rescore
from rescore.core.vocabulary import Sentences
from rescore.lm.combined.gate import Gate
from rescore.lm.combined.mixture import MixtureModel
from rescore.lm.training.mixing import DevScores, dev_scores, fit, fit_weights
from tests.lm.combined import texts
from tests.lm.conformance import check_conformance
from tests.oracles import backoff

LINES = texts.lines(200)
OTHER = [line.replace("cat", "yak").replace("sees", "meets") for line in texts.lines(200, 5)]


@pytest.fixture
def dev(tmp_path):
    return texts.write(tmp_path / "dev.txt", texts.lines(150, 1) + OTHER[:20])


def scores(model, lines):
    return model.token_scores(texts.encoded(model.vocabulary, lines))


def test_a_mixture_is_the_weighted_sum_and_lacking_words_share_the_unknown_mass():
    first, second = rescore.train(sentences=LINES), rescore.train(sentences=OTHER, order=2)
    mixture = rescore.mix(first, second, weights=[3, 1])
    line = ["a red cat meets two grey yaks"]
    a, b = (1 / (1 + len({*mixture.words()} - {*part.words()})) for part in (first, second))
    expected = 0.75 * np.exp(scores(first, line)) * [1, 1, 1, a, 1, 1, a, 1]
    expected += 0.25 * np.exp(scores(second, line)) * [1, 1, b, 1, 1, 1, 1, 1]
    assert np.exp(scores(mixture, line)) == pytest.approx(expected)


@pytest.mark.parametrize("by_context", [False, True])
def test_any_kinds_and_vocabularies_make_a_true_distribution(tmp_path, dev, by_context):
    parts = [
        rescore.train(sentences=[*LINES, "a <UNK> fox"], min_count=2),
        rescore.train(sentences=[*OTHER, "a <unk> fox"], method="classes", classes=9),
        rescore.train(sentences=OTHER, method="distance"),
        rescore.train(sentences=LINES, method="phrases", phrases=8),
        rescore.train(sentences=LINES, method="hpylm", burn_in=2, samples=2, thin=1),
    ]
    parts.append(rescore.mix(*parts[:2], weights=[1, 1]))
    mixture = rescore.mix(*parts, dev=dev, by_context=by_context)
    assert (mixture.gate is not None) == by_context
    sentences = texts.rows(texts.encoded(mixture.vocabulary, LINES[:2] + OTHER[:2]))
    check_conformance(mixture, tmp_path, sentences=sentences)
    (measured,) = rescore.perplexity(dev, mixture)
    assert mixture.training["dev_perplexity"] == pytest.approx(measured.perplexity)


@pytest.mark.parametrize("options", [{}, {"merge": True}, {"by_context": True}])
def test_a_word_that_nobody_knows_is_dearer_than_a_rare_one(dev, options):
    large = rescore.train(sentences=LINES + [f"a rare{number}" for number in range(2000)])
    mixture = rescore.mix(large, rescore.train(sentences=OTHER[:30]), dev=dev, **options)
    assert mixture.log_probability("zzqxv") < mixture.log_probability("rare7")


@pytest.mark.parametrize("method", ["mkn", "hpylm"])
def test_weights_by_context_have_a_back_off_form(dev, method):
    parts = rescore.train(sentences=LINES, method=method), rescore.train(sentences=OTHER, order=2)
    mixture = rescore.mix(*parts, dev=dev, by_context=True)
    merged = mixture.as_backoff()
    assert mixture.gate and scores(merged, LINES) == pytest.approx(scores(mixture, LINES), abs=1e-4)
    check_conformance(merged)


class ByLength(rescore.WordModel):
    def score(self, history, word):
        return -float(len(word))


def test_a_model_that_takes_any_word_is_asked_about_the_others_words():
    trigram, line = rescore.train(sentences=LINES), ["a grey fox"]
    expected = (np.exp(scores(trigram, line)) + np.exp([-1, -4, -3, -4])) / 2
    mixture = rescore.mix(ByLength(), trigram, weights=[1, 1])
    assert np.exp(scores(mixture, line)) == pytest.approx(expected)
    with pytest.raises(rescore.RescoreError, match="fixed vocabulary"):
        rescore.mix(ByLength(), ByLength(), weights=[1, 1])


def test_em_finds_the_weights_that_a_grid_finds():
    probabilities = np.random.default_rng(0).random((2, 500)) ** np.array([[2], [2.3]])
    grid = np.linspace(0, 1, 1001)
    best = max(grid, key=lambda share: np.log([share, 1 - share] @ probabilities).sum())
    assert fit_weights(probabilities) == pytest.approx([best, 1 - best], abs=2e-3)


def test_a_gate_learns_which_model_to_trust():
    features = np.random.default_rng(0).integers(2, size=(4, 4000)).astype(np.float32)
    masses = np.ones((1, 4000))
    scored = [
        DevScores(np.where(features[:1] == own, 0.5, 0.01), masses, features) for own in (0, 1)
    ]
    assert fit(scored).perplexity == pytest.approx(2, rel=0.02)


def test_the_compiled_gate_is_the_plain_network():
    rng = np.random.default_rng(0)
    hidden, output, features = (
        rng.normal(0, 0.5, shape).astype("f4") for shape in [(8, 13), (3, 9), (12, 300)]
    )
    masses = rng.random((3, 300))
    units = np.maximum(hidden[:, :-1] @ features + hidden[:, -1:], 0)
    odds = np.exp(output[:, :-1] @ units + output[:, -1:])
    factors = Gate(np.array([3], np.int32), hidden, output).factors(features, masses)
    assert pytest.approx(odds / (odds * masses).sum(axis=0), rel=1e-4) == factors.T


def opinion_of(model, words):
    text = Sentences.of([model.vocabulary.ids(words)])
    return dev_scores(MixtureModel([model], np.ones(1)), text, True, 1)[0]


def test_facts_and_layers_follow_each_suffix_of_the_context():
    model = rescore.train(sentences=LINES)
    table, words = backoff.table_of(model), ["a", "red", "cat", "day", "often", "two"]
    scored, tokens = opinion_of(model, words), ["", "<s>", *words, "</s>"]
    for place, word in enumerate(tokens[2:]):
        features, terms, masses = [], np.exp([table[(word,)][0]]), np.ones(1)
        for length in (1, 2):
            context = tuple(tokens[place + 2 - length : place + 2])
            followers = sum(ngram[:-1] == context for ngram in table)
            features += [1, np.log(followers), *table[context][::-1]] if followers else [0] * 4
            passed = np.exp(table.get(context, (0, 0))[1])
            whole = np.exp(backoff.word_score(table, context, word))
            terms = np.append(passed * terms, whole - passed * terms.sum())
            masses = np.append(passed * masses, 1 - passed)
        assert scored.features[:, place] == pytest.approx(np.maximum(features, -15))
        assert scored.terms[:, place] == pytest.approx(terms, abs=1e-7)
        assert scored.masses[:, place] == pytest.approx(masses)


def test_a_model_that_backs_off_is_one_layer():
    model = rescore.train(sentences=LINES, method="absolute", backing_off=True)
    assert len(opinion_of(model, ["a", "red"]).terms) == 1


def test_the_command_writes_a_mixture_or_one_arpa_model(tmp_path, cli, dev):
    models = tmp_path / "first.arpa", tmp_path / "second.rlm"
    for path, lines in zip(models, (LINES, OTHER), strict=True):
        rescore.train(sentences=lines).save(path)
    mixed, merged = tmp_path / "mixed.rlm", tmp_path / "merged.arpa"
    found = json.loads(cli("mix", *models, "--dev", dev, "-o", mixed, "--json").out)
    assert found["weights"][0] > 0.6
    cli("mix", *models, "--weights", ",".join(map(str, found["weights"])), "-o", merged)
    exact, close = rescore.perplexity(dev, mixed, merged)
    assert exact.perplexity == pytest.approx(found["dev_perplexity"])
    assert close.perplexity == pytest.approx(exact.perplexity, rel=0.03)
    check_conformance(rescore.load_model(merged), tolerance=1e-4)


@pytest.mark.parametrize(
    ("flags", "status", "message"),
    [
        ("-o out.rlm", 2, "--dev TEXT or --weights"),
        ("-o out.rlm --weights 1", 2, "1 weight for 2 models"),
        ("-o out.rlm --weights 1,x", 2, "Give numbers"),
        ("-o out.rlm --weights 2,-1", 2, "out of range"),
        ("-o out.rlm --weights 1,nan", 2, "out of range"),
        ("-o out.rlm --weights 1,1 --dev dev.txt", 2, "--dev has no effect"),
        ("-o out.rlm --weights 1,1 --keyed", 2, "--keyed has no effect"),
        ("-o out.rlm --weights 1,1 --words dev.txt", 2, "serves only a G.fst"),
        ("-o out.rlm --weights 1,1 --by-context", 2, "--dev"),
        ("-o out.rlm --dev foreign.txt", 1, "foreign.txt: the dev text has no word"),
        ("-o a.rlm --dev dev.txt", 2, "also an input"),
    ],
)
def test_refusals(tmp_path, monkeypatch, cli, dev, flags, status, message):
    monkeypatch.chdir(tmp_path)
    texts.write(tmp_path / "foreign.txt", ["A RED CAT"])
    rescore.train(sentences=LINES).save("a.rlm")
    rescore.train(sentences=LINES, method="distance").save("b.rlm")
    assert message in cli("mix", "a.rlm", "b.rlm", *flags.split(), status=status).err
    assert not list(tmp_path.glob("out.*"))
