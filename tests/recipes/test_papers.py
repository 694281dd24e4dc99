import importlib
from xml.etree import ElementTree

import pytest
from click.testing import CliRunner

import rescore
from tests.conftest import ROOT

SAMPLE = ROOT / "recipes/sample"
TEXTS = {name: SAMPLE / f"{name}.txt" for name in ("train", "dev", "test")}
SPEECH = [
    f"--{name}-{flag}={SAMPLE / name / file}"
    for name in ("dev", "test")
    for flag, file in (("input", "nbest.jsonl"), ("ref", "ref.txt"))
]


@pytest.fixture
def module(monkeypatch):
    """Imports a file of the recipe, with grids that are short enough for a test."""
    monkeypatch.syspath_prepend(ROOT / "recipes/papers")
    for name, value in {
        "smoothing.STEPS": (16, 1),
        "smoothing.STRENGTHS": (0, 1),
        "smoothing.DISCOUNTS": (1, None),
        "sampling.BURN_INS": (0,),
        "sampling.SAMPLES": (1, 2),
        "sampling.TEH": {"method": "hpylm", "burn_in": 5, "samples": 2, "dev": True},
        "sampling.PARTS": (2,),
        "sampling.SEEDS": (0,),
        "lab.RESAMPLES": 100,
    }.items():
        monkeypatch.setattr(name, value)
    return importlib.import_module


@pytest.fixture
def run(module, tmp_path):
    def invoke(*arguments, status=0, **texts):
        flags = [f"--{name}={path}" for name, path in (TEXTS | texts).items()]
        flags += [f"--output={tmp_path / 'out'}", "--jobs=1"]
        module("lab")._digest.cache_clear()  # as in a new process
        result = CliRunner().invoke(
            module("run").main, [*flags, *arguments], catch_exceptions=False
        )
        assert result.exit_code == status, result.output
        return result

    return invoke


def cells(page, name):
    line = next(line for line in page.splitlines() if line.startswith(f"| {name} |"))
    return [cell.strip() for cell in line.split("|")[2:-1]]


def test_every_experiment_runs_and_a_rerun_computes_nothing(run, module, tmp_path, monkeypatch):
    first = run("--order=3", *SPEECH)
    pages = {path.stem: path.read_text() for path in (tmp_path / "out").glob("*.md")}
    assert set(pages) == set(module("run").EXPERIMENTS)
    figures = list((tmp_path / "out").glob("*.svg"))
    assert {path.stem for path in figures} == {name for name in pages if "![" in pages[name]}
    assert all(ElementTree.parse(path).getroot().tag.endswith("svg") for path in figures)

    mkn, pld = (rescore.train(TEXTS["train"], method=method) for method in ("mkn", "pld"))
    base, other = (result.perplexity for result in rescore.perplexity(TEXTS["test"], mkn, pld))
    assert cells(pages["orders"], "mkn") == [f"{base:.2f}"]
    assert cells(pages["orders"], "pld")[0].startswith(f"{other:.2f}, {other / base - 1:+.1%} (")
    assert cells(pages["power-law"], "number of discounts") == ["1", "all"]
    small, whole = map(float, cells(pages["sizes"], "mkn"))
    assert small > whole == round(base, 2)

    weights = rescore.tune(SAMPLE / "dev/nbest.jsonl", mkn, ref=SAMPLE / "dev/ref.txt")
    rescored = rescore.rescore_nbest(
        SAMPLE / "test/nbest.jsonl", mkn, weights=weights, ref=SAMPLE / "test/ref.txt"
    )
    assert cells(pages["wer"], "mkn")[3] == str(rescored.after.errors)
    without_lm = cells(pages["wer"], "the input's own scores")
    assert without_lm[4].startswith(
        f"+{100 * int(without_lm[3]) / rescored.after.words - rescored.after.wer:.2f}"
    )

    for function in ("train", "mix", "perplexity", "tune", "rescore_lattices"):
        monkeypatch.setattr(rescore, function, None)
    assert run("--order=3", *SPEECH).stdout == first.stdout


def test_a_changed_text_is_measured_again(run, tmp_path):
    text = tmp_path / "test.txt"
    text.write_text("put the kettle on\n")
    before = run("variants", test=text).stdout
    text.write_text("on kettle the put\n")
    after = run("variants", test=text).stdout
    assert float(cells(after, "linear")[1]) > float(cells(before, "linear")[1])


@pytest.mark.parametrize("method", ["mkn", "pld"])
def test_discounts_worked_back_from_probabilities_are_the_rule_s(module, tmp_path, method):
    lab = module("lab").Lab(**TEXTS, speech=None, cache=tmp_path)
    discounting = module("discounting")
    rule = rescore.train(TEXTS["train"], method=method).training["rules"][-1]
    found = discounting.measured_discounts(lab, {"method": method})
    assert len(found) > 20
    assert found == pytest.approx(
        {count: discounting.rule_discount(rule, int(count)) for count in found}, abs=1e-3
    )


def test_bad_input_gets_a_message(run, tmp_path):
    assert "need --dev-input, --dev-ref" in run("wer", status=2).stderr
    assert "need --test-ref" in run("ladder", *SPEECH[:3], status=2).stderr
    empty = tmp_path / "empty.txt"
    empty.touch()
    assert "empty.txt" in run("variants", train=empty, status=1).stderr


def test_the_first_pass_row_finds_words_txt_beside_the_old_model(module, tmp_path):
    (tmp_path / "decode").mkdir()
    (tmp_path / "decode/lat.txt").write_text("utt\n0 1 1 0,1,\n0 1 2 0,5,\n1\n\n")
    lang = tmp_path / "far/away"
    lang.mkdir(parents=True)
    (lang / "words.txt").write_text("<eps> 0\nkettle 1\ncattle 2\n")
    rescore.train(sentences=["kettle", "cattle"]).save(lang / "old.arpa")
    (tmp_path / "ref.txt").write_text("utt kettle\n")
    sets = [tmp_path / "decode/lat.txt", tmp_path / "ref.txt"] * 2
    speech = module("lab").Speech(*sets, old_lm=lang / "old.arpa", words=None, case="keep")
    lab = module("lab").Lab(**TEXTS, speech=speech, cache=tmp_path / "cache")
    assert lab.errors(None)["best"] == {"utt": "kettle"}
