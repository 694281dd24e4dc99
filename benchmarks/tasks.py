"""Every job as a task: what it needs, and how its row of a table is measured."""

import shlex
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

from benchmarks import survey, untuned
from benchmarks.inputs import PYTHON, with_inputs
from benchmarks.jobs import JOBS, Job
from benchmarks.measure import measure, measure_in_turn, run_once
from benchmarks.own_jobs import FIRST_RUNS, GROWTH, SCALE, TWO_CORES
from benchmarks.survey_jobs import SURVEYS
from benchmarks.sweeps import CORPORA, sweep_row

_PEERS = "job | peer | our s | peer's s | faster | in CPU time | our MB | MB ÷ peer's | answers"
_FIRST_RUNS = "job | first run's s | ÷ `import numba` | second's s"
_TWO_CORES = "job | s with `--jobs 1` | s with `--jobs 2` | faster"
_GROWTH = "job | size | s | s at 10× | MB | MB at 10×"
_SCALE = "job | s | MB"


class Task(NamedTuple):
    name: str
    table: str
    title: str
    commands: str
    """They name its inputs, which are kept until it has run."""
    row: Callable[[Path], list[str]]
    """From the work folder, the cells after the title."""
    needs: tuple[str, ...] = ()


def all_tasks() -> list[Task]:
    tasks = [
        Task(name, _PEERS, job.title, job.ours + job.peer, partial(_job_row, job), job.needs)
        for name, job in JOBS.items()
    ]
    for name, corpus in CORPORA.items():
        title, row = f"a Pitman-Yor trigram sweep, {corpus.name}", partial(sweep_row, corpus)
        tasks.append(Task(name, _PEERS, title, corpus.train, row, ("hpyplm",)))
    for title, command in FIRST_RUNS.items():
        tasks.append(Task("first-run", _FIRST_RUNS, title, command, partial(_first_row, command)))
    for title, command in TWO_CORES.items():
        tasks.append(Task("cores", _TWO_CORES, title, command, partial(_two_cores, command)))
    for title, (command, size) in GROWTH.items():
        both = [command.replace("SIZE", str(number)) for number in (size, 10 * size)]
        tasks.append(Task("growth", _GROWTH, title, "".join(both), partial(_growth, both, size)))
    for title, command in SCALE.items():
        tasks.append(Task("scale", _SCALE, title, command, partial(_scale_row, command)))
    # These run in this process, so they come last: a child's peak memory starts at its parent's.
    for title, cases in SURVEYS.items():
        row = partial(survey.row, cases)
        tasks.append(Task("survey", survey.TABLE, title, str(cases), row, cases.needs))
    for table, jobs in untuned.TABLES.items():
        tasks += [Task("untuned", table, it, "", partial(untuned.row, jobs[it])) for it in jobs]
    return tasks


def _job_row(job: Job, folder: Path) -> list[str]:
    peer, ours = measure_in_turn([with_inputs(it, folder) for it in (job.peer, job.ours)], folder)
    return [
        *(job.peer_name, f"{ours.seconds:.2f}", f"{peer.seconds:.2f}"),
        *(f"{peer.seconds / ours.seconds:.1f}×", f"{peer.cpu_seconds / ours.cpu_seconds:.1f}×"),
        *(f"{ours.megabytes:,.0f}", f"{ours.megabytes / peer.megabytes:.2f}"),
        job.check(ours.output, peer.output, folder),
    ]


def _first_row(command: str, folder: Path) -> list[str]:
    with tempfile.TemporaryDirectory() as scratch:
        cache = shlex.quote(f"{scratch}/cache")
        script = f"export NUMBA_CACHE_DIR={cache}; {with_inputs(command, folder)}"
        commands = [f"{PYTHON} -c 'import numba'", f"rm -rf {cache}; {script}", script]
        unit, first, second = (run.seconds for run in measure_in_turn(commands, folder, short=20))
    return [f"{first:.1f}", f"{first / unit:.0f}", f"{second:.1f}"]


def _two_cores(command: str, folder: Path) -> list[str]:
    command = with_inputs(command, folder) + "; mv ours.txt ours.JOBS"
    one, two = measure_in_turn([command.replace("JOBS", jobs) for jobs in "12"], folder, 60)
    run_once("cmp ours.1 ours.2", folder)
    return [f"{one.seconds:.2f}", f"{two.seconds:.2f}", f"{one.seconds / two.seconds:.2f}×"]


def _growth(commands: list[str], size: int, folder: Path) -> list[str]:
    usual, larger = (measure(with_inputs(command, folder), folder) for command in commands)
    return [
        *(f"{size:,}", f"{usual.seconds:.2f}", f"{larger.seconds:.2f}"),
        *(f"{usual.megabytes:,.0f}", f"{larger.megabytes:,.0f}"),
    ]


def _scale_row(command: str, folder: Path) -> list[str]:
    run = measure(with_inputs(command, folder), folder)
    return [f"{run.seconds:.1f}", f"{run.megabytes:,.0f}"]
