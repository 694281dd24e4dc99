import csv
import json
import math
import re
import shutil
import unicodedata
from collections import Counter

import numpy as np
import pytest
from matplotlib.figure import Figure

import rescore
from rescore.base.errors import log
from rescore.core.hypotheses import NO_WORD, Lattice
from rescore.core.vocabulary import Sentences, Vocabulary
from rescore.io.source import Source
from rescore.reports import page as pages
from rescore.reports import plots
from rescore.reports.path_scores import part_names, weighted_parts
from tests.conftest import ROOT
from tests.reports.conftest import NAMES


def flags(inputs):
    return [part for name, path in inputs.items() for part in (f"--{name.replace('_', '-')}", path)]


def page_data(page):
    return json.loads(re.search('"application/json">(.*?)</script>', page.read_text("utf-8"))[1])


def test_figures_equal_those_of_the_single_commands(made):
    found = json.loads((made.out / "report.json").read_text())
    test, reference = made.inputs["test"], made.inputs["test_ref"]
    for number, model in enumerate(made.models, 2):
        weights = rescore.tune(made.inputs["dev"], model, ref=made.inputs["dev_ref"])
        assert rescore.Weights.load(made.out / f"report-systems/{number}.weights.json") == weights
        alone = rescore.rescore_nbest(test, model, weights=weights, ref=reference)
        system = found["systems"][number - 1]
        best = rescore.wer(reference, made.out / f"report-systems/{number}.best.txt")
        assert system["errors"] == alone.after.errors == best.errors
        assert (
            system["perplexity"] == rescore.perplexity(reference, model, keyed=True)[0].perplexity
        )
        assert system["bytes"] == model.stat().st_size
    assert found["systems"][0]["errors"] == alone.before.errors
    assert found["oracle"]["errors"] == alone.oracle_errors
    assert made.report.comparison.pair("first pass", NAMES[1]).significant


def test_cross_entropy_by_frequency(made, tmp_path):
    counts = Counter(made.text.read_text().split())
    table = tmp_path / "words.tsv"
    rescore.perplexity(made.inputs["test_ref"], made.models[1], keyed=True, per_word=table)
    bands = {}
    for row in csv.DictReader(table.read_text().splitlines(), delimiter="\t"):
        if row["word"] != "</s>":
            least = 2 ** int(math.log2(counts[row["word"].lstrip("'")]))
            bands.setdefault(least, []).append(-float(row["log10"]) / math.log10(2))
    found = made.report.to_json()["by_frequency"]
    assert found["least"] == sorted(bands)
    expected = [np.mean(bands[least]) for least in sorted(bands)]
    assert found["bits"][1] == pytest.approx(expected, abs=1e-4)


def test_the_scores_shown_are_those_that_decided(made):
    data = pages.page_data(made.report.comparison, made.report._runs)
    assert data["parts"][2] == [
        "total",
        "acoustic",
        "dropped",
        "lm",
        "unk_words",
        "unk_spelling",
        "word penalty",
    ]
    assert data["utterances"]
    for utterance in data["utterances"]:
        *rivals, chosen = utterance["scores"][2]
        assert chosen[0] == pytest.approx(sum(chosen[1:]), abs=0.03)
        assert all(rival[0] <= chosen[0] for rival in rivals)


def test_a_page_keeps_the_largest_changes_if_it_cannot_hold_all(made, monkeypatch):
    whole = pages.page_data(made.report.comparison)["utterances"]
    monkeypatch.setattr(pages, "MOST_WORDS", 60)
    cut = pages.page_data(made.report.comparison)
    assert 0 < len(cut["utterances"]) < len(whole)
    assert np.ptp(cut["utterances"][0]["errors"]) == max(np.ptp(u["errors"]) for u in whole)


@pytest.mark.parametrize("seed", range(10))
def test_given_words_score_as_their_best_path(seed):
    rng = np.random.default_rng(seed)
    arcs = [(a, b) for a in range(6) for b in range(a + 1, min(a + 3, 6)) for _ in range(2)]
    sources, targets = np.array([*arcs, (5, 6), (4, 6)], np.int32).T.copy()
    words = np.append(rng.integers(-1, 2, len(arcs)), [NO_WORD] * 2).astype(np.int32)
    scores = {name: -rng.random(len(words)) for name in ("acoustic", "lm")}
    fields = {"sources": sources, "targets": targets, "words": words, "scores": scores}
    lattice = Lattice.from_arcs("u", Vocabulary("ab"), states=6, start=0, **fields)
    best = {}

    def walk(state, said, acoustic, lm):
        if state == 6:
            best[said] = max(best.get(said, (-math.inf,)), (acoustic + lm, acoustic, lm, 0))
        for arc in np.flatnonzero(sources == state):
            more = said + (words[arc],) * int(words[arc] != NO_WORD)
            walk(targets[arc], more, acoustic + scores["acoustic"][arc], lm + scores["lm"][arc])

    walk(0, (), 0, 0)
    assert part_names(lattice) == ["total", "acoustic", "lm", "word penalty"]
    for said, parts in best.items():
        assert weighted_parts(lattice, Sentences.of([said]))[0] == pytest.approx(parts)
    assert np.isnan(weighted_parts(lattice, Sentences.of([[0] * 9]))).all()


def test_plots_tell_systems_apart_without_colour(made):
    for draw in plots.against_weight, plots.against_perplexity, plots.cross_entropy, plots.gains:
        draw(axes := Figure().add_subplot(), made.report.to_json())
        lines, labels = axes.get_legend_handles_labels()
        assert labels[-2:] == ["2", "3"]
        assert len({line.get_marker() for line in lines}) == len(lines)


def test_the_table_of_utterances_keeps_words_whole_under_cer():
    comparison = rescore.compare(["a big cat"], ["a bigcot"], ["a big cat"], cer=True)
    _, row = pages.utterance_table(comparison)
    assert row == ["1", "a big cat", 1, "a bigcot", 0, "a big cat"]


def test_users_text_stays_text(made):
    page = (made.out / "report.html").read_text()
    assert (page.count("<script"), page.count("</script"), page.count("<img")) == (2, 2, 0)
    assert not re.search(r'(?:src|href)="[^#]|url\([^#]|@import', page)
    for name in ("report.csv", "report-pairs.csv", "report-utterances.csv"):
        cells = [cell for row in csv.reader((made.out / name).open(newline="")) for cell in row]
        assert any(cell.startswith("'=1+1") for cell in cells)
        assert not any(re.match(r"[=+@]|-\D", cell) for cell in cells)
    latex = (made.out / "report.tex").read_text()
    assert r"=1+1 50\%\_\& \$x\$ \textbackslash{}input\{a\}\textbar{}{[}-{}- &" in latex
    assert r"\textless{}script\textgreater{}" in latex
    markdown = (made.out / "report.md").read_text()
    assert "<script" not in markdown
    assert r"| =1+1 50%\_&amp; \$x\$ \\input{a}\|\[-- |" in markdown


@pytest.mark.parametrize("ending", ["html", "md", "tex", "csv", "json"])
def test_every_form_states_its_version_and_settings(made, ending):
    text = (made.out / f"report.{ending}").read_text()
    assert all(part in text for part in (rescore.__version__, "seed", "two.rlm", "dev.jsonl"))


def test_one_model_on_lattices_with_the_recognisers_transcript(cli, made, tmp_path):
    sample = ROOT / "recipes" / "sample"
    rescore.train(sample / "train.txt").save(tmp_path / "lm.rlm")
    inputs = {name: sample / name / "lattices" for name in ("dev", "test")}
    inputs |= {f"{name}_ref": sample / name / "ref.txt" for name in inputs}
    inputs["baseline"] = sample / "test" / "first-pass.txt"
    run = cli("report", "--lm", tmp_path / "lm.rlm", *flags(inputs), "-o", tmp_path / "a b.html")
    assert run.out.splitlines()[-1].startswith("lm.rlm is better than first pass")
    first, _ = json.loads((tmp_path / "a b.json").read_text())["systems"]
    assert first["errors"] == rescore.wer(inputs["test_ref"], inputs["baseline"]).errors
    assert (tmp_path / "a b.html").read_text().count("<svg") == 3


def test_a_ctc_report_scores_the_greedy_text_and_states_its_case(tmp_path):
    def emissions(text):
        frames = np.full((len(text), len(tokens)), -30.0)
        for frame, letter in zip(frames, text, strict=True):
            odds = {"B": 0.6, "C": 0.4} if letter == "B" else {letter: 1}
            frame[list(map(tokens.index, odds))] = np.log(list(odds.values()))
        return frames

    tokens, inputs = ["<pad>", *"|ABCT"], {}
    for name in "dev", "test":
        np.savez(tmp_path / name, **{name: emissions("A|BAT|A|BAT|A|BAT")})
        inputs |= {name: tmp_path / f"{name}.npz", f"{name}_ref": {name: "a cat a cat a cat"}}
    model = rescore.train(sentences=["a cat a cat"] * 50 + ["a tab"], order=2)
    weights = {"lm_weight_range": (3, 3), "word_penalty_range": (0, 0), "case": "keep"}
    report = rescore.report(model, tokens=tokens, output=tmp_path / "out", **weights, **inputs)
    data = page_data(tmp_path / "out/report.html")
    (utterance,) = data["utterances"]
    greedy, chosen = (dict(zip(data["parts"][1], x, strict=True)) for x in utterance["scores"][1])
    for parts, odds, text in (greedy, 0.6, "a bat " * 3), (chosen, 0.4, "a cat " * 3):
        assert parts["acoustic"] == pytest.approx(3 * math.log(odds), abs=0.01)
        lm = sum(score for _, score in model.word_scores(text))
        assert parts["lm"] == pytest.approx(3 * lm, abs=0.01)
    assert greedy["unk_spelling"] < 0 == chosen["unk_spelling"]
    assert report.to_json()["settings"]["case"] == "lower"


@pytest.mark.parametrize(("said", "heard"), [("학교", "학꾜"), ("我 去 青 岛", "我 去 清 岛")])
def test_the_greedy_text_is_scored_in_jamo_and_without_spaces(tmp_path, said, heard):
    right, wrong = (unicodedata.normalize("NFD", it).replace(" ", "") for it in (said, heard))
    tokens = ["<pad>", "|", *sorted({*right, *wrong})]
    frames = np.full((2 * len(right), len(tokens)), -30.0)
    frames[1::2, 0] = 0
    for frame, rare, likely in zip(frames[::2], right, wrong, strict=True):
        frame[tokens.index(rare)], frame[tokens.index(likely)] = -1, 0
    inputs = {"dev": {"d": frames}, "dev_ref": {"d": said}}
    inputs |= {"test": {"t": frames}, "test_ref": {"t": said}}
    model = rescore.train(sentences=[said] * 50, order=2)
    rescore.report(model, tokens=tokens, cer=True, output=tmp_path, **inputs)
    (utterance,) = page_data(tmp_path / "report.html")["utterances"]
    greedy, chosen = utterance["scores"][1]
    assert greedy[0] < chosen[0] and greedy[1] - chosen[1] == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize("flag", ["test_ref", "baseline"])
def test_warnings_from_reading_reach_the_report(made, tmp_path, monkeypatch, flag):
    def opened(source, path, *rest, **options):
        if path == tmp_path / "odd.txt":
            log.warning("odd.txt is odd")
        init(source, path, *rest, **options)

    init = Source.__init__
    monkeypatch.setattr(Source, "__init__", opened)
    inputs = made.inputs | {flag: shutil.copy(made.inputs["test_ref"], tmp_path / "odd.txt")}
    assert "odd.txt is odd" in rescore.report(made.models[1], resamples=100, **inputs).warnings


def test_perplexity_is_of_the_text_as_the_model_sees_it_in_rescoring():
    model = rescore.train(sentences=["the cat sat", "the cap sat"], order=2)
    lists = {"u": [{"text": "The cat, sat.", "score": -1}]}
    sets = {"dev": lists, "test": lists, "dev_ref": {"u": "The cat, sat."}}
    found = rescore.report(model, test_ref=sets["dev_ref"], resamples=100, **sets).to_json()
    (expected,) = rescore.perplexity([["the", "cat", "sat"]], model)
    assert found["systems"][1]["perplexity"] == pytest.approx(expected.perplexity)


def test_tuning_on_test_is_pointed_out(made):
    inputs = made.inputs | {"dev": made.inputs["test"], "dev_ref": made.inputs["test_ref"]}
    report = rescore.report(made.models[1], resamples=100, **inputs)
    assert report.warnings[0].startswith("dev and test share 40 utterance ids")


def test_refusals_come_before_any_work(cli, made, tmp_path):
    common = "report", "--lm", made.models[0], "-o", tmp_path / "out"
    assert "a pipe" in cli(*common, *flags(made.inputs | {"test": "-"}), status=2).err
    assert "2 names" in cli(*common, *flags(made.inputs), "--name=a", "--name=b", status=2).err
    ids = "--ids", made.inputs["test_ref"]
    assert "both dev and test" in cli(*common, *flags(made.inputs), *ids, status=2).err
    idle = "--tokens", ROOT / "recipes/sample/vocab.json", "--keep-pieces"
    assert "always joins" in cli(*common, *flags(made.inputs), *idle, status=2).err
    clash = made.inputs | {"text": tmp_path / "out" / "report.md"}
    assert "also an input" in cli(*common, *flags(clash), status=2).err
    assert "cannot be read" in cli(*common, *flags(made.inputs), "--text=absent", status=1).err
    assert not (tmp_path / "out").exists()


def test_a_second_report_leaves_nothing_of_the_first(made, tmp_path):
    shutil.copytree(made.out, tmp_path / "out")
    (tmp_path / "out/report-systems/9.best.txt").write_text("the user's own")
    report = rescore.report(made.models[:1], output=tmp_path / "out", hotwords=["a"], **made.inputs)
    names = sorted(file.name for file in (tmp_path / "out/report-systems").iterdir())
    assert names == ["1.best.txt", "2.best.txt", "2.weights.json", "9.best.txt"]
    for system in report.to_json()["systems"]:
        assert system["hotwords"]["words"] > 0
        assert system["hotwords"]["errors"] + system["other_words"]["errors"] == system["errors"]
    assert "On hot words" in (tmp_path / "out/report.md").read_text()
