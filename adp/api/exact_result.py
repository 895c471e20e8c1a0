"""What `exact` returns."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from adp.exact_methods.iteration import Converged
from adp.files.atomic import PathLike
from adp.models.arrays import Floats, Ints
from adp.models.market.market import Market
from adp.policies.policy import Policy
from adp.runtime.figures import figure, interval, percent
from adp.runtime.job import Job
from adp.runtime.status import status_warnings, worst_status
from adp.simulation.enumeration import stationary_distribution
from adp.simulation.evaluation import Evaluation, evaluate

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


@dataclass(frozen=True, eq=False)
class ExactResult:
    """The optimum with queues up to `queue_cap` lies between `lower_bound` and `upper_bound`.

    `max_weight` is there when prices were held at the fluid policy's: it evaluates the same prices
    under max-weight matching.
    """

    method: str
    queue_cap: int
    states: int
    runs: tuple[Converged, ...]
    policy: Policy
    max_weight: Evaluation | None
    seconds: float = 0.0

    def __repr__(self) -> str:
        return f"<ExactResult {self.status}: profit {self.profit:g}>"

    @property
    def market(self) -> Market:
        """The market as it was given, with the `max_rate` in force for every type."""
        return self.policy.market

    @property
    def status(self) -> str:
        """ "converged", or what ended the work before the bracket closed."""
        return worst_status([run.status for run in self.runs])

    @cached_property
    def evaluation(self) -> Evaluation:
        """The policy's profit, queues and flows, from its stationary distribution."""
        return evaluate(self.policy, Job())

    @property
    def profit(self) -> float:
        """What the policy earns."""
        return self.evaluation.profit

    @property
    def lower_bound(self) -> float:
        """The optimum is at least this."""
        return math.fsum(run.lower for run in self.runs)

    @property
    def upper_bound(self) -> float:
        """The optimum is at most this."""
        return min(math.fsum(run.upper for run in self.runs), self.policy.fluid.value)

    @property
    def master_value(self) -> float | None:
        """The last LP's value, for the method "lp"."""
        if self.method != "lp" or not all(run.history for run in self.runs):
            return None
        return math.fsum(run.history[-1].master_value for run in self.runs)

    @property
    def capped(self) -> bool:
        """Whether the cap was chosen here, for a market that has none."""
        return self.market.queue_cap is None and bool(self.runs)

    @cached_property
    def distributions(self) -> list[Distribution]:
        """The policy's stationary distribution on each connected part. Parts are independent."""
        found = []
        for part in self.policy.parts:
            queues, shares = stationary_distribution(part.rule, self.states)
            order = np.argsort(-shares, kind="stable")
            found.append(Distribution(part.types, queues[order], shares[order]))
        return found

    @property
    def warnings(self) -> list[str]:
        """What a reader of the figures must know."""
        notes = status_warnings(self.status)
        if self.capped:
            notes.append(
                f"The market's queues are unbounded. This answer is for the market capped at "
                f"{self.queue_cap:,}, and longer queues may earn more."
            )
        return notes

    @property
    def summary(self) -> str:
        """The verdict, in a few plain lines."""
        if not self.runs:
            return "No trade pays in this market. The best policy keeps it closed, and earns 0."
        best = "The best policy" if self.status == "converged" else "The best policy so far"
        fluid_value = self.policy.fluid.value
        lines = [
            f"{best}{' at the fluid prices' if self.max_weight else ''} earns "
            f"{figure(self.profit, 8)} per unit of time, with queues up to {self.queue_cap:,}.",
            f"The optimum lies between {figure(self.lower_bound, 10)} and "
            f"{figure(self.upper_bound, 10)} (certified over {self.states:,} states).",
            f"Random arrivals cost {percent(1 - self.profit / fluid_value)} of the fluid value, "
            f"{figure(fluid_value, 8)}.",
        ]
        if self.max_weight:
            theirs = interval(self.max_weight.profit, self.max_weight.profit_error)
            lines.append(f"Max-weight matching earns {theirs} at the same prices.")
        return "\n".join(lines)

    def to_json(self) -> dict[str, Any]:
        """The result as `adp exact --json` prints it."""
        figures = (
            "status", "method", "profit", "lower_bound", "upper_bound", "master_value",
            "queue_cap", "capped", "states", "seconds",
        )  # fmt: skip
        return {
            **{name: getattr(self, name) for name in figures},
            "fluid_bound": self.policy.fluid.value,
            "rounds": sum(len(run.history) for run in self.runs),
            "market": self.market.name,
            "types": list(self.market.labels),
            "max_rates": self.market.max_rates.tolist(),
            "evaluation": self.evaluation.to_json(),
            "max_weight": self.max_weight and self.max_weight.to_json(),
            "distribution": [part.to_json() for part in self.distributions],
            "warnings": self.warnings,
        }

    def save(self, folder: PathLike) -> None:
        """Write result.json, policy.json, prices.csv and report.html."""
        from adp.report.folder import save_solution

        save_solution(self, folder)
