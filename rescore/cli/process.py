"""Setting up a command's process: its standard streams, its signals and its start-up."""

import _thread
import gc
import io
import os
import signal
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NoReturn

from rescore.base.processes import allow_forks

# What a terminal, a scheduler or a limit on CPU time sends to end a job. No system has them all.
_ENDINGS = ("SIGINT", "SIGTERM", "SIGHUP", "SIGXCPU", "SIGUSR1", "SIGUSR2", "SIGBREAK")
_CLEAN_UP_SECONDS = 1.0
_COLLECT_EVERY = 20_000


def exit_after(work: Callable[[], int]) -> NoReturn:
    """Prepare the process, and end it with the status that `work` returns."""
    # Before numpy loads: its idle threads would slow start-up and ignore --jobs.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(_COLLECT_EVERY)  # imports make many objects and no garbage
    _prepare_streams()
    _Interrupter().install()
    allow_forks(allowed=True)
    status = work()
    try:
        sys.stdout.flush()
    except OSError:  # or Python would report it again at exit
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    gc.freeze()  # or Python would search all modules for garbage on its way out
    sys.exit(status)


class _Interrupter:
    """Turns signals into KeyboardInterrupt, so that drafts are removed on the way out."""

    def __init__(self) -> None:
        self._raised = -_CLEAN_UP_SECONDS

    def install(self) -> None:
        for name in _ENDINGS:
            number = getattr(signal, name, None)
            if number and signal.getsignal(number) != signal.SIG_IGN:  # as under nohup
                signal.signal(number, self._interrupt)
        sys.unraisablehook = self._unraisable

    def _interrupt(self, *_: object) -> None:
        # A closing terminal sends SIGHUP twice, and the second must not cut the clean-up short.
        if (now := time.monotonic()) - self._raised >= _CLEAN_UP_SECONDS:
            self._raised = now
            raise KeyboardInterrupt

    def _unraisable(self, fault: Any) -> None:
        """Python drops what is raised in a finaliser or a callback, so interrupt again."""
        if fault.exc_type is KeyboardInterrupt:
            self._raised = -_CLEAN_UP_SECONDS
            threading.Timer(0.01, _thread.interrupt_main, [signal.SIGTERM]).start()
        else:
            sys.__unraisablehook__(fault)


class _Log(io.RawIOBase):
    """Drops what cannot be written: a full disk or a closed terminal must not cost a result."""

    def __init__(self, stream: Any) -> None:
        self._stream = stream  # which would close its file if it were collected
        self._raw = getattr(stream.buffer, "raw", stream.buffer)

    def writable(self) -> bool:
        return True

    def isatty(self) -> bool:
        return bool(self._raw.isatty())

    def fileno(self) -> int:
        return int(self._raw.fileno())

    def write(self, data: Any) -> int:
        with suppress(OSError):
            return self._raw.write(data) or len(data)
        return len(data)


def _prepare_streams() -> None:
    for name, mode in ("stdin", "r"), ("stdout", "w"), ("stderr", "w"):
        if getattr(sys, name) is None:  # closed, so an output file would get its descriptor
            setattr(sys, name, open(os.devnull, mode, encoding="utf-8"))  # noqa: PTH123, SIM115
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")
    if isinstance(sys.stderr, io.TextIOWrapper):
        log = io.BufferedWriter(_Log(sys.stderr))
        sys.stderr = io.TextIOWrapper(
            log, sys.stderr.encoding, "backslashreplace", line_buffering=True
        )
