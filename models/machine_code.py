"""Numba's side of `compiled.py`: a builder for each role that a routine can have."""

from __future__ import annotations

import contextlib
import functools
from typing import Any

import numba
from numba.extending import intrinsic, overload

from adp.models import intrinsics
from adp.models.kernel_terms import OPTIONS, step_of_kind
from adp.runtime import clock

clock.leave_out_compilation()


def kernel(function: Any) -> Any:
    """A function that Python calls."""
    compiled = numba.njit(no_cfunc_wrapper=True, **OPTIONS)(function)
    with contextlib.suppress(Exception):  # A Numba without those internals compiles every run.
        from adp.models.kernel_cache import KernelCache

        compiled._cache = KernelCache(compiled)
    return compiled


def step(function: Any, is_inlined: bool) -> Any:
    """A function that only kernels call."""
    private = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return numba.njit(forceinline=is_inlined, **private, **OPTIONS)(function)


def by_kind(declared: Any) -> Any:
    """A step that is chosen by the type of its first argument."""

    @functools.wraps(declared)
    def choose(arrays: Any, *_: Any) -> Any:
        return step_of_kind(arrays.instance_class, declared)

    overload(declared, strict=False, jit_options={**OPTIONS, "forceinline": True})(choose)
    return declared


def primitive(function: Any) -> Any:
    """A step that is written in LLVM's own instructions."""
    return intrinsic(getattr(intrinsics, function.__name__))


def type_of(built: Any) -> Any:
    """Numba's type for what a builder returned, which may be newer than the compilation."""
    context = _typing_context()
    context.refresh()
    return context.resolve_value_type(built)


@functools.cache
def _typing_context() -> Any:
    """Every compiled function shares it, so no module of Numba's core need be imported."""
    return numba.njit(lambda: None).typingctx
