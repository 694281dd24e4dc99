import json
import re
import shutil
import tarfile

import numpy as np
import pytest

import rescore
from rescore import steps
from tests.conftest import ROOT


@pytest.fixture
def given(speech, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    return "--tokens", speech.folder / "vocab.json", "--lm", speech.folder / "model.rlm"


@pytest.fixture(scope="module")
def expected(speech):
    decoder = rescore.CtcDecoder(speech.tokens, speech.model)
    return "".join(f"{key} {decoder.decode(array)}\n" for key, array in speech.arrays.items())


@pytest.mark.parametrize("output", ["out.slf", "out.jsonl", "out.tsv", "out.csv", "out.ark"])
def test_what_is_written_reads_back_to_the_same_words(cli, speech, given, expected, output):
    run = cli("ctc", speech.folder / "arrays", *given, "-o", output, "--best", "-")
    assert run.out == cli("lattice", output).out == expected
    assert "by utterance" in run.err
    assert "weights" not in run.err


def test_times_mbr_and_error_rates(cli, speech, given, expected):
    inputs, ref = speech.folder / "arrays", speech.folder / "ref.txt"
    result = json.loads(cli("ctc", inputs, *given, "--ref", ref, "--ctm", "ctm", "--json").out)
    greedy = rescore.rescore_lattices(inputs, tokens=speech.tokens).best
    assert result["before"]["errors"] == rescore.wer(ref, greedy).errors
    assert result["oracle"]["errors"] <= result["after"]["errors"] < result["before"]["errors"]
    with open("ctm") as ctm:  # noqa: PTH123
        rows = [line.split() for line in ctm]
    assert [row[4] for row in rows] == [it for it in expected.split() if it not in speech.texts]
    risk = json.loads(cli("ctc", inputs, *given, "--ref", ref, "--mbr", "--json").out)
    assert risk["after"]["errors"] < result["before"]["errors"]


@pytest.mark.parametrize("more", [(), ("--ref", "ref.txt")])
def test_one_bad_utterance_does_not_cost_the_others(cli, speech, given, expected, tmp_path, more):
    shutil.copytree(speech.folder / "arrays", "arrays")
    shutil.copy(speech.folder / "ref.txt", "ref.txt")
    np.save("arrays/a-turned", speech.arrays["u00"].T)
    np.save("arrays/nan", speech.arrays["u00"] * np.nan)
    (tmp_path / "arrays/cut.npy").write_bytes((tmp_path / "arrays/u00.npy").read_bytes()[:200])
    run = cli("ctc", "arrays", *given, "--best", "best", *more, status=1)
    assert (tmp_path / "best").read_text() == expected
    for message in ("a-turned.npy", "transposed", "utterance nan", "cut.npy", "3 failures"):
        assert message in run.err


def test_the_other_kind_of_input_names_the_right_command(cli, speech, given):
    assert "rescore ctc" in cli("lattice", speech.folder / "arrays", status=2).err
    cli("ctc", speech.folder / "arrays", *given, "-o", "out.jsonl")
    assert "rescore nbest" in cli("ctc", "out.jsonl", *given, status=2).err


def test_a_model_folder_brings_its_language_model(cli, speech, given, expected, tmp_path):
    (tmp_path / "net/language_model").mkdir(parents=True)
    shutil.copy(speech.folder / "vocab.json", "net")
    shutil.copy(speech.folder / "model.rlm", "net/language_model")
    assert cli("ctc", speech.folder / "arrays", "--tokens", "net").out == expected
    (tmp_path / "net/language_model/attrs.json").write_text('{"alpha": 0.8, "beta": 2.0}')
    run = cli("ctc", speech.folder / "arrays", "--tokens", "net")
    assert "LM weight 0.8, word penalty -2.5" in run.err
    run = cli("ppl", speech.folder / "ref.txt", "--lm", "net", status=1)
    assert "its language_model folder" in run.err
    (tmp_path / "net/language_model/attrs.json").write_text('{"alpha": "0.8", "beta": 2.0}')
    assert "attrs.json" in cli("ctc", speech.folder / "arrays", "--tokens", "net", status=1).err


@pytest.mark.parametrize("how", [(), ("--mbr",)])
def test_tuned_weights_give_the_errors_that_tuning_reports(cli, speech, given, tmp_path, how):
    inputs, given = speech.folder / "arrays", (*given, *how)
    (tmp_path / "ref").write_text("".join(f"{k} {it.upper()}\n" for k, it in speech.texts.items()))
    tuned = json.loads(cli("tune", inputs, *given, "--ref", "ref", "-o", "w.json", "--json").out)
    default, run = (
        json.loads(cli("ctc", inputs, *given, "--ref", "ref", *weights, "--json").out)
        for weights in ((), ("--weights", "w.json"))
    )
    assert tuned["tuning"]["errors"] == run["after"]["errors"] <= default["after"]["errors"]
    assert set(tuned["columns"]) == {"acoustic", "lm", "unk_words", "unk_spelling"}


def test_a_report_compares_with_greedy(speech):
    both = {"dev": speech.arrays, "test": speech.arrays}
    both |= {"dev_ref": speech.texts, "test_ref": speech.texts}
    result = rescore.report(speech.model, tokens=speech.tokens, name=["mkn"], resamples=100, **both)
    systems = result.comparison.systems
    assert result.oracle_errors <= systems["mkn"].errors < systems["greedy"].errors


def test_the_search_is_a_step(speech, expected):
    emissions = steps.read(speech.folder / "arrays", emissions=True)
    best = steps.write(steps.transform(emissions, tokens=speech.tokens, lm=speech.model)).best
    assert "".join(f"{key} {text}\n" for key, text in best.items()) == expected


def test_the_search_as_a_step_takes_hot_words_and_comes_before_the_others(speech):
    frames = np.logaddexp(speech.say("the zorblax"), speech.say("the zorblox") - 3)
    found = steps.transform(
        {"u": frames}, tokens=speech.tokens, hotwords=np.array(["a", "zorblox"])
    )
    assert steps.write(found).best == {"u": "the zorblox"}
    for step in (steps.write, steps.decide, lambda items: steps.score(items, speech.model)):
        with pytest.raises(rescore.RescoreError, match="transform"):
            list(step(steps.read(speech.folder / "arrays", emissions=True)))


def test_the_density_is_of_words_even_if_characters_are_scored(cli, speech, given):
    run = cli(
        "ctc", speech.folder / "arrays", *given[:2], "--ref", speech.folder / "ref.txt", "--cer"
    )
    before, _, oracle = run.out.splitlines()[:3]
    assert before.endswith("] greedy")
    assert float(oracle.split()[-1]) == pytest.approx(1, abs=0.2)


def test_each_utterance_can_have_its_own_hot_words(speech):
    frames = np.logaddexp(speech.say("the zorblax"), speech.say("the zorblox") - 3)
    arrays, own = {"a": frames, "b": frames}, {"b": ["zorblox"]}
    result = rescore.rescore_lattices(
        arrays, speech.model, tokens=speech.tokens, hotwords_by_id=own
    )
    assert result.best == {"a": "the zorblax", "b": "the zorblox"}


def test_lists_and_lattices_get_the_columns_that_the_search_gives(cli, speech, given):
    frames = np.logaddexp(speech.say("the zorblax"), speech.say("the zorblox") - 1)
    searched = rescore.CtcDecoder(speech.tokens, speech.model).decode(frames)
    paths = searched.nbest(5)
    hypotheses = [{"text": it.text, "score": it.scores["acoustic"]} for it in paths]
    weights = {"lm_weight": searched.lattice.weights.lm_weight}
    ranked = rescore.Rescorer(speech.model, **weights).rank(hypotheses)
    again = rescore.rescore_lattices([searched.lattice], speech.model, keep=5)
    for ranking in (ranked, again.rankings["utterance"]):
        assert [it.total for it in ranking] == pytest.approx([it.total for it in paths])


def test_tuning_leaves_the_search_its_model(caplog):
    sample = ROOT / "recipes/sample"
    lines = (sample / "train.txt").read_text().splitlines()
    backwards = [" ".join(reversed(line.split())) for line in lines]
    models = [rescore.train(sentences=text) for text in (backwards, lines)]
    options = {"ref": sample / "dev/ref.txt", "tokens": sample / "vocab.json", "case": "lower"}
    with caplog.at_level("INFO", "rescore"):
        rescore.tune(sample / "dev/emissions.npz", models, **options)
    shares = [float(share) for share in re.findall(r"lm1 × ([\d.]+)", caplog.text)]
    assert 0.1 <= min(shares) < 0.5


def test_an_assumed_frame_shift_is_named_where_times_are_written(cli, speech, given, monkeypatch):
    def said(*flags):
        monkeypatch.setattr("rescore.base.errors._warned", set())
        return "assume 0.02 s" in cli("ctc", speech.folder / "arrays", *given, *flags).err

    assert said("--ctm", "ctm")
    assert said("-o", "out.slf")
    assert not said("--ctm", "ctm", "--frame-shift", "0.02")
    assert not said("--best", "best")


def test_word_times_of_pieces_need_their_frame_shift(tmp_path):
    arrays, tokens = {"u": np.log([[0.9, 0.05, 0.05]])}, ["▁the", "▁cat", "<blk>"]
    with pytest.raises(rescore.RescoreError, match="no frame shift"):
        rescore.rescore_lattices(arrays, tokens=tokens, ctm=tmp_path / "ctm")
    rescore.rescore_lattices(arrays, tokens=tokens, ctm=tmp_path / "ctm", frame_shift=0.08)
    assert (tmp_path / "ctm").read_text().split()[3:5] == ["0.08", "the"]


def test_a_nemo_language_model_is_refused_by_name(cli, speech, given, tmp_path):
    (tmp_path / "model_config.yaml").write_text("num_states: 3\nnum_arcs: 5\nmax_order: 2\n")
    with tarfile.open("lm.nemo", "w") as archive:
        archive.add("model_config.yaml", "./model_config.yaml")
    run = cli("ctc", speech.folder / "arrays", *given[:2], "--lm", "lm.nemo", status=1)
    assert "NGPU-LM" in run.err


@pytest.mark.parametrize(
    "flag", ["--lm-weight=1", "--case=lower", "--lm-normalise=case", "--tokenizer=chars"]
)
def test_a_flag_for_a_model_is_refused_without_one(cli, speech, given, flag):
    run = cli("ctc", speech.folder / "arrays", *given[:2], flag, status=2)
    assert flag.partition("=")[0] in run.err
