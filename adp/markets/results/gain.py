"""A policy's gain over a baseline, and how much of that over today is a change of price level.

Today's prices are rarely the best static ones, so most of a gain can come from serving fewer at
higher fares, or more at lower ones. That part rests wholly on the elasticities. The rest, the gain
at today's number of matches, comes from following the queues and rests on them far less.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from adp.core.estimates import Estimate
from adp.errors import InputError
from adp.markets.simulator.outcome import MarketEvaluation
from adp.models.market.market import CUSTOMER, SERVER, Market
from adp.runtime.job import Job

if TYPE_CHECKING:
    from adp.markets.problem import MarketProblem

#: Matches within this share of today's count as today's number.
SAME_VOLUME = 0.01
#: A built market of up to so many types is solved again at today's number of matches. Any other
#: makes do with an estimate, so that a city is not solved twice.
_MOST_TYPES_SOLVED = 24


class Amount(NamedTuple):
    """A figure with its 95% half-width, which is 0 if it is exact."""

    value: float
    error: float = 0.0

    @classmethod
    def of(cls, estimate: Estimate) -> Amount:
        """From an estimate of one figure."""
        return cls(float(estimate.mean), float(estimate.error))

    def less(self, other: Amount) -> Amount:
        """The difference from a figure of independent runs."""
        return Amount(self.value - other.value, math.hypot(self.error, other.error))


class GainParts(NamedTuple):
    """The two parts of a gain over today.

    Attributes:
        price_level: What comes from changing the number of matches.
        at_todays_matches: What a policy gains that keeps that number.
        source: "kept" if the policy itself does so, "solved" if another was found that does, or
            "estimated" from the curves.
    """

    price_level: Amount
    at_todays_matches: Amount
    source: str


def earned(run: MarketEvaluation) -> Amount:
    """What policies are compared by: welfare if that is the objective, and else profit in cash."""
    return Amount.of(run.cash_objective)


def revenue_less_pay(run: MarketEvaluation) -> Amount:
    """The money that stays with the platform before any other cost."""
    cash = run.cash
    costs = cash.waiting.error + cash.abandonment.error + cash.matching.error
    # Each sum bounds the half-width, whatever the correlation of its terms.
    error = min(run.cash_profit_error + float(costs), float(cash.revenue.error + cash.pay.error))
    return Amount(float(cash.revenue.mean - cash.pay.mean), error)


def is_solved_again(market: Market) -> bool:
    """Whether the gain at today's number of matches may get a search of its own."""
    return bool(market.observed) and len(market.types) <= _MOST_TYPES_SOLVED


def solve_at_todays_matches(
    problem: MarketProblem, run: MarketEvaluation, today: MarketEvaluation, job: Job
) -> MarketEvaluation | None:
    """The best policy that keeps today's matches. None if `run` does, or if none was found."""
    market = problem.market
    target = float(today.matches.mean)
    if not is_solved_again(market) or run.matches.mean >= (1 - SAME_VOLUME) * target:
        return None
    job.progress.say("Solving again at today's number of trips, to split the gain")
    try:
        variant = problem.variant(market.changed(min_matches=target))
        kept: MarketEvaluation = variant.best_trial(job).evaluation
    except InputError:  # The market's other goals and limits rule that number out.
        return None
    is_near = abs(kept.matches.mean - target) <= SAME_VOLUME * target
    return kept if kept.settled and is_near and not job.deadline.status else None


def split_gain(
    market: Market, run: MarketEvaluation, today: MarketEvaluation, kept: MarketEvaluation | None
) -> GainParts | None:
    """Split the gain of `run` over `today`. `kept` is from `solve_at_todays_matches`."""
    gain = earned(run).less(earned(today))
    target = float(today.matches.mean)
    if abs(run.matches.mean - target) <= SAME_VOLUME * target:
        return GainParts(Amount(0.0), gain, "kept")
    if kept is not None:
        return GainParts(earned(run).less(earned(kept)), earned(kept).less(earned(today)), "solved")
    if (cost := _cost_of_moving(market.steady, run, target)) is None:
        return None
    return GainParts(Amount(cost), gain.less(Amount(cost)), "estimated")


def _cost_of_moving(market: Market, run: MarketEvaluation, target: float) -> float | None:
    """What a policy loses if its prices move along the curves until it makes `target` matches.

    Every type's arrivals grow by one factor, as far as its `max_rate` allows, and the same share
    of them is matched. The cost of waiting is left as it is: it grows far more slowly than the
    volume, and the share who give up falls meanwhile. None if no factor reaches the target.
    """
    admitted = np.minimum(run.admitted.mean, market.max_rates)
    served = np.divide(run.match_rates.mean, admitted, where=admitted > 0, out=0 * admitted)
    moved = np.zeros(len(admitted))
    for side in (SERVER, CUSTOMER):
        own = (market.sides == side) & (served > 0)
        # The side's matches are piecewise linear in the factor, with a kink at each `max_rate`.
        kinks = np.append(0.0, np.sort(market.max_rates[own] / admitted[own]))
        totals = [
            served[own] @ np.minimum(kink * admitted, market.max_rates)[own] for kink in kinks
        ]
        if not 0 < target <= totals[-1]:
            return None
        moved[own] = np.minimum(np.interp(target, totals, kinks) * admitted, market.max_rates)[own]
    takings = served @ (market.curves.revenue(admitted) - market.curves.revenue(moved))
    return float(takings + run.cash.matching.mean * (target / run.matches.mean - 1))
