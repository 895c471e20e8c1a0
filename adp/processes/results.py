"""What the jobs return for a process. `profit` is reward less cost, so it may be negative."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from adp.files.atomic import PathLike, json_text, write_folder
from adp.models.arrays import Ints
from adp.models.display import Displayed, Tables, rows_of
from adp.models.dynamics.process import UNCAPPED, Process
from adp.models.figures import at_least, at_most, figure, interval, percent
from adp.runtime import clock
from adp.runtime.status import status_warnings

if TYPE_CHECKING:
    from adp.markets.methods.method import Method
    from adp.processes.evaluation import ProcessEvaluation
    from adp.processes.optimum import Solved
    from adp.processes.policy import ProcessPolicy
    from adp.processes.search import Findings
    from adp.processes.trials import Trial
    from adp.runtime.progress import Step

#: Keys of a market's result that have no meaning for a process. They are null.
_MARKET_KEYS = (
    "fluid_bound", "loss", "sampled_bound", "sampled_bound_error", "sampled_gap", "coefficients",
    "revenue", "pay", "matches", "abandoned", "cash_profit", "cash_profit_error", "max_rates",
)  # fmt: skip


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
        loads = [f"{name} {percent(load)}" for name, load in self.loads.items() if load > 1e-9]
        return self.process.summary + (f"\nLoads: {', '.join(loads)}." if loads else "")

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
            "queue_cap": int(process.caps.max()) if process.is_finite else None,
        }


@dataclass(frozen=True, eq=False, repr=False)
class ProcessSimulation(Displayed):
    """A policy for a process, with its evaluation."""

    policy: ProcessPolicy
    evaluation: ProcessEvaluation
    seconds: float

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.status}: profit {self.profit:g}>"

    @property
    def process(self) -> Process:
        """The process."""
        return self.policy.process

    @property
    def status(self) -> str:
        """That of the evaluation."""
        return self.evaluation.status

    @property
    def stable(self) -> bool:
        """False if the queues grow without end under the policy."""
        return self.evaluation.stable

    @property
    def profit(self) -> float:
        """Long-run reward less cost, for each unit of time; −inf if the policy is unstable."""
        return self.evaluation.profit

    @property
    def profit_error(self) -> float:
        """The 95% half-width of `profit`; 0 when it was computed exactly."""
        return self.evaluation.profit_error

    @property
    def events(self) -> int:
        """How many events were simulated for `profit`."""
        return self.evaluation.events

    @property
    def warnings(self) -> list[str]:
        """What a reader of the figures must know."""
        return status_warnings(self.status) + self.evaluation.warnings

    @property
    def summary(self) -> str:
        """The verdict, in a few plain lines."""
        return "\n".join(self._verdict())

    @property
    def tables(self) -> Tables:
        """Each queue's mean length, and each event's mean rate."""
        lengths, rates = self.evaluation.queue_lengths, self.evaluation.event_rates
        events = [event.name for event in self.process.events]
        return {
            "queues": rows_of(
                name=self.process.names, length=lengths.mean, length_error=lengths.error
            ),
            "events": rows_of(name=events, rate=rates.mean, rate_error=rates.error),
        }

    def to_json(self) -> dict[str, Any]:
        """The result as `--json` prints it."""
        process = self.process
        return {
            **self.evaluation.to_json(),
            **dict.fromkeys(_MARKET_KEYS),
            "status": self.status,
            "seconds": self.seconds,
            "policy": self.policy.name,
            "parameters": dict(self.policy.parameters),
            "market": process.name,
            "types": list(process.names),
            "event_names": [event.name for event in process.events],
            "queue_cap": int(process.caps.max()) if process.is_finite else None,
            "evaluation": self.evaluation.to_json(),
            "warnings": self.warnings,
        }

    def save(self, folder: PathLike) -> None:
        """Write result.json, policy.json and report.html.

        Args:
            folder: Created if it is missing. The three files are replaced together.
        """
        from adp.processes.report import process_page

        page = process_page(
            self.policy, self.evaluation, self.summary, self.warnings, *self._drawn()
        )
        files = {"policy.json": self.policy.text(), "result.json": json_text(self.to_json())}
        write_folder(folder, files | {"report.html": page})

    def _drawn(self) -> tuple[Mapping[str, Trial], Findings | None]:
        return {}, None

    def _amount(self, evaluation: ProcessEvaluation, digits: int = 6) -> str:
        sign = -1 if self.process.has_only_costs else 1
        return interval(sign * evaluation.profit, evaluation.profit_error, digits)

    @property
    def _verb(self) -> str:
        return "costs" if self.process.has_only_costs else "earns"

    def _verdict(self) -> Iterator[str]:
        settings = [f"{key} {value or 'none'}" for key, value in self.policy.parameters.items()]
        name = f"The policy ({', '.join([self.policy.name, *settings])})"
        if not self.stable:
            yield f"{name} is unstable: its queues grow without end."
            return
        how = f"{self.events:,} events, 95% interval" if self.events else "computed exactly"
        yield f"{name} {self._verb} {self._amount(self.evaluation)} per unit of time ({how})."


@dataclass(frozen=True, eq=False, repr=False)
class ProcessSolution(ProcessSimulation):
    """A policy, its profit beside the usual rules', and a proof of how much more any could earn.

    `status` is "converged", or says what ended the work early. The bound holds whatever it is.
    """

    ending: str
    method: Method
    findings: Findings
    compared: Mapping[str, Trial]

    @property
    def status(self) -> str:
        """ "converged", "time_limit", "interrupted", "round_limit" or "stalled"."""
        return self.ending

    @property
    def upper_bound(self) -> float | None:
        """No stable policy earns more than this. None if nothing could be proved."""
        return bound.value if (bound := self.findings.bound) else None

    @property
    def gap(self) -> float | None:
        """(upper_bound − profit) / |profit|."""
        known = self.upper_bound is not None and self.stable and self.profit
        return ((self.upper_bound or 0.0) - self.profit) / abs(self.profit) if known else None

    @property
    def capped_bound(self) -> float | None:
        """A bound that holds only if the queues stop at `caps`, below their own."""
        return self.findings.capped[0] if self.findings.capped else None

    @property
    def caps(self) -> dict[str, int] | None:
        """The caps of `capped_bound`, by queue."""
        return _by_name(self.process, self.findings.capped[1]) if self.findings.capped else None

    @property
    def capped_at(self) -> int | None:
        """The highest of `caps`."""
        return max(self.caps.values()) if self.caps else None

    @property
    def master_value(self) -> float | None:
        """The master LP's value, for a named basis. It is no bound."""
        return self.findings.history[-1].master_value if self.findings.history else None

    @property
    def rows(self) -> int:
        """The rows of that LP, or else of the bound."""
        history, bound = self.findings.history, self.findings.bound
        return history[-1].rows if history else bound.rows if bound else 0

    @property
    def rounds(self) -> int:
        """The rounds of that LP."""
        return len(self.findings.history)

    @property
    def baselines(self) -> dict[str, float]:
        """The profit of each usual rule; −inf for one that is unstable."""
        return {name: trial.evaluation.profit for name, trial in self.compared.items()}

    @property
    def warnings(self) -> list[str]:
        """What a reader of the figures must know."""
        notes = super().warnings + self.findings.warnings
        notes += [bound.warning for bound in self.findings.bounds if bound.warning]
        excess = self.profit - 2 * self.profit_error - 1e-9 * abs(self.profit)
        if self.upper_bound is not None and excess > self.upper_bound:
            notes.append(
                "The simulated figure is better than the certified bound, so the runs were too "
                "short for these queues. Trust the bound."
            )
        return list(dict.fromkeys(notes))

    @property
    def tables(self) -> Tables:
        """The policies, the bounds, the queues and the events."""
        runs = {"this policy": self.evaluation} | {
            k: t.evaluation for k, t in self.compared.items()
        }
        policies = [
            {
                "name": name,
                "profit": run.profit,
                "profit_error": run.profit_error,
                "status": run.status,
            }
            for name, run in runs.items()
        ]
        bounds = [
            {"terms": bound.terms, "upper_bound": bound.value, "rows": bound.rows}
            for bound in self.findings.bounds
        ]
        return {"policies": policies, "bounds": bounds, **super().tables}

    def to_json(self) -> dict[str, Any]:
        """The result as `adp solve --json` prints it."""
        figures = (
            "upper_bound", "gap", "master_value", "rows", "rounds", "baselines", "capped_bound",
            "capped_at", "caps",
        )  # fmt: skip
        return super().to_json() | {
            **{name: getattr(self, name) for name in figures},
            "baseline_errors": {k: t.evaluation.profit_error for k, t in self.compared.items()},
            "baseline_parameters": {k: dict(t.policy.parameters) for k, t in self.compared.items()},
            "basis": self.method.basis,
            "degree": self.method.degree,
            "price_formulas": {},
            "bounds": list(self.tables["bounds"]),
            "attempts": [
                {"name": t.policy.name, "profit": t.evaluation.profit}
                | {"profit_error": t.evaluation.profit_error, "status": t.evaluation.status}
                for t in self.findings.trials
            ],
        }

    def _drawn(self) -> tuple[Mapping[str, Trial], Findings | None]:
        return self.compared, self.findings

    def _verdict(self) -> Iterator[str]:
        from adp.processes.priorities import RULES

        yield from super()._verdict()
        for name, trial in self.compared.items():
            if trial.policy is self.policy:
                yield f"It is {RULES[name]}: nothing that was tried did better."
            elif self.stable:
                yield self._against(RULES[name], trial.evaluation)
        if self.upper_bound is None:
            yield "No bound was proved for these queues. With --queue-cap, a small process has one."
        elif self.gap is None or self.gap < -1e-9:
            yield f"{self._limit(self.upper_bound)} (certified)."
        elif self.gap < 1e-5 and not self.events:
            yield f"{self._limit(self.upper_bound)} (certified), so this one is within 0.001%."
        else:
            left = f"at most {'about ' * bool(self.events)}{percent(self.gap)} is left to gain"
            yield f"{self._limit(self.upper_bound)} (certified), so {left}."
        if self.capped_bound is not None and self.caps:
            yield f"{self._limit(self.capped_bound)} with caps of {_listed(self.caps)}."

    def _limit(self, bound: float) -> str:
        if self.process.has_only_costs:
            return f"No stable policy can cost less than {at_least(max(-bound, 0))}"
        return f"No stable policy can earn more than {at_most(bound)}"

    def _against(self, name: str, other: ProcessEvaluation) -> str:
        if not other.settled:
            fate = "did not settle" if other.stable else "grow without end"
            return f"Under {name} the queues {fate}."
        gain, theirs = self.profit - other.profit, f"{name} ({self._amount(other)})"
        if abs(gain) <= math.hypot(other.profit_error, self.profit_error) + 1e-9 * abs(
            other.profit
        ):
            return f"That is level with {theirs}."
        costs = self.process.has_only_costs
        is_share = other.profit < 0 if costs else other.profit > 0
        amount = percent(abs(gain / other.profit)) if is_share else figure(abs(gain))
        return f"That is {amount} {'more' if (gain > 0) != costs else 'less'} than {theirs}."


@dataclass(frozen=True, eq=False, repr=False)
class ProcessOptimum(ProcessSimulation):
    """The optimum with queues up to `caps` lies between `lower_bound` and `upper_bound`.

    `crowding` is the greatest share of time that a queue spends at a cap which was chosen here.
    """

    ending: str
    method: str
    lower_bound: float
    upper_bound: float
    caps: dict[str, int]
    capped: bool
    crowding: float
    states: int
    history: tuple[Step, ...]

    @classmethod
    def of(cls, solved: Solved, method: str, started: float) -> ProcessOptimum:
        """From the end of an iteration that began at the time `started`."""
        from adp.processes.evaluation import from_distribution
        from adp.processes.policy import ProcessPolicy

        process, box, run = solved.process, solved.box, solved.run
        _, rewards, flows, _ = box.greedy(box.scores(run.values))
        evaluation = from_distribution(process, solved.distribution, box.states, flows, rewards)
        return cls(
            policy=ProcessPolicy(process, solved.rule, "optimal"),
            evaluation=evaluation,
            seconds=clock.now() - started,
            ending=run.status,
            method=method,
            lower_bound=run.lower,
            upper_bound=run.upper,
            caps=_by_name(process, box.limits),
            capped=bool(solved.is_cut.any()),
            crowding=float(solved.crowding.max()),
            states=box.size,
            history=run.history,
        )

    @property
    def status(self) -> str:
        """ "converged", or what ended the work before the bracket closed."""
        return self.ending

    @property
    def queue_cap(self) -> int:
        """The highest of `caps`."""
        return max(self.caps.values())

    @property
    def warnings(self) -> list[str]:
        """What a reader of the figures must know."""
        if not self.capped:
            return super().warnings
        return [
            *super().warnings,
            f"This answer is for the process with caps of {_listed(self.caps)}. A queue is at a "
            f"chosen cap {percent(self.crowding) if self.crowding else '0%'} of the time at most.",
        ]

    def to_json(self) -> dict[str, Any]:
        """The result as `adp exact --json` prints it."""
        figures = (
            "method",
            "lower_bound",
            "upper_bound",
            "queue_cap",
            "caps",
            "capped",
            "crowding",
            "states",
        )
        return super().to_json() | {
            **{name: getattr(self, name) for name in figures},
            "master_value": self.history[-1].master_value
            if self.method == "lp" and self.history
            else None,
            "rounds": len(self.history),
        }

    def _verdict(self) -> Iterator[str]:
        best = "The best policy" if self.status == "converged" else "The best policy so far"
        yield f"{best} {self._verb} {self._amount(self.evaluation, 8)} per unit of time."
        low, high = self.lower_bound, self.upper_bound
        low, high = (-high, -low) if self.process.has_only_costs else (low, high)
        yield (
            f"The optimum lies between {at_least(low, 10)} and {at_most(high, 10)} (certified over "
            f"{self.states:,} states)."
        )


def _by_name(process: Process, caps: Ints) -> dict[str, int]:
    return dict(zip(process.names, np.minimum(caps, UNCAPPED).tolist(), strict=True))


def _listed(caps: Mapping[str, int]) -> str:
    return ", ".join(f"{cap:,} on {name}" for name, cap in caps.items())
