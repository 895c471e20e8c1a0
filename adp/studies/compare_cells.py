"""The cells of a comparison: what each records, and the work that fills it in."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any, TypeVar

from adp.api.exact import optimum
from adp.api.solve_result import SolveResult
from adp.methods.baselines import two_price_policy
from adp.methods.method import Method
from adp.methods.search import search
from adp.models.market.fluid_solution import FluidSolution
from adp.runtime import clock
from adp.runtime.job import Job
from adp.runtime.status import status_warnings, worst_status
from adp.serving.loading import policy_from_text
from adp.simulation.evaluation import Evaluation
from adp.solvers.base import Solver
from adp.solvers.registry import require
from adp.studies.pairing import judged
from adp.studies.runner import FAILED, Record

#: The share of a cell's time for finding its policy. The rest is for judging it.
_FINDING = 0.75
_NOT_IN_A_ROW = ("warnings", "price_formulas", "run_profits", "policy_text", "is_fitted")


@dataclass(frozen=True, kw_only=True)
class Judged(Record):
    """A policy's profit. `run_profits` has it for each of the runs that all cells share."""

    profit: float | None = None
    profit_error: float | None = None
    loss: float | None = None
    cash_profit: float | None = None
    cash_profit_error: float | None = None
    seconds: float | None = None
    run_profits: Sequence[float] = field(default=(), repr=False)


@dataclass(frozen=True, kw_only=True)
class Baseline(Judged):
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
    price_formulas: Mapping[str, str] = field(default_factory=dict)
    policy_text: str | None = field(default=None, repr=False)

    @property
    def method(self) -> str:
        """The basis in words."""
        return Method(self.basis, self.degree).name if self.degree else self.basis

    @property
    def label(self) -> str:
        return f"{self.method} on {self.solver}"

    @property
    def policy(self) -> Any:
        """The cell's policy; None if it did not get as far as one."""
        return self.policy_text and policy_from_text(self.policy_text)

    def row(self) -> dict[str, Any]:
        """The record as a row of a table, with the `error` that failed it, if any."""
        data = {key: value for key, value in asdict(self).items() if key not in _NOT_IN_A_ROW}
        first = {key: data[key] for key in ("basis", "degree", "solver")}
        return first | data | {"error": self.warnings[0] if self.status == FAILED else None}


@dataclass(frozen=True, kw_only=True)
class Optimum(Record):
    """The true optimum. An unbounded market's is for queues up to `capped_at`."""

    profit: float | None = None
    capped_at: int | None = None

    @property
    def label(self) -> str:
        return "the optimum"


J = TypeVar("J", bound=Judged)


def solved(fluid: FluidSolution, solver: Solver, blank: Compared, job: Job) -> Compared:
    """Find the cell's bound and policy, and judge the policy."""
    job, method = replace(job, solver=require(solver)), Method(blank.basis, blank.degree)
    started = clock.now()
    findings = search(fluid, method, job.share(_FINDING))
    seconds, policy = clock.now() - started, findings.policy
    evaluation = judged(policy, job)
    status = worst_status([findings.status, evaluation.status])
    result = SolveResult(status, method, policy, evaluation, findings, {}, seconds)
    runs = [piece.tightest(fluid.market.queue_cap).history for piece in findings.pieces]
    chosen = [piece.chosen for piece in findings.pieces]
    return replace(
        _with_profit(blank, evaluation, seconds),
        status=status,
        warnings=result.warnings,
        upper_bound=result.upper_bound,
        capped_bound=result.capped_bound,
        capped_at=result.capped_at,
        master_value=result.master_value,
        gap=result.gap,
        rows=sum(history[-1].rows for history in runs if history),
        rounds=sum(map(len, runs)),
        is_fitted=all(attempt.history or attempt.status == "converged" for attempt in chosen),
        price_formulas={label: str(price) for label, price in result.price_formulas.items()},
        policy_text=policy.text(),
    )


def two_price(fluid: FluidSolution, blank: Baseline, job: Job) -> Baseline:
    """Tune two-price, and judge it as the cells are judged."""
    started, tuning = clock.now(), replace(job.share(_FINDING), effort=min(job.effort, 1))
    policy = two_price_policy(fluid, tuning)
    seconds, cut = clock.now() - started, tuning.deadline.status
    evaluation = judged(policy, job)
    status = worst_status([cut, evaluation.status])
    warnings = [*status_warnings(status), *evaluation.warnings]
    return replace(_with_profit(blank, evaluation, seconds), status=status, warnings=warnings)


def optimal(fluid: FluidSolution, blank: Optimum, job: Job) -> Optimum:
    """Solve the market exactly."""
    best = optimum(fluid, job)
    return replace(
        blank,
        status=best.status,
        warnings=status_warnings(best.status),
        profit=best.profit if best.status == "converged" else None,
        capped_at=best.queue_cap if best.capped else None,
    )


def _with_profit(blank: J, found: Evaluation, seconds: float) -> J:
    """An unstable policy has no profit. One whose queues had not settled is not ranked."""
    if not found.stable:
        return replace(blank, seconds=seconds)
    runs = (found.profit + found.loss - found.run_losses).tolist() if found.settled else []
    names = ("profit", "profit_error", "loss", "cash_profit", "cash_profit_error")
    figures = {name: getattr(found, name) for name in names}
    return replace(blank, seconds=seconds, run_profits=runs, **figures)
