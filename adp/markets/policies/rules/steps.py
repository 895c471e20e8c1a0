"""The steps of a rule (see `rule.py`), chosen by its kind when a kernel is compiled."""

from __future__ import annotations

from typing import Any

from adp.markets.policies.rules.rule import Memory
from adp.models.arrays import Floats, Ints
from adp.models.compiled import by_kind

#: A board has a row for each type: its rate, and then whatever the rule keeps to find that quickly.
RATE = 0
BOARD_COLUMNS = 4


@by_kind
def offer(
    rule: Any, memory: Memory, queues: Ints, k: int, chance: float
) -> tuple[float, float, int, int]:
    """Type k's rate and revenue loss, and the link and partner of an arrival's match."""
    raise TypeError("Only kernels can call this.")


@by_kind
def moved(rule: Any, memory: Memory, k: int, change: int) -> None:
    """Tell the rule that queue k has changed."""
    raise TypeError("Only kernels can call this.")


@by_kind
def follow_up(rule: Any, queues: Ints) -> int:
    """The next match after an arrival."""
    raise TypeError("Only kernels can call this.")


@by_kind
def update_rates(rule: Any, memory: Memory, queues: Ints, board: Floats) -> None:
    """Put every type's rate on the board, which is all NaN at first and is kept between calls."""
    raise TypeError("Only kernels can call this.")


def offer_each(rule: Any, memory: Memory, queues: Ints, board: Floats) -> None:
    """`update_rates` for a rule whose offers have no work in common."""
    for k in range(len(queues)):
        board[k, RATE] = offer(rule, memory, queues, k, 0.0)[0]
