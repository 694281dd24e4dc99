"""Running commands in the output folder, each once: what is finished is kept, with its CPU time."""

import hashlib
import json
import os
import resource
import shlex
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import rescore

_REPEAT_UNDER_SECONDS = 10


class NotRunError(Exception):
    """A result is missing, and was not asked for."""


class FailedError(Exception):
    """A command ended with an error, which it has printed."""


@dataclass(frozen=True)
class Result:
    facts: dict[str, Any]
    """What the command printed as JSON."""
    seconds: float | None


@dataclass(frozen=True)
class Workshop:
    folder: Path
    files: dict[str, str]
    """The shell command that makes each."""
    may_run: bool

    def rescore(self, name: str, *words: str, writes: str = "", timed: bool = False) -> Result:
        """Run `rescore`, unless it has run under this name with the same words and inputs."""
        for word in words:
            self._make(word)
        inputs = [self._state(word) for word in words if word != writes]
        key = hashlib.sha256(json.dumps([rescore.__version__, inputs]).encode()).hexdigest()
        file = self.folder / f"{name}.json"
        record = json.loads(file.read_bytes()) if file.exists() else {}
        if record.get("key") == key and "facts" in record and (self.folder / writes).exists():
            return Result(record["facts"], record["seconds"])
        if not self.may_run:
            raise NotRunError
        _keep(file, {"key": key})
        command = ["rescore", *words, "--json"]
        output, seconds = self._run(command)
        if any(word.startswith("hf:") for word in words):
            # An earlier attempt left its scores in the cache, so this one did only a part.
            timed = timed and not record
        elif timed and seconds < _REPEAT_UNDER_SECONDS:
            # The first run may have compiled loops, or read the model from disk.
            seconds = min(seconds, self._run(command, quiet=True)[1])
        result = Result(json.loads(output), seconds if timed else None)
        _keep(file, {"key": key, "command": shlex.join(command), **vars(result)})
        return result

    def _make(self, name: str) -> None:
        if name not in self.files:
            return
        command = self.files[name]
        inputs = [word for word in shlex.split(command) if word != name]
        file, record = self.folder / name, self.folder / f"{name}.json"
        if file.exists() and not record.exists():  # the user's own
            return
        for word in inputs:
            self._make(word)
        key = [self._state(word) for word in inputs]
        if file.exists() and json.loads(record.read_bytes())["key"] == key:
            return
        if not self.may_run:
            raise NotRunError
        partial = f"partial.{name}"
        _, seconds = self._run(["sh", "-ec", command], OUT=partial)
        (self.folder / partial).replace(file)
        # Taken again, since the command may itself write some of the files that it names.
        _keep(record, {"key": [self._state(word) for word in inputs], "seconds": seconds})

    def _state(self, word: str) -> str:
        """A word, and if it names files, what changes when they do."""
        path = self.folder / word
        files = sorted(path.rglob("*")) if os.path.isdir(path) else [path]  # noqa: PTH112
        marks = [file.stat() for file in files if os.path.isfile(file)]  # noqa: PTH113
        return " ".join([word, *(f"{mark.st_size}:{mark.st_mtime_ns}" for mark in marks)])

    def _run(self, command: list[str], quiet: bool = False, **names: str) -> tuple[bytes, float]:
        if not quiet:
            print(f"$ {command[-1] if names else shlex.join(command)}", file=sys.stderr, flush=True)
        names |= {"PYTHON": sys.executable, "RECIPE": str(Path(__file__).resolve().parent)}
        names["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        before = _cpu_seconds()
        run = subprocess.run(
            command,
            cwd=self.folder,
            env=os.environ | names,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL if quiet else None,
        )
        if run.returncode:
            raise FailedError
        return run.stdout, _cpu_seconds() - before


def _cpu_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def _keep(file: Path, record: dict[str, Any]) -> None:
    file.parent.mkdir(parents=True, exist_ok=True)
    partial = file.with_suffix(".partial")
    partial.write_text(json.dumps(record, indent=1))
    partial.replace(file)
