"""Where we are slow: each case of a job beside its plainest, in CPU time.

A case runs as a command and from Python, on a small and a large input. From Python its model and
its kernels are loaded beforehand, as in a server.
"""

import contextlib
import logging
import resource
import shlex
import shutil
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np

import rescore
from benchmarks.inputs import with_inputs
from benchmarks.measure import run_once
from benchmarks.survey_jobs import Options, Survey

TABLE = "job | command's s | Python's s | cases over five times that"
_WORTH_A_LOOK = 5
_ENOUGH_SECONDS = 0.1
"""A quicker call is repeated for this long, and its best time counts."""


def row(survey: Survey, folder: Path) -> list[str]:
    """The plainest case's times, and the slow cases. All times go to standard error."""
    logging.getLogger("rescore").setLevel(logging.ERROR)
    times = {}
    for name, options in survey.cases.items():
        times[name] = _times(survey, {**survey.always, **options}, folder)
        print(f"    {name:24}", *(f"{it:9.5f}" for it in times[name]), file=sys.stderr)
    plainest = next(iter(times.values()))
    worst = {
        name: max(its / base for its, base in zip(found, plainest, strict=True) if base)
        for name, found in times.items()
    }
    slow = sorted((it for it in worst if worst[it] > _WORTH_A_LOOK), key=worst.__getitem__)
    return [
        *(_pair(plainest[first : first + 2]) for first in (0, 2)),
        ", ".join(f"{name} {worst[name]:.0f}×" for name in reversed(slow)),
    ]


def _pair(seconds: list[float]) -> str:
    shown = (np.format_float_positional(it, 2, fractional=False, trim="-") for it in seconds if it)
    return ", ".join(dict.fromkeys(shown))


def _times(survey: Survey, options: Options, folder: Path) -> list[float]:
    """Of the command on each input, and then of the call. What does not exist takes 0."""
    small, large = (_sized(survey, options, size, folder) for size in (0, 1))
    times = []
    for exists, timed in ((survey.command, _command), (survey.call, _call)):
        first = timed(survey, *small, folder) if exists else 0.0
        times += [first, timed(survey, *large, folder) if exists and large != small else first]
    return times


def _sized(
    survey: Survey, options: Options, size: int, folder: Path
) -> tuple[list[str], dict[str, Any]]:
    chosen = {key: it[size] if isinstance(it, tuple) else it for key, it in options.items()}
    return with_inputs(survey.inputs[size], folder).split(), {
        key: with_inputs(it, folder) if isinstance(it, str) else it
        for key, it in chosen.items()
        if it is not None
    }


def _command(survey: Survey, inputs: list[str], options: Options, folder: Path) -> float:
    options, words = dict(options), ["rescore", *survey.command.split(), *inputs]
    if "MODEL" in words:
        words[words.index("MODEL")] = options.pop("lm", None) or options.pop("model")
    for key, value in options.items():
        words += [f"--{key.replace('_', '-')}", *([] if value is True else [str(value)])]
    for output in ("ours.decode", "ours.lang"):
        shutil.rmtree(folder / output, ignore_errors=True)
    return run_once(shlex.join(words), folder).cpu_seconds


def _call(survey: Survey, inputs: list[str], options: Options, folder: Path) -> float:
    assert survey.call
    with contextlib.chdir(folder):
        if "lm" in options:
            options = {**options, "lm": rescore.load_model(options["lm"])}
        times: list[float] = []
        # The first call also imports modules and loads kernels, which matters only if it is short.
        while sum(times[1:]) < _ENOUGH_SECONDS and sum(times) < 20 * _ENOUGH_SECONDS:
            started = _cpu_seconds()
            survey.call(*inputs, **options)
            times.append(_cpu_seconds() - started)
    return min(times)


def _cpu_seconds() -> float:
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime
