"""Whether a fitted curve can go into a market, and what to keep in mind if it does."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from adp.markets.fitting.log import Observations
from adp.markets.fitting.regression import Regression
from adp.models.figures import figure
from adp.models.market.curves import Curve
from adp.models.market.market import CUSTOMER

# The usual rule of thumb for a first stage.
_WEAK_F = 10
# With fewer rows at other prices than this, one odd day can decide the slope.
_FEW_ROWS = 10


def find_fault(found: Regression, curve: Curve, side: int) -> str | None:
    """Why a market would refuse the curve, and what to do about it."""
    if side * found.relation.slope >= 0:
        if side == CUSTOMER:
            return (
                "The quantity rises with the price, which demand cannot. Prices were probably "
                "raised when demand was high: add --controls for what drives demand, or "
                "--instruments that move only the price. If this is supply, pass --side supply."
            )
        return (
            "The quantity falls as the price rises, which supply cannot. Pay was probably raised "
            "when supply was short: add --controls for what drives supply, or --instruments that "
            "move only the price. If this is demand, pass --side demand."
        )
    if side == CUSTOMER and curve.kind == "power" and found.elasticity >= -1:
        return (
            "Demand is inelastic: 1% on the price loses less than 1% of sales. On a power curve "
            "that holds at every price, so there is no best price. Use --curve linear, "
            "exponential or logit, on which demand turns elastic as the price rises."
        )
    if faults := curve.faults(side):
        return f"A market would refuse this curve: {faults[0]} Or try --curve linear."
    return None


def list_cautions(
    found: Regression, interval: tuple[float, float], sample: Observations, side: int, left_out: int
) -> Iterator[str]:
    """What makes a curve less certain than it looks, given how many rows were `left_out`."""
    low, high = interval
    is_falling_demand = side == CUSTOMER and found.relation.slope < 0
    if low <= 0 <= high:
        yield (
            "The interval includes 0, so the log does not show that the price matters. Add rows, "
            "controls or a wider range of prices."
        )
    if is_falling_demand and found.relation.kind == "power" and found.elasticity < -1 <= high:
        yield (
            "The interval reaches inelastic demand (above -1), where a power curve has no best "
            "price. A linear or logit curve is safer."
        )
    if is_falling_demand and found.relation.kind != "power":
        top = float(sample.prices.max())
        if found.relation.rates(sample.prices).min() > 0 and found.relation.elasticity(top) > -1:
            yield (
                f"Demand is inelastic at every price in the log, so the best price lies above the "
                f"highest ({figure(top)}), where the curve is a guess. Raise prices in steps, and "
                "fit again."
            )
    if left_out:
        root = -found.relation.intercept / found.relation.slope
        yield (
            f"The line reaches 0 at a price of {figure(root, 4)}. Rows beyond that price would "
            f"bend it, so they were left out ({left_out:,} of {left_out + len(sample.prices):,})."
        )
    usual = int(np.unique(sample.prices, return_counts=True)[1].max())
    if (others := len(sample.prices) - usual) < min(_FEW_ROWS, usual / 2):
        yield (
            f"The price differs from its usual level in only {others} row{'s' * (others > 1)}, so "
            "anything else that happened then is put down to the price. Change it more often."
        )
    if found.first_stage_f is not None and found.first_stage_f < _WEAK_F:
        yield (
            f"The instruments are weak (first-stage F of {figure(found.first_stage_f, 3)}, under "
            f"{_WEAK_F}), so the estimate may be biased and its interval too narrow. Look for one "
            "that moves the price more."
        )
    if found.ceiling_is_guess:
        yield (
            "The log shows no ceiling on the rate, so max_rate is a guess. Give --max-rate, or "
            "use --curve exponential, which fits as well."
        )
