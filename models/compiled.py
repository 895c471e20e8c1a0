"""The one way in which hot loops are compiled. With NUMBA_DISABLE_JIT=1 they run as Python."""

from __future__ import annotations

import contextlib
import functools
import math
from collections.abc import Callable
from types import FunctionType, SimpleNamespace
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, overload

from adp.models.fingerprint import STEPS_BY_KIND, step_of_kind

F = TypeVar("F", bound=Callable[..., Any])

INTERPRETED = bool(numba.config.DISABLE_JIT)

#: Casts for kernels. An unsigned index spares the test for a negative one.
unsigned: Callable[[Any], int] = (lambda n: int(n) % 2**32) if INTERPRETED else cast(Any, np.uint32)
signed: Callable[[Any], int] = cast(Any, np.int64)

STACK_SIZE = 64
#: How many integers `add_block` handles at once.
BLOCK = 16

# Kernels allocate nothing, so reference counting (an atomic write per array per call) is off.
OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False}


def kernel(function: F) -> F:
    """Compile a function that Python calls. The machine code is cached on disk."""
    if INTERPRETED:
        # Machine code wraps integers and makes infinities without a word.
        return cast(F, np.errstate(all="ignore")(_lenient(function)))
    compiled = numba.njit(no_cfunc_wrapper=True, **OPTIONS)(function)
    with contextlib.suppress(ImportError):  # A Numba without those internals compiles every run.
        from adp.models.kernel_cache import KernelCache

        compiled._cache = KernelCache(compiled)
    return cast(F, compiled)


def inline(function: F) -> F:
    """Compile a step of a kernel into its callers. Python cannot call it."""
    return _step(function, forceinline=True)


def subroutine(function: F) -> F:
    """Compile a rarely taken step of a kernel, which is not worth inlining."""
    return _step(function, forceinline=False)


def by_kind(step: F) -> F:
    """Declare a step that each kind of named tuple, its first argument, does in its own way.

    A call goes to the plain function of the same name in the module that defines the tuple.
    A kernel is compiled for each kind, so the choice costs nothing when it runs.
    """

    @functools.wraps(step)
    def interpret(arrays: Any, *rest: Any) -> Any:
        return _lenient(step_of_kind(type(arrays), step))(arrays, *rest)

    @functools.wraps(step)
    def choose(arrays: Any, *_: Any) -> Any:
        return step_of_kind(arrays.instance_class, step)

    if INTERPRETED:
        return cast(F, interpret)
    overload(step, strict=False, jit_options={**OPTIONS, "forceinline": True})(choose)
    STEPS_BY_KIND.add(step)
    return step


def _step(function: F, forceinline: bool) -> F:
    if INTERPRETED:
        return cast(F, _lenient(function))
    private = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(F, numba.njit(forceinline=forceinline, **private, **OPTIONS)(function))


class _LenientScope(dict[str, Any]):
    """A module's names, with arithmetic that gives inf or nan where Python's would raise."""

    def __init__(self, names: dict[str, Any]) -> None:
        lenient = {name: getattr(np, name) for name in ("exp", "expm1", "log", "log1p", "sqrt")}
        functions = SimpleNamespace(**vars(math) | lenient | {"pow": np.float_power})
        super().__init__(math=functions, float=np.float64, __name__=names["__name__"])
        self._names = names

    def __missing__(self, name: str) -> Any:
        return self._names[name]


@functools.cache
def _lenient(function: Any) -> Any:
    """The function for the interpreter, with the arithmetic of machine code."""
    scope = _LenientScope(function.__globals__)
    copy = FunctionType(function.__code__, scope, None, function.__defaults__, function.__closure__)
    return functools.update_wrapper(copy, function)


def _reserve_stack(_context: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, _arguments: Any) -> Any:
        return cgutils.alloca_once(builder, context.get_data_type(types.float64), size=STACK_SIZE)

    return types.CPointer(types.float64)(), generate


#: In a kernel: room for STACK_SIZE floats that lasts until the calling function returns.
reserve_stack: Callable[[], Any] = (
    (lambda: np.empty(STACK_SIZE)) if INTERPRETED else intrinsic(_reserve_stack)
)


def _add_block(_context: Any, sums: Any, first: Any, terms: Any, source: Any, factor: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def pointer(at: int, bits: int) -> Any:
            data = context.make_array(signature.args[at])(context, builder, arguments[at]).data
            vector = ir.VectorType(ir.IntType(bits), BLOCK)
            return builder.bitcast(builder.gep(data, [arguments[at + 1]]), vector.as_pointer())

        wide = ir.VectorType(ir.IntType(32), BLOCK)
        factors = builder.insert_element(wide(None), arguments[4], ir.IntType(32)(0))
        factors = builder.shuffle_vector(factors, factors, wide(None))
        added = builder.mul(builder.sext(builder.load(pointer(2, 16), align=2), wide), factors)
        target = pointer(0, 32)
        builder.store(builder.add(builder.load(target, align=4), added), target, align=4)
        return context.get_dummy_value()

    return types.void(sums, types.uint64, terms, types.uint64, types.int32), generate


def _add_slices(sums: Any, first: Any, terms: Any, source: Any, factor: Any) -> None:
    sums[first:][:BLOCK] += np.int32(factor) * terms[source:][:BLOCK].astype(np.int32)


#: In a kernel: sums[first:][:BLOCK] += factor·terms[source:][:BLOCK], from 16-bit terms into
#: 32-bit sums. Numba does not vectorise so short a loop by itself.
add_block: Callable[..., None] = _add_slices if INTERPRETED else intrinsic(_add_block)
