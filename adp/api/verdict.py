"""A result in the few lines that a manager reads."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

from adp.runtime.figures import figure, interval, percent

if TYPE_CHECKING:
    from adp.api.solve_result import SolveResult
    from adp.simulation.evaluation import Evaluation

BASELINE_NAMES = {"fluid": "static prices", "two-price": "two-price"}


def verdict(result: SolveResult) -> Iterator[str]:
    """The profit, the gain over each baseline, and the most that any policy could earn."""
    if not result.policy.parts:
        yield "No trade pays in this market. The best policy keeps it closed, and earns 0."
        return
    how = "simulated, with a 95% interval" if result.profit_error else "computed exactly"
    profit = interval(result.profit, result.profit_error)
    yield f"The policy earns {profit} per unit of time ({how})."
    if not result.evaluation.match_rates.mean.any():
        yield "It keeps the market closed, since waiting would cost more than trade brings."
    for name, baseline in result.compared.items():
        if baseline.policy is result.policy:
            yield f"The policy is tuned {BASELINE_NAMES[name]}: nothing that was tried did better."
        else:
            yield _against(result, BASELINE_NAMES[name], baseline.evaluation)
    proof = f"No policy can earn more than {figure(result.upper_bound)} (certified)"
    if result.gap is None:
        yield f"{proof}."
    elif result.gap < max(1e-5 * result.loss / result.profit, 1e-10) and not result.profit_error:
        yield f"{proof}, so this one is optimal."
    elif result.gap < 1e-6:
        yield f"{proof}, so next to nothing is left to gain."
    else:
        qualifier = "about" if result.profit_error else "at most"
        yield f"{proof}, so {qualifier} {percent(result.gap)} is left to gain."
    if result.capped_bound is not None and result.capped_bound < result.upper_bound:
        yield (
            f"If queues were capped at {result.capped_at:,}, none could earn more than "
            f"{figure(result.capped_bound)}."
        )


def _against(result: SolveResult, name: str, baseline: Evaluation) -> str:
    if not baseline.settled:
        return f"The queues under tuned {name} did not settle, so there is no figure to compare."
    profit, error = baseline.profit, baseline.profit_error
    gain, theirs = result.profit - profit, f"{name} ({interval(profit, error)})"
    if abs(gain) <= max(math.hypot(error, result.profit_error), 1e-9 * abs(profit)):
        return f"That is level with tuned {theirs}."
    amount = percent(abs(gain) / profit) if profit > 0 else figure(abs(gain))
    return f"That is {amount} {'more' if gain > 0 else 'less'} than tuned {theirs}."
