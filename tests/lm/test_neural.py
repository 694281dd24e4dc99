import itertools
import json
import pickle
import re
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from copy import copy
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rescore
from rescore.base.errors import RescoreError, UsageError
from rescore.core.vocabulary import Vocabulary
from rescore.lm.neural import trials
from rescore.lm.neural.cache import ScoreCache
from rescore.lm.neural.packing import forests, windows
from rescore.lm.storage.plugins import plugin_from_record
from rescore.rescoring.score import neural
from tests.conftest import ROOT
from tests.lm.conformance import walk

NAME = "distilbert/distilgpt2"
LIST = [
    "the cat sat on the mat",
    "the cat sat on a mat",
    "the cat sat",
    "the cat sat on the mat",
    "",
    "naïve 東京 <|endoftext|> antidisestablishmentarianism",
]


@pytest.fixture(autouse=True)
def _own_cache(tmp_path_factory, monkeypatch):
    folder = tmp_path_factory.mktemp("cache")
    monkeypatch.setattr(neural, "cache_folder", lambda: folder)


@pytest.fixture(scope="module")
def torch():
    torch = pytest.importorskip("torch")
    torch.set_num_threads(1)  # its threads spin while other tests have the cores
    return torch


@pytest.fixture(scope="module")
def transformers(torch):
    return pytest.importorskip("transformers")


@pytest.fixture(scope="module")
def model(transformers):
    return rescore.load_model(f"hf:{NAME}")


@pytest.fixture(scope="module")
def tokenizer(transformers):
    return transformers.AutoTokenizer.from_pretrained(NAME, split_special_tokens=True)


@pytest.fixture
def tiny(torch, transformers, tokenizer, tmp_path):
    """Save a small random network of some architecture, and give it and its name."""

    def make(kind, **settings):
        torch.manual_seed(0)
        sizes = {"hidden_size": 16, "num_hidden_layers": 2, "num_attention_heads": 2}
        config = transformers.AutoConfig.for_model(
            kind, vocab_size=len(tokenizer), initializer_range=0.5, **sizes, **settings
        )
        network = transformers.AutoModelForCausalLM.from_config(config).eval()
        network.save_pretrained(tmp_path)
        tokenizer.save_pretrained(tmp_path)
        return network, f"hf:{tmp_path}"

    return make


def encoded(model, lines):
    words = Vocabulary()
    sentences = words.encode("".join(f"{line}\n" for line in lines).encode(), add=True)
    return sentences._replace(words=model.word_ids(words)[sentences.words])


def word_scores(model, lines):
    sentences = encoded(model, lines)
    return np.split(model.token_scores(sentences), np.cumsum(sentences.lengths + 1)[:-1])


def forward(torch, network, ids):
    with torch.inference_mode():
        logits = network(torch.tensor([ids[:-1]])).logits[0].double().log_softmax(-1)
    return logits[range(len(ids) - 1), ids[1:]].numpy()


def token_ids(tokenizer, text):
    return [tokenizer.bos_token_id, *tokenizer(text)["input_ids"], tokenizer.eos_token_id]


def test_each_word_scores_as_in_a_plain_forward_pass(torch, model, tokenizer):
    assert model.network.shares_prefixes
    for line, scores in zip(LIST, word_scores(model, LIST), strict=True):
        plain = forward(torch, model.network._model, token_ids(tokenizer, line))
        words = line.split()
        ends = [len(tokenizer(" ".join(words[: n + 1]))["input_ids"]) for n in range(len(words))]
        assert scores == pytest.approx([part.sum() for part in np.split(plain, ends)], abs=1e-3)


def test_a_pickle_loads_the_network_again_and_sentences_leave_no_words(tiny):
    model = rescore.load_model(tiny("gpt2")[1])
    lines = ["it is late", "we sail"]
    expected = model.sentence_scores(lines)[0]
    pickled = pickle.dumps(model)
    assert len(pickled) < 2000
    assert pickle.loads(pickled).sentence_scores(lines)[0] == pytest.approx(expected)
    assert len(model.vocabulary) == 3


def test_a_shared_prefix_goes_through_the_network_once(model):
    shapes = []
    embedding = model.network._model.get_input_embeddings()
    hook = embedding.register_forward_hook(lambda _, given, __: shapes.append(given[0].shape))
    word_scores(model, LIST[:4])
    hook.remove()
    assert shapes == [(1, 1 + 6 + 2)]


def test_the_scorer_and_threads_agree_with_whole_sentences(tiny):
    model = rescore.load_model(tiny("gpt2")[1] + ",case=sentence,end=.,batch=8")
    expected = word_scores(model, LIST)
    for line, scores in zip(LIST, expected, strict=True):
        stepwise, _ = walk(model.scorer(), encoded(model, [line]).words)
        assert stepwise == pytest.approx(scores, abs=1e-3)
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(lambda line: word_scores(model, [line, "new"])[0], LIST))
    assert np.concatenate(found) == pytest.approx(np.concatenate(expected), abs=1e-3)
    assert len(model.token_scores(encoded(model, []))) == 0


@pytest.mark.parametrize(
    ("kind", "settings", "shares"),
    [
        ("llama", {"intermediate_size": 16}, True),
        ("mistral", {"intermediate_size": 16, "num_key_value_heads": 1, "sliding_window": 9}, None),
        ("bloom", {}, False),
    ],
)
def test_other_architectures_are_exact(torch, tiny, tokenizer, kind, settings, shares):
    network, name = tiny(kind, **settings)
    model = rescore.load_model(name)
    assert shares in (None, model.network.shares_prefixes)
    expected = [forward(torch, network, token_ids(tokenizer, line)).sum() for line in LIST]
    assert [scores.sum() for scores in word_scores(model, LIST)] == pytest.approx(expected, 1e-4)


def test_a_sentence_beyond_the_context_is_scored_in_windows(torch, tiny, tokenizer):
    network, name = tiny("gpt2", max_position_embeddings=8)
    line = "a b c d e f g h i j k l m"
    ids = token_ids(tokenizer, line)
    expected = [
        *forward(torch, network, ids[:9]),
        *forward(torch, network, [ids[0], *ids[5:13]])[-4:],
        *forward(torch, network, [ids[0], *ids[7:15]])[-2:],
    ]
    assert word_scores(rescore.load_model(name), [line])[0] == pytest.approx(expected, abs=1e-3)


def test_options_give_the_model_the_text_that_it_expects(tiny):
    name = tiny("gpt2")[1]
    plain = rescore.load_model(name)
    for options, line, seen in [
        ("case=sentence,end=.", "WELL I'M IN", "Well I'm in."),
        ("end=.", "Is it?", "Is it?"),
        ("case=lower,punctuation=drop", "— Well, it's 'so-so'!", "well it's so-so"),
    ]:
        (scores,) = word_scores(rescore.load_model(f"{name},{options}"), [line])
        assert len(scores) == len(line.split()) + 1
        assert scores.sum() == pytest.approx(word_scores(plain, [seen])[0].sum(), abs=1e-3)


def test_what_is_no_causal_model_is_refused(tiny, tmp_path):
    with pytest.raises(RescoreError, match="no such folder"):
        rescore.load_model(f"hf:{tmp_path}/absent")
    with pytest.raises(RescoreError, match="cannot be loaded"):
        rescore.load_model(f"hf:{tmp_path}")
    with pytest.raises(RescoreError, match="looks ahead"):
        rescore.load_model(tiny("bert", intermediate_size=16)[1])


def test_lists_are_rescored_from_the_command_line(model, cli, tmp_path):
    texts = ["I WOULD LIKE A CUP OF TEE", "I WOOD LIKE A CUP OF TEA", "I WOULD LIKE A CUP OF TEA"]
    scores = [-1, -1.5, -2]
    lists = tmp_path / "lists.jsonl"
    lists.write_text(json.dumps({"id": "u", "texts": texts, "scores": scores}))
    run = cli("nbest", lists, "--lm", f"hf:{NAME},case=sentence,end=.", "--best", "-")
    assert run.out == "u I WOULD LIKE A CUP OF TEA\n"


def shouted_lists():
    ways = ["FOOT", "TIME", "PURPOSE", "THE TRAIN", "A BOAT"]
    texts = [f"{who} ON {way}" for who in ("I CAME", "SHE LEFT") for way in ways]
    return {
        f"talk-{number}": [{"text": text, "score": -5}, {"text": text[2:], "score": -6}]
        for number, text in enumerate(texts)
    }


@contextmanager
def passes(model, most=None):
    """The forward passes of the network. After `most`, it fails."""
    made = []

    def note(*_):
        if len(made) == most:
            raise MemoryError
        made.append(None)

    hook = model.network._model.get_input_embeddings().register_forward_hook(note)
    try:
        yield made
    finally:
        hook.remove()


def test_case_and_end_are_chosen_by_trial_and_go_with_the_weights(model, caplog):
    caplog.set_level("INFO", "rescore")
    lists = shouted_lists()
    weights = rescore.tune(lists, model, ref={key: rows[0]["text"] for key, rows in lists.items()})
    chosen = {"case": "sentence", "end": ".", "eos": "none"}
    assert weights.tuning["choices"] == {"lm": chosen}
    assert "scores with case=sentence,end=.,eos=none,dtype=float32" in caplog.text
    (ranked,) = rescore.Rescorer(model, weights=weights).rank([{"text": "I CAME", "score": -9}])
    with_token = model.word_scores("I came.")
    assert ranked.scores["lm"] == pytest.approx(with_token[0][1] + with_token[1][1], abs=1e-3)

    # Weights that were tuned before there were trials hold for the text as it is.
    old = rescore.Weights(1, 0, tuning={"models": {"lm": model.file}})
    first = rescore.rescore_nbest(lists, model, weights=old).rankings["talk-0"][0]
    assert first.scores["lm"] == pytest.approx(model.log_probability(first.text), abs=1e-3)


def test_even_one_utterance_in_capitals_gets_a_trial(model, caplog):
    caplog.set_level("INFO", "rescore")
    rescore.rescore_nbest({"talk-0": shouted_lists()["talk-0"]}, model)
    assert "scores with case=lower" in caplog.text


def test_weights_hold_wherever_and_however_the_same_network_runs(tiny, tmp_path, caplog):
    name = tiny("gpt2")[1]
    model = rescore.load_model(f"{name},batch=16,cache={tmp_path}/scores,punctuation=keep")

    def score(tuned_for):
        tuning = {"models": {"lm": tuned_for}, "choices": {"lm": {"case": "upper"}}}
        weights = rescore.Weights(1, 0, {"acoustic": 1, "lm": 1}, tuning=tuning)
        (ranked,) = rescore.Rescorer(model, weights=weights).rank([{"text": "i came", "score": -9}])
        return ranked.scores["lm"]

    shouted = model.log_probability("I CAME")
    assert score(f"{name},punctuation=keep,device=cuda") == pytest.approx(shouted, abs=1e-3)
    assert "may not suit" not in caplog.text
    assert score(f"hf:other,cache={tmp_path}/scores") != pytest.approx(shouted, abs=1e-3)
    assert "tuned for hf:other, so" in caplog.text


def test_a_run_resumes_and_a_second_one_computes_nothing(tiny, caplog, monkeypatch):
    caplog.set_level("INFO", "rescore")
    monkeypatch.setattr(neural, "_SECONDS_BETWEEN_REPORTS", 0)
    name = tiny("gpt2")[1] + ",case=lower,end=.,batch=16"
    uncached = rescore.load_model(name + ",cache=off")
    with passes(uncached) as whole:
        expected = rescore.rescore_nbest(shouted_lists(), uncached).rankings
    assert re.search(r"\d of 10 utterances, about \d+ seconds? left", caplog.text)
    model = rescore.load_model(name)
    with passes(model, most=3), pytest.raises(RescoreError, match="failed"):
        rescore.rescore_nbest(shouted_lists(), model)
    for most in (len(whole) - 3, 0):
        with passes(model, most):
            found = rescore.rescore_nbest(shouted_lists(), model).rankings
        for key, ranking in expected.items():
            assert found[key][0].total == pytest.approx(ranking[0].total, abs=1e-3)

    (file,) = (neural.cache_folder() / "scores").iterdir()
    file.write_bytes(b"damaged" * 1000)
    assert rescore.rescore_nbest(shouted_lists(), model).best
    assert "cannot be cached" in caplog.text
    retrained = rescore.load_model(tiny("gpt2", n_inner=8)[1])
    assert retrained.network.identity != model.network.identity


def test_a_damaged_cache_entry_is_not_used(tmp_path):
    cache, tokens, scores = ScoreCache(tmp_path, "network"), (1, 2, 3), np.array([-1.5, -2.25])
    cache.add({tokens: scores})
    assert cache.find([tokens])[tokens].tolist() == scores.tolist()
    (file,) = tmp_path.iterdir()
    content = bytearray(file.read_bytes())
    content[content.index(scores.astype("<f4").tobytes()) + 2] ^= 1
    file.write_bytes(content)
    assert cache.find([tokens]) == {}


def test_context_is_the_earlier_utterances_of_the_recording(tiny):
    model = rescore.load_model(tiny("gpt2")[1] + ",context=2,end=.")
    texts = {"b-10": "four", "b-9": "three!", "a-1": "other", "b-1": "one", "b-2": "two"}
    lists = {key: [{"text": text, "score": -9}] for key, text in texts.items()}
    found = rescore.rescore_nbest(lists, model).rankings
    for key, seen in ("b-10", "two. three! four"), ("b-2", "one. two"), ("b-1", "one"):
        expected = sum(score for _, score in model.word_scores(seen)[-2:])
        assert found[key][0].scores["lm"] == pytest.approx(expected, abs=1e-3)


def test_the_first_token_is_chosen_by_trial_and_stays_in_a_file(model, transformers, tmp_path):
    # A chat model in small: GPT-2, whose tokenizer names a token that starts no document.
    snapshot = Path(transformers.utils.cached_file(NAME, "config.json")).parent
    for name in ("config.json", "model.safetensors"):
        (tmp_path / name).symlink_to(snapshot / name)
    transformers.AutoTokenizer.from_pretrained(NAME, bos_token="Ġthe").save_pretrained(tmp_path)
    chat = rescore.load_model(f"hf:{tmp_path}")
    assert chat.choices == {"start": "<|endoftext|>"}
    assert chat.log_probability("It is.") == pytest.approx(model.log_probability("It is."))
    stored_before = chat.with_choices({}).to_record()
    assert (stored_before.version, chat.to_record().version) == (1, 2)
    assert plugin_from_record(stored_before).choices == {}


@pytest.mark.parametrize("options", ["budget=0", "budget=30", "budget=30,beam=2"])
def test_tuned_weights_search_lattices_as_tuning_did(options, tiny, tmp_path):
    sample = ROOT / "recipes" / "sample"
    lattices = sorted((sample / "dev/lattices").iterdir())[:3]
    name = f"{tiny('gpt2')[1]},{options}"
    models = [rescore.train(sample / "dev.txt"), rescore.load_model(name)]
    common = {"ref": sample / "dev/ref.txt", "nbest": 4 if options == "budget=0" else None}
    weights = rescore.tune(lattices, models, output=tmp_path / "weights.json", **common)
    with passes(models[1], most=0):
        result = rescore.rescore_lattices(
            lattices, models, weights=tmp_path / "weights.json", **common
        )
    assert result.after.errors == weights.tuning["errors"]
    assert all(ranking[0].scores["lm2"] < 0 for ranking in result.rankings.values())


def test_a_beam_drops_just_the_hypotheses_that_are_far_behind(tiny):
    name, rows = tiny("gpt2")[1], ["a b", "a c", "b b", "c"]
    lists = {"u": [{"text": text, "score": -2.0 * place} for place, text in enumerate(rows)]}
    whole, cut = (
        {it.text: it.scores["lm"] for it in rescore.rescore_nbest(lists, given).rankings["u"]}
        for given in (name, f"{name},beam=4.5")
    )
    assert cut == pytest.approx({text: whole[text] for text in rows[:3]}, abs=1e-3)


@pytest.mark.parametrize("alone", [False, True])
def test_tuned_weights_keep_the_hypotheses_that_tuning_kept(alone, tiny):
    sample = ROOT / "recipes" / "sample"
    lists, ref = sample / "dev/nbest.jsonl", sample / "dev/ref.txt"
    network = rescore.load_model(f"{tiny('gpt2')[1]},beam=3,case=keep,end=,dtype=float32")
    models = [network] if alone else [rescore.train(sample / "dev.txt"), network]
    weights = rescore.tune(lists, models, ref=ref)
    with passes(network, most=0):
        result = rescore.rescore_nbest(lists, models, weights=weights, ref=ref)
    assert result.after.errors == weights.tuning["errors"]
    kept = sum(map(len, result.rankings.values()))
    assert len(result.rankings) < kept < len(lists.read_text().splitlines())


def test_mixed_precision_is_nearly_exact(model):
    from rescore.lm.neural.network import in_mixed_precision

    network = copy(model.network)
    network._model, network.dtype = in_mixed_precision(network._model), "bfloat16"
    rounded = np.concatenate(word_scores(model.with_choices({}, network), LIST[:3]))
    assert 0 < np.abs(rounded - np.concatenate(word_scores(model, LIST[:3]))).mean() < 0.06


def test_without_the_extra_the_message_gives_the_command(monkeypatch):
    monkeypatch.setattr(trials, "find_spec", lambda name: None)
    with pytest.raises(RescoreError, match=r'pip install "\.\[neural\]".*\[neural\] @ git'):
        rescore.load_model("hf:some/model")


@pytest.mark.parametrize(
    "name",
    [
        "hf:",
        "hf:m,case=title",
        "hf:m,colour=red",
        "hf:m,batch=0",
        "hf:m,dtype=int3",
        "hf:m,context=-1",
        "hf:m,beam=wide",
    ],
)
def test_bad_options_are_usage_errors(name):
    with pytest.raises(UsageError):
        rescore.load_model(name)


sequences = st.lists(st.integers(1, 3), min_size=1, max_size=12).map(lambda ids: (0, *ids))


@given(st.lists(sequences, max_size=12), st.integers(1, 20))
def test_each_node_sees_exactly_its_own_prefix(rows, size):
    trees = list(forests(rows, size))
    assert sorted(itertools.chain(*(tree.routes for tree in trees))) == sorted(set(rows))
    for tree in trees:
        assert len(tree.tokens) <= size or len(tree.routes) == 1
        prefixes = {row[:end] for row in tree.routes for end in range(1, len(row))}
        assert len(tree.tokens) == len(prefixes)
        for row, route in tree.routes.items():
            for depth, node in enumerate(route):
                assert tuple(np.array(tree.tokens)[tree.ancestry()[node]]) == row[: depth + 1]
                assert tree.depths[node] == depth


@given(sequences, st.integers(1, 8))
def test_windows_score_each_token_once(row, context):
    pieces = list(windows(row, context))
    assert sum((piece.tokens[-piece.scored :] for piece in pieces), ()) == row[1:]
    assert max(len(piece.tokens) for piece in pieces) <= context + 1
