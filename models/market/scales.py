"""How long queues get and how far prices move, from the diffusion limit of one pool.

With volume v = Σx, sensitivity b = Σ dx/dd and holding cost s, the queue is of the order
(v² / (s·b))^(1/3). These sizes scale the LPs, place spline knots and start the tuning.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from adp.models.arrays import Floats, Ints
from adp.models.market.fluid_solution import FluidSolution

_LONGEST_QUEUE = 1e6


@dataclass(frozen=True)
class Scales:
    """A typical imbalance, change of worth, and loss."""

    queue: float
    price: float
    loss: float

    def worth_at(self, imbalances: Ints) -> Floats:
        """Roughly how far the worth of an arrival moves at these imbalances."""
        return np.asarray(self.price * np.sqrt(np.maximum(1.0, np.abs(imbalances) / self.queue)))


def sensitivities(fluid: FluidSolution) -> Floats:
    """The slope of each best response at the fluid rate, kept away from 0.

    A limit or a list of prices makes it 0 or infinite, so such a type has its free curve's.
    """
    market = fluid.market
    step = 0.02 * fluid.price_unit
    curves = market.curves.unlimited
    worths = fluid.duals
    if market.has_price_limits:
        at_rate = curves.worth(fluid.rates)
        worths = np.where(
            market.restricted & (fluid.rates > 0) & np.isfinite(at_rate), at_rate, worths
        )
    slopes = (curves.response(worths + step) - curves.response(worths - step)) / (2 * step)
    floor = 0.05 * np.maximum(fluid.rates, 1e-6 * fluid.rates.mean()) / fluid.price_unit
    return np.asarray(np.maximum(slopes, floor))


def scales(fluid: FluidSolution, types: Ints | None = None, slopes: Floats | None = None) -> Scales:
    """The sizes for `types` as one pool, or for the whole market. `slopes` saves recomputing."""
    chosen = slice(None) if types is None else types
    rates = np.maximum(fluid.rates[chosen], 1e-6 * fluid.rates.mean())
    volume = float(rates.sum())
    slope = float((sensitivities(fluid) if slopes is None else slopes)[chosen].sum())
    holding = float(np.average(fluid.waiting_costs[chosen], weights=rates))
    queue = math.cbrt(volume**2 / (holding * slope)) if holding > 0 else math.inf
    room = len(rates) * (fluid.market.queue_cap or math.inf) / 2
    if leaving := float(np.average(fluid.market.leaving_rates[chosen], weights=rates)):
        room = min(room, math.sqrt(volume / leaving))  # Departures alone keep it to about this.
    queue = max(1.0, min(queue, room, _LONGEST_QUEUE))
    price = volume / (slope * queue)
    return Scales(queue, price, slope * price**2)
