"""What the cells of a comparison record, and the work that fills them in."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any, Self

from adp.core.method import Request
from adp.core.pipeline import solve_alone
from adp.core.policy import policy_from_text
from adp.core.problem import Problem
from adp.runtime import clock
from adp.runtime.job import Job
from adp.runtime.status import status_warnings, worst_status
from adp.solvers.base import Solver
from adp.solvers.registry import require
from adp.studies.runner import FAILED, Record

#: A record is stored in a checkpoint, so a great many runs are kept only as their mean.
_MOST_RUNS_KEPT = 256
#: The share of a cell's time for tuning a baseline. The rest is for judging it.
_SHARE_TO_TUNE = 0.75
#: The figures of a result that a cell keeps, where the kind of problem has them.
_FIGURES = (
    "upper_bound",
    "capped_bound",
    "capped_at",
    "master_value",
    "gap",
    "rows",
    "rounds",
    "window",
)
_NOT_IN_A_ROW = (
    "warnings",
    "price_formulas",
    "run_profits",
    "policy_text",
    "is_fitted",
    "is_settled",
)


@dataclass(frozen=True, kw_only=True)
class Judged(Record):
    """A policy's profit. `run_profits` has it for each of the runs that all cells share."""

    profit: float | None = None
    profit_error: float | None = None
    loss: float | None = None
    cash_profit: float | None = None
    cash_profit_error: float | None = None
    seconds: float | None = None
    #: Whether the profit can be taken as a long-run one, and so be ranked.
    is_settled: bool = False
    run_profits: Sequence[float] = field(default=(), repr=False)

    def with_profit(self, evaluation: Any, seconds: float) -> Self:
        """The record of an evaluation. An unstable policy has no profit."""
        if not evaluation.stable:
            return replace(self, seconds=seconds)
        names = ("profit", "profit_error", "loss", "cash_profit", "cash_profit_error")
        figures: dict[str, Any] = {name: getattr(evaluation, name, None) for name in names}
        runs = evaluation.run_profits if len(evaluation.run_profits) <= _MOST_RUNS_KEPT else ()
        return replace(
            self, seconds=seconds, is_settled=evaluation.settled, run_profits=runs, **figures
        )


@dataclass(frozen=True, kw_only=True)
class BaselineRecord(Judged):
    """A usual policy, tuned."""

    name: str

    @property
    def label(self) -> str:
        return self.name


@dataclass(frozen=True, kw_only=True)
class Compared(Judged):
    """One basis on one solver. The figures mean what they do in a `SolveResult`.

    `rows` and `rounds` are those of the run that gave the bound, or else of the last sampled LP.
    `seconds` covers finding the bound and the policy, and leaves out the last evaluation.
    `is_fitted` is false if a limit left some part of the policy at its starting weights.
    """

    basis: str
    degree: int | None
    solver: str
    upper_bound: float | None = None
    capped_bound: float | None = None
    capped_at: int | None = None
    master_value: float | None = None
    gap: float | None = None
    rows: int | None = None
    rounds: int | None = None
    is_fitted: bool = False
    window: int | None = None
    price_formulas: Mapping[str, str] = field(default_factory=dict)
    policy_text: str | None = field(default=None, repr=False)

    @property
    def method(self) -> str:
        """The basis in words."""
        return Request(self.basis, self.degree).name if self.degree else self.basis

    @property
    def label(self) -> str:
        return f"{self.method} on {self.solver}"

    @property
    def policy(self) -> Any:
        """The cell's policy; None if it did not get as far as one."""
        subject = vars(self).get("_subject")
        return self.policy_text and policy_from_text(self.policy_text).attach(subject)

    def of(self, problem: Problem) -> Self:
        """The record, knowing its problem, which a model's policy needs and no file holds."""
        known = replace(self)
        vars(known)["_subject"] = problem.subject
        return known

    def row(self) -> dict[str, Any]:
        """The record as a row of a table, with the `error` that failed it, if any."""
        data = {key: value for key, value in asdict(self).items() if key not in _NOT_IN_A_ROW}
        first = {key: data[key] for key in ("basis", "degree", "solver")}
        return first | data | {"error": self.warnings[0] if self.status == FAILED else None}


@dataclass(frozen=True, kw_only=True)
class OptimumRecord(Record):
    """The true optimum. An unbounded market's is for queues up to `capped_at`."""

    profit: float | None = None
    capped_at: int | None = None

    @property
    def label(self) -> str:
        return "the optimum"


def judge_basis(
    problem: Problem, request: Request, solver: Solver, blank: Compared, job: Job
) -> Compared:
    """Find a basis's bound and policy on a solver, and judge the policy."""
    found = solve_alone(problem, request, replace(job, solver=require(solver)))
    formulas = getattr(found, "price_formulas", {})
    figures: dict[str, Any] = {name: getattr(found, name, None) for name in _FIGURES}
    return replace(
        blank.with_profit(found.evaluation, found.seconds),
        status=found.status,
        warnings=found.warnings,
        is_fitted=found.is_fitted,
        price_formulas={label: str(price) for label, price in formulas.items()},
        policy_text=found.policy.text(),
        **figures,
    )


def judge_rivals(problem: Problem, blank: BaselineRecord, job: Job) -> BaselineRecord:
    """Tune the usual policies, judge them as the bases are judged, and keep the best."""
    rivals = [baseline for baseline in problem.rivals()[1].values() if baseline.is_compared]
    seconds = 0.0
    runs = []
    statuses = []
    for done, baseline in enumerate(rivals):
        own = job.share(1 / (len(rivals) - done))
        tuning = own.share(_SHARE_TO_TUNE)
        started = clock.now()
        if (policy := baseline.build(tuning)) is not None:
            seconds += clock.now() - started
            statuses.append(tuning.deadline.status)
            runs.append(problem.judge(policy, own))
    best = max(runs, key=lambda run: run.merit)
    status = worst_status([*statuses, *(run.status for run in runs)])
    warnings = [*status_warnings(status), *best.warnings]
    return replace(blank.with_profit(best, seconds), status=status, warnings=warnings)


def find_optimum(problem: Problem, blank: OptimumRecord, job: Job) -> OptimumRecord:
    """Solve exactly, if that is quick. A result that did not converge has no profit."""
    if (best := problem.quick_optimum(job)) is None:
        return blank
    return replace(
        blank,
        status=best.status,
        warnings=status_warnings(best.status),
        profit=best.profit if best.status == "converged" else None,
        capped_at=best.capped_at,
    )
