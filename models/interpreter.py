"""A kernel's function as Python runs it, with the arithmetic of machine code."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from types import FunctionType, SimpleNamespace
from typing import Any

import numpy as np


def _lenient(exact: Callable[..., float], fallback: Callable[..., Any]) -> Callable[..., Any]:
    """The C library's function, as machine code calls it, giving inf or nan where Python raises."""

    def function(*numbers: float) -> Any:
        try:
            return np.float64(exact(*numbers))
        except (ValueError, OverflowError):
            return fallback(*numbers)

    return function


_FALLBACKS = {name: getattr(np, name) for name in ("exp", "expm1", "log", "log1p", "sqrt")}
_MATH = vars(math) | {
    name: _lenient(getattr(math, name), fallback)
    for name, fallback in (_FALLBACKS | {"pow": np.float_power}).items()
}
_STAND_INS = {
    "math": SimpleNamespace(**_MATH),
    "float": np.float64,
    "unsigned": lambda number: int(number) % 2**32,
}


@functools.cache
def interpreted(function: Any) -> Any:
    """A copy of the function that sees the stand-ins, and calls its steps directly."""
    scope = function.__globals__ | _STAND_INS
    for name in function.__code__.co_names:
        if getattr(scope.get(name), "role", None) == "step":
            scope[name] = interpreted(scope[name].py_func)
    return FunctionType(function.__code__, scope, None, function.__defaults__, function.__closure__)
