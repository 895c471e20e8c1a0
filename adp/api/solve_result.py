"""What `solve` returns."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from adp.api.verdict import verdict
from adp.files.atomic import PathLike
from adp.methods.method import Method
from adp.methods.search import Findings
from adp.models.market.market import Market
from adp.policies.policy import Policy
from adp.runtime.status import status_warnings
from adp.simulation.evaluation import Evaluation


@dataclass(frozen=True, eq=False)
class Evaluated:
    """A policy with its evaluation."""

    policy: Policy
    evaluation: Evaluation


@dataclass(frozen=True, eq=False)
class SolveResult:
    """A policy, its profit, and a proof of how much more any policy could earn.

    `status` is "converged", or says what ended the work early: "time_limit", "interrupted",
    "round_limit" or "stalled". The bound is certified whatever the status.
    """

    status: str
    method: Method
    policy: Policy
    evaluation: Evaluation
    findings: Findings
    compared: Mapping[str, Evaluated]
    seconds: float

    def __repr__(self) -> str:
        return f"<SolveResult {self.status}: profit {self.profit:g}, bound {self.upper_bound:g}>"

    @property
    def market(self) -> Market:
        """The market, with the `max_rate` in force for every type."""
        return self.policy.market

    @property
    def profit(self) -> float:
        """The policy's long-run profit for each unit of time."""
        return self.evaluation.profit

    @property
    def profit_error(self) -> float:
        """The 95% half-width of `profit`; 0 when it was computed exactly."""
        return self.evaluation.profit_error

    @property
    def loss(self) -> float:
        """The fluid value less the profit."""
        return self.evaluation.loss

    @property
    def fluid_bound(self) -> float:
        """The fluid value."""
        return self.findings.fluid.value

    @property
    def upper_bound(self) -> float:
        """No stable policy earns more than this."""
        return self.findings.upper_bound

    @property
    def capped_bound(self) -> float | None:
        """A bound that holds only if queues stop at `capped_at`, below the market's own cap."""
        return self.findings.bound(self.capped_at) if self.capped_at else None

    @property
    def capped_at(self) -> int | None:
        """The cap that was chosen to make the states finite, if any."""
        return self.findings.lowered_cap

    @property
    def master_value(self) -> float | None:
        """The master LP's value. It is no bound: it rises towards one."""
        return self.findings.master_value

    @property
    def gap(self) -> float | None:
        """(upper_bound − profit) / profit; None unless the profit is positive."""
        return (self.upper_bound - self.profit) / self.profit if self.profit > 0 else None

    @property
    def baselines(self) -> dict[str, float]:
        """The tuned profits of "fluid" and "two-price"."""
        return {name: baseline.evaluation.profit for name, baseline in self.compared.items()}

    @property
    def coefficients(self) -> dict[str, list[float]] | None:
        """A polynomial policy's bias: the coefficients of q, q², … for each type.

        A lone link has one entry, under its customer, in z = customers − servers waiting.
        """
        if not self.method.degree:
            return None
        found: dict[str, list[float]] = {}
        for piece in self.findings.pieces:
            rows, labels = piece.chosen.coefficients, piece.fluid.market.labels
            if rows is not None:
                found |= dict(zip(labels[-len(rows) :], rows.tolist(), strict=True))
        return found

    @cached_property
    def price_formulas(self) -> dict[str, Any]:
        """Each type's price as a SymPy expression in z, for a polynomial policy on one link."""
        if not (self.coefficients and self.market.is_link):
            return {}
        from adp.models.market.symbolic import link_prices

        return link_prices(self.market, *self.coefficients.values())

    @property
    def warnings(self) -> list[str]:
        """What a reader of the figures must know."""
        notes = status_warnings(self.status)
        notes += [note for attempt in self.findings.attempts for note in attempt.warnings]
        notes += self.evaluation.warnings
        if self.profit - 2 * self.profit_error > self.upper_bound:
            notes.append(
                "The simulated profit exceeds the certified bound, so the runs were too short for "
                "these queues. Trust the bound."
            )
        for name, baseline in self.compared.items():
            if not baseline.evaluation.settled:
                notes += [f"The {name} baseline: {note}" for note in baseline.evaluation.warnings]
        return list(dict.fromkeys(notes))

    @property
    def summary(self) -> str:
        """The verdict, in a few plain lines."""
        return "\n".join(verdict(self))

    def to_json(self) -> dict[str, Any]:
        """The result as `adp solve --json` prints it."""
        figures = (
            "status", "fluid_bound", "upper_bound", "master_value", "profit", "profit_error",
            "gap", "loss", "baselines", "capped_bound", "capped_at", "seconds",
        )  # fmt: skip
        return {
            **{name: getattr(self, name) for name in figures},
            "baseline_errors": {k: b.evaluation.profit_error for k, b in self.compared.items()},
            "baseline_parameters": {k: dict(b.policy.parameters) for k, b in self.compared.items()},
            "basis": self.method.basis,
            "degree": self.method.degree,
            "policy": self.policy.name,
            "coefficients": self.coefficients,
            "price_formulas": {label: str(price) for label, price in self.price_formulas.items()},
            "attempts": [attempt.to_json() for attempt in self.findings.attempts],
            "market": self.market.name,
            "queue_cap": self.market.queue_cap,
            "types": list(self.market.labels),
            "max_rates": self.market.max_rates.tolist(),
            "evaluation": self.evaluation.to_json(),
            "warnings": self.warnings,
        }

    def save(self, folder: PathLike) -> None:
        """Write result.json, policy.json, prices.csv and report.html."""
        from adp.report.folder import save_solution

        save_solution(self, folder)
