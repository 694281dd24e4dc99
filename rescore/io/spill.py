"""Spilling to temporary files: mapped arrays, stored objects, and input that must wait.

Code reads a mapped file as any array. When the process nears its memory limit, a monitor hands the
file's pages back to the system, which writes them to disk as it needs the room.
"""

import io
import mmap
import os
import pickle
import tempfile
import threading
import time
import weakref
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import islice
from pathlib import Path
from types import FunctionType
from typing import IO, Any, TypeVar

import numpy as np

from rescore.base.errors import RescoreError

_Item = TypeVar("_Item")
HELD_BLOCKS = 4
_INTERVAL = 0.002
_TRIGGER = 0.7
"""The share of the limit at which pages are released; the rest covers the monitor's delay."""
_LEAST_PROGRESS = 48 << 20
"""Growth allowed between releases, so that work goes on under a limit that cannot be met."""


class SpillFile:
    """A nameless file, which vanishes however the process ends. Threads may share one."""

    def __init__(self) -> None:
        self._size = 0
        self._file: IO[bytes] | None = None
        self._lock = threading.Lock()

    def mapped(self, size: int, memory: int) -> mmap.mmap:
        """The file, grown with zeros to `size` bytes, in a process that may use `memory` bytes."""
        with self._opened() as file:
            # Claim the blocks now: a full disk met through a mapping kills the process.
            if size > self._size and hasattr(os, "posix_fallocate"):
                os.posix_fallocate(file.fileno(), self._size, size - self._size)
            self._size = max(size, self._size)
            file.truncate(self._size)
            mapping = mmap.mmap(file.fileno(), size)
        _monitor.add(mapping, memory)
        return mapping

    @contextmanager
    def _opened(self) -> Iterator[IO[bytes]]:
        try:
            with self._lock:
                if self._file is None:
                    self._file = tempfile.TemporaryFile()  # noqa: SIM115
                    weakref.finalize(self, _close, self._file)
                yield self._file
        except OSError as error:
            raise RescoreError(
                f"cannot spill to disk: {(error.strerror or str(error)).lower()}",
                "Set TMPDIR to a folder with more room.",
                file=tempfile.tempdir,
            ) from None


def _close(file: IO[bytes]) -> None:
    with suppress(OSError):  # a full disk has been reported already
        file.close()


def _kept(key: int) -> None:
    """In a store's pickle, it stands for the look-up of an object that stayed in memory."""


class SpillStore(SpillFile):
    """Objects by number. One is replaced in place until it is `growth` times its first size.

    Functions and objects of the `shared` classes, which are not built-in ones, stay in memory and
    keep their identity.
    """

    def __init__(self, shared: tuple[type, ...] = (), growth: int = 1) -> None:
        super().__init__()
        self._shared, self._growth = (*shared, FunctionType), growth
        self._kept: dict[int, Any] = {}
        self._slots: dict[int, tuple[int, int, list[int]]] = {}
        """Each object's offset, its room, and the sizes of its pickle and of its arrays."""

    def put(self, key: int, item: object) -> None:
        kept, shared = self._kept, self._shared

        class Pickler(pickle.Pickler):
            def reducer_override(self, item: Any) -> Any:
                """Unlike `persistent_id`, it is not called for each string and number."""
                if type(item) not in shared or item is _kept:
                    return NotImplemented
                return _kept, (id(kept.setdefault(id(item), item)),)

        pickled = io.BytesIO()
        arrays: list[pickle.PickleBuffer] = []
        Pickler(pickled, 5, buffer_callback=arrays.append).dump(item)
        pieces = [memoryview(pickled.getvalue()), *(array.raw() for array in arrays)]
        sizes = [piece.nbytes for piece in pieces]
        with self._opened() as file:
            offset, room, _ = self._slots.get(key, (0, 0, sizes))
            if sum(sizes) > room:  # spare room takes no disk until it is written
                offset, room = self._size, self._growth * sum(sizes)
                self._size += room
            file.seek(offset)
            file.writelines(pieces)
            file.flush()
            self._slots[key] = offset, room, sizes

    def take(self, key: int) -> Any:
        kept, (offset, _, sizes) = self._kept, self._slots[key]

        class Unpickler(pickle.Unpickler):
            def find_class(self, module: str, name: str) -> Any:
                found = super().find_class(module, name)
                return kept.__getitem__ if found is _kept else found

        pieces = [np.empty(size, np.uint8).data for size in sizes]
        with self._opened() as file:
            file.seek(offset)
            for piece in pieces:
                file.readinto(piece)  # type: ignore[attr-defined]
        return Unpickler(io.BytesIO(pieces[0]), buffers=pieces[1:]).load()


def read_ahead(blocks: Iterable[_Item], shared: tuple[type, ...] = ()) -> Iterator[_Item]:
    """Use up `blocks` before the first is passed on. All but a few wait in a `SpillStore`."""
    blocks, store, count = iter(blocks), SpillStore(shared), 0
    held = list(islice(blocks, HELD_BLOCKS))
    for count, block in enumerate(blocks, 1):
        store.put(count, block)
    while held:
        yield held.pop(0)
    yield from map(store.take, range(1, count + 1))


class _MemoryMonitor:
    """A thread that runs while any mapping lives, so it also covers writing the model."""

    def __init__(self) -> None:
        self._limits: weakref.WeakKeyDictionary[mmap.mmap, int] = weakref.WeakKeyDictionary()
        self._lock = threading.Lock()
        self._thread: threading.Thread | None = None

    def add(self, mapping: mmap.mmap, limit: int) -> None:
        if not hasattr(mmap, "MADV_DONTNEED"):
            return
        with self._lock:
            self._limits[mapping] = limit
            if self._thread is None or not self._thread.is_alive():
                self._thread = threading.Thread(target=self._run, daemon=True)
                self._thread.start()

    def _run(self) -> None:
        floor = 0
        while True:
            with self._lock:
                limit = min(self._limits.values(), default=0)
                if not limit:
                    self._thread = None
                    return
            resident = _resident_bytes()
            floor = min(floor, resident)
            if not resident or resident > max(_TRIGGER * limit, floor + _LEAST_PROGRESS):
                self._release()
                floor = _resident_bytes(private=True)
            time.sleep(_INTERVAL if resident else 50 * _INTERVAL)

    def _release(self) -> None:
        with self._lock:
            for mapping in list(self._limits):
                mapping.madvise(mmap.MADV_DONTNEED)


def _resident_bytes(*, private: bool = False) -> int:
    """The memory in use, or 0 where the system does not tell."""
    try:
        _, resident, shared, *_ = map(int, Path("/proc/self/statm").read_bytes().split())
    except OSError:
        return 0
    # Libraries count as shared, and take about this much.
    return (
        (resident - shared) * mmap.PAGESIZE + (128 << 20) if private else resident * mmap.PAGESIZE
    )


_monitor = _MemoryMonitor()
