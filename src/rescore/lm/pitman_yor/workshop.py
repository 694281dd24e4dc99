"""The parts that one process looks after, and the threads that take them in turn."""

import pickle
import tempfile
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any, Protocol, TypeVar

from rescore.base.errors import RescoreError
from rescore.base.threads import thread_count
from rescore.lm.pitman_yor.franchise import Franchise
from rescore.lm.pitman_yor.layout import unigram_level
from rescore.lm.pitman_yor.part import Part
from rescore.lm.pitman_yor.partition import Partition

_Result = TypeVar("_Result")
_MEANWHILE = -1


class Crew(Protocol):
    """All the parts, wherever they are: in one workshop, or in one on each worker of a cluster."""

    workers: int

    def each(
        self,
        task: Callable[..., _Result],
        *arguments: Any,
        meanwhile: Callable[[], object] = ...,
    ) -> dict[int, _Result]:
        """`task(part, unigrams, *arguments)` for every part, by index; and `meanwhile` once."""


class Workshop:
    """Under a limit on `memory`, parts fill half of it, and the others wait on disk."""

    workers = 1

    def __init__(self, partition: Partition, jobs: int | None, memory: int | None) -> None:
        self.partition = partition
        self.threads = thread_count(jobs)
        self._room = None if memory is None else memory // 2
        self._parts: dict[int, Part | Path] = {}
        self._seconds: dict[tuple[object, int], float] = {}
        self._lock = threading.Lock()
        self._copies = threading.local()
        self._resources = ExitStack()
        self._folder: Path | None = None
        self._pool = ThreadPoolExecutor(self.threads)

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)
        self._parts.clear()
        self._resources.close()

    def add(self, part: Part) -> None:
        size = part.franchise.nbytes
        with self._lock:
            if self._room is None or (self.threads + 1) * size <= self._room:
                self._parts[part.index] = part
                self._room = self._room and self._room - size
            else:
                self._parts[part.index] = self._put_away(part)

    def scratch_folder(self) -> Path:
        """A folder that only this user can read, removed on closing."""
        if self._folder is None:
            folder = tempfile.TemporaryDirectory(prefix="rescore-parts-")
            self._folder = Path(self._resources.enter_context(folder))
        return self._folder

    def each(
        self,
        task: Callable[..., _Result],
        *arguments: Any,
        meanwhile: Callable[[], object] = lambda: None,
    ) -> dict[int, _Result]:
        """See `Crew`."""

        def run(index: int) -> _Result:
            if not hasattr(self._copies, "unigrams"):
                self._copies.unigrams = unigram_franchise(self.partition)
            waiting = self._parts[index]
            if isinstance(waiting, Part):
                return task(waiting, self._copies.unigrams, *arguments)
            with scratch_errors(), waiting.open("rb") as file:
                part = pickle.load(file)
            result = task(part, self._copies.unigrams, *arguments)
            self._put_away(part)
            return result

        work: dict[int, Callable[[], Any]] = {_MEANWHILE: meanwhile}
        work |= {index: partial(run, index) for index in sorted(self._parts)}
        results: dict[int, Any] = dict.fromkeys(work)

        def timed(index: int) -> None:
            began = time.perf_counter()
            results[index] = work[index]()
            self._seconds[task, index] = time.perf_counter() - began

        # Longest first, so that the threads end together.
        ranked = sorted(work, key=lambda index: -self._seconds.get((task, index), 0))
        deque((map if self.threads == 1 else self._pool.map)(timed, ranked), maxlen=0)
        del results[_MEANWHILE]
        return results

    def _put_away(self, part: Part) -> Path:
        with scratch_errors():
            path = self.scratch_folder() / f"part-{part.index}"
            # Writing over the old pages is much faster than freeing and allocating them.
            with path.open("r+b" if path.exists() else "wb") as file:
                pickle.dump(part, file, protocol=5)
        return path


def unigram_franchise(partition: Partition) -> Franchise:
    return Franchise([unigram_level(partition.word_counts)], 0, partition.order)


@contextmanager
def scratch_errors() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise RescoreError(
            f"cannot hold the waiting parts: {(error.strerror or str(error)).lower()}",
            "Set TMPDIR to a folder with more room.",
            file=tempfile.gettempdir(),
        ) from None
