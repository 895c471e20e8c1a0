"""What `exact` returns."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, cast

import numpy as np

from adp.core.iteration import Converged
from adp.core.result import Deferred, Optimum
from adp.markets.report.outcome import Convergence, Outcome
from adp.markets.results import verdict
from adp.markets.results.cautions import negative_prices
from adp.markets.results.common import MarketResult
from adp.markets.simulator.enumeration import stationary_distribution
from adp.markets.simulator.evaluation import Evaluation
from adp.models.arrays import Floats, Ints
from adp.models.figures import at_least, at_most, figure, interval, percent
from adp.report.amounts import Amounts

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
    max_weight: Evaluation | None

    # A caller who wants only the bracket does not wait for the stationary distribution.
    evaluation = cast("Evaluation", Deferred())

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

    @cached_property
    def _outcome(self) -> Outcome:
        largest = max(self.runs, key=lambda run: run.upper, default=None)
        rounds = Convergence(
            largest.history if largest else (), self.method == "lp", len(self.runs) == 1
        )
        others = {"max-weight": self.max_weight} if self.max_weight else {}
        scope = (
            f"Here the certified bound covers only {'the fluid prices, and ' * bool(others)}"
            f"queues up to {self.queue_cap:,}."
        ) * (self.capped or bool(others))
        bounds = self.upper_bound, self.policy.fluid.value
        return Outcome(self.policy, self.evaluation, others, *bounds, None, rounds, scope)

    def sentences(self) -> Iterator[str]:
        if not self.runs:
            yield verdict.NO_TRADE
            return
        money, value = Amounts.of(self.market).money, self.policy.fluid.value
        prices = " at the fluid prices" * bool(self.max_weight)
        best = "best policy" if self.status == "converged" else "best policy so far"
        best = f"the model's {best}" if self.market.is_impatient else f"the {best}"
        subject = f"With queues up to {self.queue_cap:,}, {best}{prices}"
        yield from verdict.earnings(subject, self.evaluation, self.market, 8)
        yield from verdict.model_profit(self.evaluation, self.market, 8)
        whose = "The model's" if self.market.is_impatient else "The"
        ends = money(at_least(self.lower_bound, 10)), money(at_most(self.upper_bound, 10))
        yield (
            f"{whose} optimum{' with that cap' * self.capped}{prices} lies between {ends[0]} and "
            f"{ends[1]} (certified over {self.states:,} states)."
        )
        where = "In the model, the" if self.market.is_impatient else "The"
        yield (
            f"{where} policy falls {percent(1 - self.profit / value)} short of the fluid value, "
            f"{money(figure(value, 8))}, which it would take steady arrivals to earn."
        )
        if self.max_weight:
            theirs = money(interval(self.max_weight.profit, self.max_weight.profit_error))
            yield f"Max-weight matching earns {theirs} at the same prices."
        else:
            yield from verdict.costliest_limit(self._outcome)
