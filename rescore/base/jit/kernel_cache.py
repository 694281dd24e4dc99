"""Kernels' machine code on disk. A file's name holds a hash of all that the code was compiled
from and for, so installations and machines can share a folder. A damaged file is a miss."""

import functools
import os
from collections.abc import Callable, Iterator
from contextlib import suppress
from importlib.util import find_spec, source_hash
from pathlib import Path
from typing import Any

import llvmlite

from rescore.base.instructions import WINDOW
from rescore.base.jit.dependencies import dependencies
from rescore.base.jit.machine_code import MachineCode, runs_baseline, target

PREBUILT = Path(__file__).with_name("prebuilt")
"""A platform wheel has every kernel here, compiled for a baseline processor."""


def read(function: Callable[..., Any]) -> MachineCode | None:
    prebuilt = [PREBUILT / f"{_stem(function)}.kernel"] if runs_baseline() else []
    for path in (*_places(function), *prebuilt):
        with suppress(OSError, ValueError):
            checksum, body = path.read_bytes().split(b" ", 1)
            if checksum == _hash(body).encode():
                results, symbols, object_file = body.split(b" ", 2)
                return MachineCode(object_file, results.decode(), symbols.decode())
    return None


def write(function: Callable[..., Any], code: MachineCode) -> bool:
    """Store the code in the first place that takes it, and say whether there was one."""
    body = f"{code.results} {code.symbols} ".encode() + code.object_file
    for path in _places(function):
        draft = path.with_suffix(f".{os.urandom(4).hex()}")
        with suppress(OSError):
            path.parent.mkdir(parents=True, exist_ok=True)
            try:
                draft.write_bytes(f"{_hash(body)} ".encode() + body)
                draft.replace(path)
            finally:
                draft.unlink(missing_ok=True)
            return True
    return False


@functools.cache
def _stem(function: Callable[..., Any]) -> str:
    source = _hash(f"{_generator()} {dependencies(function).description}".encode())
    return f"{function.__name__}.{source}"


def _places(function: Callable[..., Any]) -> Iterator[Path]:
    name = f"{_stem(function)}.{_toolchain()}.kernel"
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen, "asr-rescore", name)
        return
    yield Path(function.__code__.co_filename).with_name("__pycache__") / name
    with suppress(RuntimeError):  # a user without a home
        yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "asr-rescore", name)


@functools.cache
def _generator() -> str:
    """A hash of our own code that shapes the machine code."""
    names = "compiler", "instruction_code", "plain", "shortcuts"
    files = (Path(__file__).with_name(f"{name}.py") for name in names)
    settings = WINDOW, object.__basicsize__, os.environ.get("NUMBA_BOUNDSCHECK", "0")
    return repr((settings, [_hash(file.read_bytes()) for file in files]))


@functools.cache
def _toolchain() -> str:
    """The processor, and the versions of the compilers: numba's without importing it."""
    package: Any = find_spec("numba")
    numba = Path(package.origin).with_name("_version.py").read_bytes()
    return _hash(repr((target(), llvmlite.__version__, os.getenv("NUMBA_OPT"))).encode() + numba)


def _hash(data: bytes) -> str:
    """It differs between versions of Python, as bytecode does."""
    return source_hash(data).hex()
