"""Decorators for compiled loops. Importing a module of kernels does not load numba.

A `@kernel` is compiled on its first call, for the one signature that its annotations give, and
cached on disk. It releases the GIL. It takes arrays (see `arrays`), `int`, `float`, `bool` and
named tuples of these, and it cannot allocate: the caller passes outputs and scratch space. That
spares reference counting in inner loops and most of numba's compile time.

A `@helper` is a function that kernels call, from any module. With NUMBA_DISABLE_JIT=1 both run as
plain Python, and with NUMBA_BOUNDSCHECK=1 every index is checked.
"""

import functools
import inspect
import os
import threading
from collections.abc import Callable
from typing import Annotated, Any, NamedTuple, TypeVar, cast, get_args, get_origin, get_type_hints

import numpy as np

_Function = TypeVar("_Function", bound=Callable[..., Any])
_Check = Callable[[Any], bool]

KERNELS: list["Kernel"] = []
HELPERS: dict[Callable[..., Any], bool] = {}
_INTERPRETED = os.environ.get("NUMBA_DISABLE_JIT", "0") != "0"
_compiling = threading.Lock()


class ArrayType(NamedTuple):
    dtype: np.dtype[Any]
    dimensions: int
    writable: bool


def array_type(annotation: Any) -> ArrayType:
    """What an annotation from `arrays` asks of an argument."""
    marks = []
    if get_origin(annotation) is Annotated:
        annotation, *marks = get_args(annotation)
    scalar = get_args(annotation)[-1]
    if get_origin(scalar) is np.dtype:
        (scalar,) = get_args(scalar)
    return ArrayType(np.dtype(scalar), 2 if "matrix" in marks else 1, "writable" in marks)


def members(annotated: Any) -> dict[str, Any]:
    """The types of a function's parameters, or of a named tuple's fields."""
    hints = get_type_hints(annotated, include_extras=True)
    names = getattr(annotated, "_fields", None) or inspect.signature(annotated).parameters
    return {name: hints[name] for name in names}


def _check_for(annotation: Any) -> _Check:
    if annotation in (int, float, bool):
        kinds = {int: (int, np.integer), float: (int, float, np.number), bool: (bool, np.bool_)}
        return lambda value: isinstance(value, kinds[annotation])
    if hasattr(annotation, "_fields"):
        checks = [_check_for(field) for field in members(annotation).values()]
        return lambda value: isinstance(value, annotation) and _all_pass(checks, value)
    dtype, dimensions, writable = array_type(annotation)
    return lambda value: (
        isinstance(value, np.ndarray)
        and value.dtype == dtype
        and value.ndim == dimensions
        and (flags := value.flags).c_contiguous
        and (flags.writeable or not writable)
    )


def _all_pass(checks: list[_Check], values: tuple[Any, ...]) -> bool:
    for check, value in zip(checks, values, strict=True):  # noqa: SIM110 (a generator is slower)
        if not check(value):
            return False
    return True


class Kernel:
    """A function that is compiled when first needed and checks its arguments' types."""

    def __init__(self, function: Callable[..., Any]) -> None:
        functools.update_wrapper(self, function)
        self.function = function
        self._checks: list[_Check] = []
        self._entry: Callable[..., Any] | None = None
        KERNELS.append(self)

    def load(self) -> Callable[..., Any]:
        """Take the machine code from the cache, or compile it."""
        with _compiling:
            if self._entry is None:
                self._checks = [_check_for(kind) for kind in members(self.function).values()]
                if _INTERPRETED:
                    self._entry = np.errstate(all="ignore")(self.function)
                else:
                    from rescore.base.compiler import compile_kernel

                    self._entry = compile_kernel(self.function)
            return self._entry

    def __call__(self, *arguments: Any) -> Any:
        entry = self._entry or self.load()
        if not _all_pass(self._checks, arguments):
            given = zip(members(self.function).items(), self._checks, arguments, strict=True)
            name, kind = next(member for member, check, value in given if not check(value))
            raise TypeError(f"{self.function.__name__}: {name} must be a contiguous {kind}")
        return entry(*arguments)


def kernel(function: _Function) -> _Function:
    """Mark a loop that Python calls, with positional arguments."""
    return cast("_Function", Kernel(function))


def helper(function: _Function) -> _Function:
    """Mark a function that kernels call. LLVM decides whether to inline it."""
    HELPERS[function] = False
    return function


def inlined(function: _Function) -> _Function:
    """Mark a helper that is always inlined: for inner loops, where passing arrays costs."""
    HELPERS[function] = True
    return function


def prefetch(array: Any, index: Any) -> None:
    """In a kernel, start loading `array[index]` into the cache. Any index is safe."""
