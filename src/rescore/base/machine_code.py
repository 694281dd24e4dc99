"""Running a kernel's machine code. LLVM's linker loads in a tenth of the time that numba takes."""

import ctypes
import functools
import struct
from collections.abc import Callable
from typing import Any, NamedTuple

from llvmlite import binding

ENTRY = "entry"
_ENTRY_TYPE = ctypes.CFUNCTYPE(ctypes.c_int32, ctypes.c_char_p, ctypes.c_char_p)
_engines: list[object] = []  # machine code is freed with its engine


class MachineCode(NamedTuple):
    """See `compiler` for the calling convention."""

    object_file: bytes
    results: str
    """`struct` codes."""
    needs_numba: bool


@functools.cache
def processor() -> tuple[str, str]:
    """The name and the features of this machine's processor."""
    try:
        return binding.get_host_cpu_name(), binding.get_host_cpu_features().flatten()
    except RuntimeError:
        return "generic", ""


def target_machine() -> Any:
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    target = binding.Target.from_triple(binding.get_process_triple())
    relocation = "static" if target.name.startswith("x86") else "default"
    return target.create_target_machine(*processor(), 3, relocation, "jitdefault", jit=True)


def linked(code: MachineCode, name: str) -> Callable[[bytes], Any]:
    """A function from packed arguments to the kernel's result. It releases the GIL."""
    engine = binding.create_mcjit_compiler(binding.parse_assembly(""), target_machine())
    engine.add_object_file(binding.ObjectFileRef.from_data(code.object_file))
    engine.finalize_object()
    _engines.append(engine)
    entry = _ENTRY_TYPE(engine.get_function_address(ENTRY))
    results = struct.Struct(code.results)
    buffer_type = ctypes.c_char * (results.size + 1)

    def run(arguments: bytes) -> Any:
        buffer = buffer_type()
        if entry(arguments, buffer):
            raise IndexError(f"the kernel {name} failed; NUMBA_DISABLE_JIT=1 shows where")
        values = results.unpack_from(buffer)
        return values if len(values) > 1 else values[0] if values else None

    return run
