"""What `compare` returns."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

from adp.methods.method import Method
from adp.models.figures import figure, interval, percent
from adp.models.market.fluid_solution import FluidSolution
from adp.models.market.market import Market
from adp.studies.runner import FAILED, Record
from adp.models.display import Row
from adp.studies.study import Study

# Solvers differ in the last digits, which should not decide which row is called the best.
_TIE = 1e-6


@dataclass(frozen=True, kw_only=True)
class Compared(Record):
    """One basis on one solver. The figures mean what they do in a `SolveResult`.

    `rows` and `rounds` are those of the run that gave the bound. `seconds` covers finding the
    bound and the policy, and leaves out the last evaluation.
    """

    basis: str
    degree: int | None
    solver: str
    upper_bound: float | None = None
    capped_bound: float | None = None
    capped_at: int | None = None
    master_value: float | None = None
    profit: float | None = None
    profit_error: float | None = None
    gap: float | None = None
    rows: int | None = None
    rounds: int | None = None
    seconds: float | None = None
    price_formulas: Mapping[str, str] = field(default_factory=dict)

    @property
    def method(self) -> str:
        """The basis in words."""
        return Method(self.basis, self.degree).name

    @property
    def label(self) -> str:
        return f"{self.method} on {self.solver}"

    def row(self) -> dict[str, Any]:
        """The record as a row of a table, with the `error` that failed it, if any."""
        data = asdict(self)
        del data["status"], data["warnings"], data["price_formulas"]
        error = self.warnings[0] if self.status == FAILED else None
        return data | {"status": self.status, "error": error}


@dataclass(frozen=True, kw_only=True)
class Optimum(Record):
    """The true optimum. An unbounded market's is for queues up to `capped_at`."""

    profit: float | None = None
    capped_at: int | None = None

    @property
    def label(self) -> str:
        return "the optimum"


@dataclass(frozen=True, eq=False, repr=False)
class CompareResult(Study):
    """A row for each basis and solver, beside the optimum where the states are few."""

    fluid: FluidSolution
    rows: Sequence[Compared]
    exact: Optimum | None

    def __post_init__(self) -> None:
        self._check_any_stands(self.rows)

    @property
    def market(self) -> Market:
        """The market, with the `max_rate` in force for every type."""
        return self.fluid.market

    @property
    def records(self) -> Sequence[Record]:
        return [*self.rows, self.exact] if self.exact else self.rows

    @property
    def optimum(self) -> float | None:
        """The best policy's profit, where that was affordable."""
        return self.exact.profit if self.exact else None

    @property
    def price_formulas(self) -> dict[str, Mapping[str, str]]:
        """Each polynomial policy's prices on one link, in z = customers − servers waiting."""
        formulas: dict[str, Mapping[str, str]] = {}
        for row in self.rows:
            if row.price_formulas:
                formulas.setdefault(row.method, row.price_formulas)
        return formulas

    @property
    def tables(self) -> dict[str, list[Row]]:
        return {"comparison": [row.row() | {"optimum": self.optimum} for row in self.rows]}

    @property
    def summary(self) -> str:
        return "\n".join(self._verdict())

    def page(self) -> str:
        from adp.report.comparison import comparison_page

        return comparison_page(self)

    def to_json(self) -> dict[str, Any]:
        return super().to_json() | {
            "market": self.market.name,
            "queue_cap": self.market.queue_cap,
            "types": list(self.market.labels),
            "max_rates": self.market.max_rates.tolist(),
            "fluid_bound": self.fluid.value,
            "optimum": self.optimum,
            "optimum_capped_at": self.exact.capped_at if self.exact else None,
            "rows": [row.row() | {"price_formulas": dict(row.price_formulas)} for row in self.rows],
        }

    def _verdict(self) -> Iterator[str]:
        if not self.fluid.components:
            yield "No trade pays in this market. The best policy keeps it closed, and earns 0."
            return
        best, profit = self._first_best([row.profit for row in self.rows], 1)
        tightest, bound = self._first_best([row.upper_bound for row in self.rows], -1)
        if best is None or tightest is None:
            yield "No cell got as far as a policy."
            return
        yield (
            f"The {best.method} basis gives the best policy here. It earns "
            f"{interval(profit, best.profit_error)} per unit of time."
        )
        source = f"the {tightest.method} basis"
        if bound >= self.fluid.value * (1 - _TIE):
            source = "the fluid value, which no basis here improves on"
        room = (
            f", so {percent(max(bound / profit - 1, 0))} may be left to gain" if profit > 0 else ""
        )
        yield f"No policy can earn more than {figure(bound)} (certified by {source}){room}."
        if self.exact and self.optimum is not None:
            capped = f" with queues up to {self.exact.capped_at:,}" if self.exact.capped_at else ""
            yield f"The true optimum{capped} is {figure(self.optimum)}."
        else:
            cause = "did not finish" if self.exact else "is left out, since the states are many"
            yield f"The true optimum {cause}."

    def _first_best(
        self, values: Sequence[float | None], sign: int
    ) -> tuple[Compared | None, float]:
        """The first row whose value is the largest (sign 1) or the least (−1), with that value."""
        known = [(row, v) for row, v in zip(self.rows, values, strict=True) if v is not None]
        top = max((sign * value for _, value in known), default=math.nan)
        near = (pair for pair in known if sign * pair[1] >= top - _TIE * abs(top))
        return next(near, (None, math.nan))
