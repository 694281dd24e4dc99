"""The search against brute force, and its lattices against the models."""

import numpy as np
import pytest

import rescore
from rescore.ctc import search
from rescore.lm.letters import letter_model, letter_scores
from tests.oracles import ctc as oracle

TEXT = "a b ab\nab ba a\nb b aab\nba a b\na ab\nb a ba ab\n" * 2 + "aab a\nbb\n"
WORDS = ["a", "b", "ab", "ba", "aab", "bb"]
LETTERS = ["<pad>", "|", "a", "b"], ["", " ", "a", "b"]
STYLES = [
    LETTERS,
    (["▁a", "▁ab", "b", "<blk>"], [" a", " ab", "b", ""]),
    (["[PAD]", "a", "##b", "##ab"], ["", " a", "b", "ab"]),
    (["<blank>", "a@@", "b", "ab"], ["", "a", "b ", "ab "]),
]
EVERYTHING = {"search_beam": 1000, "beam_size": 20_000}


class Lengths(rescore.WordModel):
    """Takes any word, so the search has no lexicon."""

    def score(self, history, word):
        return -0.7 * len(word) - 0.4 * len(history[-1])


@pytest.fixture(scope="module")
def models(tmp_path_factory):
    text = tmp_path_factory.mktemp("tiny") / "text"
    text.write_text(TEXT)
    mkn = rescore.train(text, order=3)
    sampled = rescore.train(text, order=2, method="hpylm")
    mixture = rescore.mix(mkn, sampled, weights=[0.3, 0.7])
    return {"mkn": mkn, "hpylm": sampled, "mixture": mixture, "open": Lengths(history_length=1)}


def random_frames(seed, frames, spread=1.5):
    logits = np.random.default_rng(seed).normal(0, spread, (frames, 4))
    return logits - np.log(np.exp(logits).sum(1, keepdims=True))


@pytest.mark.parametrize("kind", ["mkn", "hpylm", "mixture", "open"])
@pytest.mark.parametrize("style", range(len(STYLES)))
def test_with_room_for_everything_every_text_has_its_exact_total(models, kind, style):
    (tokens, texts), model = STYLES[style], models[kind]
    columns = {} if kind == "open" else {"unk_words": -1.5, "unk_spelling": 0.6}
    decoder = rescore.CtcDecoder(
        tokens, model, lm_weight=0.8, word_penalty=-0.3, column_weight=columns, **EVERYTHING
    )
    frames = random_frames(style, 5)
    expected = {}
    for text, acoustic in oracle.text_scores(frames, texts).items():
        unknown = [word for word in text.split() if word not in WORDS and columns]
        extra = sum(0.6 * oracle.spelling_score(WORDS, word) - 1.5 for word in unknown)
        language = model.log_probability(text) + extra + 0.3 * len(text.split())
        expected[text] = acoustic + 0.8 * language
    result = decoder.decode(frames)
    assert result == max(expected, key=expected.get)
    assert {it.text: it.total for it in result.nbest(10_000)} == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("spelling", [{"normalise": "case,punctuation"}, {"tokenizer": "chars"}])
def test_a_model_with_a_spelling_of_its_own(tmp_path, spelling):
    (tmp_path / "text").write_text(TEXT)
    model = rescore.train(tmp_path / "text", order=3, **spelling)
    texts = ["", " ", "A", "b", ","] if "normalise" in spelling else LETTERS[1]
    frames = np.log(np.random.default_rng(1).dirichlet([1] * len(texts), 5))
    hypotheses = [
        {"text": text, "score": score} for text, score in oracle.text_scores(frames, texts).items()
    ]
    weights = {"lm_weight": 0.8, "word_penalty": -0.3}
    rescorer = rescore.Rescorer(model, plain=True, unk_spelling="normalise" in spelling, **weights)
    expected = {it.text: it.total for it in rescorer.rank(hypotheses)}
    result = rescore.CtcDecoder(texts, model, **weights, **EVERYTHING).decode(frames)
    assert result == max(expected, key=expected.get)
    assert {it.text: it.total for it in result.nbest(10_000)} == pytest.approx(expected, abs=1e-4)


def test_hot_words_earn_their_bonus_for_whole_phrases_only():
    tokens, texts = LETTERS
    factors = {"ab": 1.0, "a b": 2.0, "b a b": 0.5, "b": -1.0, "abab": 1.0}
    decoder = rescore.CtcDecoder(tokens, column_weight={"hotwords": 1.5}, **EVERYTHING)
    frames = random_frames(7, 6)
    expected = oracle.text_scores(frames, texts)
    for text in expected:
        for phrase, factor in factors.items():
            expected[text] += 1.5 * factor * len(phrase.split()) * oracle.occurrences(text, phrase)
    result = decoder.decode(frames, hotwords=factors)
    assert result == max(expected, key=expected.get)
    assert {it.text: it.total for it in result.nbest(10_000)} == pytest.approx(expected, abs=1e-4)


def test_merging_keeps_the_losers_in_the_lattice_and_never_overrates_a_text(models):
    tokens, texts = LETTERS
    frames = random_frames(3, 7, spread=2.5)
    exact = oracle.text_scores(frames, texts)
    result = rescore.CtcDecoder(tokens, models["hpylm"], beam_size=200).decode(frames)
    lattice = result.lattice
    assert (np.bincount(lattice.targets)[:-1] > 1).any()
    best = rescore.CtcDecoder(tokens, models["hpylm"], **EVERYTHING).decode(frames).nbest(3)
    assert [it.text for it in result.nbest(3)] == [it.text for it in best]
    for path in result.nbest(5):
        assert path.scores["acoustic"] == pytest.approx(exact[path.text], abs=0.3)


def test_every_path_of_a_narrow_search_has_the_models_own_score(speech):
    decoder = rescore.CtcDecoder(speech.tokens, speech.model)
    for array in speech.arrays.values():
        result = decoder.decode(array)
        paths = result.nbest(8)
        assert paths[0].text == result
        for path in paths:
            assert path.scores["lm"] == pytest.approx(speech.model.log_probability(path.text))


def test_a_light_model_searches_less_for_the_same_texts_and_still_has_alternatives(speech):
    arrays = list(speech.arrays.values())
    narrow, wide = (
        rescore.CtcDecoder(speech.tokens, speech.model, lm_weight=0.1, **it).decode_batch(arrays)
        for it in ({}, {"search_beam": 10})
    )
    assert narrow == wide
    assert sum(it.lattice.arcs for it in narrow) < sum(it.lattice.arcs for it in wide)
    rivals = np.logaddexp(*(speech.say(it, strength=20) - n for n, it in ((0, "we"), (7, "be"))))
    result = rescore.CtcDecoder(speech.tokens, speech.model, lm_weight=0.01).decode(rivals)
    assert [it.text for it in result.nbest(2)] == ["we", "be"]


def test_no_model_gives_the_greedy_text(speech):
    decoder = rescore.CtcDecoder(speech.tokens)
    for array in speech.arrays.values():
        assert decoder.decode(array) == oracle.greedy(array, ["", " ", *speech.tokens[2:]])


def test_a_model_mends_misspellings_and_an_unknown_word_can_still_be_written(speech):
    decoder = rescore.CtcDecoder(speech.tokens, speech.model)
    arrays = speech.arrays.values()
    errors = [
        rescore.wer(speech.texts, dict(zip(speech.arrays, it.decode_batch(arrays), strict=True)))
        for it in (rescore.CtcDecoder(speech.tokens), decoder)
    ]
    assert 3 * errors[1].errors < errors[0].errors
    result = decoder.decode(speech.say("the zorblax", strength=12))
    assert result == "the zorblax"
    assert result.scores["unk_words"] == 1


def test_an_utterance_does_not_depend_on_its_place_in_a_batch(data):
    """Unknown words lead to the model's state 0, whose hash must not pass for a row's number."""
    model = rescore.train(data / "text/earnings/train.txt")
    decoder = rescore.CtcDecoder(data / "ctc/vocab.json", model, case="lower", jobs=1)
    arrays = list(map(np.load, sorted((data / "ctc/earnings/dev").iterdir())))
    alone = [decoder.decode(array).nbest(3) for array in arrays]
    assert [it.nbest(3) for it in decoder.decode_batch(arrays)] == alone


def test_a_trace_that_fills_up_changes_no_result(speech, monkeypatch):
    decoder = rescore.CtcDecoder(speech.tokens, speech.model, jobs=1)
    arrays = [np.concatenate(list(speech.arrays.values())), *speech.arrays.values()]
    roomy = [it.nbest(3) for it in decoder.decode_batch(arrays)]
    monkeypatch.setattr(search, "_FIRST_ROOM", 4)
    assert [it.nbest(3) for it in decoder.decode_batch(arrays)] == roomy


def test_a_word_that_is_spelled_in_bytes_is_known():
    model = Lengths(words=["aé"], history_length=1)
    decoder = rescore.CtcDecoder(["<blk>", "▁a", "é", "<0xC3>", "<0xA9>"], model)
    result = decoder.decode(oracle.spoken([1, 3, 4], 5, strength=30))
    assert (result, result.scores["unk_words"]) == ("aé", 0)


def test_many_tokens_and_a_large_alphabet():
    letters = [chr(0x4E00 + number) for number in range(3000)]
    said = [2999, 5, 1500, 17, 2048]
    model = Lengths(words=letters[::2], history_length=1)
    frames = oracle.spoken([1 + it for it in said], 3001, noise=1.0, strength=20)
    result = rescore.CtcDecoder(["<blank>", *letters], model).decode(frames)
    assert list(result) == [letters[it] for it in said]
    assert result.scores["unk_words"] == 3


@pytest.mark.parametrize("words", [WORDS, ["kettle", "settle", "naïve", "a"], ["x"]])
def test_the_spelling_model_is_interpolated_absolute_discounting(words):
    model = letter_model(words)
    asked = ["ab", "settler", "ï", "zz", "aaaaab", "x"]
    expected = [oracle.spelling_score(words, word) for word in asked]
    assert letter_scores(model, asked) == pytest.approx(expected, abs=1e-4)
    assert np.exp(model.scores).sum(axis=1) == pytest.approx(1, abs=1e-5)
