"""The shapes of which the tax on foresight is mixed.

The ideal tax on a waiting unit of k, when one of l arrives, is the curvature of the optimal bias in
those two queues. Diffusions over the links, which spread an imbalance near or far, stand in for it.
Nothing here affects the bound's validity, only how tight it is.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from adp.models.arrays import Floats
from adp.models.market.fluid_solution import FluidSolution
from adp.models.market.scales import sensitivities

#: The κ of each diffusion (diag b + κ·Laplacian)⁻¹. An imbalance spreads over about √κ links.
_NEAR, _MIDDLE, _FAR = 4.0, 32.0, 1000.0
#: A link stops conducting at about this much slack, in price swings.
_CONDUCTING_SLACK = 0.05
#: The weights of those three, then the nearest one's extra weights: between opposite sides, and
#: between linked types. They are within 2% of the best on rings, cities and small networks.
_WEIGHTS, _ACROSS, _LINKED = (0.3, 0.32, 0.12), 0.14, 0.26


@dataclass(frozen=True, eq=False)
class TaxShapes:
    """Two matrices over types, and each type's price swing: how far its marginal value wanders.

    `wide` taxes an imbalance, whichever side it comes from. `near` taxes only the luck of a partner
    arriving close by.
    """

    wide: Floats
    near: Floats
    swings: Floats

    def mixed(self, scale: float = 1.0, nearness: float = 1.0) -> Floats:
        """The matrix K: a waiting unit of k is taxed K[k, l] for an arrival of l."""
        return scale * (self.wide + nearness * self.near)


def tax_shapes(fluid: FluidSolution) -> TaxShapes:
    """The shapes for a market, from its fluid rates, slopes, slacks and costs of waiting."""
    market, slopes = fluid.market, sensitivities(fluid)
    rates = np.maximum(fluid.rates, 1e-6 * fluid.rates.mean())
    least_swing = 1e-6 * fluid.price_unit
    costs = fluid.waiting_costs
    swing = max(np.cbrt(costs.sum() * rates.sum() / slopes.sum() ** 2), least_swing)

    linked = np.zeros((len(rates), len(rates)))
    servers, customers = market.graph.ends.T
    linked[servers, customers] = linked[customers, servers] = np.exp(-fluid.slack / swing)
    conductances = np.minimum.outer(slopes, slopes) * linked ** (1 / _CONDUCTING_SLACK)
    laplacian = np.diag(conductances.sum(axis=1)) - conductances

    def diffusion(reach: float) -> tuple[Floats, Floats]:
        # Each type is taken to be in a pool of this slope and volume, whose bias is known.
        spread = np.linalg.inv(np.diag(slopes) + reach * laplacian)
        slope = 1 / np.diag(spread)
        volume = slope * (spread @ rates)
        scale = np.sqrt(slope * np.cbrt(costs**2 / (volume * slope)))
        return spread * np.outer(scale, scale), np.cbrt(costs * volume / slope**2)

    (near, _), (middle, swings), (far, _) = map(diffusion, (_NEAR, _MIDDLE, _FAR))
    across = market.sides[:, None] != market.sides
    # A partner's arrival spares a unit no more than the wait for the next partner.
    partners = linked @ rates + 0.5 * np.sqrt(costs * slopes) + 1e-6 * rates.mean()
    spared = 2 * costs[:, None] / np.add.outer(partners, partners)
    return TaxShapes(
        np.tensordot(_WEIGHTS, [near, middle, far], 1),
        np.minimum(near * (_ACROSS * across + _LINKED * linked), spared),
        np.maximum(swings, least_swing),
    )
