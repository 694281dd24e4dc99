import gzip
import inspect

import pytest

from rescore import load_model, train
from rescore.cli.train import command
from tests.oracles.smoothing import made_up_text

LINES = [" ".join(line) for line in made_up_text(600, 400)]
TEXT = "\n".join(LINES).encode()


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "text").write_bytes(TEXT)


def test_every_flag_is_an_argument_of_the_function():
    flags = {parameter.name for parameter in command.params} - {"output"}
    assert flags == set(inspect.signature(train).parameters) - {"sentences", "dev_sentences"}


def test_input_in_any_form_gives_the_same_file(cli, tmp_path):
    clean = cli("train", "text", "-o", "-")
    assert clean.out.lstrip().startswith("\\data\\")
    assert "trained mkn on" in clean.err
    keyed = "\r\n".join(f"utt{number}\t{line}" for number, line in enumerate(LINES))
    (tmp_path / "keyed").write_bytes(gzip.compress(keyed.encode("utf-16")))
    assert cli("train", "keyed", "--keyed", "-o", "-").out == clean.out
    assert cli("train", "-", "-o", "-", "--memory", "1K", "-j1", stdin=TEXT).out == clean.out
    cli("train", "text", "--write-counts", "counts.gz")
    assert cli("train", "--counts", "counts.gz", "-o", "-").out == clean.out


def test_the_model_records_its_training(cli):
    cli("train", "text", "-o", "m.rlm", "--method=pld", "--discounts=3", "--cutoffs=0,0,1")
    training = load_model("m.rlm").training
    assert (training["method"], training["cutoffs"], training["sentences"]) == (
        "pld",
        [0, 0, 1],
        600,
    )
    assert [rule["cap"] for rule in training["rules"]] == [3, 3, 3]


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        ("text", 2, "--output"),
        ("text -o text", 2, "also an input"),
        ("text -o m.arpa --samples 5", 2, "--samples has no effect with --method mkn"),
        ("text -o m.arpa --strength 0 --method gpld", 2, "--strength has no effect"),
        ("text -o m.arpa --cutoffs x", 2, "whole numbers"),
        ("text -o m.arpa --method best --dev text", 2, "no ARPA form"),
        ("missing -o text/m.arpa", 1, "text/m.arpa: cannot be written"),
        ("missing -o .", 1, ".: cannot be written"),
        ("text missing -o m.arpa", 1, "missing: cannot be read"),
        ("- -o m.arpa", 1, "standard input: the training text has no words"),
    ],
)
def test_refusals_write_nothing(cli, tmp_path, arguments, status, message):
    assert message in cli("train", *arguments.split(), status=status).err
    assert [path.name for path in tmp_path.iterdir()] == ["text"]
    assert (tmp_path / "text").read_bytes() == TEXT
