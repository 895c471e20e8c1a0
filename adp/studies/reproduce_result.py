"""What `reproduce` returns."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from adp.models.display import Row
from adp.models.figures import percent
from adp.report.reproduction import reproduction_page
from adp.studies.losses import Loss, Slope, by_series, fitted_slope, slope_row
from adp.studies.paper_links import POWER_MAX_RATE, SolvedLink, price_rows, table_rows
from adp.studies.paper_matching import MatchedLoss, erratum_rows, matching_rows
from adp.studies.printed import CAUSES
from adp.studies.runner import Record
from adp.studies.scale_result import ScaleResult
from adp.studies.study import Study
from adp.studies.sweep import SweepResult

_FIGURE_4_COSTS = (0.01, 0.05, 0.2)
_FIGURE_7_COST = 0.01
_FIGURE_8_COST = 0.05
_APPROXIMATIONS = ("optimal", "degree 2", "degree 3", "fluid")


@dataclass(frozen=True, eq=False, repr=False)
class ReproduceResult(Study):
    """Each experiment's records. `tables` has the rows of every table and figure."""

    links: Sequence[SolvedLink]
    scaling: ScaleResult
    erratum: Sequence[Loss]
    sweep: SweepResult
    matching: Sequence[MatchedLoss]

    @property
    def records(self) -> Sequence[Record]:
        return [*self.links, *self.scaling.cells, *self.erratum, *self.sweep.cells, *self.matching]

    @cached_property
    def erratum_fits(self) -> dict[str, Slope | None]:
        """The slope of the loss under each of the erratum's two matching rules."""
        return {name: fitted_slope(losses) for name, losses in by_series(self.erratum).items()}

    @cached_property
    def tables(self) -> dict[str, list[Row]]:
        power = {link.holding_cost: link for link in self.links if link.market == "link-power"}
        drawn = [power[cost] for cost in _FIGURE_4_COSTS]
        optima = [
            row for row in table_rows(self.links, "link-power") if row["quantity"] == "optimum"
        ]
        return {
            "table-1": list(table_rows(self.links, "link-power")),
            "table-2": list(table_rows(self.links, "link-linear")),
            "figure-4": [row for link in drawn for row in price_rows(link, ["optimal"])],
            "figure-5": optima,
            "figure-6": [
                {"holding_cost": link.holding_cost, "z": z, "probability": share}
                for link in drawn
                for z, share in zip(link.imbalances, link.probabilities, strict=True)
            ],
            "figure-7": list(price_rows(power[_FIGURE_7_COST], _APPROXIMATIONS)),
            "figure-8": list(price_rows(power[_FIGURE_8_COST], _APPROXIMATIONS)),
            "figure-9": self.scaling.tables["losses"],
            "erratum": list(erratum_rows(self.erratum)),
            "sweep": list(self.sweep.tables["losses"]),
            "matching": list(matching_rows(self.matching)),
            "slopes": [
                *({"experiment": "figure-9", **row} for row in self.scaling.tables["slopes"]),
                *(
                    {"experiment": "erratum", "series": name, **slope_row(fit)}
                    for name, fit in self.erratum_fits.items()
                ),
                *({"experiment": "sweep", **row} for row in self.sweep.tables["slopes"]),
            ],
        }

    @property
    def summary(self) -> str:
        return "\n".join(self._verdict()) or "No experiment finished."

    def page(self) -> str:
        parts = {"scaling": self.scaling.to_json(), "sweep": self.sweep.to_json()}
        setting = {"causes": CAUSES, "max_rate": POWER_MAX_RATE}
        return reproduction_page(self.summary, self.to_json() | parts | setting)

    def to_json(self) -> dict[str, Any]:
        return super().to_json() | {"tables": self.tables}

    def _verdict(self) -> Iterator[str]:
        tables = self.tables
        compared = [row["agrees"] for row in tables["table-1"] + tables["table-2"] if row["agrees"]]
        if compared:
            yield (
                f"Tables 1 and 2: {compared.count('yes')} of {len(compared)} printed figures agree "
                f"with those computed here, to one unit of the last digit, and "
                f"{compared.count('no')} differ."
            )
        static, two_price, best = (self.scaling.fits[s] for s in ("fluid", "two-price", "optimum"))
        if static and two_price and best:
            yield (
                f"Figure 9: the loss grows with slope {static} under static prices, {two_price} "
                f"under two-price and {best} at the optimum. The paper proves 1/2 and 1/3."
            )
        plain, modified = self.erratum_fits.values()
        if plain and modified:
            yield (
                f"The erratum: the slope is {plain} under max-weight matching, and {modified} "
                "once the link with slack is left unused."
            )
        if any(self.sweep.fits.values()):
            yield f"The sweep: t{self.sweep.summary[1:]}"
        excesses = [
            f"{percent(row['excess'])} on {row['market']}"
            for row in tables["matching"]
            if row["series"] == "max-weight" and row["excess"] is not None
        ]
        if excesses:
            yield (
                "At the fluid prices, max-weight loses more than the best matching by "
                f"{' and '.join(excesses)}."
            )
