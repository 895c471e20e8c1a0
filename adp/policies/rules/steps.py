"""The three steps of a rule (see `rule.py`), chosen by its kind when a kernel is compiled."""

from __future__ import annotations

import functools
import sys
from collections.abc import Callable
from typing import Any

from numba.extending import overload

from adp.models.arrays import Ints
from adp.models.compiled import OPTIONS
from adp.policies.rules.ridge import RidgeArrays
from adp.policies.rules.rule import Memory
from adp.policies.rules.smoothed import SmoothedArrays
from adp.policies.rules.stepwise import StepwiseArrays
from adp.policies.rules.tabular import TabularArrays

_KINDS = (StepwiseArrays, TabularArrays, RidgeArrays, SmoothedArrays)


def offer(
    rule: Any, memory: Memory, queues: Ints, k: int, chance: float
) -> tuple[float, float, int, int]:
    """Type k's rate and regret, and the link and partner of an arrival's match."""
    raise TypeError("Only kernels can call this.")


def moved(rule: Any, memory: Memory, k: int, change: int) -> None:
    """Tell the rule that queue k has changed."""
    raise TypeError("Only kernels can call this.")


def follow_up(rule: Any, queues: Ints) -> int:
    """The next match after an arrival."""
    raise TypeError("Only kernels can call this.")


def _dispatch(step: Callable[..., Any]) -> None:
    @functools.wraps(step)
    def choose(rule: Any, *_: Any) -> Any:
        if rule.instance_class in _KINDS:
            return getattr(sys.modules[rule.instance_class.__module__], step.__name__)
        return None

    overload(step, strict=False, jit_options={**OPTIONS, "forceinline": True})(choose)


for _step in (offer, moved, follow_up):
    _dispatch(_step)
