"""The time of one Gibbs sweep beside cpyp's, from the difference between two runs of each."""

import re
from collections.abc import Iterator
from pathlib import Path

from benchmarks.measure import measure, run_once

_TRAIN, _TEST = "data/text/ami/train.txt", "data/text/ami/test.txt"
_FEW, _SOME, _MANY = 2, 10, 202


def _ours(sweeps: int) -> str:
    options = f"--method hpylm --burn-in {sweeps - 1} --samples 1 --thin 1"
    return f"rescore train {_TRAIN} {options} -o ours.rlm"


def sweep_rows(folder: Path, core_counts: list[int]) -> Iterator[list[str]]:
    short, long = (run_once(f"hpyplm {_TRAIN} {_TEST} {n}", folder, 1) for n in (_FEW, _SOME))
    peer = (long.seconds - short.seconds) / (_SOME - _FEW)
    theirs = float(re.findall(r"Perplexity: ([\d.]+)", long.output)[-1])
    tested = run_once(f"{_ours(_SOME)}; rescore ppl {_TEST} --lm ours.rlm --json", folder).output
    perplexity = float(re.findall(r'"perplexity": ([\d.]+)', tested)[0])
    if perplexity > 1.003 * theirs:
        raise AssertionError(f"after {_SOME} sweeps we have {perplexity} and cpyp {theirs}")
    for cores in core_counts:
        few, many = (measure(_ours(sweeps), folder, cores) for sweeps in (_FEW, _MANY))
        sweep = (many.seconds - few.seconds) / (_MANY - _FEW)
        yield [
            *("a Pitman-Yor sweep, AMI trigram", "cpyp", str(cores)),
            *(f"{sweep:.4f}", f"{peer:.2f}", f"{peer / sweep:.0f}×"),
            *(f"{many.megabytes:,.0f}", f"{many.megabytes / long.megabytes:.2f}"),
            f"{perplexity:.2f} and {theirs:.2f} after {_SOME} sweeps",
        ]
