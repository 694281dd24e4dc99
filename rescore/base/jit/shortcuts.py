"""Work that numba does for any function, and that a kernel does not need.

Kernels count no references, allocate nothing and define no functions, and numba never runs them.
"""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from numba.core import lowering, postproc, transforms, typed_passes, types, untyped_passes
from numba.core.typing.npydecl import NumpyRulesArrayOperator


@contextmanager
def shortcuts(codegen: Any) -> Iterator[None]:
    """The caller holds numba's lock, so other code that it compiles never meets these."""
    # Each helper would be optimised alone, and again in every function that calls it.
    library = type("Library", (codegen._library_class,), {"_optimize_final_module": _skip})
    with ExitStack() as stack:
        for owner, name, stand_in in (
            (codegen, "_library_class", library),
            (codegen, "_add_module", _skip),
            (codegen, "set_env", _skip),
            (lowering.BaseLower, "create_cfunc_wrapper", _skip),
            (postproc.PostProcessor, "run", _without_lifetimes),
            (untyped_passes.InlineClosureLikes, "run_pass", _skip),
            (typed_passes.NopythonRewrites, "run_pass", _skip),
            (NumpyRulesArrayOperator, "generic", _for_arrays(NumpyRulesArrayOperator.generic)),
        ):
            stack.enter_context(_replaced(owner, name, stand_in))
        yield


@contextmanager
def _replaced(owner: Any, name: str, stand_in: Any) -> Iterator[None]:
    original = getattr(owner, name)
    setattr(owner, name, stand_in)
    try:
        yield
    finally:
        setattr(owner, name, original)


def _skip(*_: object) -> bool:
    return False


def _without_lifetimes(processor: Any, *_: object, **__: object) -> None:
    """After most passes, numba works out where each variable dies."""
    processor.func_ir.blocks = transforms.canonicalize_cfg(processor.func_ir.blocks)
    processor.func_ir.generator_info = None


def _for_arrays(typer: Callable[..., Any]) -> Callable[..., Any]:
    """For each operator, numba finds numpy's loop before it sees that there is no array."""

    def generic(template: Any, arguments: Any, keywords: Any) -> Any:
        has_array = any(isinstance(kind, types.Array) for kind in arguments)
        return typer(template, arguments, keywords) if has_array else None

    return generic
