"""The one way in which hot loops are compiled."""

from __future__ import annotations

import contextlib
import sys
import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

F = TypeVar("F", bound=Callable[..., Any])

#: Casts for kernels. An unsigned index spares the test for a negative one.
unsigned: Callable[[Any], int] = cast(Any, np.uint32)
signed: Callable[[Any], int] = cast(Any, np.int64)

STACK_SIZE = 64
#: How many integers `add_block` handles at once.
BLOCK = 16

# Kernels allocate nothing, so reference counting (an atomic write per array per call) is off.
OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False}


def kernel(function: F) -> F:
    """Compile a function that Python calls. The machine code is cached on disk."""
    # Numba notices a change to the function's own file only. Naming the cache after the files
    # that it calls into keeps stale code from running after an upgrade.
    function.__qualname__ += f"_{_fingerprint(function.__module__):08x}"
    compiled = numba.njit(no_cfunc_wrapper=True, **OPTIONS)(function)
    with contextlib.suppress(RuntimeError):  # No folder is writable: compile on every run.
        compiled.enable_caching()
    return cast(F, compiled)


def inline(function: F) -> F:
    """Compile a step of a kernel into its callers. Python cannot call it."""
    return _step(function, forceinline=True)


def subroutine(function: F) -> F:
    """Compile a rarely taken step of a kernel, which is not worth inlining."""
    return _step(function, forceinline=False)


def _step(function: F, forceinline: bool) -> F:
    private = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(F, numba.njit(forceinline=forceinline, **private, **OPTIONS)(function))


def _reserve_stack(_context: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, _arguments: Any) -> Any:
        return cgutils.alloca_once(builder, context.get_data_type(types.float64), size=STACK_SIZE)

    return types.CPointer(types.float64)(), generate


#: In a kernel: room for STACK_SIZE floats that lasts until the calling function returns.
reserve_stack = intrinsic(_reserve_stack)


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


#: In a kernel: sums[first:][:BLOCK] += factor·terms[source:][:BLOCK], from 16-bit terms into
#: 32-bit sums. Numba does not vectorise so short a loop by itself.
add_block = intrinsic(_add_block)


@cache
def _fingerprint(name: str) -> int:
    """A checksum of a module's source and of all kernel modules that it imports from."""
    module = sys.modules[name]
    homes = {str(getattr(value, "__module__", "")) for value in vars(module).values()}
    checksum = zlib.crc32(Path(module.__file__ or "").read_bytes())
    for other in sorted(homes - {name}):
        if other.startswith("adp.") and _has_kernels(other):
            checksum = zlib.crc32(_fingerprint(other).to_bytes(4), checksum)
    return checksum


def _has_kernels(name: str) -> bool:
    return not vars(sys.modules[name]).keys().isdisjoint({"kernel", "inline", "OPTIONS"})
