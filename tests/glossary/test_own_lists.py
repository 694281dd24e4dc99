"""A common list with an utterance's own gives what the joined list gives, without building it."""

import math

import numpy as np
import pytest

import rescore
from rescore.asr.token_scorer import TokenScorer
from rescore.core.weights import Weights
from rescore.glossary import automaton
from rescore.rescoring.pipeline import Pipeline

TOKENS = ["<pad>", "|", "a", "b", "-"]
BY_WORDS = {"column_weight": {"hotwords": 1.5}}
"""The default bonus depends on the length of a term's list, and this does not."""


def two_lists(seed):
    """They share terms, parts of terms, and other forms: `ab-a` has `ab a` and `aba`."""
    rng = np.random.default_rng(seed)

    def terms(count):
        parts = (rng.choice(["a", "b", "ab", "ba"], rng.integers(1, 4)) for _ in range(count))
        return [str(rng.choice([" ", "-", ""])).join(it) for it in parts]

    common = {term: float(rng.choice([-1, 0.5, 1, 2])) for term in terms(4 * seed)}
    own = [*terms(12), *list(common)[:2]]
    return rng, common, own, common | {term: 1.0 for term in own if term not in common}


@pytest.mark.parametrize("seed", range(6))
def test_the_ctc_search(seed):
    rng, common, own, joined = two_lists(seed)
    frames, options = rng.normal(0, 2, (6, 5)), {"search_beam": 1000, "beam_size": 20_000}
    decoder = rescore.CtcDecoder(TOKENS, hotwords=common, **BY_WORDS, **options)
    found, expected = (
        {it.text: it.total for it in result.nbest(10_000)}
        for result in (
            *decoder.decode_batch([frames], hotwords=[own]),
            decoder.decode(frames, hotwords=joined),
        )
    )
    assert found == pytest.approx(expected)


@pytest.mark.parametrize("seed", range(6))
def test_the_token_scorer_lists_and_lattices(seed, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng, common, own, joined = two_lists(seed)
    apart, together = {"hotwords": common, "hotwords_by_id": {"u": own}}, {"hotwords": joined}
    rows = rng.choice([1, 2, 3, 4], (200, 12), p=[0.3, 0.3, 0.3, 0.1])

    def by_tokens(options):
        scoring = Pipeline.of(options | BY_WORDS).load(None)
        scorer = TokenScorer.of(TOKENS, scoring, Weights(), with_model=False).for_utterance("u")
        states, totals = [scorer.start()] * len(rows), np.zeros(len(rows))
        for tokens in rows.T:
            gains, states = scorer.advance(states, tokens)
            totals += gains
        return totals + scorer.finish(states)

    assert by_tokens(apart) == pytest.approx(by_tokens(together))

    texts = {" ".join("".join(TOKENS[it] for it in row).replace("|", " ").split()) for row in rows}
    lists = {"u": [{"text": text, "score": -1.0} for text in sorted(texts)]}
    np.save("u.npy", rng.normal(0, 1, (8, 5)))
    rescore.convert("u.npy", "u.slf", tokens=TOKENS, beam_size=200)

    def by_words(inputs, options):
        scored = rescore.steps.score(rescore.steps.read(inputs), None, **options, **BY_WORDS)
        (done,) = rescore.steps.decide(scored)
        ranking = done.rankings(10_000)["u"]
        return {it.text: it.scores["hotwords"] for it in ranking if not it.scores.get("new_prior")}

    for inputs in lists, "u.slf":
        assert by_words(inputs, apart) == pytest.approx(by_words(inputs, together))


def test_a_term_earns_by_the_length_of_the_list_that_has_it():
    frames = np.eye(5)[[2, 3, 2, 3, 1, 3, 2, 3, 2]]
    common = ["abab", *("a" * length for length in range(1, 100))]
    decoder = rescore.CtcDecoder(TOKENS, hotwords=common)
    (result,) = decoder.decode_batch([frames], hotwords=[["baba", "abab"]])
    assert result.scores["glossary"] == pytest.approx(10 - math.log(2) - math.log(1.01))


def test_a_list_is_built_once_and_again_when_it_has_changed(monkeypatch):
    def counted(phrases):
        built.extend(it for it in phrases if it == " abab ")
        return tree_of(phrases)

    built, tree_of, terms = [], automaton.tree_of, ["abab"]
    monkeypatch.setattr(automaton, "tree_of", counted)
    frames = np.eye(5)[[2, 3, 2, 3]]
    decoder, scorer = rescore.CtcDecoder(TOKENS, hotwords=terms), rescore.TokenScorer(TOKENS)
    for _ in range(3):
        decoder.decode_batch([frames] * 2, hotwords=[["ba"], ["bb"]])
        assert decoder.decode(frames, hotwords=terms).scores["glossary"] > 4
        scorer.for_search(terms).logits_processor(0)
    assert len(built) == 4
    terms[0] = "baba"
    assert decoder.decode(frames, hotwords=terms).scores["glossary"] == 0
