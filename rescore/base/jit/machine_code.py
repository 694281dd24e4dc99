"""Running a kernel's machine code, which llvmlite loads as an object file."""

import ctypes
import functools
import os
import platform
import struct
from collections.abc import Callable
from typing import Any, NamedTuple

from llvmlite import binding

from rescore.base.jit import signatures

ENTRY = "entry"
# The arguments are two pointers. Declaring them would nearly double the cost of a call.
_ENTRY_TYPE = ctypes.CFUNCTYPE(ctypes.c_int32)
_AVX2 = "x86-64-v3", {"+avx", "+avx2", "+bmi", "+bmi2", "+f16c", "+fma", "+lzcnt", "+movbe"}
_ARM: tuple[str, set[str]] = "generic", set()
BASELINES = {"x86_64": _AVX2, "amd64": _AVX2, "aarch64": _ARM, "arm64": _ARM}
"""The processor that a platform wheel is compiled for, and the features that it then needs."""
_engines: list[object] = []  # machine code is freed with its engine


class MachineCode(NamedTuple):
    """See `compiler` for the calling convention."""

    object_file: bytes
    results: str
    """`struct` codes."""
    symbols: str
    """The functions outside it that it calls, separated by commas."""


@functools.cache
def target() -> tuple[str, str, str]:
    """LLVM's names for this system, its processor and that one's features."""
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    triple = binding.get_process_triple()
    if chosen := os.environ.get("NUMBA_CPU_NAME"):
        return triple, chosen, os.environ.get("NUMBA_CPU_FEATURES", "")
    try:
        return triple, binding.get_host_cpu_name(), binding.get_host_cpu_features().flatten()
    except RuntimeError:
        return triple, "generic", ""


@functools.cache
def runs_baseline() -> bool:
    baseline = BASELINES.get(platform.machine().lower())
    return baseline is not None and baseline[1] <= set(target()[2].split(","))


def target_machine() -> Any:
    triple, processor, features = target()
    system = binding.Target.from_triple(triple)
    relocation = "static" if system.name.startswith("x86") else "default"
    return system.create_target_machine(processor, features, 3, relocation, "jitdefault", jit=True)


def _entry_address(code: MachineCode) -> int:
    engine = binding.create_mcjit_compiler(empty := binding.parse_assembly(""), target_machine())
    engine.remove_module(empty)  # or it would be compiled, which takes a millisecond
    for symbol in filter(None, code.symbols.split(",")):
        if not binding.address_of_symbol(symbol):
            import numba

            numba.njit(lambda: None).targetctx.refresh()  # gives LLVM numba's own routines
            if not binding.address_of_symbol(symbol):  # LLVM would end the process
                raise LookupError(f"no function {symbol}")
    engine.add_object_file(binding.ObjectFileRef.from_data(code.object_file))
    engine.finalize_object()
    _engines.append(engine)
    return int(engine.get_function_address(ENTRY))


def linked(code: MachineCode, function: Callable[..., Any]) -> signatures.Bind:
    """The kernel `function`, as its machine code. It runs without the GIL."""
    name, entry = function.__name__, _ENTRY_TYPE(_entry_address(code))
    codes, collect = signatures.layout(function)
    pack, results = struct.Struct(codes).pack, struct.Struct(code.results)
    buffer_type, unpack, count = ctypes.c_char * results.size, results.unpack, results.size // 8

    def bind(arguments: tuple[Any, ...]) -> Callable[[], Any]:
        packed, buffer = pack(*collect(arguments)), buffer_type()

        def run(_kept_alive: object = arguments) -> Any:
            if entry(packed, buffer):
                raise IndexError(f"the kernel {name} failed; NUMBA_DISABLE_JIT=1 shows where")
            return unpack(buffer)[0] if count == 1 else unpack(buffer) if count else None

        return run

    return bind
