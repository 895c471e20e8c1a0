"""The market as a planner with hindsight sees it: which arrivals are drawn, and what all costs."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from adp.markets.hindsight.network import Arrivals, Terms
from adp.markets.hindsight.tax import TaxShapes, tax_shapes
from adp.models.arrays import Floats, Ints
from adp.models.limits import MAX_QUEUE
from adp.models.market.fluid_solution import FluidSolution

#: An arrival's weight in the tax rises from 0 to 1 as its value goes from −this to this, in swings.
_RAMP = 1.5
#: A type's account holds this many times the mean of the deepest fall of its cost of waiting.
_FALLS_COVERED = 9.0
#: Arrivals are drawn down to about this many of the type's own price swings below the margin.
_SWINGS_DRAWN = 2.0
#: The tax's scale is reviewed at each arrival, and after this many mean gaps without one.
_GAPS_A_STEP = 3.0
#: A type pays this share of its holding cost at least, whatever is moved to its leaving.
_HOLDING_KEPT = 0.5


@dataclass(frozen=True, eq=False)
class Relaxation:
    """All that does not change while the tax is tuned.

    A unit of k can vanish at the cost `outlets[k]`, which stands for its links to other regions.
    """

    fluid: FluidSolution
    shapes: TaxShapes
    outlets: Floats

    @classmethod
    def of(cls, fluid: FluidSolution, types: Ints) -> Relaxation:
        """The relaxation of a region. Each end of a link out of it pays half of the slack."""
        ends, inside = fluid.market.graph.ends, np.isin(np.arange(len(fluid.duals)), types)
        cut = inside[ends].sum(axis=1) == 1
        outlets = np.full(len(inside), np.inf)
        np.minimum.at(outlets, ends[cut], fluid.slack[cut, None] / 2)
        part = fluid.part(types)
        return cls(part, tax_shapes(part), outlets[types])

    def terms(self, tax: Floats, leaving_swings: float) -> Terms:
        """The planner's costs under the tax matrix K, where leaving costs so many price swings."""
        fluid, market = self.fluid, self.fluid.market
        leaving, holding = self._impatience(leaving_swings)
        disposal = np.minimum(self.outlets, leaving)
        for own, other in (market.graph.ends.T, market.graph.ends.T[::-1]):
            np.minimum.at(disposal, own, fluid.slack + self._creation_costs[other])
        jumps, drifts, reserves = self._charges(tax)
        servers, customers = np.ascontiguousarray(market.graph.ends.T, np.int32)
        neighbours = market.graph.neighbours()
        return Terms(
            *(market.sides, servers, customers, fluid.slack, neighbours.starts, neighbours.links),
            *(holding, disposal, jumps, drifts, self._ceilings, reserves),
            *(self._step, int(market.queue_cap or MAX_QUEUE)),
        )

    @property
    def rate(self) -> float:
        """How many arrivals are drawn for each unit of time."""
        return float(self._drawn_rates.sum())

    @property
    def size_rate(self) -> float:
        """How many nodes and match arcs they add to the network."""
        return float(self._drawn_rates @ (2 + self.fluid.market.graph.degrees))

    def arrivals(self, length: float, seed: tuple[int, ...]) -> Arrivals:
        """A sample. An arrival with the mark y comes when the rate posted is at least y."""
        random, rates = np.random.default_rng(seed), self._drawn_rates
        count = random.poisson(self.rate * length)
        times = np.sort(random.uniform(0, length, count))
        types = random.choice(len(rates), count, p=rates / self.rate)
        marks = (1 - random.random(count)) * rates[types]
        values = self.fluid.duals[types] - self.fluid.market.curves.worth(marks, types)
        weights = np.clip(0.5 + values / (2 * _RAMP * self.shapes.swings[types]), 0, 1)
        return Arrivals(float(length), times, types, values, weights)

    @cached_property
    def _weighted_rates(self) -> Floats:
        """The mean weight arriving: the mean of x(d) over the ramp, where x is the slope of C."""
        value, duals = self.fluid.market.curves.value, self.fluid.duals
        half = _RAMP * self.shapes.swings
        return (value(duals + half) - value(duals - half)) / (2 * half)

    @cached_property
    def _step(self) -> float:
        return _GAPS_A_STEP / float(self.fluid.rates.sum())

    def _charges(self, tax: Floats) -> tuple[Floats, Floats, Floats]:
        sides = self.fluid.market.sides
        jumps = np.ascontiguousarray(-np.outer(sides, sides) * tax.T)
        # Not by BLAS, whose last bits depend on the threads of the worker that runs this.
        drifts = -np.einsum("l,lk->k", self._weighted_rates, jumps)
        reserves = np.maximum(-jumps.min(axis=0), 0) + self._step * np.maximum(-drifts, 0)
        return jumps, drifts, np.maximum(reserves, np.finfo(float).tiny)

    def _impatience(self, swings: float) -> tuple[Floats, Floats]:
        """A cost ρ of leaving at will, and a cost of waiting, whose means sum to the true ones."""
        fluid, market = self.fluid, self.fluid.market
        rates, impatient = market.leaving_rates, market.leaving_rates > 0
        movable = fluid.waiting_costs - _HOLDING_KEPT * market.holding_costs
        most = np.divide(movable, rates, out=np.zeros(len(rates)), where=impatient)
        leaving = np.minimum(max(swings, 0.0) * self.shapes.swings, most)
        holding = np.maximum(fluid.waiting_costs - rates * leaving, 0.0)
        return np.where(impatient, leaving, np.inf), holding

    @cached_property
    def _ceilings(self) -> Floats:
        """The deepest fall of a walk with drift s and variance σ² has the mean σ²/2s."""
        jumps, _, reserves = self._charges(self.shapes.mixed())
        costs = self.fluid.waiting_costs
        variances: Floats = np.einsum("l,lk->k", self._weighted_rates, jumps**2)
        falls = np.divide(variances, 2 * costs, out=np.zeros(len(costs)), where=costs > 0)
        return 2 * reserves + _FALLS_COVERED * falls

    @cached_property
    def _drawn_rates(self) -> Floats:
        """Far enough that a type's own rejected arrivals are cheaper than those never drawn.

        With a slope b, the depth v solves b²·v³ = swings³·s·x. It is bisected for any curve.
        """
        fluid, curves = self.fluid, self.fluid.market.curves
        needed = _SWINGS_DRAWN**3 * fluid.waiting_costs
        low, high = np.outer([1e-6, 1e3], np.full(len(needed), fluid.price_unit))
        for _ in range(16):
            middle = np.sqrt(low * high)
            rates = curves.response(fluid.duals + middle)
            enough = middle * (rates - fluid.rates) ** 2 > needed * rates
            low, high = np.where(enough, low, middle), np.where(enough, middle, high)
        depths = np.maximum(high + self._ceilings, _RAMP * self.shapes.swings)
        # A little more, to step over a kink of R, beyond which arrivals are worth far less.
        rates = curves.response(fluid.duals + depths) * (1 + 1e-9) + 1e-12 * fluid.rates.mean()
        return np.asarray(np.minimum(rates, curves.max_rates))

    @cached_property
    def _creation_costs(self) -> Floats:
        """The least that an arrival never drawn can have cost, by the time that it is matched."""
        curves, rates = self.fluid.market.curves, self._drawn_rates
        costs = curves.worth(rates) - self.fluid.duals - self._ceilings
        return np.where(rates < curves.max_rates, np.maximum(costs, 0.0), np.inf)
