import json
import runpy
import shutil
import subprocess
from contextlib import chdir

import pytest
from click.testing import CliRunner

import rescore
from tests.conftest import ROOT

RECIPE = ROOT / "recipes/gains"
PLAN = (RECIPE / "sample.toml").read_text()


@pytest.fixture
def data(tmp_path):
    return shutil.copytree(ROOT / "recipes/sample", tmp_path / "the data")


@pytest.fixture
def commands():
    return []


@pytest.fixture
def run(cli, commands, data, monkeypatch, tmp_path):
    """Runs the recipe, and its `rescore` commands in this process. Returns the tables' rows."""
    monkeypatch.syspath_prepend(RECIPE)
    monkeypatch.setattr("workshop._REPEAT_UNDER_SECONDS", 0)
    main, elsewhere = runpy.run_path(RECIPE / "run.py")["main"], subprocess.run

    def here(command, cwd, **options):
        if command[0] != "rescore":
            return elsewhere(command, cwd=cwd, **options)
        commands.append(command[1:])
        with chdir(cwd):
            return subprocess.CompletedProcess(command, 0, cli(*command[1:]).out)

    def invoke(*flags, plan=PLAN):
        commands.clear()
        (tmp_path / "plan.toml").write_text(plan)
        paths = [tmp_path / "plan.toml", "--data", data, "-o", tmp_path / "out"]
        with monkeypatch.context() as patch:
            patch.setattr("subprocess.run", here)
            main([*map(str, paths), *flags], standalone_mode=False)
        lines = (tmp_path / "out/table.md").read_text().splitlines()
        return [line[2:-2].split(" | ")[1:] for line in lines if line.startswith(("| S", "| C"))]

    return invoke


def test_the_table_holds_what_the_library_measures(run, commands, data, tmp_path):
    rates, ctc_rates, errors, ctc_errors = run()
    model, ref = tmp_path / "out/mkn.rlm", data / "test/ref.txt"
    weights = rescore.tune(data / "dev/nbest.jsonl", model, ref=data / "dev/ref.txt")
    result = rescore.rescore_nbest(data / "test/nbest.jsonl", model, weights=weights, ref=ref)
    first = rescore.wer(ref, data / "test/first-pass.txt")
    assert (errors[0], rates[0]) == (str(first.errors), f"{first.wer:.1f}")
    assert errors[1].startswith(f"{result.after.errors} (")
    assert errors[-1] == str(result.oracle_errors)
    assert (ctc_rates[2], ctc_errors[3]) == ("–", errors[3])
    assert ctc_rates[1].startswith("**")
    assert not rescore.compare(ref, data / "test/first-pass.txt", result.best).pairs[0].significant
    assert rates[1] == f"{result.after.wer:.1f}"
    tunings = [command for command in commands if {"tune", "--tune"} & {*command}]
    assert len(tunings) == 4
    assert [word for command in tunings for word in command if "test" in word] == []


def test_a_rerun_does_only_what_is_missing_or_changed(run, commands, data):
    rates, ctc_rates, *_ = run("--row=sphinx", "--column=mkn")
    assert (rates[2], ctc_rates[1], ctc_rates[2]) == ("not run", "not run", "–")
    assert run("--row=sphinx", "--column=mkn")[0] == rates
    assert commands == []
    with (data / "test/nbest.jsonl").open("a") as stream:
        stream.write("\n")
    assert run("--row=ctc", "--column=first")[0][1] == "not run"
    assert run("--row=sphinx", "--column=mkn")[0] == rates
    assert [command[0] for command in commands] == ["nbest", "wer", "compare"]


def test_a_file_whose_command_leaves_another_is_made_once(run, commands):
    made = "rescore train data/train.txt -o $OUT"
    plan = PLAN.replace(made, "cp data/train.txt copy.txt; rescore train copy.txt -o $OUT")
    assert plan != PLAN
    assert run("--row=sphinx", "--column=mkn", plan=plan)[0][1] != "not run"
    run("--row=sphinx", "--column=mkn", plan=plan)
    assert commands == []


def test_a_loss_is_marked(run):
    plan = PLAN.replace(
        'first_pass = "data/test/first-pass.txt"', 'first_pass = "data/test/ref.txt"'
    )
    assert run("--row=sphinx", "--column=mkn", plan=plan)[0][1].endswith("!")


def test_a_failure_leaves_the_other_cells(run, tmp_path):
    plan = PLAN.replace("rescore train data/train.txt -o $OUT", "touch $OUT; false")
    with pytest.raises(SystemExit, match="--row sphinx --column mkn"):
        run("--row=sphinx", "--column=mkn", "--column=first", plan=plan)
    assert "| 16.3 | not run |" in (tmp_path / "out/table.md").read_text()
    assert not (tmp_path / "out/mkn.rlm").exists()


def test_a_neural_run_that_resumes_has_no_time(monkeypatch, tmp_path):
    monkeypatch.syspath_prepend(RECIPE)
    from workshop import FailedError, Workshop

    def stopped(*_):
        raise FailedError

    shop = Workshop(tmp_path, {}, may_run=True)
    monkeypatch.setattr(Workshop, "_run", stopped)
    with pytest.raises(FailedError):
        shop.rescore("resumed", "hf:model", timed=True)
    monkeypatch.setattr(Workshop, "_run", lambda *_: (json.dumps({}), 3.0))
    times = [shop.rescore(name, "hf:model", timed=True).seconds for name in ("resumed", "whole")]
    assert times == [None, 3.0]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "first_pass =",
            "firstpass =",
            "rows.sphinx got an unexpected keyword argument 'firstpass'",
        ),
        ('combine = "mkn"', 'combine = "best"', "columns.combined: best is no earlier column"),
        ("[files]", "[files", "line 3"),
    ],
)
def test_a_wrong_plan_is_refused(monkeypatch, tmp_path, old, new, message):
    monkeypatch.syspath_prepend(RECIPE)
    (plan := tmp_path / "plan.toml").write_text(PLAN.replace(old, new))
    arguments = [str(plan), f"--data={tmp_path}", f"--output={tmp_path / 'out'}"]
    result = CliRunner().invoke(runpy.run_path(RECIPE / "run.py")["main"], arguments)
    assert (result.exit_code, message in result.output) == (1, True)


def test_a_list_holds_the_rare_words_that_are_said(tmp_path):
    (tmp_path / "text").write_text("a a a b b c\nd e f\n")
    (tmp_path / "ref").write_text("one a c zebra\n\ntwo b\n")
    arguments = [str(tmp_path / "text"), str(tmp_path / "ref"), "--common=2", "--others=1"]
    output = CliRunner().invoke(runpy.run_path(RECIPE / "rare_words.py")["main"], arguments).output
    one, two = (line.split("\t") for line in output.splitlines())
    assert {"one", "c", "zebra"} <= set(one) <= {"one", "zebra", *"cdef"}
    assert two in (["two", word] for word in "cdef")
