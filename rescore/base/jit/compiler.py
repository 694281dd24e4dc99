"""From a kernel's Python to machine code that runs without numba.

The code has one entry, `int32 entry(int64 *arguments, int64 *results)`, which returns 0 unless
the kernel raised. An argument is an integer, a float's bits, or the address of a numpy array
object; named tuples are laid out field by field.
"""

from collections.abc import Callable, Iterator
from functools import cache
from itertools import count
from typing import Any

import numba
from llvmlite import binding, ir
from numba.core import cgutils, types
from numba.core.codegen import CPUCodeLibrary
from numba.core.compiler_lock import global_compiler_lock

from rescore.base.jit import instruction_code, plain, signatures
from rescore.base.jit.machine_code import ENTRY, MachineCode, target_machine
from rescore.base.jit.shortcuts import shortcuts

_OPTIONS = {
    "_nrt": False,  # helpers inherit it
    "error_model": "numpy",
    "forceinline": True,  # as most helpers are: numba compiles a helper for each caller's options
    # Nothing calls these wrappers, and each would have LLVM compile a function twice.
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
}
_target_machine = cache(target_machine)
_WORD = ir.IntType(64)
# Offsets in numpy's PyArrayObject, which its binary interface fixes.
_DATA, _DIMENSIONS = object.__basicsize__, object.__basicsize__ + 16


def compile_kernel(function: Callable[..., Any]) -> MachineCode:
    instruction_code.register()
    plain.register_helpers(function)
    signature = tuple(_numba_type(kind) for kind in signatures.members(function).values())
    dispatcher = numba.njit(**_OPTIONS)(function)
    with global_compiler_lock, shortcuts(dispatcher.targetctx.codegen()):
        dispatcher.compile(signature)
        CPUCodeLibrary._optimize_final_module(dispatcher.overloads[signature].library)
        module = binding.parse_assembly(dispatcher.inspect_llvm(signature))
        entry, results = _entry_module(dispatcher.overloads[signature])
    module.link_in(binding.parse_assembly(str(entry)))
    outside = [item.name for item in module.functions if item.is_declaration]
    symbols = ",".join(name for name in outside if not name.startswith("llvm."))
    return MachineCode(_target_machine().emit_object(module), results, symbols)


def _entry_module(compiled: Any) -> tuple[ir.Module, str]:
    """The entry, and the `struct` codes of the results."""
    context, signature = compiled.target_context, compiled.signature
    module = context.create_module(ENTRY)
    kind = ir.FunctionType(cgutils.int32_t, [_WORD.as_pointer(), _WORD.as_pointer()])
    entry = ir.Function(module, kind, ENTRY)
    builder = ir.IRBuilder(entry.append_basic_block())
    words = (builder.load(builder.gep(entry.args[0], [_WORD(place)])) for place in count())
    arguments = [_argument(context, builder, kind, words) for kind in signature.args]
    callee = context.declare_function(module, compiled.fndesc)
    status, result = context.call_conv.call_function(
        builder, callee, signature.return_type, signature.args, arguments
    )
    returned = signature.return_type
    if isinstance(returned, types.containers.BaseTuple):
        results = list(zip(returned, cgutils.unpack_tuple(builder, result), strict=True))
    else:
        results = [] if returned == types.none else [(returned, result)]
    codes = ""
    for place, (kind, value) in enumerate(results):
        real = isinstance(kind, types.scalars.Float)
        codes += "d" if real else "?7x" if kind == types.boolean else "q"
        value = context.cast(builder, value, kind, types.float64 if real else types.int64)
        builder.store(builder.bitcast(value, _WORD), builder.gep(entry.args[1], [_WORD(place)]))
    builder.ret(builder.zext(status.is_error, cgutils.int32_t))
    return module, codes


def _argument(context: Any, builder: Any, kind: Any, words: Iterator[Any]) -> Any:
    if isinstance(kind, types.containers.BaseTuple):
        fields = [_argument(context, builder, field, words) for field in kind]
        return context.make_tuple(builder, kind, fields)
    word = next(words)
    if kind == types.float64:
        return builder.bitcast(word, ir.DoubleType())
    if not isinstance(kind, types.Array):
        return builder.trunc(word, cgutils.bool_t) if kind == types.boolean else word

    def at(address: Any, offset: int) -> Any:
        return builder.load(
            builder.inttoptr(builder.add(address, _WORD(offset)), _WORD.as_pointer())
        )

    array = context.make_array(kind)(context, builder)
    size = _WORD(1 if kind.dtype == types.boolean else kind.dtype.bitwidth // 8)
    shape = [at(at(word, _DIMENSIONS), 8 * axis) for axis in range(kind.ndim)]
    strides = [size] if kind.ndim == 1 else [builder.mul(shape[1], size), size]
    data = builder.inttoptr(at(word, _DATA), array.data.type)
    context.populate_array(
        array, data=data, shape=shape, strides=strides, itemsize=size, meminfo=None
    )
    return array._getvalue()


def _numba_type(annotation: Any) -> Any:
    scalars = {int: types.int64, float: types.float64, bool: types.boolean}
    if annotation in scalars:
        return scalars[annotation]
    if hasattr(annotation, "_fields"):
        fields = [_numba_type(kind) for kind in signatures.members(annotation).values()]
        return types.containers.BaseTuple.from_types(fields, annotation)
    dtype, dimensions, writable = signatures.array_type(annotation)
    return types.Array(numba.from_dtype(dtype), dimensions, "C", readonly=not writable)
