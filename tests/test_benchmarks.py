from pathlib import Path

from benchmarks.__main__ import run_tasks
from benchmarks.inputs import remove_unless_needed
from benchmarks.page import Page
from benchmarks.tasks import Task, all_tasks

HEAD = "| job | s | source |\n|---|---|---|\n"


def test_every_job_has_a_table_and_a_title_of_its_own():
    page, tasks = Page(Path(__file__).parents[1] / "docs/benchmarks.md"), all_tasks()
    assert len({(task.table, task.title) for task in tasks}) == len(tasks)
    assert {page.version(task.table, "no such job") for task in tasks} == {None}


def test_rows_are_written_job_by_job_and_a_failure_costs_only_its_own(tmp_path):
    def fail(*_):
        raise RuntimeError

    (file := tmp_path / "page.md").write_text(f"{HEAD}| a | 1 | v1 |\n| b | 3 | v1 |\n")
    jobs = {"a": lambda _: ["4"], "b": fail, "c": lambda _: ["5"]}
    tasks = [Task(name, "job | s", name, "", row) for name, row in jobs.items()]
    assert run_tasks(tasks, page := Page(file), "v2", tmp_path) == 1
    assert file.read_text() == f"{HEAD}| a | 4 | v2 |\n| b | 3 | v1 |\n| c | 5 | v2 |\n"
    assert [page.version("job | s", name) for name in "abcd"] == ["v2", "v1", "v2", None]


def test_only_our_files_go_and_only_after_their_last_use(tmp_path):
    kept = {"notes.txt", "books.txt", "lmplz-4.rlm"}
    for name in (*kept, "ours.arpa", "lmplz-4.arpa", "words-7.txt"):
        (tmp_path / name).touch()
    remove_unless_needed(tmp_path, ["ppl {lmplz-4.rlm}", "train {words-9.txt}"])
    assert {path.name for path in tmp_path.iterdir()} == kept
