"""What `compiled.py` and the builders of machine code must agree on."""

from __future__ import annotations

import sys
from collections.abc import Callable
from typing import Any

#: Kernels allocate nothing, so reference counting (an atomic write per array per call) is off.
OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False}
#: How many floats `reserve_stack` has room for.
STACK_SIZE = 64
#: How many integers `add_block` handles at once.
BLOCK = 16


def step_of_kind(kind: type, step: Callable[..., Any]) -> Any:
    """How this kind of named tuple does a step; None if it does not."""
    own = getattr(sys.modules[kind.__module__], step.__name__, None)
    return None if getattr(own, "role", None) == "by_kind" else own
