import json
import os
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import rescore
from tests.conftest import ROOT

RECIPES = ROOT / "recipes"
SAMPLE = RECIPES / "sample"


def test_the_espnet_recipe_lowers_the_error_rate(cli, tmp_path):
    model, out = tmp_path / "model.rlm", tmp_path / "new folder"
    cli("train", SAMPLE / "train.txt", "-o", model)
    sets = []
    for name in ("dev", "test"):
        cli("convert", SAMPLE / name / "nbest.jsonl", "-o", tmp_path / name, "--to", "espnet")
        sets += [tmp_path / name, SAMPLE / name / "ref.txt"]
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    command = [RECIPES / "espnet" / "run.sh", model, *sets, out, "--case", "lower"]
    run = subprocess.run(command, env={**os.environ, "PATH": path}, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    before, after = (rescore.wer(sets[3], out / name) for name in ("first-pass.txt", "text"))
    assert after.errors < before.errors
    assert f"{after.wer:.2f}" in run.stdout


def test_whisper_gives_distinct_hypotheses_that_a_model_can_reorder(
    cli, capfd, monkeypatch, tmp_path
):
    pytest.importorskip("torch").set_num_threads(1)
    pytest.importorskip("transformers")
    if not shutil.which("flite"):
        pytest.skip("flite is not installed")
    audio, lists, said = tmp_path / "u1.wav", tmp_path / "lists.jsonl", "the crew rowed to the quay"
    subprocess.run(["flite", "-voice", "slt", "-t", said, "-o", audio], check=True)
    options = ["--model", "openai/whisper-tiny", "--nbest", "5", str(audio)]
    monkeypatch.setattr(sys, "argv", ["nbest.py", *options])
    runpy.run_path(str(RECIPES / "whisper" / "nbest.py"), run_name="__main__")
    lists.write_text(capfd.readouterr().out)

    first, *others = json.loads(lists.read_text())["hypotheses"]
    assert others
    assert "to the" in first["text"]
    assert all(-50 < other["score"] <= first["score"] < 0 for other in others)
    assert cli("nbest", lists, "--best", "-").out == f"u1 {first['text']}\n"
    (tmp_path / "text").write_text(f"{others[-1]['text']}\n" * 20)
    cli("train", tmp_path / "text", "-o", tmp_path / "model.rlm")
    run = cli("nbest", lists, "--lm", tmp_path / "model.rlm", "--lm-weight", 5, "--best", "-")
    assert run.out == f"u1 {others[-1]['text']}\n"
