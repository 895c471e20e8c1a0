"""The one way in which hot loops are compiled. With NUMBA_DISABLE_JIT=1 they run as Python.

Numba is imported when the first kernel needs it, so that a small job never waits for it.
"""

from __future__ import annotations

import functools
import os
import threading
import time
from collections.abc import Callable
from typing import Any, ClassVar, TypeVar, cast

import numpy as np

from adp.models.interpreter import interpreted
from adp.models.kernel_terms import BLOCK as BLOCK
from adp.models.kernel_terms import STACK_SIZE as STACK_SIZE
from adp.models.kernel_terms import step_of_kind
from adp.runtime import clock

F = TypeVar("F", bound=Callable[..., Any])

INTERPRETED = os.environ.get("NUMBA_DISABLE_JIT", "0") not in ("", "0")

#: Casts for kernels. An unsigned index spares the test for a negative one.
unsigned: Callable[[Any], int] = cast(Any, np.uint32)
signed: Callable[[Any], int] = cast(Any, np.int64)

#: A `tiered` kernel is interpreted while its arrays hold at most this many numbers, and until a
#: process has spent about as long on that as loading Numba would take.
_MOST_INTERPRETED_NUMBERS = 10_000
_MOST_INTERPRETED_SECONDS = 1.5

_LOCK = threading.Lock()


class Routine:
    """A function for the compiler. `role` names the function of `machine_code.py` that builds it.

    Called from Python, it runs as `py_func` does under the interpreter.
    """

    def __init__(self, function: Callable[..., Any], role: str, *options: Any) -> None:
        functools.update_wrapper(self, function)
        self.py_func = function
        self.role = role
        self.options = options
        self._built: Any = None

    @property
    def machine_code(self) -> Any:
        """Numba's object for the function, which compiles when it is first called."""
        if self._built is None:
            with clock.paused(), _LOCK:
                from adp.models import machine_code

                build = getattr(machine_code, self.role)
                self._built = self._built or build(self.py_func, *self.options)
                _Tiered.seconds_left = 0.0
        return self._built

    @property
    def _numba_type_(self) -> Any:
        """How Numba sees the routine where another one names it."""
        from adp.models.machine_code import type_of

        return type_of(self.machine_code)

    def __call__(self, *arguments: Any) -> Any:
        with np.errstate(all="ignore"):  # Machine code wraps integers and makes infinities.
            return interpreted(self.py_func)(*arguments)

    def __reduce__(self) -> str:
        return self.py_func.__qualname__


class _Kernel(Routine):
    def __call__(self, *arguments: Any) -> Any:
        return (self._built or self.machine_code)(*arguments)


class _Tiered(Routine):
    seconds_left: ClassVar[float] = _MOST_INTERPRETED_SECONDS

    def __call__(self, *arguments: Any) -> Any:
        if _Tiered.seconds_left <= 0 or _count(arguments) > _MOST_INTERPRETED_NUMBERS:
            return (self._built or self.machine_code)(*arguments)
        started = time.thread_time()
        result = super().__call__(*arguments)
        _Tiered.seconds_left -= time.thread_time() - started
        return result


def _count(value: Any) -> int:
    return sum(map(_count, value)) if isinstance(value, tuple) else getattr(value, "size", 1)


def kernel(function: F) -> F:
    """Compile a function that Python calls. The machine code is cached on disk."""
    return cast(F, (Routine if INTERPRETED else _Kernel)(function, "kernel"))


def tiered(function: F) -> F:
    """A kernel whose work is in proportion to its arrays, so that small calls can be interpreted.

    Both ways do the same arithmetic, and give the same bits.
    """
    return cast(F, (Routine if INTERPRETED else _Tiered)(function, "kernel"))


def inline(function: F) -> F:
    """Compile a step of a kernel into its callers."""
    return cast(F, Routine(function, "step", True))


def subroutine(function: F) -> F:
    """Compile a rarely taken step of a kernel, which is not worth inlining."""
    return cast(F, Routine(function, "step", False))


def by_kind(step: F) -> F:
    """Declare a step that each kind of named tuple, its first argument, does in its own way.

    A call goes to the plain function of the same name in the module that defines the tuple.
    A kernel is compiled for each kind, so the choice costs nothing when it runs.
    """
    return cast(F, _ByKind(step, "by_kind"))


class _ByKind(Routine):
    def __call__(self, *arguments: Any) -> Any:
        return interpreted(step_of_kind(type(arguments[0]), self.py_func))(*arguments)


def primitive(function: F) -> F:
    """A step that Numba cannot express. `intrinsics.py` builds it, under the same name."""
    return cast(F, Routine(function, "primitive"))


@primitive
def reserve_stack() -> Any:
    """Room for STACK_SIZE floats that lasts until the calling function returns."""
    return np.empty(STACK_SIZE)


@primitive
def add_block(sums: Any, first: Any, terms: Any, source: Any, factor: Any) -> None:
    """Add BLOCK 16-bit terms into 32-bit sums. Numba does not vectorise so short a loop."""
    sums[first:][:BLOCK] += np.int32(factor) * terms[source:][:BLOCK].astype(np.int32)
