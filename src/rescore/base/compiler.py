"""All use of numba: signatures, options and the disk cache. Only `kernels` imports this."""

import contextlib
import functools
import zlib
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any

import numba
import numba.extending
from llvmlite import ir
from numba.core import cgutils, types

from rescore.base import kernels
from rescore.base.errors import log

_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
_registered: set[Callable[..., Any]] = set()
_alive: list[object] = []  # machine code is freed with its compile result


def compile_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """The entry point of `function`'s machine code. It does not check its arguments."""
    signature = tuple(_numba_type(kind) for kind in kernels.members(function).values())
    dispatcher = numba.njit(nogil=True, **_OPTIONS)(function)
    # Checked code must not be taken for unchecked code, and a machine may have nowhere to write.
    if not numba.config.BOUNDSCHECK:
        with contextlib.suppress(RuntimeError):
            dispatcher.enable_caching()
            # numba watches only the kernel's own file, but helpers are compiled into it too.
            dispatcher._cache._cache_file._source_stamp = _stamp(function)
    cached = _load_cached(dispatcher, signature)
    if cached is None:
        _announce()
        _register_helpers()
        dispatcher.compile(signature)
        cached = dispatcher.overloads[signature]
    _alive.append(cached)
    entry: Callable[..., Any] = cached.entry_point
    return entry


def _load_cached(dispatcher: Any, signature: tuple[Any, ...]) -> Any:
    """The cached code or None. numba's own look-up first imports its whole compiler."""
    try:
        return dispatcher._cache._load_overload(signature, dispatcher.targetctx)
    except Exception:  # no cache, or a damaged one, which compiling replaces
        with contextlib.suppress(OSError):
            dispatcher._cache.flush()
        return None


def _stamp(function: Callable[..., Any]) -> tuple[tuple[int, int], ...]:
    return tuple(_file_stamp(name) for name in sorted(_source_files(function, set())))


@functools.cache
def _file_stamp(name: str) -> tuple[int, int]:
    source = Path(name).read_bytes()
    return len(source), zlib.crc32(source)


def _source_files(function: Any, seen: set[Any]) -> set[str]:
    """The files of `function` and of all the helpers that it reaches."""
    seen.add(function)
    names = function.__code__.co_names
    used = [function.__globals__.get(name) for name in names]
    modules = [vars(value) for value in used if isinstance(value, ModuleType)]
    used += [module.get(name) for module in modules for name in names]
    files = {function.__code__.co_filename}
    for value in used:
        if callable(value) and value in kernels.HELPERS and value not in seen:
            files |= _source_files(value, seen)
    return files


def _numba_type(annotation: Any) -> Any:
    scalars = {int: types.int64, float: types.float64, bool: types.boolean}
    if annotation in scalars:
        return scalars[annotation]
    if hasattr(annotation, "_fields"):
        fields = [_numba_type(kind) for kind in kernels.members(annotation).values()]
        return types.containers.BaseTuple.from_types(fields, annotation)
    dtype, dimensions, writable = kernels.array_type(annotation)
    return types.Array(numba.from_dtype(dtype), dimensions, "C", readonly=not writable)


@functools.cache
def _announce() -> None:
    log.info("compiling for this machine; the result is cached for later runs")


def _register_helpers() -> None:
    if not _registered:
        numba.extending.overload(kernels.prefetch, jit_options=_OPTIONS)(_prefetch_source)
        _registered.add(kernels.prefetch)
    for function, inline in kernels.HELPERS.items():
        if function not in _registered:
            numba.extending.register_jitable(forceinline=inline, **_OPTIONS)(function)
            _registered.add(function)


def _prefetch_source(array, index):  # type: ignore[no-untyped-def]
    """numba demands the same bare parameters here as in the function returned."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, [arguments[1]]), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        call = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        read, keep, data_cache = (cgutils.int32_t(flag) for flag in (0, 3, 1))
        builder.call(call, [address, read, keep, data_cache])

    instruction = numba.extending.intrinsic(
        lambda _, array, index: (types.void(array, types.int64), generate)
    )
    return lambda array, index: instruction(array, index)
