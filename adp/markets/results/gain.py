"""A policy's gain over a baseline, and how much of that over today is a change of price level.

Today's prices are rarely the best static ones, so most of a gain can come from serving fewer at
higher fares, or more at lower ones. That part rests wholly on the elasticities. The rest, the gain
at today's number of matches, comes from following the queues and rests on them far less.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from adp.core.estimates import Estimate
from adp.errors import InputError
from adp.markets.simulator.outcome import Evaluation
from adp.models.market.fluid_solution import FluidSolution
from adp.models.market.market import CUSTOMER, SERVER, Market
from adp.runtime.job import Job

#: Matches within this share of today's count as today's number.
SAME_VOLUME = 0.01
#: A built market of up to so many types is solved again at today's number of matches. Any other
#: makes do with the fluid program's estimate, so that a city is not solved twice.
_MOST_TYPES_SOLVED = 24
#: The search for a common shift of the duals gives up at 2 to this power typical prices.
_MOST_DOUBLINGS = 8
#: Halvings of that range, which leave the shift exact to many more digits than are printed.
_BISECTIONS = 30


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


class Split(NamedTuple):
    """The two parts of a gain over today.

    Attributes:
        price_level: What comes from changing the number of matches.
        at_todays_matches: What a policy gains that keeps that number.
        source: "kept" if the policy itself does so, "solved" if another was found that does, or
            "fluid" for an estimate from static prices.
    """

    price_level: Amount
    at_todays_matches: Amount
    source: str


def earned(run: Evaluation) -> Amount:
    """What policies are compared by: welfare if that is the objective, and else profit in cash."""
    return Amount.of(run.cash_objective)


def revenue_less_pay(run: Evaluation) -> Amount:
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
    market: Market, run: Evaluation, today: Evaluation, job: Job
) -> Evaluation | None:
    """The best policy that keeps today's matches. None if `run` does, or if none was found."""
    from adp.markets.problem import best_trial

    target = float(today.matches.mean)
    if not is_solved_again(market) or run.matches.mean >= (1 - SAME_VOLUME) * target:
        return None
    job.progress.say("Solving again at today's number of trips, to split the gain")
    try:
        kept: Evaluation = best_trial(market.changed(min_matches=target), job).evaluation
    except InputError:  # The market's other goals and limits rule that number out.
        return None
    is_near = abs(kept.matches.mean - target) <= SAME_VOLUME * target
    return kept if kept.settled and is_near and not job.deadline.status else None


def split_gain(
    fluid: FluidSolution, run: Evaluation, today: Evaluation, kept: Evaluation | None
) -> Split | None:
    """Split the gain of `run` over `today`. `kept` is from `solve_at_todays_matches`."""
    gain = earned(run).less(earned(today))
    matches = float(run.matches.mean)
    target = float(today.matches.mean)
    if abs(matches - target) <= SAME_VOLUME * target:
        return Split(Amount(0.0), gain, "kept")
    if kept is not None:
        return Split(earned(run).less(earned(kept)), earned(kept).less(earned(today)), "solved")
    if not (matches and target and math.isfinite(cost := _cost_of_volume(fluid, target / matches))):
        return None
    return Split(Amount(cost), gain.less(Amount(cost)), "fluid")


def _cost_of_volume(fluid: FluidSolution, factor: float) -> float:
    """What the fluid value loses if each side's prices move together to `factor` times the volume.

    Types keep the differences between their duals, which stand for the network.
    """
    market = fluid.market
    volume = float(fluid.flows.sum())
    losses = sum(_side_loss(fluid, side, factor * volume) for side in (SERVER, CUSTOMER))
    # The duals include what the multipliers of goals add to a match, which is no money.
    rewards = float((market.actual.match_costs - market.match_costs) @ fluid.flows)
    return losses + rewards * (factor - 1)


def _side_loss(fluid: FluidSolution, side: int, volume: float) -> float:
    """The least revenue loss at which one side arrives at this total rate; ∞ if it cannot.

    By duality it is the most, over shifts s, of s·volume − Σ (C(d + s) − C(d)).
    """
    curves = fluid.market.curves
    types = np.flatnonzero((fluid.market.sides == side) & ~np.isnan(fluid.duals))
    duals = fluid.duals[types]
    high = fluid.price_unit * 2.0**_MOST_DOUBLINGS
    low = -high
    if curves.response(duals + high, types).sum() < volume:
        return math.inf
    for _ in range(_BISECTIONS):
        shift = (low + high) / 2
        if curves.response(duals + shift, types).sum() < volume:
            low = shift
        else:
            high = shift
    return float(low * volume - (curves.value(duals + low, types) - fluid.values[types]).sum())
