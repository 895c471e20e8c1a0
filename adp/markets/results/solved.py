"""What `solve` returns."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

from adp.core.estimates import Estimate
from adp.core.result import Solution
from adp.markets.methods.attempt import PartAttempt
from adp.markets.methods.request import MarketRequest
from adp.markets.methods.search import Findings
from adp.markets.report.ladder import BOUNDS_TOPIC, Bounds
from adp.markets.results import service, verdict
from adp.markets.results.cautions import negative_prices
from adp.markets.results.common import MarketResult
from adp.markets.results.gain import Amount
from adp.markets.simulator.outcome import MarketEvaluation
from adp.report.ladder import Convergence

if TYPE_CHECKING:
    from adp.markets.goals.restrictions import RestrictionCost
    from adp.markets.hindsight.bound import SampledBound
    from adp.report.page import Section

#: A bound at a lower cap is worth a sentence if it is lower by this share.
_NOTABLE = 1e-3


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SolveResult(MarketResult, Solution):
    """A policy, its profit, and a proof of how much more any policy could earn.

    Its main figures are attributes, named as the keys of `to_json()`. `summary` words them,
    `to_frame()` gives its tables, and `save(folder)` writes its files.

    Attributes:
        status: "converged", or what ended the work early: "time_limit", "interrupted",
            "round_limit" or "stalled". The bound is certified whatever the status.
        method: The basis and the oracle that were asked for.
        policy: The best policy that was found.
        evaluation: Its money, queues, prices and flows, each with a 95% half-width.
        compared: Each baseline's policy and evaluation.
        seconds: The working time.
        hindsight: The sampled bound, if it was computed.
        restrictions: What a list of prices, and an interval between changes, each cost.
        price_changes: By type, how often in a unit of time its price changes or it is paused.
            Counted for a market that was built from a log, or has such a restriction.
        at_todays_matches: The best policy that keeps today's matches, if one was sought.
        notes: Warnings about the run as a whole.
    """

    method: MarketRequest
    hindsight: SampledBound | None = None
    restrictions: tuple[RestrictionCost, ...] = ()
    price_changes: Estimate | None = None
    at_todays_matches: MarketEvaluation | None = None

    @property
    def findings(self) -> Findings:
        """All that was tried, on each part of the market."""
        findings: Findings = self.search.attempts[0].details
        return findings

    @property
    def is_fitted(self) -> bool:
        """False if a limit left some part of the policy at its starting weights."""
        chosen = [piece.chosen for piece in self.findings.pieces]
        return all(attempt.history or attempt.status == "converged" for attempt in chosen)

    @property
    def loss(self) -> float:
        """The fluid value less the profit, or less the welfare under that objective."""
        if self.policy.market.has_shadows:  # The evaluation's loss then includes the multipliers.
            return self.fluid_bound - self.objective.value
        return float(self.evaluation.loss)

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
        """The last value of the run that gave the bound, or else of the last sampled LP.

        It is no bound.
        """
        values = [run.master_value for run in self._runs]
        return None if None in values else math.fsum(value or 0.0 for value in values)

    @property
    def rounds(self) -> int:
        """How many rounds that run took."""
        return sum(len(run.history) for run in self._runs)

    @property
    def rows(self) -> int:
        """How many rows it had in the end."""
        return sum(run.history[-1].rows for run in self._runs if run.history)

    @property
    def sampled_bound(self) -> float | None:
        """An estimate of an upper bound on every policy's profit. It is not certified."""
        return self.hindsight.bound if self.hindsight else None

    @property
    def sampled_bound_error(self) -> float | None:
        """The 95% half-width of `sampled_bound`."""
        return self.hindsight.error if self.hindsight else None

    @property
    def sampled_gap(self) -> float | None:
        """As `gap`, to the lesser of `upper_bound` and `sampled_bound` + its error."""
        value = self.objective.value
        if not (self.hindsight and value > 0):
            return None
        return min(self.upper_bound, self.hindsight.bound + self.hindsight.error) / value - 1

    @property
    def gap(self) -> float | None:
        """(upper_bound − profit) / profit, or the same of welfare; None unless that is positive."""
        value = self.objective.value
        return (self.upper_bound - value) / value if value > 0 else None

    @property
    def coefficients(self) -> dict[str, list[float]] | None:
        """A polynomial policy's bias: the coefficients of q, q², … for each type.

        A lone link has one entry, under its customer, in z = customers − servers waiting.
        """
        if not self.method.degree:
            return None
        found: dict[str, list[float]] = {}
        for piece in self.findings.pieces:
            if (rows := piece.chosen.coefficients) is not None:
                labels = piece.fluid.market.labels
                found |= dict(zip(labels[-len(rows) :], rows.tolist(), strict=True))
        return found

    @property
    def window(self) -> int | None:
        """On one link, the |z| beyond which the bias of `coefficients` goes straight, if any."""
        if not (self.coefficients and self.market.is_link):
            return None
        windows = self.findings.pieces[0].chosen.windows
        return None if windows is None else int(windows.max())

    @cached_property
    def price_formulas(self) -> dict[str, Any]:
        """Each type's price as a SymPy expression in z, for a polynomial policy on one link."""
        if not (self.coefficients and self.market.is_link):
            return {}
        from adp.models.market.symbolic import link_prices

        return link_prices(self.market, *self.coefficients.values())

    def cautions(self) -> Iterator[str]:
        notes = list(super().cautions())
        if self.status in ("time_limit", "interrupted") and self.compared and self.policy.parts:
            notes[0] += " The baselines may be short of their best too, which overstates the gain."
        yield from notes
        yield from negative_prices(self.policy, self.evaluation)
        for name, baseline in self.compared.items():
            if not baseline.evaluation.settled:
                yield from (f"The {name} baseline: {note}" for note in baseline.evaluation.warnings)

    def to_json(self) -> dict[str, Any]:
        """The result as `adp solve --json` prints it."""
        figures = (
            "fluid_bound", "loss", "capped_bound", "capped_at", "sampled_bound",
            "sampled_bound_error", "sampled_gap", "window", "coefficients",
        )  # fmt: skip
        return super().to_json() | {
            **{name: getattr(self, name) for name in figures},
            "price_formulas": {label: str(price) for label, price in self.price_formulas.items()},
            "restrictions": [restriction.to_json() for restriction in self.restrictions],
            "price_changes": self.price_changes and self.price_changes.to_json(),
            "attempts": [attempt.to_json() for attempt in self.findings.attempts],
        }

    @cached_property
    def _runs(self) -> list[PartAttempt]:
        """For each piece, the run that gave its bound, or else the last that had any rounds."""
        cap = self.market.queue_cap
        runs = []
        for piece in self.findings.pieces:
            run = piece.tightest(cap)
            if not run.history or math.isinf(run.bound_up_to(cap)):
                ran = [attempt for attempt in piece.attempts if attempt.history]
                boxed = [attempt for attempt in ran if attempt.cap]
                run = (boxed or ran or [run])[-1]
            runs.append(run)
        return runs

    @property
    def _kept(self) -> MarketEvaluation | None:
        return self.at_todays_matches

    @property
    def bounds(self) -> Bounds:
        rounds = None
        if values := [piece.fluid.value for piece in self.findings.pieces]:
            run = self._runs[values.index(max(values))]
            if math.isfinite(run.bound_up_to(self.market.queue_cap)):
                rounds = Convergence(run.history, run.method != "tabular", len(values) == 1)
        sampled = Amount(self.hindsight.bound, self.hindsight.error) if self.hindsight else None
        return Bounds(self.upper_bound, sampled, rounds)

    def topics(self) -> dict[str, list[str]]:
        if not self.policy.parts:
            return {"": [verdict.NO_TRADE, *service.fidelity(self)]}
        return {
            "": [
                *service.fidelity(self),
                *verdict.gain_over_today(self),
                *service.goals(self),
                *service.closures(self),
                *service.price_moves(self),
                *service.coarseness(self),
            ],
            "What may be posted": [
                *service.restrictions(self, self.restrictions),
                *service.price_changes(self, self.price_changes),
                *service.costliest_limit(self),
            ],
            "Would a simpler way do as well?": [*verdict.comparisons(self)],
            BOUNDS_TOPIC: [
                *verdict.model_profit(self),
                *verdict.headroom(self),
                *self._capped_words(),
            ],
        }

    def _capped_words(self) -> Iterator[str]:
        """The bound at a lower cap, where it is lower by enough to matter."""
        capped = self.capped_bound
        if capped is not None and self.upper_bound - capped > _NOTABLE * abs(self.upper_bound):
            most = self.amounts.at_most(capped)
            yield f"If queues were capped at {self.capped_at:,}, none could earn more than {most}."

    def sections(self) -> Iterator[Section]:
        from adp.report.page import Text

        lines = "\n".join(f"{label}: {price}" for label, price in self.price_formulas.items())
        heading = "Prices in closed form, with z = customers − servers waiting"
        if self.window is not None:
            heading += f", for |z| below {self.window:,}"
        if lines:
            yield Text(heading, lines, verbatim=True)
