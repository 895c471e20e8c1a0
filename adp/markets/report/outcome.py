"""The plain data from which a solved market's summary and page are drawn."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from adp.markets.methods.limit_costs import LimitCosts, limit_costs
from adp.markets.policies.policy import Policy
from adp.markets.simulator.evaluation import Evaluation
from adp.models.market.market import Market
from adp.report.ladder import Convergence as Convergence


class Alternative(NamedTuple):
    """Another way to run the market, as a reader should know it."""

    name: str
    meaning: str


ALTERNATIVES = {
    "today": Alternative(
        "today's prices",
        "keeps every price where it is now, or at its limit if that forbids it. It gets the "
        "benefit of tuned matching, and of turning a type away while its queue is long.",
    ),
    "fluid": Alternative(
        "tuned static prices",
        "posts for each type the one price that would be best if arrivals were not random, and "
        "turns the type away while its queue is long.",
    ),
    "two-price": Alternative(
        "tuned two-price",
        "gives each type two prices: its static price while its queue is short, and a second, "
        "which slows its arrivals, while the queue is long. It matches only along the links that "
        "steady arrivals would use, so static prices can beat it.",
    ),
    "blind": Alternative(
        "a policy blind to the schedule",
        "is fitted in the same way to the mean volumes, and never looks at the clock.",
    ),
    "max-weight": Alternative(
        "max-weight matching",
        "posts the same prices, and matches each arrival with the longest queue that suits it.",
    ),
}


@dataclass(frozen=True, eq=False)
class Outcome:
    """A policy, what it and its alternatives earn, and the bounds on every policy.

    `alternatives` has keys of `ALTERNATIVES`. `sampled` is a sampled bound and its half-width.
    `scope` says, as a sentence, which policies the bounds cover if that is not all of them.
    """

    policy: Policy
    evaluation: Evaluation
    alternatives: Mapping[str, Evaluation]
    upper_bound: float
    fluid_bound: float
    sampled: tuple[float, float] | None = None
    convergence: Convergence | None = None
    scope: str = ""

    @property
    def market(self) -> Market:
        """The market that was solved."""
        return self.policy.market

    @property
    def rivals(self) -> dict[str, Evaluation]:
        """The alternatives that settled and are not the policy itself, today's prices first."""
        runs = {key: self.alternatives[key] for key in ALTERNATIVES if key in self.alternatives}
        return {key: run for key, run in runs.items() if run.settled and run is not self.evaluation}

    @cached_property
    def limit_costs(self) -> LimitCosts:
        """What each price limit costs at the margin."""
        if not self.market.has_price_limits:
            return LimitCosts([], True)
        return limit_costs(self.policy.fluid)
