"""Timing whole processes."""

import os
import subprocess
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

_REPEAT_UNDER_SECONDS = 8
_ROUNDS = 3
_MOST_MEGABYTES = 12_000


@dataclass(frozen=True)
class Run:
    seconds: float
    cpu_seconds: float
    megabytes: float
    """The peak resident size of the largest process, mapped files included."""
    output: str


def run_once(command: str, folder: Path) -> Run:
    """Run a shell command. Its failure is an error."""
    with tempfile.TemporaryFile() as output:
        started = time.perf_counter()
        process = subprocess.Popen(
            ["bash", "-o", "pipefail", "-ec", command],
            cwd=folder,
            stdout=output,
            stderr=output,
        )
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - started
        process.returncode = status
        output.seek(0)
        text = output.read().decode(errors="replace")
    if status:
        raise RuntimeError(f"{command}\nfailed:\n{text[-2000:]}")
    if (megabytes := usage.ru_maxrss / 1024) > _MOST_MEGABYTES:
        raise RuntimeError(f"{command}\ntook {megabytes:,.0f} MB; make the job smaller")
    return Run(seconds, usage.ru_utime + usage.ru_stime, megabytes, text)


def measure(command: str, folder: Path) -> Run:
    return measure_in_turn([command], folder)[0]


def measure_in_turn(
    commands: list[str],
    folder: Path,
    short: float = _REPEAT_UNDER_SECONDS,
) -> list[Run]:
    """The median run of each command that takes under `short` seconds, and one run of the others.

    They take turns, so that a change in the machine's speed meets them all.
    """
    series = [[run_once(command, folder)] for command in commands]
    for _ in range(_ROUNDS - 1):
        for command, runs in zip(commands, series, strict=True):
            if runs[0].seconds < short:
                runs.append(run_once(command, folder))
    return [sorted(runs, key=lambda run: run.seconds)[len(runs) // 2] for runs in series]
