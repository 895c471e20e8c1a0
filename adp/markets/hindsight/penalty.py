"""The penalty on foresight: its shapes, their weights, and Newton steps that improve those.

The ideal penalty on a waiting unit of k, when one of l arrives, is the curvature of the optimal
bias in those two queues. Diffusions over the links, which spread an imbalance near or far, stand in
for it. Nothing here affects the bound's validity, only how tight it is.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from adp.models.arrays import Floats
from adp.models.market.fluid_solution import FluidSolution
from adp.models.market.scales import sensitivities


class _Diffusion(NamedTuple):
    """The shape (diag b + κ·Laplacian)⁻¹, where b holds the slopes of the best responses."""

    #: κ. An imbalance spreads over about √κ links.
    reach: float
    #: A link stops conducting at about this much slack, in price scales.
    conducting_slack: float
    #: The weight to start from. These are within 2% of the best where no price is limited.
    weight: float


_DIFFUSIONS = (
    _Diffusion(4.0, 0.05, 0.3),
    _Diffusion(32.0, 0.05, 0.32),
    _Diffusion(1000.0, 0.05, 0.12),
    _Diffusion(1.0, 0.3, 0.0),
    _Diffusion(30.0, 0.3, 0.0),
)
#: The nearest diffusion's extra weights: between opposite sides, and between linked types.
_ACROSS = 0.14
_LINKED = 0.26
#: Limits and impatience flatten the bias, so the penalty of such a market starts this much smaller.
_RESTRICTED_SCALE = 0.6
#: A type's row starts so small that foresight earns a unit at most this many price scales.
_MOST_FALL = 0.3
#: A type pays this share of its holding cost at least, whatever is moved to its giving up.
_HOLDING_KEPT = 0.5

#: The lengths of the Newton steps, whose curvature is right only to its order: of the weights, of
#: the types' scales, and of the charges for giving up.
_WEIGHT_STEP = 1.5
_SCALE_STEP = 1.5
_CHARGE_STEP = 0.7
#: The limits on one step in the logarithm of a scale. Too large a penalty does the most harm.
_SCALE_CHANGES = (-0.5, 0.3)
#: A type's step is damped as if this many more of its units had shown no gradient.
_PRIOR_UNITS = 3.0
#: The shapes are nearly collinear, so their curvature gets this share more on its diagonal.
_RIDGE = 0.004


class Penalty(NamedTuple):
    """What is tuned.

    Attributes:
        weights: By the side of the waiting unit (servers first), by whether the arrival is of the
            other side, and by shape.
        scales: By type, a factor on all that its waiting units are charged for arrivals.
        giving_up: By type, the part of the loss from a unit that gives up which is charged when it
            does. The rest is charged as its mean, while the unit waits.
    """

    weights: Floats
    scales: Floats
    giving_up: Floats


class Slopes(NamedTuple):
    """The derivatives of a plan's cost for each unit of time, by type."""

    #: In the weight of each shape for this type alone, as `Penalty.weights`, at the scale 1.
    weights: Floats
    giving_up: Floats


@dataclass(frozen=True, eq=False)
class Shapes:
    """The matrices of which the penalty is mixed.

    Attributes:
        fluid: The market.
        matrices: For each shape, what a waiting unit of k pays for an arrival of l, at [k, l].
        price_scales: How far each type's marginal value wanders.
        price_scale: The same for a typical type.
    """

    fluid: FluidSolution
    matrices: NDArray[np.float32]
    price_scales: Floats
    price_scale: float

    @classmethod
    def of(cls, fluid: FluidSolution) -> Shapes:
        """The shapes for a market, from its fluid rates, slopes, slacks and costs of waiting."""
        market = fluid.market
        slopes = sensitivities(fluid)
        costs = fluid.waiting_costs
        rates = _floored_rates(fluid)
        least = 1e-6 * fluid.price_unit
        price_scale = max(float(np.cbrt(costs.sum() * rates.sum() / slopes.sum() ** 2)), least)
        linked = np.zeros((len(rates), len(rates)))
        servers, customers = market.graph.ends.T
        linked[servers, customers] = linked[customers, servers] = np.exp(-fluid.slack / price_scale)

        def diffusion(shape: _Diffusion) -> tuple[NDArray[np.float32], Floats]:
            conductances = np.minimum.outer(slopes, slopes) * linked ** (1 / shape.conducting_slack)
            laplacian = np.diag(conductances.sum(axis=1)) - conductances
            spread = np.linalg.inv(np.diag(slopes) + shape.reach * laplacian)
            # Each type is taken to be in a pool of this slope and volume, whose bias is known.
            slope = 1 / np.diag(spread)
            volume = slope * (spread @ rates)
            factor = np.sqrt(slope * np.cbrt(costs**2 / (volume * slope)))
            matrix = (spread * np.outer(factor, factor)).astype(np.float32)
            # Nobody's arrival matters more to a unit than that of one more of its own type.
            matrix = np.minimum(matrix, np.diag(matrix)[:, None])
            return matrix, np.cbrt(costs * volume / slope**2)

        matrices, price_scales = zip(*map(diffusion, _DIFFUSIONS), strict=True)
        across = market.sides[:, None] != market.sides
        # A partner's arrival spares a unit no more than the wait for the next partner.
        partners = linked @ rates + 0.5 * np.sqrt(costs * slopes) + 1e-6 * rates.mean()
        spared = 2 * costs[:, None] / np.add.outer(partners, partners)
        luck = np.minimum(matrices[0] * (_ACROSS * across + _LINKED * linked), spared)
        own_queue = np.diag(np.diag(matrices[0]))
        stacked = np.array([*matrices, luck, own_queue], np.float32)
        return cls(fluid, stacked, np.maximum(price_scales[1], least), price_scale)

    @cached_property
    def start(self) -> Penalty:
        """The penalty that tuning starts from."""
        fluid = self.fluid
        market = self.fluid.market
        weights = np.tile([*(shape.weight for shape in _DIFFUSIONS), 1.0, 0.0], (2, 2, 1))
        if market.is_impatient or market.has_price_limits:
            weights *= _RESTRICTED_SCALE
        plain = Penalty(weights, np.ones(len(fluid.rates)), np.zeros(len(fluid.rates)))
        variances = np.einsum("kl,l->k", self.matrix(plain) ** 2, _floored_rates(fluid))
        allowed = 2 * fluid.waiting_costs * _MOST_FALL * self.price_scale
        return plain._replace(scales=np.sqrt(np.minimum(allowed / (variances + 1e-300), 1)))

    def matrix(self, penalty: Penalty) -> Floats:
        """The matrix K: a waiting unit of k is charged K[k, l] for an arrival of l."""
        mixed = np.empty(self.matrices.shape[1:])
        for side, across, rows, columns in self._blocks:
            block = self.matrices[:, rows, columns]
            # Not by BLAS, whose last bits depend on the threads of the worker that runs this.
            mixed[rows, columns] = np.einsum("j,jkl->kl", penalty.weights[side, across], block)
        return penalty.scales[:, None] * mixed

    def weight_slopes(self, gradient: Floats) -> Floats:
        """`Slopes.weights`, from the derivative in each entry of K."""
        slopes = np.empty((len(gradient), 2, len(self.matrices)))
        for _, across, rows, columns in self._blocks:
            block = self.matrices[:, rows, columns]
            slopes[rows, across] = np.einsum("jkl,kl->kj", block, gradient[rows, columns])
        return slopes

    def improved(self, penalty: Penalty, slopes: Slopes, length: float, share: float) -> Penalty:
        """The penalty after a `share` of a Newton step, from samples of this total `length`.

        If a type's penalty is wrong by noise of variance σ² for each unit of time, foresight earns
        each of its units about σ²/2s, where s is its cost of waiting. That gives the curvature.
        """
        fluid = self.fluid
        costs = np.maximum(fluid.waiting_costs, 1e-300)
        damped_rates = fluid.rates + _PRIOR_UNITS / length
        own = penalty.weights[(fluid.market.sides > 0).astype(np.int64)]
        variances = np.einsum("kai,kaij,kaj->k", own, self._products, own) * penalty.scales
        rises = (
            (slopes.weights * own).sum(axis=(1, 2)) * costs / (damped_rates * variances + 1e-300)
        )
        scales = penalty.scales * np.exp(np.clip(share * _SCALE_STEP * rises, *_SCALE_CHANGES))

        weights = penalty.weights.copy()
        # A type that the samples hardly saw would only add noise to the weights that all share.
        counted = penalty.scales * (fluid.rates * length > 1)
        for side, across, rows, _ in self._blocks:
            factors = (counted**2 * fluid.rates / costs)[rows]
            curvature = np.einsum("k,kij->ij", factors, self._products[rows, across])
            curvature += np.diag(_RIDGE * np.diag(curvature) + 1e-300)
            gradient = np.einsum("k,kj->j", counted[rows], slopes.weights[rows, across])
            weights[side, across] += share * _WEIGHT_STEP * np.linalg.solve(curvature, gradient)

        leaving_rates = np.maximum(fluid.market.leaving_rates, 1e-100)
        changes = slopes.giving_up * costs / (damped_rates * leaving_rates)
        giving_up = penalty.giving_up + share * _CHARGE_STEP * changes
        return self.within_limits(Penalty(weights, scales, giving_up))

    def within_limits(self, penalty: Penalty) -> Penalty:
        """The penalty with such charges for giving up that neither they nor waiting can pay."""
        market = self.fluid.market
        movable = self.fluid.waiting_costs - _HOLDING_KEPT * market.holding_costs
        most = np.zeros(len(movable))
        np.divide(movable, market.leaving_rates, out=most, where=market.leaving_rates > 0)
        return penalty._replace(giving_up=np.clip(penalty.giving_up, 0, most))

    @property
    def _blocks(self) -> list[tuple[int, int, slice, slice]]:
        """The first two indices of `Penalty.weights`, each with its rows and columns of K."""
        servers = len(self.fluid.market.servers)
        types = slice(servers), slice(servers, None)
        return [
            (side, across, types[side], types[side ^ across])
            for side in range(2)
            for across in range(2)
        ]

    @cached_property
    def _products(self) -> Floats:
        """By type and by `across`: the covariances of the shapes' penalties in a unit of time."""
        count, size = self.matrices.shape[:2]
        products = np.empty((size, 2, count, count))
        rates = _floored_rates(self.fluid)
        for _, across, rows, columns in self._blocks:
            block = self.matrices[:, rows, columns]
            products[rows, across] = np.einsum("ikl,jkl->kij", block * rates[columns], block)
        return products


def _floored_rates(fluid: FluidSolution) -> Floats:
    return np.asarray(np.maximum(fluid.rates, 1e-6 * fluid.rates.mean()))
