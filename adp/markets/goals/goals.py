"""A market's goals as one vector, and how a policy stands to them.

Each goal says that some long-run mean, its *slack*, is at least 0:

    matches − min_matches
    max_wait · customers admitted − customers waiting      (Little's law)
    a type's rate of admission − its min_rate
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from adp.core.estimates import Estimate
from adp.models.arrays import Floats, Ints
from adp.models.figures import figure, interval
from adp.models.market.market import CUSTOMER, Market

#: The places in a vector over goals. A goal that the market lacks has the target 0.
MATCHES = 0
WAIT = 1
FLOORS = slice(2, None)

#: A goal that is missed by less than this share counts as met: files keep six digits.
_ROUNDING = 1e-5


class Goal(NamedTuple):
    """How a policy stands to one goal.

    Attributes:
        name: "min_matches", "max_wait", or "min_rate of" and a type's label.
        target: The goal.
        achieved: The policy's own figure.
        achieved_error: Its 95% half-width; 0 if it is exact.
        price: What tightening the goal by one unit costs in each unit of time, at the margin. It
            is 0 for a goal that the best policy meets anyway, and None unless that was sought.
        met: False if the goal is missed by more than the half-width.
    """

    name: str
    target: float
    achieved: float
    achieved_error: float
    price: float | None
    met: bool

    def __str__(self) -> str:
        achieved = interval(self.achieved, self.achieved_error)
        return f"{self.name} of {figure(self.target)}, with {achieved}"

    def to_json(self) -> dict[str, Any]:
        """The row as plain data."""
        return self._asdict()


class Service(Protocol):
    """The figures of an evaluation that goals are set on."""

    @property
    def matches(self) -> Estimate: ...
    @property
    def mean_wait(self) -> Estimate: ...
    @property
    def admitted(self) -> Estimate: ...


@dataclass(frozen=True, eq=False)
class Goals:
    """The goals of a `market`."""

    market: Market

    @cached_property
    def floored(self) -> Ints:
        """The types that have a `min_rate`."""
        return np.flatnonzero(self.market.min_rates)

    @cached_property
    def targets(self) -> Floats:
        """Each goal's figure; 0 for one that the market lacks."""
        market = self.market
        floors = market.min_rates[self.floored]
        return np.array([market.min_matches or 0.0, market.max_wait or 0.0, *floors])

    @cached_property
    def names(self) -> list[str]:
        """Each goal's name."""
        floors = (f"min_rate of {self.market.labels[k]}" for k in self.floored)
        return ["min_matches", "max_wait", *floors]

    def achieved(self, service: Service) -> Estimate:
        """A policy's figure for each goal. If nobody is admitted, nobody waits."""
        totals = [service.matches, service.mean_wait]
        means = [*(total.mean for total in totals), *service.admitted.mean[self.floored]]
        errors = [*(total.error for total in totals), *service.admitted.error[self.floored]]
        return Estimate(np.nan_to_num(means), np.nan_to_num(errors))

    def slacks(self, service: Service) -> Estimate:
        """By how much a policy exceeds each goal, in the units of the module's formulas."""
        achieved = self.achieved(service)
        factors = 1.0 * (self.targets > 0)
        factors[WAIT] *= -self.customers_admitted(service)
        return Estimate(factors * (achieved.mean - self.targets), np.abs(factors) * achieved.error)

    def customers_admitted(self, service: Service) -> float:
        """The rate at which a policy admits customers."""
        return float(service.admitted.mean[self.market.sides == CUSTOMER].sum())

    def rows(self, service: Service, multipliers: Floats | None = None) -> tuple[Goal, ...]:
        """How a policy stands to each of the market's goals, with prices if it has multipliers."""
        achieved = self.achieved(service)
        prices = np.full(len(self.targets), None)
        if multipliers is not None:
            prices = multipliers.copy()
            prices[WAIT] *= self.customers_admitted(service)
        shortfalls = self.targets - achieved.mean
        shortfalls[WAIT] *= -1
        is_met = shortfalls <= achieved.error + _ROUNDING * self.targets
        figures = (self.targets, achieved.mean, achieved.error, prices, is_met)
        rows = zip(self.names, *(column.tolist() for column in figures), strict=True)
        return tuple(goal for goal in map(Goal._make, rows) if goal.target > 0)
