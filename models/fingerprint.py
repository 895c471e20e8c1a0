"""A digest of everything that is compiled into a kernel, under which its machine code is filed.

Numba notices a change to a kernel's own file only. It would run stale code after a change to a
function or a constant that the kernel takes from another file.
"""

from __future__ import annotations

import enum
import hashlib
import re
import sys
from collections.abc import Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from adp.models import intrinsics
from adp.models.kernel_terms import OPTIONS, step_of_kind

_LIBRARIES = sys.stdlib_module_names | {"llvmlite", "numba", "numpy"}
_ADDRESS = re.compile(r" at 0x[0-9a-fA-F]+")


def fingerprint(kernel: Any, signature: Any, toolchain: object = None) -> str:
    """A digest of the code and constants that a kernel reaches with these Numba argument types."""
    kinds = list(_kinds(signature))
    seen: set[FunctionType] = set()
    parts = [str(signature), *(part for v in (kernel, *kinds) for part in _parts(v, kinds, seen))]
    return hashlib.sha256(repr((parts, OPTIONS, toolchain)).encode()).hexdigest()[:16]


def _kinds(argument_types: Any) -> Iterator[type]:
    """The named tuples among the arguments, at any depth."""
    for argument in argument_types:
        if hasattr(argument, "instance_class"):
            yield argument.instance_class
        yield from _kinds(getattr(argument, "types", ()))


def _parts(value: Any, kinds: list[type], seen: set[FunctionType]) -> Iterator[object]:
    """What the compiler would read of a value, in a form that is the same in every process."""
    reached: list[Any] = []
    if isinstance(value, ModuleType):
        yield value.__name__
    elif hasattr(value, "role") and hasattr(value, "py_func"):  # A `Routine`.
        yield value.role, value.options
        if value.role == "by_kind":
            reached = [step_of_kind(kind, value.py_func) for kind in kinds]
        elif value.role == "primitive":
            reached = [getattr(intrinsics, value.py_func.__name__)]
        else:
            reached = [value.py_func]
    elif hasattr(value, "py_func"):  # Compiled by Numba directly.
        yield sorted(value.targetoptions.items())
        reached = [value.py_func]
    elif isinstance(value, FunctionType) and not _is_library(value.__module__):
        yield value.__module__, value.__qualname__
        if value not in seen:
            seen.add(value)
            reached = [value.__code__, value.__defaults__, *_variables(value)]
    elif isinstance(value, CodeType):
        yield value.co_code, value.co_names
        reached = list(value.co_consts)
    elif isinstance(value, enum.EnumMeta):
        yield list(value)
    elif isinstance(value, tuple | list | frozenset):
        yield len(value), getattr(value, "_fields", None)
        reached = sorted(value, key=repr) if isinstance(value, frozenset) else list(value)
    elif isinstance(value, np.ndarray):
        yield value.dtype.str, value.shape, value.tobytes()
    else:
        yield _ADDRESS.sub("", repr(value)), getattr(value, "_fields", None)
    for other in reached:
        yield from _parts(other, kinds, seen)


def _variables(function: FunctionType) -> Iterator[Any]:
    """The values that a function takes from outside itself, also as `module.name`."""
    names = list(_names(function.__code__))
    scopes = [function.__globals__]
    for scope in scopes:
        for value in (scope[name] for name in names if name in scope):
            yield value
            is_ours = isinstance(value, ModuleType) and not _is_library(value.__name__)
            if is_ours and all(vars(value) is not other for other in scopes):
                scopes.append(vars(value))
    yield from (cell.cell_contents for cell in function.__closure__ or ())


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _is_library(module: str) -> bool:
    return module.partition(".")[0] in _LIBRARIES
