"""Run the benchmarks, and write their rows into docs/benchmarks.md as each one ends.

A job whose row is of the present source is passed over, so a run that was cut short resumes.
"""

import argparse
import compileall
import os
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

from benchmarks.inputs import remove_unless_needed
from benchmarks.measure import run_once
from benchmarks.page import Page
from benchmarks.tasks import Task, all_tasks
from rescore import RescoreError

ROOT = Path(__file__).parents[1]
_DISK = 15e9


def is_present(need: str) -> object:
    if need.startswith("module:"):
        return find_spec(need.removeprefix("module:"))
    return os.environ.get(need[1:]) if need.startswith("$") else shutil.which(need)


def source_version() -> str:
    """The last commit to the package, with a + if that has been edited since."""

    def git(*arguments: str) -> str:
        command = ["git", *arguments, "--", "rescore"]
        return subprocess.check_output(command, cwd=ROOT, text=True).strip()

    return git("log", "-1", "--format=%h") + "+" * bool(git("status", "--porcelain"))


def run_tasks(tasks: list[Task], page: Page, version: str, folder: Path) -> int:
    """Return the number that failed."""
    failures = 0
    for place, task in enumerate(tasks):
        print(f"{place + 1} of {len(tasks)}: {task.title}", file=sys.stderr)
        try:
            print(page.put(task.table, task.title, task.row(folder), version), flush=True)
        except (AssertionError, RuntimeError, RescoreError) as error:
            print(f"failed: {error}", file=sys.stderr)
            failures += 1
        remove_unless_needed(folder, [later.commands for later in tasks[place + 1 :]])
    return failures


def main() -> None:
    tasks = all_tasks()
    names = list(dict.fromkeys(task.name for task in tasks))
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("jobs", nargs="*", help=f"some of {', '.join(names)}; by default all")
    data = os.environ.get("RESCORE_DATA", ROOT.parent / "shared/data")
    parser.add_argument("--data", type=Path, default=data, help="the reference data")
    parser.add_argument("--work", type=Path, default=ROOT / "build/bench", help="needs 15 GB")
    parser.add_argument("--page", type=Path, default=ROOT / "docs/benchmarks.md")
    parser.add_argument("--again", action="store_true", help="also redo what is up to date")
    arguments = parser.parse_args()
    folder, page, version = arguments.work.resolve(), Page(arguments.page), source_version()
    if unknown := set(arguments.jobs) - set(names):
        parser.error(f"there is no job {unknown.pop()}")
    if not arguments.data.is_dir():
        parser.error(f"the reference data is not at {arguments.data}; give --data")

    pending = []
    for task in (task for task in tasks if task.name in (arguments.jobs or names)):
        is_current = page.version(task.table, task.title) == version and "+" not in version
        if absent := [need for need in task.needs if not is_present(need)]:
            print(f"skipped {task.name}: {', '.join(absent)} not found", file=sys.stderr)
        elif arguments.again or not is_current:
            pending.append(task)
    if not pending:
        return print("nothing is left to measure", file=sys.stderr)

    folder.mkdir(parents=True, exist_ok=True)
    if not arguments.jobs and shutil.disk_usage(folder).free < _DISK:
        parser.error(f"{folder} has less than 15 GB free; give --work")
    (folder / "data").unlink(missing_ok=True)
    (folder / "data").symlink_to(arguments.data.resolve())
    # As after `pip install`, even where Python is told to write no byte code.
    compileall.compile_dir(ROOT / "rescore", quiet=1)
    if any(task.name != "first-run" for task in pending):
        run_once("rescore warm-up", folder)
    sys.exit(bool(run_tasks(pending, page, version, folder)))


if __name__ == "__main__":
    main()
