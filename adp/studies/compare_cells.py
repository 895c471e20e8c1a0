"""What the cells of a comparison record, and what a market or a process does to fill them in."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any, Protocol, Self, TypeVar

from adp.markets.methods.method import Method
from adp.markets.serving.loading import policy_from_text
from adp.runtime.job import Job
from adp.runtime.status import status_warnings
from adp.studies.runner import FAILED, Record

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
        figures = {"profit": evaluation.profit, "profit_error": evaluation.profit_error}
        return replace(self, seconds=seconds, is_settled=evaluation.settled, **figures)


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
    window: int | None = None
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

    def filled(self, best: Any) -> Self:
        """The record of an exact result. One that did not converge has no profit."""
        return replace(
            self,
            status=best.status,
            warnings=status_warnings(best.status),
            profit=best.profit if best.status == "converged" else None,
            capped_at=best.queue_cap if best.capped else None,
        )


J = TypeVar("J", bound=Judged)


class Contest(Protocol):
    """A market or a process, with the work of each kind of cell."""

    @property
    def subject(self) -> Any:
        """The market or the process."""

    @property
    def fluid(self) -> Any:
        """A market's fluid solution."""

    @property
    def facts(self) -> dict[str, Any]:
        """What a result's JSON says of the subject."""

    @property
    def baseline_name(self) -> str:
        """The usual policy, in words that follow "tuned"."""

    @property
    def has_optimum(self) -> bool:
        """Whether the true optimum is worth a try."""

    def effort(self, seconds: float | None) -> float:
        """The share of the usual work that fits in this time."""

    def solved(self, method: Method, blank: Compared, job: Job) -> Compared:
        """Find a method's bound and policy, and judge the policy."""

    def baseline(self, blank: Baseline, job: Job) -> Baseline:
        """Tune the usual policy, and judge it as the others are judged."""

    def optimal(self, blank: Optimum, job: Job) -> Optimum:
        """Solve exactly."""
