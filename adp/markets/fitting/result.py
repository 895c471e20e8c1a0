"""What a fit returns."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

from adp.files.atomic import PathLike, json_text, write_folder
from adp.files.markets.entries import names_of
from adp.files.markets.writer import type_toml
from adp.files.tables.writer import csv_text
from adp.markets.fitting.curve import FittedCurve, interval_text
from adp.markets.fitting.log import PriceColumns
from adp.models.display import Displayed, Tables
from adp.models.figures import figure
from adp.models.market.market import CUSTOMER, SIDE_NAMES, Type


@dataclass(frozen=True, eq=False, repr=False)
class FitResult(Displayed):
    """What `adp.fit` found.

    Attributes:
        side: 1 for demand, −1 for supply.
        columns: The names of the log's columns, by the part that each played.
        curves: For each group, its `name`, `curve`, `elasticity`, `interval` and `advice`.
        skipped: Why each other group gave no curve.

    Example:
        >>> import adp
        >>> log = {"fare": [2, 4, 6, 8, 10], "trips": [50, 40, 30, 20, 10]}
        >>> adp.fit(log, price="fare", quantity="trips", curve="linear").curves[0].curve
        Linear(intercept=12.0, slope=-0.2, max_rate=None)
    """

    side: int
    columns: PriceColumns
    curves: list[FittedCurve]
    skipped: dict[str, str]

    def __repr__(self) -> str:
        shown = interval_text(self.interval)
        return f"<FitResult: elasticity {figure(self.elasticity, 3)} ({shown})>"

    @property
    def summary(self) -> str:
        """The elasticity and whether the curves can be used, in plain words."""
        elasticity = self.elasticity
        count = len(self.curves) + len(self.skipped)
        what = ("total " if count > 1 else "") + ("demand" if self.side == CUSTOMER else "supply")
        where = "" if self.curves[0].curve.kind == "power" else " at the mean price"
        if count > 1:
            good = sum(fitted.usable for fitted in self.curves)
            outcome = f"{good:,} of the {count:,} groups have a usable curve."
        else:
            outcome = f"The curve is {'' if self.usable else 'not '}usable in a market."
        shaped = dict.fromkeys(name for fitted in self.curves for name in fitted.sample.free_shapes)
        if shaped:
            outcome += f" A slope does not fit {' or '.join(shaped)}, so a free shape was used."
        return (
            f"Elasticity{where}: {figure(elasticity, 3)} "
            f"(95% interval {interval_text(self.interval)}). "
            f"A price 1% higher goes with {figure(abs(elasticity), 3)}% "
            f"{'less' if elasticity < 0 else 'more'} {what}. {outcome}"
        )

    @property
    def warnings(self) -> list[str]:
        """The same as `advice`, under the name that other results use."""
        return self.advice

    @property
    def tables(self) -> Tables:
        """Each curve's elasticity and parameters."""
        rows = [
            {
                "name": fitted.name,
                "elasticity": fitted.elasticity,
                "elasticity_error": fitted.interval[1] - fitted.elasticity,
                "usable": fitted.usable,
                **fitted.curve.to_values(),
            }
            for fitted in self.curves
        ]
        return {"curves": rows}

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
        """Write fit.json, fit.html, and the usable curves as curves.toml and curves.csv.

        Args:
            folder: Where to. It is created if need be.
        """
        from adp.markets.fitting.page import fit_page

        header = list(names_of("types", 1))
        rows = (
            {"name": fitted.name, "side": SIDE_NAMES[self.side], **fitted.curve.to_values()}
            for fitted in self.curves
            if fitted.usable
        )
        page = fit_page(self.curves, self.columns, self.side, self.summary, self.advice, self.toml)
        table = csv_text(header, ([row.get(key) for key in header] for row in rows))
        files = {"fit.html": page, "curves.toml": self.toml, "curves.csv": table}
        write_folder(folder, {"fit.json": json_text(self.to_json()), **files})

    def _shares(self) -> list[tuple[float, FittedCurve]]:
        rates = [float(c.sample.quantities.sum() / c.sample.exposures.sum()) for c in self.curves]
        total = sum(rates)
        return [(rate / total, fitted) for rate, fitted in zip(rates, self.curves, strict=True)]
