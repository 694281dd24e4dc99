"""Running work in forked processes, for steps so short that threads would queue for the GIL.

A worker starts with all that its parent had loaded. What it changes is lost, so a step keeps its
counts and notes in a method marked `in_parent`, of an object that was given to `inherit`.
"""

import functools
import gc
import io
import logging
import os
import pickle
import signal
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from typing import TYPE_CHECKING, Any, NamedTuple, NoReturn, TypeVar, cast
from weakref import WeakValueDictionary

from rescore.base.errors import RescoreError, log

if TYPE_CHECKING:
    from multiprocessing.connection import Connection

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
_Procedure = TypeVar("_Procedure", bound=Callable[..., None])
_Call = tuple[Callable[..., None], tuple[Any, ...]]
_AHEAD = 4
"""Answers for each worker that may wait for an earlier one."""

_allowed = False
_shared: WeakValueDictionary[int, Any] = WeakValueDictionary()
_inherited: dict[int, Any] = {}
"""What was shared when the workers started, by address. A fork keeps addresses."""
_calls: list[_Call] | None = None
"""In a worker, those that the parent is to make."""


def allow_forks(*, allowed: bool) -> None:
    """Only for a command's own process: a fork can break the threads and devices of other code."""
    global _allowed
    _allowed = allowed and sys.platform == "linux"  # macOS's libraries do not survive a fork


def may_fork() -> bool:
    return _allowed and _calls is None


def inherit(shared: object) -> None:
    """Let workers and their parent refer to `shared`, instead of sending copies of it."""
    _shared[id(shared)] = shared


def in_parent(method: _Procedure) -> _Procedure:
    """Mark a method whose effect must outlive a worker. Its calls keep the order of the input."""

    @functools.wraps(method)
    def call(self: object, *arguments: Any) -> None:
        if _calls is None:
            method(self, *arguments)
        else:
            assert id(self) in _inherited
            _calls.append((call, (self, *arguments)))

    return cast("_Procedure", call)


def forked_map(
    function: Callable[[_Item], _Result], items: Iterable[_Item], jobs: int
) -> Iterator[_Result]:
    """`map` in up to `jobs` processes: lazy, and in input order. Items and results are pickled."""
    _inherited.update(_shared)
    pool, rest = _Pool(function, jobs), iter(items)
    try:
        while True:
            try:
                item = next(rest)
            except StopIteration:
                break
            except Exception:  # as with `map`, the items before a fault still count
                yield from pool.results(leaving=0)
                raise
            yield from pool.results(leaving=_AHEAD * jobs)
            pool.submit(item)
        yield from pool.results(leaving=0)
    finally:
        pool.stop()
        _inherited.clear()


class _Answer(NamedTuple):
    calls: list[_Call]
    result: Any = None
    error: Exception | None = None


class _Pool:
    """It has no threads, so it can fork whenever one more worker would help."""

    def __init__(self, function: Callable[[Any], Any], size: int) -> None:
        self._function, self._size = function, size
        self._processes: dict[Connection, int] = {}
        self._busy: dict[Connection, int] = {}
        self._answers: dict[int, _Answer] = {}
        self._submitted = self._given = 0

    def submit(self, item: object) -> None:
        if len(self._busy) == len(self._processes) < self._size:
            self._start()
        if not self._processes:  # the system refuses to fork
            self._answers[self._submitted] = _Answer([], self._function(item))
        else:
            if len(self._busy) == len(self._processes):
                self._collect(None)
            worker = next(it for it in self._processes if it not in self._busy)
            self._busy[worker] = self._submitted
            with suppress(ConnectionError):  # `_collect` finds that it has ended
                worker.send_bytes(_pickled(item))
        self._submitted += 1

    def results(self, *, leaving: int) -> Iterator[Any]:
        """Those that are ready, and as many more as leave `leaving` to come."""
        self._collect(0)
        while self._given in self._answers or self._submitted - self._given > leaving:
            while self._given not in self._answers:
                self._collect(None)
            calls, result, error = self._answers.pop(self._given)
            self._given += 1
            for function, arguments in calls:
                function(*arguments)
            if error:
                raise error
            yield result

    def stop(self) -> None:
        for worker, process in self._processes.items():
            worker.close()
            if worker in self._busy:
                os.kill(process, signal.SIGTERM)  # as Ctrl-C, so that it removes its drafts
        for process in self._processes.values():
            with suppress(ChildProcessError):  # where SIGCHLD is ignored
                os.waitpid(process, 0)

    def _start(self) -> None:
        from multiprocessing.connection import Pipe

        try:
            ours, theirs = Pipe()
            # Python 3.12 warns if there are threads. Ours hold no lock that a worker takes.
            with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
                process = os.fork()
        except OSError:
            self._size = len(self._processes)
            return
        if not process:
            _serve(self._function, theirs, [ours, *self._processes])
        theirs.close()
        self._processes[ours] = process

    def _collect(self, seconds: float | None) -> None:
        if not self._busy:
            return
        from multiprocessing.connection import wait

        for worker in cast("list[Connection]", wait(self._busy, seconds)):
            try:
                data = worker.recv_bytes()
            except (EOFError, OSError):
                raise RescoreError(
                    "a worker process was killed, perhaps for lack of memory",
                    "Use fewer --jobs, a smaller model or a larger machine.",
                ) from None
            self._answers[self._busy.pop(worker)] = pickle.loads(data)


def _serve(
    function: Callable[[Any], Any], parent: "Connection", others: "list[Connection]"
) -> NoReturn:
    """A worker's life. It ends when the parent does, and runs none of the parent's clean-up."""
    global _calls
    try:
        gc.freeze()  # a collection would copy the pages that the processes share
        for connection in others:
            connection.close()
        log.handlers = [_Forwarding()]
        while True:
            item, _calls = pickle.loads(parent.recv_bytes()), []
            try:
                answer = _pickled(_Answer(_calls, function(item)))
            except Exception as error:
                import traceback

                error.add_note(traceback.format_exc())
                answer = _pickled(_Answer(_calls, error=error))
            parent.send_bytes(answer)
    finally:
        os._exit(0)


class _Forwarding(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        assert _calls is not None
        _calls.append((_say, (record.levelno, record.getMessage())))


@functools.cache
def _say(level: int, message: str) -> None:
    """Once, since each worker may notice the same thing."""
    log.log(level, "%s", message)


class _Pickler(pickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        return (_inherited_at, (id(value),)) if id(value) in _inherited else NotImplemented


def _inherited_at(address: int) -> Any:
    return _inherited[address]


def _pickled(value: object) -> memoryview:
    _Pickler(stream := io.BytesIO(), pickle.HIGHEST_PROTOCOL).dump(value)
    return stream.getbuffer()
