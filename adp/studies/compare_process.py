"""The cells of a comparison on a process."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

from adp.errors import InputError
from adp.markets.methods.method import Method
from adp.models.dynamics.process import Process
from adp.processes.problem import process_optimum, process_solution
from adp.processes.search import effort
from adp.processes.trials import baselines
from adp.runtime import clock
from adp.runtime.job import Job
from adp.runtime.status import worst_status
from adp.studies.compare_cells import Baseline, Compared, Optimum

_MOST_STATES = 150_000


@dataclass(frozen=True, eq=False)
class ProcessContest:
    """The `Contest` of a process. Its cells share their seeds, and their errors are not paired."""

    subject: Process
    baseline_name = "priority rules"
    fluid = None
    has_optimum = True

    @property
    def facts(self) -> dict[str, Any]:
        process = self.subject
        return dict.fromkeys(("currency", "time_unit", "max_rates", "fluid_bound")) | {
            "market": process.name,
            "has_only_costs": process.has_only_costs,
            "queue_cap": int(process.caps.max()) if process.is_finite else None,
            "types": list(process.names),
        }

    def effort(self, seconds: float | None) -> float:
        return effort(self.subject, seconds)

    def solved(self, method: Method, blank: Compared, job: Job) -> Compared:
        found = process_solution(self.subject, method, job, tuned=method.basis == "auto")
        names = ("status", "warnings", "upper_bound", "capped_bound", "capped_at", "master_value")
        figures = {name: getattr(found, name) for name in (*names, "gap", "rows", "rounds")}
        return replace(
            blank.with_profit(found.evaluation, found.seconds),
            is_fitted=bool(found.rounds) or found.status == "converged",
            policy_text=found.policy.text(),
            **figures,
        )

    def baseline(self, blank: Baseline, job: Job) -> Baseline:
        started = clock.now()
        runs = [trial.evaluation for trial in baselines(self.subject, job).values()]
        best = max(runs, key=lambda evaluation: evaluation.merit)
        status = worst_status([job.deadline.status, *(run.status for run in runs)])
        record = blank.with_profit(best, clock.now() - started)
        return replace(record, status=status, warnings=best.warnings)

    def optimal(self, blank: Optimum, job: Job) -> Optimum:
        try:
            return blank.filled(process_optimum(self.subject, job, most_states=_MOST_STATES))
        except InputError:  # The states are too many.
            return blank
