import io
import os
import sys
from pathlib import Path
from typing import NamedTuple

import pytest
from hypothesis import HealthCheck, settings

from rescore.base import processes
from rescore.base.jit import loading
from rescore.cli import main

pytest_plugins = ["tests.skips"]

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=50,
    database=None,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
settings.load_profile("seeded")

ROOT = Path(__file__).parents[1]


@pytest.fixture(scope="session")
def data():
    """The real corpora and recogniser output, which are not part of the project."""
    folder = Path(os.environ.get("RESCORE_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip(f"the reference data is not at {folder}; set RESCORE_DATA")
    return folder


@pytest.fixture(autouse=True)
def no_fall_back(monkeypatch):
    """Plain `njit` would hide a kernel that breaks the rules, such as one that allocates."""

    def fail(error):
        raise error

    monkeypatch.setattr(loading, "_fall_back", fail)


class Run(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def cli(capfd, monkeypatch):
    """Run `rescore ARGUMENTS...` in this process and check its exit status."""

    def run(*arguments, status=0, stdin=b""):
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(stdin)))
        capfd.readouterr()
        result = Run(
            main.run(main.group, list(map(str, arguments)), "rescore"), *capfd.readouterr()
        )
        assert result.status == status, result.err
        return result

    return run


@pytest.fixture
def forks(monkeypatch):
    """Let `cli` fork, as a command's own process does. The list gets an entry for each fork."""
    if sys.platform != "linux":
        pytest.skip("only Linux forks")
    made, fork = [], os.fork
    monkeypatch.setattr(processes, "_allowed", True)
    monkeypatch.setattr(os, "fork", lambda: made.append(True) or fork())
    return made


def contents(folder):
    """The bytes of each file below `folder`."""
    files = (file for file in folder.rglob("*") if file.is_file())
    return {str(file.relative_to(folder)): file.read_bytes() for file in files}
