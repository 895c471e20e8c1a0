"""What `scale` returns."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from adp.models.display import Row
from adp.models.figures import at_least, figure, interval, percent
from adp.models.market.market import Market
from adp.report.scaling import SERIES, scale_page
from adp.studies.losses import Loss, Slope, by_series, fitted_slope, slope_row
from adp.studies.study import Study


@dataclass(frozen=True, kw_only=True)
class ScaledLoss(Loss):
    """The "adp" cell also certifies `least_loss`. The optimum is for queues up to `queue_cap`."""

    least_loss: float | None = None
    queue_cap: int | None = None

    def row(self) -> dict[str, Any]:
        return super().row() | {"queue_cap": self.queue_cap}


@dataclass(frozen=True, eq=False, repr=False)
class ScaleResult(Study):
    """Each policy's loss at each η, and the slope of log loss against log η."""

    market: Market
    fluid_values: Mapping[float, float]
    cells: Sequence[ScaledLoss]

    @property
    def records(self) -> Sequence[ScaledLoss]:
        return self.cells

    @cached_property
    def losses(self) -> dict[str, list[ScaledLoss]]:
        """The records of each series, by ascending η. The optimum is there where affordable."""
        floors = [
            ScaledLoss(
                series="bound",
                eta=cell.eta,
                status=cell.status,
                loss=cell.least_loss,
                loss_error=None if cell.least_loss is None else 0.0,
            )
            for cell in self.cells
            if cell.series == "adp"
        ]
        return by_series([*self.cells, *floors])

    @cached_property
    def fits(self) -> dict[str, Slope | None]:
        """Each series' slope with its interval; None where fewer than two scales finished."""
        return {series: fitted_slope(self.losses.get(series, [])) for series in SERIES}

    @property
    def slopes(self) -> dict[str, float | None]:
        """The exponent of η in each loss."""
        return {series: fit.value if fit else None for series, fit in self.fits.items()}

    @property
    def slope_errors(self) -> dict[str, float | None]:
        """The 95% half-width of each slope."""
        return {series: fit.error if fit else None for series, fit in self.fits.items()}

    @property
    def tables(self) -> dict[str, list[Row]]:
        return {
            "losses": [
                record.row() | {"fluid_bound": self.fluid_values[record.eta]}
                for records in self.losses.values()
                for record in records
            ],
            "slopes": [{"series": name, **slope_row(fit)} for name, fit in self.fits.items()],
        }

    @property
    def summary(self) -> str:
        return "\n".join(self._verdict())

    def page(self) -> str:
        return scale_page(self.summary, self.to_json())

    def to_json(self) -> dict[str, Any]:
        return super().to_json() | {
            "market": self.market.name,
            "etas": list(self.fluid_values),
            "slopes": self.slopes,
            "slope_errors": self.slope_errors,
            "rows": self.tables["losses"],
        }

    def _verdict(self) -> Iterator[str]:
        policies = ("fluid", "two-price", "adp")
        factors = [
            f"{10**fit.value:.2f} under {SERIES[series]} (slope {fit})"
            for series in policies
            if (fit := self.fits[series])
        ]
        if factors:
            yield (
                "Random arrivals cost profit. A market ten times as large multiplies that loss by "
                f"{'; by '.join(factors)}."
            )
        else:
            yield "Too few cells finished to fit a slope."
        found = {(cell.series, cell.eta): cell for cell in self.cells if cell.is_finished}
        whole = [eta for eta in self.fluid_values if all((s, eta) in found for s in policies)]
        if not whole:
            return
        static, two_price, ours = (found[series, whole[-1]] for series in policies)
        share = percent((ours.loss or 0.0) / self.fluid_values[ours.eta])
        yield (
            f"At η = {figure(ours.eta)}, the adp policy loses {_shown(ours)} per unit of time "
            f"({share} of the fluid value), two-price {_shown(two_price)} and static prices "
            f"{_shown(static)}."
        )
        yield f"No policy can lose less than {at_least(ours.least_loss or 0.0)} there (certified)."


def _shown(record: Loss) -> str:
    return interval(record.loss, record.loss_error)
