"""What a process adds to the engine's results. `profit` is reward less cost, so may be negative."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

from adp.core import verdict
from adp.core.method import Attempt
from adp.core.result import Optimum, Result, Solution
from adp.models.arrays import Ints
from adp.models.display import Displayed, Tables, rows_of
from adp.models.dynamics.process import Process
from adp.models.figures import percent
from adp.processes.proof import Proof
from adp.processes.released_keys import MARKET_KEYS

if TYPE_CHECKING:
    from adp.processes.optimum import BoxOptimum
    from adp.processes.problem import ProcessProblem
    from adp.processes.separable.bid_prices import BidPrices
    from adp.report.page import Section

#: A chosen cap that hides so many units, in the mean, sets the answer more than the process does.
_RULING_DISTORTION = 1.0
#: The most resources that a summary names.
_MOST_LISTED = 12


@dataclass(frozen=True, repr=False)
class ProcessCheck(Displayed):
    """A valid process. `loads` is the share of time that each resource must work."""

    process: Process
    loads: dict[str, float]
    warnings: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return f"<ProcessCheck {self.process.summary}>"

    @property
    def summary(self) -> str:
        """The size, and each resource's load."""
        busy = [name for name, load in self.loads.items() if load > 1e-9]
        title = "Loads"
        if len(busy) > _MOST_LISTED:
            busy = sorted(busy, key=self.loads.__getitem__, reverse=True)[:_MOST_LISTED]
            title = "The highest loads"
        loads = ", ".join(f"{name} {percent(self.loads[name])}" for name in busy)
        return self.process.summary + (f"\n{title}: {loads}." if loads else "")

    @property
    def tables(self) -> Tables:
        """The events, the queues and the resources."""
        loads = rows_of(name=list(self.loads), load=list(self.loads.values()))
        return {**self.process.tables, "resources": loads}

    def to_json(self) -> dict[str, Any]:
        """The description as `adp check --json` prints it."""
        process = self.process
        return {
            "name": process.name,
            "queues": process.names,
            "events": [event.name for event in process.events],
            "resources": process.resources,
            "loads": self.loads,
            "holding_costs": process.holding_costs.tolist(),
            "caps": [queue.cap for queue in process.queues],
            "queue_cap": process.queue_cap,
            "start": process.start.tolist(),
            "clock": process.clock,
            "warnings": list(self.warnings),
            "servers": process.servers,
        } | process.criterion.to_json()


@dataclass(frozen=True, eq=False, repr=False)
class ProcessSimulation(Result):
    """A policy for a process, with its evaluation."""

    @property
    def process(self) -> Process:
        """The process."""
        process: Process = self.problem.process
        return process

    @property
    def tables(self) -> Tables:
        """Each queue's mean length, each event's mean rate, and the policies."""
        lengths = self.evaluation.queue_lengths
        rates = self.evaluation.event_rates
        events = [event.name for event in self.process.events]
        return {
            "queues": rows_of(
                name=self.process.names, length=lengths.mean, length_error=lengths.error
            ),
            "events": rows_of(name=events, rate=rates.mean, rate_error=rates.error),
            **super().tables,
        }

    def to_json(self) -> dict[str, Any]:
        """The result as `--json` prints it."""
        names = {"event_names": [event.name for event in self.process.events]}
        return {**self.evaluation.to_json(), **MARKET_KEYS, **super().to_json(), **names}

    def cautions(self) -> Iterator[str]:
        yield from self.problem.doubts
        yield from super().cautions()

    def sections(self) -> Iterator[Section]:
        from adp.processes.report import policy_sections

        yield from super().sections()
        yield from self._bid_prices.sections() if self._bid_prices else ()
        yield from policy_sections(self.policy, self.evaluation)

    def files(self) -> dict[str, str]:
        return super().files() | (self._bid_prices.files() if self._bid_prices else {})

    @cached_property
    def _bid_prices(self) -> BidPrices | None:
        from adp.processes.separable.bid_prices import BidPrices

        return BidPrices.of(self.policy)


@dataclass(frozen=True, eq=False, repr=False)
class ProcessSolution(ProcessSimulation, Solution):
    """A policy, its profit beside the usual rules', and a proof of how much more any could earn.

    `status` is "converged", or says what ended the work early. The bound holds whatever it is.
    """

    @property
    def capped_bound(self) -> float | None:
        """A bound that holds only if the queues stop at `caps`, below their own."""
        return self._capped.details.capped_bound if self._capped else None

    @property
    def caps(self) -> dict[str, int] | None:
        """The caps of `capped_bound`, by queue."""
        return _by_name(self.process, self._capped.details.caps) if self._capped else None

    @property
    def capped_at(self) -> int | None:
        """The highest of `caps`."""
        return max(self.caps.values()) if self.caps else None

    @property
    def _capped(self) -> Attempt | None:
        proofs = (one for one in self.search.attempts if isinstance(one.details, Proof))
        return next((one for one in proofs if one.details.caps is not None), None)

    @property
    def history(self) -> tuple[Any, ...]:
        """The rounds of the LP that gave a bound, or else of the last."""
        return self._capped.history if self._capped else super().history

    @property
    def rows(self) -> int:
        """The rows of that LP, or else of the bound."""
        tightest = self.search.tightest
        return super().rows or (_size(tightest) if tightest else 0)

    @property
    def tables(self) -> Tables:
        """The policies, the bounds, the queues and the events."""
        bounds = [
            {"terms": one.method, "upper_bound": one.bound, "rows": _size(one)}
            for one in self.search.attempts
            if math.isfinite(one.bound)
        ]
        tables = super().tables
        return {"policies": tables["policies"], "bounds": bounds, **tables}

    def to_json(self) -> dict[str, Any]:
        """The result as `adp solve --json` prints it. Its `attempts` are those with a policy."""
        return super().to_json() | {
            **{name: getattr(self, name) for name in ("capped_bound", "capped_at", "caps")},
            "price_formulas": {},
            "bounds": list(self.tables["bounds"]),
            "attempts": [one.to_json() for one in self.search.attempts if one.evaluation],
        }

    def sentences(self) -> Iterator[str]:
        yield from super().sentences()
        if self.capped_bound is not None and self.caps:
            yield f"{verdict.limit(self, self.capped_bound)} with caps of {_listed(self.caps)}."


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ProcessOptimum(ProcessSimulation, Optimum):
    """The optimum with queues up to `caps` lies between `lower_bound` and `upper_bound`.

    `crowding` is the greatest share of time that a queue spends at a cap which was chosen here.
    """

    caps: dict[str, int]
    crowding: float

    @classmethod
    def of(
        cls, problem: ProcessProblem, solved: BoxOptimum, method: str, notes: tuple[str, ...]
    ) -> Self:
        """From the end of an iteration."""
        from adp.processes.policy import ProcessPolicy

        run = solved.run
        status = run.status
        caps = _by_name(problem.process, solved.box.limits)
        crowding = float(solved.crowding.max())
        if solved.is_cut.any():
            notes += (
                f"This answer is for the process with caps of {_listed(caps)}. A queue is at a "
                f"chosen cap {percent(crowding) if crowding else '0%'} of the time at most.",
            )
        if solved.distortion > _RULING_DISTORTION:
            status = "round_limit" if status == "converged" else status
            notes += (
                "The chosen caps are so often full that they set this figure. Without them, the "
                "queues are far longer, or grow without end.",
            )
        return cls(
            problem,
            ProcessPolicy(problem.process, solved.rule, "optimal"),
            solved.occupancy.evaluation,
            status,
            notes=notes,
            method=method,
            lower_bound=run.lower,
            upper_bound=run.upper,
            states=solved.box.size,
            history=run.history,
            capped_at=max(caps.values()) if solved.is_cut.any() else None,
            caps=caps,
            crowding=crowding,
        )

    @property
    def queue_cap(self) -> int:
        """The highest of `caps`."""
        return max(self.caps.values())

    def to_json(self) -> dict[str, Any]:
        """The result as `adp exact --json` prints it."""
        figures = ("queue_cap", "caps", "crowding")
        return super().to_json() | {name: getattr(self, name) for name in figures}


def _size(attempt: Attempt) -> int:
    """The rows of an attempt's LP, or the states of its table."""
    is_known = isinstance(attempt.details, Proof)
    return int(attempt.details.rows if is_known else attempt.to_json()["rows"])


def _by_name(process: Process, caps: Ints) -> dict[str, int]:
    return dict(zip(process.names, caps.tolist(), strict=True))


def _listed(caps: Mapping[str, int]) -> str:
    return ", ".join(f"{cap:,} on {name}" for name, cap in caps.items())
