"""One group's fitted curve."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from adp.markets.fitting.log import Observations
from adp.models.figures import figure
from adp.models.market.curves import Curve

if TYPE_CHECKING:
    from adp.markets.fitting.regression import Regression


@dataclass(frozen=True, eq=False)
class FittedCurve:
    """One group's curve. The elasticity is at the mean price, and its interval is 95%."""

    name: str
    curve: Curve
    interval: tuple[float, float]
    fault: str | None
    cautions: list[str]
    sample: Observations = field(repr=False)
    regression: Regression = field(repr=False)

    @property
    def elasticity(self) -> float:
        """The percentage change in the rate when the price rises by 1%."""
        return self.regression.elasticity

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
            "parameters": dict(self.curve.to_values()),
            "rows": len(self.sample.prices),
            "price_range": [float(self.sample.prices.min()), float(self.sample.prices.max())],
            "method": self.regression.method,
            "first_stage_f": self.regression.first_stage_f,
            "bent_controls": list(self.sample.free_shapes),
            "advice": self.advice,
        }


def interval_text(interval: tuple[float, float]) -> str:
    """An interval in words."""
    return f"{figure(interval[0], 3)} to {figure(interval[1], 3)}"
