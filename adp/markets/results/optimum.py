"""What `exact` returns."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from adp.core.iteration import Converged
from adp.core.result import Deferred, Optimum
from adp.markets.report.ladder import Bounds
from adp.markets.results import service, verdict
from adp.markets.results.cautions import negative_prices
from adp.markets.results.common import MarketResult
from adp.markets.simulator.enumeration import stationary_distribution
from adp.markets.simulator.outcome import MarketEvaluation
from adp.models.arrays import Floats, Ints
from adp.models.figures import at_least, at_most, figure, interval, percent
from adp.report.ladder import Convergence

_MOST_STATES_LISTED = 2000


@dataclass(frozen=True, eq=False)
class Distribution:
    """The long-run share of time in each state of one connected part, likeliest first."""

    types: Ints
    queues: Ints
    probabilities: Floats

    def to_json(self) -> dict[str, Any]:
        """The likeliest states, and the probability of all the others."""
        return {
            "types": self.types.tolist(),
            "queues": self.queues[:_MOST_STATES_LISTED].tolist(),
            "probabilities": self.probabilities[:_MOST_STATES_LISTED].tolist(),
            "others": float(self.probabilities[_MOST_STATES_LISTED:].sum()),
        }


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ExactResult(MarketResult, Optimum):
    """The optimum with queues up to `queue_cap` lies between `lower_bound` and `upper_bound`.

    Its main figures are attributes, named as the keys of `to_json()`. `summary` words them,
    `to_frame()` gives its tables, and `save(folder)` writes its files.

    Attributes:
        method: The method that was used.
        queue_cap: The market's cap, or the one that was chosen for a market with none.
        states: How many states there are at that cap.
        runs: The rounds and the bias of each connected part.
        policy: The best policy that was found.
        max_weight: With `fluid_prices`, the same prices evaluated under max-weight matching.
        seconds: The working time.
    """

    queue_cap: int
    runs: tuple[Converged, ...]
    max_weight: MarketEvaluation | None

    # A caller who wants only the bracket does not wait for the stationary distribution.
    if not TYPE_CHECKING:
        evaluation = Deferred()

    @property
    def rounds(self) -> int:
        """How many rounds the method took, on all parts."""
        return sum(len(run.history) for run in self.runs)

    @property
    def master_value(self) -> float | None:
        """The last LP's value, for the method "lp"."""
        if self.method != "lp" or not all(run.history for run in self.runs):
            return None
        return math.fsum(run.history[-1].master_value for run in self.runs)

    @cached_property
    def distributions(self) -> list[Distribution]:
        """The policy's stationary distribution on each connected part. Parts are independent."""
        found = []
        for part in self.policy.parts:
            queues, shares = stationary_distribution(part.rule, self.states)
            order = np.argsort(-shares, kind="stable")
            found.append(Distribution(part.types, queues[order], shares[order]))
        return found

    def cautions(self) -> Iterator[str]:
        yield from super().cautions()
        yield from negative_prices(self.policy, self.evaluation)
        if self.capped:
            yield (
                f"The market's queues are unbounded. This answer is for the market capped at "
                f"{self.queue_cap:,}, and longer queues may earn more."
            )

    def to_json(self) -> dict[str, Any]:
        """The result as `adp exact --json` prints it."""
        return super().to_json() | {
            "queue_cap": self.queue_cap,
            "max_weight": self.max_weight and self.max_weight.to_json(),
            "distribution": [part.to_json() for part in self.distributions],
        }

    @property
    def alternatives(self) -> Mapping[str, MarketEvaluation]:
        return {"max-weight": self.max_weight} if self.max_weight else {}

    @property
    def bounds(self) -> Bounds:
        largest = max(self.runs, key=lambda run: run.upper, default=None)
        history = largest.history if largest else ()
        rounds = Convergence(history, self.method == "lp", len(self.runs) == 1)
        scope = ""
        if self.capped or self.max_weight:
            prices = "the fluid prices, and " * bool(self.max_weight)
            scope = f"Here the certified bound covers only {prices}queues up to {self.queue_cap:,}."
        return Bounds(self.upper_bound, None, rounds, scope)

    def topics(self) -> dict[str, list[str]]:
        return {"": [*self._verdict()] if self.runs else [verdict.NO_TRADE]}

    def _verdict(self) -> Iterator[str]:
        money = self.amounts.money
        is_impatient = self.market.is_impatient
        prices = " at the fluid prices" * bool(self.max_weight)
        best = "the best policy" if self.status == "converged" else "the best policy so far"
        yield from verdict.earnings(
            self, f"With queues up to {self.queue_cap:,}, {best}{prices}", 8
        )
        yield from service.goals(self)
        yield from service.closures(self)
        yield from verdict.model_profit(self, 8)
        yield (
            f"{'On those books, the' if is_impatient else 'The'} optimum"
            f"{' with that cap' * self.capped}{prices} lies between "
            f"{money(at_least(self.lower_bound, 10))} and {money(at_most(self.upper_bound, 10))} "
            f"(certified over {self.states:,} states)."
        )
        yield (
            f"The policy falls {percent(1 - self.objective.value / self.fluid_bound)} short of the "
            f"fluid value, {money(figure(self.fluid_bound, 8))}, which would take steady arrivals."
        )
        if self.max_weight:
            theirs = money(interval(self.max_weight.profit, self.max_weight.profit_error))
            yield f"Max-weight matching earns {theirs} at the same prices."
        else:
            yield from service.costliest_limit(self)
