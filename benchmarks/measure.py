"""Timing whole processes."""

import os
import subprocess
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

_REPEAT_UNDER_SECONDS = 6


@dataclass(frozen=True)
class Run:
    seconds: float
    megabytes: float
    """The peak resident size of the largest process, mapped files included."""
    output: str


def run_once(command: str, folder: Path, cores: int | None = None) -> Run:
    """Run a shell command on the first `cores` cores. Its failure is an error."""
    allowed = sorted(os.sched_getaffinity(0))[:cores]
    with tempfile.TemporaryFile() as output:
        started = time.perf_counter()
        process = subprocess.Popen(
            ["bash", "-o", "pipefail", "-ec", command],
            cwd=folder,
            stdout=output,
            stderr=output,
            preexec_fn=lambda: os.sched_setaffinity(0, allowed),
        )
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - started
        process.returncode = status
        output.seek(0)
        text = output.read().decode(errors="replace")
    if status:
        raise RuntimeError(f"{command}\nfailed:\n{text[-2000:]}")
    return Run(seconds, usage.ru_maxrss / 1024, text)


def measure(command: str, folder: Path, cores: int | None = None) -> Run:
    """One run of a long command, or the median of three of a short one."""
    runs = [run_once(command, folder, cores)]
    if runs[0].seconds < _REPEAT_UNDER_SECONDS:
        runs += [run_once(command, folder, cores) for _ in range(2)]
    return sorted(runs, key=lambda run: run.seconds)[len(runs) // 2]
