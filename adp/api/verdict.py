"""A result in the few lines that a manager reads. No line claims more than is known."""

from __future__ import annotations

import math
from collections.abc import Iterator

from adp.models.figures import at_most, figure, interval, percent
from adp.models.market.market import Market
from adp.report.amounts import Amounts
from adp.report.outcome import ALTERNATIVES, Outcome
from adp.simulation.evaluation import Evaluation

NO_TRADE = "No trade pays in this market. The best policy keeps it closed, and earns 0."


def earnings(subject: str, run: Evaluation, market: Market, digits: int = 6) -> Iterator[str]:
    """What a policy earns: in cash, which is the model's profit unless some leave."""
    amount = Amounts.of(market).flow(interval(run.cash_profit, run.cash_profit_error, digits))
    how = "simulated, with a 95% interval" if run.cash_profit_error else "computed exactly"
    yield f"{subject} earns {amount}{' in cash' * market.is_impatient} ({how})."
    if not run.match_rates.mean.any():
        yield "It keeps the market closed, and makes no matches."


def comparisons(outcome: Outcome) -> Iterator[str]:
    """The gain in cash over each alternative."""
    ours, amounts = outcome.evaluation, Amounts.of(outcome.market)
    for key, theirs in outcome.alternatives.items():
        name = ALTERNATIVES[key].name
        if theirs is ours:
            yield f"The policy is {name}: nothing else that was tried did better."
            continue
        if not theirs.settled:
            yield f"The queues under {name} did not settle, so there is no figure to compare."
            continue
        base, error = theirs.cash_profit, theirs.cash_profit_error
        gain, noise = ours.cash_profit - base, math.hypot(error, ours.cash_profit_error)
        named = f"{name} ({amounts.money(interval(base, error))})"
        if abs(gain) <= max(noise, 1e-9 * abs(base)):
            yield f"That cannot be told apart from {named}."
            continue
        amount = amounts.money(interval(abs(gain), noise))
        if base > 10 * error:
            spread = math.hypot(ours.cash_profit_error, error * ours.cash_profit / base)
            amount = percent(abs(gain) / base, spread / base)
        yield f"That is {amount} {'more' if gain > 0 else 'less'} than {named}."


def model_profit(run: Evaluation, market: Market, digits: int = 6) -> Iterator[str]:
    """Where some leave, the profit that the bounds speak of."""
    if market.is_impatient:
        share = percent(float(run.leaving_share.mean), float(run.leaving_share.error))
        profit = Amounts.of(market).money(interval(run.profit, run.profit_error, digits))
        yield f"Of those admitted, {share} leave unmatched, and cash undoes each one's own price."
        yield (
            f"The model undoes a standard price instead, and puts the profit at {profit}. "
            "The bounds are the model's."
        )


def headroom(outcome: Outcome) -> Iterator[str]:
    """The certified bound and the sampled one, and the most that each leaves to gain."""
    run, bound, money = outcome.evaluation, outcome.upper_bound, Amounts.of(outcome.market).money
    proof = "No policy can earn more than {} (certified)" + " in the model" * (
        outcome.market.is_impatient
    )
    if is_optimal(outcome):
        yield f"{proof.format(money(figure(bound)))}, so this one is optimal to the digits shown."
        return
    yield f"{proof.format(money(at_most(bound)))}{_left(bound, run)}."
    if outcome.sampled:
        value, error = outcome.sampled
        sampled = f"The sampled bound, an estimate and no proof, is {money(interval(value, error))}"
        if value + error < bound:
            yield f"{sampled}{_left(value + error, run, 'with 95% confidence ')}."
        else:
            yield f"{sampled}, which adds nothing to the certified one."


def is_optimal(outcome: Outcome) -> bool:
    """Whether the profit is exact, and meets the certified bound."""
    run = outcome.evaluation
    tolerance = max(min(1e-5 * run.loss, 5e-7 * abs(run.profit)), 1e-10 * abs(run.profit))
    return not run.profit_error and outcome.upper_bound - run.profit <= tolerance


def left_to_gain(bound: float, profit: float, error: float) -> str:
    """Such as "at most 0.61% is left to gain": above the low end of the interval, rounded up.

    Empty where that end is not between 0 and the bound.
    """
    if not 0 < profit - error <= bound:
        return ""
    gap = max(100 * (bound / (profit - error) - 1), 1e-4)
    return f"at most {at_most(gap, 2 if error else 3)}% is left to gain"


def _left(bound: float, run: Evaluation, confidence: str = "") -> str:
    left = left_to_gain(bound, run.profit, run.profit_error) if run.settled else ""
    return left and f", so {confidence}{left}"
