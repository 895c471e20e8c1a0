"""A result in the few lines that a manager reads. No line claims more than is known."""

from __future__ import annotations

import math
from collections.abc import Iterator

from adp.markets.report.money import per_match
from adp.markets.report.outcome import ALTERNATIVES, Outcome
from adp.markets.report.types import change_in_percent, limit_name
from adp.markets.simulator.evaluation import Evaluation
from adp.models.figures import at_most, figure, is_exact, percent
from adp.models.market.market import Market
from adp.report.amounts import Amounts

NO_TRADE = "No trade pays in this market. The best policy keeps it closed, and earns 0."


def earnings(
    subject: str, run: Evaluation, market: Market, digits: int | None = None
) -> Iterator[str]:
    """What a policy earns: in cash, which is the model's profit unless some leave."""
    if not run.stable:
        yield f"{subject} appears unstable: its queues kept growing, so it has no long-run profit."
        return
    amounts, cash = Amounts.of(market), (run.cash_profit, run.cash_profit_error)
    amount = f"{amounts.estimate(*cash, digits)} {amounts.per}{' in cash' * market.is_impatient}"
    how = "computed exactly" if is_exact(*cash) else "simulated, with a 95% interval"
    if not run.settled:
        how = "simulated before its queues had settled, so it may earn less"
    yield f"{subject} earns {amount} ({how})."
    if not run.match_rates.mean.any():
        yield "It keeps the market closed, and makes no matches."


def comparisons(outcome: Outcome) -> Iterator[str]:
    """The gain in cash over each alternative."""
    ours, amounts = outcome.evaluation, Amounts.of(outcome.market)
    for key, (name, _) in ALTERNATIVES.items():
        if (theirs := outcome.alternatives.get(key)) is None or not ours.stable:
            continue
        if theirs is ours:
            yield f"The policy is {name}: nothing else that was tried did better."
            continue
        if not theirs.settled:
            yield f"The queues under {name} did not settle, so there is no figure to compare."
            continue
        base, error = theirs.cash_profit, theirs.cash_profit_error
        gain, noise = ours.cash_profit - base, math.hypot(error, ours.cash_profit_error)
        named = f"{name} ({amounts.estimate(base, error)})"
        if abs(gain) <= max(noise, 1e-9 * abs(base)):
            yield f"That cannot be told apart from {named}."
            continue
        amount = amounts.estimate(abs(gain), noise)
        if base > 10 * error:
            spread = math.hypot(ours.cash_profit_error, error * ours.cash_profit / base)
            amount = percent(abs(gain) / base, spread / base)
        yield f"That is {amount} {'more' if gain > 0 else 'less'} than {named}."


def beside_today(outcome: Outcome) -> Iterator[str]:
    """How the policy differs from today's prices, and what the gain rests on."""
    ours, today = outcome.evaluation, outcome.rivals.get("today")
    if today is None or not (ours.stable and ours.matches.mean and today.matches.mean):
        return
    new, old = (
        [(float(run.matches.mean), float(run.matches.error)), *per_match(run)]
        for run in (ours, today)
    )
    matches, fare, pay = map(_change, new, old)
    yield (
        f"From today's prices, matches change by {matches}, the mean fare by {fare} and the mean "
        f"pay by {pay}. That comparison is only as good as the elasticities."
    )


def _change(new: tuple[float, float], old: tuple[float, float]) -> str:
    size = abs(old[0]) or math.nan
    change, error = (new[0] - old[0]) / size, math.hypot(new[1], old[1] * new[0] / size) / size
    return change_in_percent(change, error)


def costliest_limit(outcome: Outcome) -> Iterator[str]:
    """The price limit that costs most at the margin."""
    (limits, is_known), market = outcome.limit_costs, outcome.market
    for limit in limits[:1]:
        amounts, move = Amounts.of(market), "Raising" if limit.slope > 0 else "Lowering"
        which = f'{limit_name(market, limit)} of "{market.types[limit.type].name}"'
        claim = f"The {which} is" if is_known else f"Without randomness, the {which} would be"
        yield (
            f"{claim} the costliest limit. {move} it a little would gain "
            f"{amounts.flow(figure(abs(limit.slope), 3))} for each {amounts.unit} that it moves."
            f"{'' if is_known else ' Queues can change that severalfold.'}"
        )


def model_profit(run: Evaluation, market: Market, digits: int | None = None) -> Iterator[str]:
    """Where some leave, the profit that the bounds speak of."""
    if market.is_impatient and run.stable and run.match_rates.mean.any():
        share = percent(float(run.leaving_share.mean), float(run.leaving_share.error))
        profit = Amounts.of(market).estimate(run.profit, run.profit_error, digits)
        yield f"Of those admitted, {share} leave unmatched, and are refunded or go unpaid."
        yield (
            "The loss and any bound are the model's, which undoes a leaver's static price and not "
            f"their own quote. It puts this policy's profit at {profit}."
        )


def headroom(outcome: Outcome) -> Iterator[str]:
    """The certified bound and the sampled one, and the most that each leaves to gain."""
    run, bound, amounts = outcome.evaluation, outcome.upper_bound, Amounts.of(outcome.market)
    shown = amounts.estimate(bound) if is_optimal(outcome) else amounts.at_most(bound)
    where = " in the model" * outcome.market.is_impatient
    proof = f"No policy can earn more than {shown}{where} (certified)"
    if is_optimal(outcome):
        yield f"{proof}, so this one is optimal{' there' * bool(where)} to the digits shown."
    elif not run.matches.mean and bound <= 1e-7 * outcome.fluid_bound:
        yield f"{proof}, so closing it is best, to within that."
    elif run.profit_error and run.profit > bound:
        yield f"{proof}. The simulated profit lies above that, by chance or from runs too short."
    else:
        yield f"{proof}{_left(bound, run)}."
    if outcome.sampled:
        value, error = outcome.sampled
        sampled = (
            f"The sampled bound, an estimate and no proof, is {amounts.estimate(value, error)}"
        )
        if value + error < bound:
            yield f"{sampled}{_left(value + error, run, 'with 95% confidence ')}."
        else:
            yield f"{sampled}, which adds nothing to the certified one."


def is_optimal(outcome: Outcome) -> bool:
    """Whether the profit is exact, and meets the certified bound."""
    run = outcome.evaluation
    tolerance = max(min(1e-5 * run.loss, 5e-7 * abs(run.profit)), 1e-10 * abs(run.profit))
    return run.stable and not run.profit_error and outcome.upper_bound - run.profit <= tolerance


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
