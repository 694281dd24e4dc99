import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import rescore

RECIPES = Path(__file__).parents[2] / "recipes"
SAMPLE = RECIPES / "sample"


def run(*command):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | {"PATH": path})
    assert done.returncode == 0, done.stderr
    return done.stdout


def first_pass():
    return rescore.wer(SAMPLE / "test/ref.txt", SAMPLE / "test/first-pass.txt")


def test_the_sample_is_small_and_its_parts_share_no_sentence():
    assert sum(file.stat().st_size for file in SAMPLE.rglob("*") if file.is_file()) < 1_500_000
    texts = [
        set((SAMPLE / f"{it}.txt").read_text().splitlines()) for it in ("train", "dev", "test")
    ]
    assert len(set.union(*texts)) == sum(map(len, texts))
    for part, text in zip(("dev", "test"), texts[1:], strict=True):
        lines = (SAMPLE / part / "ref.txt").read_text().splitlines()
        assert {line.split(None, 1)[1] for line in lines} <= text
        assert len(list((SAMPLE / part / "lattices").iterdir())) == len(lines) == 32


def test_the_sample_trains_and_rescores_without_a_warning(cli, tmp_path):
    model, lattices = tmp_path / "model.rlm", SAMPLE / "test/lattices"
    assert "warning" not in cli("train", SAMPLE / "train.txt", "-o", model, "--order", 4).err
    assert "warning" not in cli("lattice", lattices, "--lm", model, "--best", tmp_path / "b").err


def test_the_htk_recipe(tmp_path):
    report = run(RECIPES / "htk/run.sh", tmp_path / "a folder")
    accuracy, words = re.search(r"Acc=([\d.]+) .* N=(\d+)", report).groups()
    assert int(words) == first_pass().words
    assert 100 - float(accuracy) < first_pass().wer


def test_the_pocketsphinx_recipe(tmp_path):
    inputs = (SAMPLE / name for name in ("train.txt", "dev", "test"))
    run(RECIPES / "pocketsphinx/run.sh", *inputs, tmp_path)
    assert rescore.wer(SAMPLE / "test/ref.txt", tmp_path / "rescored.txt").wer < first_pass().wer


def test_decoding_gives_lattices_that_hold_the_first_pass(tmp_path):
    pytest.importorskip("pocketsphinx")
    if not shutil.which("flite"):
        pytest.skip("flite is not on PATH")
    run("flite", "-voice", "rms", "-t", "add some milk", "-o", tmp_path / "rms-1.wav")
    run(sys.executable, RECIPES / "pocketsphinx/decode.py", tmp_path, tmp_path)
    result = rescore.rescore_lattices(tmp_path / "lattices", ref=tmp_path / "first-pass.txt")
    assert result.after.words > 0
    assert result.oracle_errors == 0
