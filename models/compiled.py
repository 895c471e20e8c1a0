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
from numba.core import cgutils, types
from numba.extending import intrinsic

F = TypeVar("F", bound=Callable[..., Any])

STACK_SIZE = 64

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
