"""A decoder remembers nothing: each way in gives one result, whatever came before."""

import pickle
from dataclasses import FrozenInstanceError

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rescore
from rescore.ctc import search
from rescore.ctc.tokens import Tokens
from rescore.formats.emissions.tokens import TokenList
from tests.oracles.ctc import spoken

UNLISTED = ["a", "b", " "]
FORMS = {
    "logs": lambda it: it,
    "logits": lambda it: it + 3,
    "costs": lambda it: -it,
    "truncated": lambda it: np.where(it > -2, np.exp(it), 0),
}


@pytest.fixture(scope="module")
def model():
    return rescore.train(sentences=["a b ab", "ab ba a", "b b aab", "ba a b", "a ab"] * 2)


@pytest.fixture(scope="module")
def shared(model):
    return rescore.CtcDecoder(UNLISTED, model, jobs=1)


@st.composite
def calls(draw):
    """An array with its blank at either end and perhaps frames of zeros, and places to cut it."""
    said, first = draw(st.lists(st.integers(0, 2), min_size=1, max_size=20)), draw(st.booleans())
    how = {"blank": 0 if first else 3, "noise": 1.5, "strength": 4, "seed": draw(st.integers(0, 9))}
    frames = FORMS[draw(st.sampled_from(list(FORMS)))](
        spoken([it + first for it in said], 4, **how)
    )
    places = st.lists(st.integers(0, len(frames)), max_size=8).map(sorted)
    frames = np.insert(frames, draw(places)[-3:], 0, axis=0)
    return frames, draw(places), draw(st.sampled_from([None, ["ab"], {"b a": 3}]))


def outcome(result):
    return result, result.nbest(3), result.words


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.lists(calls(), min_size=1, max_size=3))
def test_any_chunks_in_any_order_of_calls_give_what_a_new_decoder_gives(model, shared, drawn):
    copied = pickle.loads(pickle.dumps(shared))
    streams = [shared.stream(hotwords=hotwords) for _, _, hotwords in drawn]
    for turn in range(9):
        for stream, (frames, cuts, _) in zip(streams, drawn, strict=True):
            for chunk in np.split(frames.copy(), cuts)[turn : turn + 1]:
                stream.feed(chunk)
                chunk[:] = np.nan  # the caller's buffer is the caller's again
    for stream, (frames, _, hot) in zip(streams, drawn, strict=True):
        expected = outcome(rescore.CtcDecoder(UNLISTED, model).decode(frames, hotwords=hot))
        assert outcome(stream.finish()) == expected
        assert outcome(shared.decode(frames, hotwords=hot)) == expected
        assert outcome(copied.decode_batch([frames], hotwords=hot)[0]) == expected
        assert outcome(pickle.loads(pickle.dumps(copied.decode(frames, hotwords=hot)))) == expected


def test_a_first_chunk_that_misleads_about_the_blank_spoils_nothing():
    decoder, frames = rescore.CtcDecoder(UNLISTED), spoken([0, 2, 1] * 400, 4, blank=3)
    stream = decoder.stream()
    stream.feed(frames[[0] * 5])
    for chunk in np.array_split(frames, 7):
        text = stream.feed(chunk)
    assert text == stream.finish() == decoder.decode(frames) == "a " + "ba " * 399 + "b"


def test_a_batch_or_a_run_settles_the_blank_for_its_short_utterances(cli, tmp_path):
    long = spoken([0, 2, 1] * 3, 4, blank=3)
    assert rescore.CtcDecoder(UNLISTED).decode_batch([long[:1], long]) == ["a", "a ba ba b"]
    np.savez(tmp_path / "x.npz", short=long[:1], long=long)
    (tmp_path / "tokens").write_text('["a", "b", " "]')
    run = cli("ctc", tmp_path / "x.npz", "--tokens", tmp_path / "tokens")
    assert run.out == "short a\nlong a ba ba b\n"
    assert run.err.count("the blank in column 3") == 1


def test_a_stream_spells_each_word_about_once(speech, monkeypatch):
    def counting(trace, letters):
        counts.append(len(letters))
        return spelled(trace, letters)

    counts, spelled = [], search.spelled
    monkeypatch.setattr(search, "spelled", counting)
    frames = np.concatenate([*speech.arrays.values(), speech.say(" ")] * 8)
    stream = rescore.CtcDecoder(speech.tokens, speech.model, lm_weight=0.6).stream()
    for chunk in np.array_split(frames, 300):
        text = stream.feed(chunk)
    assert text.split()[:-3] == stream.finish().split()[:-3]
    assert sum(counts) < 6 * len(text.split())


def test_a_live_stream_of_pieces_settles_words_soon(data):
    """A piece often ends a word, and hypotheses merge only once their last word is scored."""
    model = rescore.train(data / "text/earnings/train.txt")
    frames = np.concatenate(list(np.load(data / "parakeet/other.dev.npz").values())[:20])
    stream = rescore.CtcDecoder(data / "parakeet/model", model).stream(live=True)
    chunks = np.array_split(frames, 100)
    assert max(len(stream.feed(it).split()) - len(stream.settled) for it in chunks) < 20


def test_a_chunk_that_is_refused_leaves_the_stream_as_it_was(speech):
    decoder, frames = rescore.CtcDecoder(speech.tokens), speech.say("the end")
    stream = decoder.stream()
    stream.feed(frames[:4])
    for bad, cause in (frames * np.nan, "NaN"), (frames[:, :5], "has 5 columns"):
        with pytest.raises(rescore.RescoreError, match=cause):
            stream.feed(bad)
    assert stream.feed(frames[4:]) == stream.finish() == "the end"


def test_tokens_are_frozen():
    with pytest.raises(FrozenInstanceError):
        Tokens(TokenList(UNLISTED)).case = "upper"
