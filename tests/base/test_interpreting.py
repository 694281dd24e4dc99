"""NUMBA_DISABLE_JIT=1 is for debugging, so it must give what the compiled kernels give."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

SAMPLE = Path(__file__).parents[2] / "recipes" / "sample"


@pytest.mark.parametrize("method", [["mkn"], ["hpylm", "--burn-in=1", "--samples=2", "--thin=1"]])
def test_training_and_rescoring_as_plain_python(tmp_path, cli, method):
    def interpreted(*arguments):
        command = [sys.executable, "-c", "from rescore.cli.main import main; main()", *arguments]
        subprocess.run(command, env=os.environ | {"NUMBA_DISABLE_JIT": "1"}, check=True)

    def results(run, folder):
        model, lists = folder / "model.arpa", folder / "lists.jsonl"
        run("train", tmp_path / "text", "--method", *method, "-o", model)
        run("nbest", tmp_path / "lists.jsonl", "--lm", model, "-o", lists)
        return model.read_text(), lists.read_text()

    for name, source in [("text", "train.txt"), ("lists.jsonl", "test/nbest.jsonl")]:
        (tmp_path / name).write_text("".join((SAMPLE / source).read_text().splitlines(True)[:60]))
    assert results(interpreted, tmp_path / "python") == results(cli, tmp_path / "compiled")
