"""A result in a few sentences, for any kind of problem. None claims more than is known."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from adp.core.estimates import difference
from adp.models.figures import at_least, at_most, percent

if TYPE_CHECKING:
    from adp.core.result import Result

#: An exact profit within this share of the bound equals it to the five digits that are read.
_OPTIMAL = 1e-5
#: A gain is given as a share only of a base that is this many half-widths from 0.
_FIRM_BASE = 10


def signed(result: Result, profit: float) -> float:
    """A profit as it is printed: as a cost, where nothing is ever earned."""
    return -profit if result.problem.has_only_costs else profit


def policy_words(policy: Any) -> str:
    """A policy's name, with its settings."""
    settings = [
        f"{key} {'none' if value is None else value}" for key, value in policy.parameters.items()
    ]
    return ", ".join([policy.name, *settings])


def earnings(result: Result, subject: str, digits: int | None = None) -> str:
    """What the result's policy earns or costs, and how that is known."""
    if not result.stable:
        return f"{subject} is unstable: its queues grow without end."
    problem = result.problem
    amount = problem.amounts.estimate(signed(result, result.profit), result.profit_error, digits)
    unit = "steps" if problem.criterion.in_steps else "events"
    how = f"{result.events:,} {unit}, 95% interval" if result.events else "computed exactly"
    verb = "costs" if problem.has_only_costs else "earns"
    return f"{subject} {verb} {amount} {problem.amounts.per} ({how})."


def comparisons(result: Result) -> Iterator[str]:
    """The gain over each baseline."""
    usual = result.problem.baselines()
    for name, trial in result.compared.items():
        words = usual[name].words if name in usual else name
        if trial.policy is result.policy:
            yield f"It is {words}: nothing that was tried did better."
        elif result.stable:
            yield _against(result, words, trial.evaluation)


def _against(result: Result, words: str, other: Any) -> str:
    if not other.settled:
        fate = "did not settle" if other.stable else "grow without end"
        return f"Under {words} the queues {fate}."
    amounts = result.problem.amounts
    base = signed(result, other.profit)
    theirs = f"{words} ({amounts.estimate(base, other.profit_error)})"
    if not (result.evaluation.clearly_beats(other) or other.clearly_beats(result.evaluation)):
        return f"That is level with {theirs}."
    more, error = difference(result.evaluation, other)
    is_share = base > _FIRM_BASE * other.profit_error and abs(more) < base
    amount = (
        percent(abs(more) / base, error / base) if is_share else amounts.estimate(abs(more), error)
    )
    return f"That is {amount} {'more' if signed(result, more) > 0 else 'less'} than {theirs}."


def limit(result: Result, bound: float) -> str:
    """A bound as the start of a sentence, rounded so that it still holds."""
    which = "stable policy" if result.criterion == "average" else "policy"
    money = result.problem.amounts.money
    if result.problem.has_only_costs:
        return f"No {which} can cost less than {money(at_least(max(-bound, 0)))}"
    return f"No {which} can earn more than {money(at_most(bound))}"


def headroom(result: Result, bound: float | None) -> str:
    """The certified bound, and the most that it leaves to gain."""
    if bound is None:
        return "No bound was proved, so nothing says how far this is from the optimum."
    proof = f"{limit(result, bound)} (certified)"
    if not result.events and abs(bound - result.profit) <= _OPTIMAL * abs(result.profit):
        return f"{proof}, so this one is within 0.001%."
    left = left_to_gain(bound, result.profit, result.profit_error)
    return f"{proof}, so {left}." if left and result.evaluation.settled else f"{proof}."


def left_to_gain(bound: float, profit: float, error: float) -> str:
    """Such as "at most 0.61% is left to gain": from the low end of the interval, rounded up.

    Empty where that end lies above the bound, or 0 lies between them.
    """
    low = profit - error
    if not (0 < low <= bound or low <= bound <= 0 > low):
        return ""
    share = max(100 * (bound - low) / abs(low), 1e-4)
    return f"at most {at_most(share, 2 if error else 3)}% is left to gain"
