"""What `compare` returns."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from adp.core.estimates import difference
from adp.core.problem import Problem
from adp.files.atomic import PathLike, write_folder
from adp.models.display import Row
from adp.models.figures import at_least, at_most, figure, percent
from adp.report.comparison import comparison_page
from adp.studies.compare_cells import BaselineRecord, Compared, OptimumRecord
from adp.studies.compare_verdict import Ranking
from adp.studies.runner import Record
from adp.studies.study import Study

# Solvers differ in the last digits, which should not decide whose bound is called the least.
_TIE = 1e-6


@dataclass(frozen=True, eq=False, repr=False)
class CompareResult(Study):
    """A row for each basis and solver, beside two-price, and the optimum where the states are few.

    Attributes:
        problem: What was compared on. See `market` and `fluid`.
        rows: The cells. Each has its figures by name, and its `policy`.
        exact: The search for the optimum, if one was made.
        baseline: Tuned two-price, or the best priority rule of a process.
        folder: Where the result is saved, which each row's "policy_file" then names.
    """

    problem: Problem
    rows: Sequence[Compared]
    exact: OptimumRecord | None
    baseline: BaselineRecord | None = None
    folder: Path | None = None

    def __post_init__(self) -> None:
        self._check_any_stands(self.rows)

    @property
    def contest(self) -> Problem:
        """The earlier name of `problem`."""
        return self.problem

    @property
    def market(self) -> Any:
        """The market, with the `max_rate` in force for every type; or the process."""
        return self.problem.subject

    @property
    def fluid(self) -> Any:
        """The market's `FluidSolution`; None for a process."""
        return getattr(self.problem, "fluid", None)

    @property
    def records(self) -> Sequence[Record]:
        return [*self.rows, *filter(None, (self.baseline, self.exact))]

    @property
    def optimum(self) -> float | None:
        """The best policy's profit, where that was affordable."""
        return self.exact.profit if self.exact else None

    @property
    def best(self) -> Compared | None:
        """The cell that ran a round and beats every other method beyond the noise, if any."""
        return self._ranking.best

    @property
    def baselines(self) -> dict[str, float | None]:
        """The profit of tuned "two-price"."""
        return {self.baseline.name: self.baseline.profit} if self.baseline else {}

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
        return {"comparison": [row | {"optimum": self.optimum} for row in self._rows()]}

    @property
    def summary(self) -> str:
        return "\n".join(self._verdict())

    def page(self) -> str:
        return comparison_page(self.summary, self.to_json())

    def to_json(self) -> dict[str, Any]:
        base = self.baseline
        figures = ("profit", "profit_error", "loss", "cash_profit", "cash_profit_error", "seconds")
        return (
            super().to_json()
            | dict.fromkeys(("currency", "time_unit", "queue_cap", "fluid_bound"))
            | {"market": self.problem.name, "per": self.problem.amounts.per}
            | self.problem.facts
            | {
                "optimum": self.optimum,
                "optimum_capped_at": self.exact.capped_at if self.exact else None,
                "best": self.best and self.best.method,
                "baselines": self.baselines,
                "baseline": base
                and {key: getattr(base, key) for key in ("name", "status", *figures)},
                "rows": [
                    data | {"method": row.method, "price_formulas": dict(row.price_formulas)}
                    for row, data in zip(self.rows, self._rows(), strict=True)
                ],
            }
        )

    def save(self, folder: PathLike) -> None:
        """Write result.json, report.html, comparison.csv and each cell's policy."""
        write_folder(folder, self.placed(folder)._files())

    def placed(self, folder: PathLike | None) -> CompareResult:
        """The same result, with the names that its policies' files have in this folder."""
        return replace(self, folder=None if folder is None else Path(folder).absolute())

    def _files(self) -> dict[str, str]:
        texts = zip(self._policy_names, (row.policy_text for row in self.rows), strict=True)
        return {name: text for name, text in texts if text} | super()._files()

    @cached_property
    def _policy_names(self) -> list[str]:
        stems: list[str] = []
        for number, row in enumerate(self.rows, 1):
            stem = re.sub(r"[^a-z0-9]+", "-", f"{row.method} {row.solver}".lower())[:80]
            stems.append(f"{stem}-{number}" if stem in stems else stem)
        return [f"policy-{stem}.json" for stem in stems]

    @cached_property
    def _ranking(self) -> Ranking:
        problem = self.problem
        return Ranking(self.rows, self.baseline, problem.amounts, problem.has_only_costs)

    def _rows(self) -> Iterator[dict[str, Any]]:
        base = self.baseline
        for row, name in zip(self.rows, self._policy_names, strict=True):
            more = (
                difference(row, base)
                if base and base.is_settled and row.is_settled
                else (None,) * 2
            )
            file = str(self.folder / name) if self.folder and row.policy_text else None
            yield row.row() | {"gain": more[0], "gain_error": more[1], "policy_file": file}

    def _verdict(self) -> Iterator[str]:
        if self.fluid and not self.fluid.components:
            yield "No trade pays in this market. The best policy keeps it closed, and earns 0."
            return
        yield from self._ranking.verdict()
        yield from self._bounds()
        yield from self._ranking.advice()
        is_network = self.fluid and max(map(len, self.fluid.components)) > 2
        if is_network and {row.basis for row in self.rows} == {"polynomial"}:
            yield (
                "A polynomial in each queue cannot see the queues nearby. To try one that does, "
                "add --bases polynomial,neighbourhood."
            )

    def _bounds(self) -> Iterator[str]:
        money = self._ranking.amounts.money
        is_cost = self._ranking.is_cost
        if bounds := [(row.upper_bound, row) for row in self.rows if row.upper_bound is not None]:
            least = min(bound for bound, _ in bounds)
            top = self.problem.facts.get("fluid_bound")
            bound, row = next(pair for pair in bounds if pair[0] <= least + _TIE * abs(least))
            is_clustered = row.basis in ("neighbourhood", "cluster")
            source = "the cluster bound" if is_clustered else f"the {row.method} basis"
            if top is not None and bound >= top * (1 - _TIE):
                source = "the fluid value, which no basis here improves on"
            limit = (
                f"cost less than {at_least(-bound)}"
                if is_cost
                else f"earn more than {money(at_most(bound))}"
            )
            yield f"No policy can {limit} (certified by {source}){self._room(bound)}."
        if self.exact and self.optimum is not None:
            capped = f" with queues up to {self.exact.capped_at:,}" if self.exact.capped_at else ""
            amount = figure(-self.optimum if is_cost else self.optimum)
            yield f"The true optimum{capped} is {money(amount)}."
        elif self.exact and self.exact.status != "converged":
            yield "The true optimum did not finish."

    def _room(self, bound: float) -> str:
        leader = self._ranking.leader
        if not (leader and leader.profit and leader.profit * bound > 0):
            return ""
        error = abs(bound) * (leader.profit_error or 0) / leader.profit**2
        share = max(bound - leader.profit, 0) / abs(leader.profit)
        return f", so at most {percent(share, error)} is left to gain"
