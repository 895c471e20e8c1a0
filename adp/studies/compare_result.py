"""What `compare` returns."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from adp.files.atomic import PathLike, write_folder
from adp.models.display import Row
from adp.models.figures import at_most, figure, percent
from adp.models.market.fluid_solution import FluidSolution
from adp.models.market.market import Market
from adp.report.amounts import Amounts
from adp.report.comparison import comparison_page
from adp.studies.compare_cells import Baseline, Compared, Optimum
from adp.studies.compare_verdict import Ranking, gain
from adp.studies.runner import Record
from adp.studies.study import Study

# Solvers differ in the last digits, which should not decide whose bound is called the least.
_TIE = 1e-6


@dataclass(frozen=True, eq=False, repr=False)
class CompareResult(Study):
    """A row for each basis and solver, beside two-price, and the optimum where the states are few.

    Attributes:
        fluid: The market's fluid solution.
        rows: The cells. Each has its figures by name, and its `policy`.
        exact: The search for the optimum, if one was made.
        baseline: Tuned two-price, judged on the same random numbers.
        folder: Where the result is saved, which each row's "policy_file" then names.
    """

    fluid: FluidSolution
    rows: Sequence[Compared]
    exact: Optimum | None
    baseline: Baseline | None = None
    folder: Path | None = None

    def __post_init__(self) -> None:
        self._check_any_stands(self.rows)

    @property
    def market(self) -> Market:
        """The market, with the `max_rate` in force for every type."""
        return self.fluid.market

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
        base, market = self.baseline, self.market
        figures = ("profit", "profit_error", "loss", "cash_profit", "cash_profit_error", "seconds")
        return super().to_json() | {
            "market": market.name,
            "currency": market.currency,
            "time_unit": market.time_unit,
            "queue_cap": market.queue_cap,
            "types": list(market.labels),
            "max_rates": market.max_rates.tolist(),
            "fluid_bound": self.fluid.value,
            "optimum": self.optimum,
            "optimum_capped_at": self.exact.capped_at if self.exact else None,
            "best": self.best and self.best.method,
            "baselines": self.baselines,
            "baseline": base and {key: getattr(base, key) for key in ("name", "status", *figures)},
            "rows": [
                data | {"method": row.method, "price_formulas": dict(row.price_formulas)}
                for row, data in zip(self.rows, self._rows(), strict=True)
            ],
        }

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
        return Ranking(self.rows, self.baseline, Amounts.of(self.market))

    def _rows(self) -> Iterator[dict[str, Any]]:
        base = self.baseline
        for row, name in zip(self.rows, self._policy_names, strict=True):
            more = gain(row, base) if base and base.run_profits and row.run_profits else (None,) * 2
            file = str(self.folder / name) if self.folder and row.policy_text else None
            yield row.row() | {"gain": more[0], "gain_error": more[1], "policy_file": file}

    def _verdict(self) -> Iterator[str]:
        if not self.fluid.components:
            yield "No trade pays in this market. The best policy keeps it closed, and earns 0."
            return
        yield from self._ranking.verdict()
        yield from self._bounds()
        yield from self._ranking.advice()

    def _bounds(self) -> Iterator[str]:
        bounds = [(row.upper_bound, row) for row in self.rows if row.upper_bound is not None]
        if not bounds:
            return
        least, money = min(bound for bound, _ in bounds), Amounts.of(self.market).money
        bound, row = next(pair for pair in bounds if pair[0] <= least + _TIE * abs(least))
        source = f"the {row.method} basis"
        if bound >= self.fluid.value * (1 - _TIE):
            source = "the fluid value, which no basis here improves on"
        leader, room = self._ranking.leader, ""
        if leader and leader.profit and leader.profit > 0:
            error = bound * (leader.profit_error or 0) / leader.profit**2
            share = percent(max(bound / leader.profit - 1, 0), error)
            room = f", so at most {share} is left to gain"
        yield f"No policy can earn more than {money(at_most(bound))} (certified by {source}){room}."
        if self.exact and self.optimum is not None:
            capped = f" with queues up to {self.exact.capped_at:,}" if self.exact.capped_at else ""
            yield f"The true optimum{capped} is {money(figure(self.optimum))}."
        elif self.exact:
            yield "The true optimum did not finish."
