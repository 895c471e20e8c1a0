"""A result in the few lines that a manager reads."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

from adp.figures import figure, interval, percent

if TYPE_CHECKING:
    from adp.solving.result import SolveResult

BASELINE_NAMES = {"fluid": "static prices", "two-price": "two-price"}


def verdict(result: SolveResult) -> Iterator[str]:
    """The profit, the gain over each baseline, and the most that any policy could earn."""
    if not result.policy.parts:
        yield "No trade pays in this market. The best policy keeps it closed, and earns 0."
        return
    how = "simulated, with a 95% interval" if result.profit_error else "computed exactly"
    profit = interval(result.profit, result.profit_error)
    yield f"The policy earns {profit} per unit of time ({how})."
    for name, baseline in result.compared.items():
        yield _against(
            result,
            BASELINE_NAMES[name],
            baseline.evaluation.profit,
            baseline.evaluation.profit_error,
        )
    proof = f"No policy can earn more than {figure(result.upper_bound)} (certified)"
    if result.gap is None:
        yield f"{proof}."
    elif result.gap < 1e-6 and not result.profit_error:
        yield f"{proof}, so this one is optimal."
    else:
        room = percent(max(result.gap, 0.0))
        yield f"{proof}, so {'about' if result.profit_error else 'at most'} {room} is left to gain."
    if result.capped_bound is not None and result.capped_bound < result.upper_bound:
        yield (
            f"If queues were capped at {result.capped_at:,}, none could earn more than "
            f"{figure(result.capped_bound)}."
        )


def _against(result: SolveResult, name: str, profit: float, error: float) -> str:
    gain, theirs = result.profit - profit, f"{name} ({interval(profit, error)})"
    if not math.isfinite(gain):
        return f"Tuned {name} found no stable policy to compare with."
    if abs(gain) <= max(math.hypot(error, result.profit_error), 1e-9 * abs(profit)):
        return f"That is level with tuned {theirs}."
    amount = percent(abs(gain) / profit) if profit > 0 else figure(abs(gain))
    return f"That is {amount} {'more' if gain > 0 else 'less'} than tuned {theirs}."
