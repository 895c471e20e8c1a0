"""The three steps of a rule (see `rule.py`), chosen by its kind when a kernel is compiled."""

from __future__ import annotations

from typing import Any

from adp.markets.policies.rules.rule import Memory
from adp.models.arrays import Ints
from adp.models.compiled import by_kind


@by_kind
def offer(
    rule: Any, memory: Memory, queues: Ints, k: int, chance: float
) -> tuple[float, float, int, int]:
    """Type k's rate and regret, and the link and partner of an arrival's match."""
    raise TypeError("Only kernels can call this.")


@by_kind
def moved(rule: Any, memory: Memory, k: int, change: int) -> None:
    """Tell the rule that queue k has changed."""
    raise TypeError("Only kernels can call this.")


@by_kind
def follow_up(rule: Any, queues: Ints) -> int:
    """The next match after an arrival."""
    raise TypeError("Only kernels can call this.")
