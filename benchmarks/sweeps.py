"""The time of one Gibbs sweep beside cpyp's, from the difference between two runs of each."""

import re
from pathlib import Path
from typing import NamedTuple

from benchmarks.inputs import with_inputs
from benchmarks.measure import measure, run_once


class Corpus(NamedTuple):
    name: str
    train: str
    test: str
    peer_sweeps: int
    our_sweeps: int


CORPORA = {
    "sweep": Corpus("AMI", "data/text/ami/train.txt", "data/text/ami/test.txt", 10, 200),
    "sweep-10m": Corpus("10M words", "{part-1.txt}", "data/text/librispeech/test.txt", 2, 40),
}


def sweep_row(corpus: Corpus, folder: Path) -> list[str]:
    _, train, test, peer_sweeps, our_sweeps = corpus
    train = with_inputs(train, folder)

    def ours(sweeps: int) -> str:
        options = f"--method hpylm --burn-in {sweeps - 1} --samples 1 --thin 1"
        return f"rescore train {train} {options} -o ours.rlm"

    short, long = (run_once(f"hpyplm {train} {test} {n}", folder) for n in (1, peer_sweeps))
    peer = (long.seconds - short.seconds) / (peer_sweeps - 1)
    theirs = float(re.findall(r"Perplexity: ([\d.]+)", long.output)[-1])
    tested = run_once(f"{ours(peer_sweeps)}; rescore ppl {test} --lm ours.rlm --json", folder)
    perplexity = float(re.findall(r'"perplexity": ([\d.]+)', tested.output)[0])
    if perplexity > 1.003 * theirs:
        raise AssertionError(f"after {peer_sweeps} sweeps we have {perplexity} and cpyp {theirs}")
    few, many = (measure(ours(sweeps), folder) for sweeps in (1, our_sweeps))
    sweep = (many.seconds - few.seconds) / (our_sweeps - 1)
    cpu = (many.cpu_seconds - few.cpu_seconds) / (our_sweeps - 1)
    return [
        *("cpyp", f"{sweep:.3f}", f"{peer:.2f}", f"{peer / sweep:.0f}×", f"{peer / cpu:.0f}×"),
        *(f"{many.megabytes:,.0f}", f"{many.megabytes / long.megabytes:.2f}"),
        f"{perplexity:.2f} and {theirs:.2f} after {peer_sweeps} sweeps",
    ]
