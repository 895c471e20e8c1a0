"""What it costs to post only listed prices, and to hold them for an interval."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

from adp.models.market.market import Market
from adp.runtime.job import Job

if TYPE_CHECKING:
    from adp.markets.simulator.outcome import MarketEvaluation


class RestrictionCost(NamedTuple):
    """How much more the best policy found earns without a restriction, in cash.

    It is a difference of two policies' figures, and no bound. The costs add up: the lists are
    set against free prices, and the interval against lists that may change at any moment.

    Attributes:
        name: "prices" or "reprice_every".
        cost: The difference, for each unit of time.
        cost_error: Its 95% half-width.
    """

    name: str
    cost: float
    cost_error: float

    def to_json(self) -> dict[str, Any]:
        """The row as plain data."""
        return self._asdict()


def eased_markets(market: Market) -> dict[str, Market]:
    """The market as one restriction after another is lifted, by the name of the last."""
    eased = {}
    if market.reprice_every:
        market = eased["reprice_every"] = replace(market, reprice_every=None)
    if market.has_price_lists:
        types = [replace(kind, prices=None) for kind in market.types]
        eased["prices"] = replace(market, price_multiples=None).with_types(types)
    return eased


def restriction_costs(
    market: Market,
    best: MarketEvaluation,
    solve: Callable[[Market, Job], MarketEvaluation],
    job: Job,
) -> tuple[RestrictionCost, ...]:
    """The cost of each restriction, given the `best` policy's evaluation under them all.

    A cost is left out if either policy had not settled, missed a goal, or was cut short.
    """
    costs = []
    eased = eased_markets(market)
    for done, (name, other) in enumerate(eased.items()):
        if job.deadline.status:
            break
        job.progress.say(f"Solving without {name}, to see what that costs")
        found = solve(other, job.share(1 / (len(eased) - done)))
        if all(run.status == "ok" and run.meets_goals for run in (best, found)):
            ours = best.cash_objective
            theirs = found.cash_objective
            error = math.hypot(ours.error, theirs.error)
            costs.append(RestrictionCost(name, float(theirs.mean - ours.mean), error))
        best = found
    return tuple(reversed(costs))
