"""A command says and writes the same in forked processes as in one."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import rescore
from rescore.formats.registry import format_names
from tests.conftest import ROOT, contents

SAMPLE = ROOT / "recipes/sample"
COPIES = 6


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    """Several batches of each kind, with a damaged file and a repeated id near the end."""
    folder = tmp_path_factory.mktemp("inputs")
    lines = (SAMPLE / "train.txt").read_text().splitlines()
    (folder / "text").write_text("\n".join(lines[:60]) + "\n")  # so that it lacks words
    rescore.train(folder / "text").save(folder / "lm.rlm")
    for name in "slf", "npy":
        (folder / name).mkdir()
    arrays = dict(np.load(SAMPLE / "test/emissions.npz"))
    for copy in range(COPIES):
        for file in (SAMPLE / "test/lattices").iterdir():
            shutil.copy(file, folder / "slf" / f"{copy}{file.name}")
        for key, array in arrays.items():
            np.save(folder / "npy" / f"{copy}{key}.npy", array)
    said = (SAMPLE / "test/ref.txt").read_text().splitlines()
    (folder / "ref").write_text("".join(f"{n}{line}\n" for n in range(COPIES) for line in said))
    (folder / "hot").write_text(f"{COPIES - 1}{said[-1].split()[0]}\troast pork\n")
    rescore.convert(folder / "slf", folder / "in.ark")
    (folder / "cut.ark").write_bytes((folder / "in.ark").read_bytes()[:-50])
    shutil.copy(folder / "in.ark.words.txt", folder / "words.txt")
    (folder / "slf/9-damaged.slf").write_text("N=2 L=1\n")
    (folder / "npy/9-damaged.npy").write_bytes(b"\x93NUMPY")
    return folder


@pytest.fixture
def compared(cli, forks, inputs, tmp_path, monkeypatch):
    def run(command, status):
        results = []
        for jobs in 1, 2:
            (folder := tmp_path / str(jobs)).mkdir()
            monkeypatch.chdir(folder)
            Path("out.earlier").write_text("whole")
            words = command.replace("@", f"{inputs}/").split()
            results.append((cli(*words, "--jobs", jobs, status=status), contents(folder)))
            assert bool(forks) == (jobs > 1)
        assert results[0] == results[1]
        return results[0][0]

    return run


@pytest.mark.parametrize(
    ("command", "status", "said"),
    [
        ("lattice @slf --ref @ref --ctm out --mbr", 1, "unknown to"),
        ("lattice @slf --max-arcs 200 --json", 1, "fell back to a beam"),
        ("lattice @slf --hotwords-by-id @hot", 1, "9-damaged"),
        ("nbest @slf --nbest 5 --ref @ref -o out.jsonl", 1, "1 failure"),
        ("lattice @in.ark @slf -o out.slf", 1, "the input repeats"),
        ("lattice @in.ark --ref @ref -o out.ark", 0, "the lattices grew"),
        ("lattice @cut.ark --best out.earlier", 1, "is left as it was"),
        (f"ctc @npy --tokens {SAMPLE}/vocab.json --ref @ref --hotwords-by-id @hot", 1, "9-damaged"),
    ],
)
def test_results_and_messages(compared, command, status, said):
    assert (
        said in compared(f"{command} --lm @lm.rlm" + " --add-lm" * (".ark " in command), status).err
    )


@pytest.mark.parametrize("form", format_names(written=True))
@pytest.mark.parametrize(("given", "status"), [("slf", 1), ("in.ark", 0)])
def test_every_output_format(compared, form, given, status):
    compared(f"lattice @{given} --lm @lm.rlm --add-lm --keep 3 -o out --to {form}", status)
