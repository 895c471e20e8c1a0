"""What a fit returns."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from adp.files.atomic import PathLike, json_text, writable_folder, write_files
from adp.files.markets.entries import TypeEntry
from adp.files.markets.writer import curve_values, type_toml
from adp.files.tables.writer import csv_text
from adp.fitting.log import Columns, Sample
from adp.models.market.curves import Curve
from adp.models.market.market import SIDE_NAMES, Type

if TYPE_CHECKING:
    from adp.fitting.regression import Estimate


@dataclass(frozen=True, eq=False)
class FittedCurve:
    """One group's curve. The elasticity is at the mean price, and its interval is 95%."""

    name: str
    curve: Curve
    interval: tuple[float, float]
    fault: str | None
    cautions: list[str]
    sample: Sample = field(repr=False)
    estimate: Estimate = field(repr=False)

    @property
    def elasticity(self) -> float:
        """The percentage change in the rate when the price rises by 1%."""
        return self.estimate.elasticity

    @property
    def usable(self) -> bool:
        """Whether the curve meets the model's assumptions, so that a market takes it."""
        return self.fault is None

    @property
    def advice(self) -> list[str]:
        """The fault, if there is one, then the cautions."""
        return [self.fault, *self.cautions] if self.fault else self.cautions

    def to_json(self) -> dict[str, Any]:
        """One entry of `curves` in `adp fit --json`."""
        return {
            "name": self.name,
            "elasticity": self.elasticity,
            "interval": list(self.interval),
            "usable": self.usable,
            "parameters": dict(curve_values(self.curve)),
            "rows": len(self.sample.prices),
            "price_range": [float(self.sample.prices.min()), float(self.sample.prices.max())],
            "method": self.estimate.method,
            "first_stage_f": self.estimate.first_stage_f,
            "advice": self.advice,
        }


@dataclass(frozen=True, eq=False)
class FitResult:
    """A curve for each group. `skipped` says why each other group gave none."""

    side: int
    columns: Columns
    curves: list[FittedCurve]
    skipped: dict[str, str]

    @property
    def elasticity(self) -> float:
        """The elasticity of the total: each group's, weighted by its share of the rate."""
        return sum(share * fitted.elasticity for share, fitted in self._shares())

    @property
    def interval(self) -> tuple[float, float]:
        """A 95% interval for `elasticity`, taking the groups as independent."""
        half = math.hypot(*(s * (c.interval[1] - c.elasticity) for s, c in self._shares()))
        return self.elasticity - half, self.elasticity + half

    @property
    def usable(self) -> bool:
        """Whether every group has a curve that a market takes."""
        return not self.skipped and all(fitted.usable for fitted in self.curves)

    @property
    def advice(self) -> list[str]:
        """Each piece of advice once, after the groups that it concerns."""
        groups: dict[str, list[str]] = {}
        for fitted in self.curves:
            for text in fitted.advice:
                groups.setdefault(text, []).append(fitted.name)
        for name, reason in self.skipped.items():
            groups.setdefault(f"No curve: {reason}", []).append(name)
        if self.columns.group is None:
            return list(groups)
        return [f"{', '.join(names)}: {text}" for text, names in groups.items()]

    @property
    def toml(self) -> str:
        """The usable curves, as tables to paste into a market file."""
        usable = (Type(fitted.name, fitted.curve) for fitted in self.curves if fitted.usable)
        return "\n".join(type_toml(self.side, kind) for kind in usable)

    def to_json(self) -> dict[str, Any]:
        """The result as `adp fit --json` prints it."""
        return {
            "elasticity": self.elasticity,
            "interval": list(self.interval),
            "usable": self.usable,
            "side": SIDE_NAMES[self.side],
            "advice": self.advice,
            "toml": self.toml,
            "curves": [fitted.to_json() for fitted in self.curves],
            "skipped": self.skipped,
        }

    def save(self, folder: PathLike) -> None:
        """Write fit.json, fit.html, and the usable curves as curves.toml and curves.csv."""
        from adp.fitting.page import fit_page

        target, header = writable_folder(folder), list(TypeEntry.model_fields)
        rows = (
            {"name": fitted.name, "side": SIDE_NAMES[self.side], **curve_values(fitted.curve)}
            for fitted in self.curves
            if fitted.usable
        )
        write_files(
            {
                target / "fit.json": json_text(self.to_json()),
                target / "fit.html": fit_page(self),
                target / "curves.toml": self.toml,
                target / "curves.csv": csv_text(header, (list(map(r.get, header)) for r in rows)),
            }
        )

    def _shares(self) -> list[tuple[float, FittedCurve]]:
        rates = [float(c.sample.quantities.sum() / c.sample.exposures.sum()) for c in self.curves]
        total = sum(rates)
        return [(rate / total, fitted) for rate, fitted in zip(rates, self.curves, strict=True)]
