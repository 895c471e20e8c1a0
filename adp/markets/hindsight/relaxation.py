"""The market as a planner with hindsight sees it: which arrivals are drawn, and what all costs."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from adp.markets.hindsight.network import Arrivals, Terms
from adp.markets.hindsight.penalty import Penalty, Shapes
from adp.models.arrays import Floats, Ints
from adp.models.limits import MAX_QUEUE
from adp.models.market.fluid_solution import FluidSolution

#: An arrival's weight in the penalty rises from 0 to 1 as its value goes from −this to this many of
#: its type's price scales. It stands for the chance that a good policy admits the arrival.
_RAMP = 0.6
#: A type's account holds this many times the mean of the deepest fall of its cost of waiting, and
#: arrivals are drawn down to about so many of the type's own price scales below the margin. Among
#: many types a unit has other ways out, so less of both saves a fifth of the work for free.
_MARGINS = (9.0, 2.0)
_MARGINS_AMONG_MANY = (6.0, 1.0)
_MANY_TYPES = 30
#: The penalty's share is reviewed at each arrival, and after this many mean gaps without one.
_GAPS_A_STEP = 3.0


@dataclass(frozen=True, eq=False)
class PenalisedRegion:
    """A region of a market under one penalty.

    A unit of k can vanish at the cost `outlets[k]`, which stands for its links to other regions.
    """

    fluid: FluidSolution
    shapes: Shapes
    penalty: Penalty
    outlets: Floats

    @classmethod
    def of(cls, fluid: FluidSolution, types: Ints) -> PenalisedRegion:
        """The relaxation of a region. Each end of a link out of it pays half of the slack."""
        ends = fluid.market.graph.ends
        inside = np.isin(np.arange(len(fluid.duals)), types)
        cut = inside[ends].sum(axis=1) == 1
        outlets = np.full(len(inside), np.inf)
        np.minimum.at(outlets, ends[cut], fluid.slack[cut, None] / 2)
        shapes = Shapes.of(fluid.part(types))
        return cls(shapes.fluid, shapes, shapes.start, outlets[types])

    @cached_property
    def terms(self) -> Terms:
        """The planner's costs."""
        fluid = self.fluid
        market = self.fluid.market
        servers, customers = np.ascontiguousarray(market.graph.ends.T, np.int32)
        neighbours = market.graph.neighbours()
        return Terms(
            sides=market.sides,
            servers=servers,
            customers=customers,
            slack=fluid.slack,
            starts=neighbours.starts,
            links=neighbours.links,
            holding=self._holding_costs,
            giving_up=self.penalty.giving_up,
            disposal=self.disposal_costs(self.creation_costs),
            jumps=self._jumps,
            drifts=self._drifts,
            ceilings=self._ceilings,
            reserves=self._reserves,
            step=self._step,
            queue_cap=int(market.queue_cap or MAX_QUEUE),
        )

    def disposal_costs(self, creation_costs: Floats) -> Floats:
        """Of getting rid of a unit: by an outlet, or by matching an arrival never drawn."""
        ends = self.fluid.market.graph.ends.T
        costs = self.outlets.copy()
        for own, other in (ends, ends[::-1]):
            np.minimum.at(costs, own, self.fluid.slack + creation_costs[other])
        return costs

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
        market = self.fluid.market
        rates = self._drawn_rates
        random = np.random.default_rng(seed)
        types = np.repeat(np.arange(len(rates)), random.poisson(rates * length))
        random.shuffle(types)
        times = np.sort(random.uniform(0, length, len(types)))
        marks = (1 - random.random(len(types))) * rates[types]
        values = self.fluid.duals[types] - market.curves.worth(marks, types)
        weights = np.clip(0.5 + values / (2 * _RAMP * self.shapes.price_scales[types]), 0, 1)
        with np.errstate(divide="ignore"):
            patience = random.exponential(1.0, len(types)) / market.leaving_rates[types]
        return Arrivals(float(length), times, types, values, weights, patience)

    @cached_property
    def weighted_rates(self) -> Floats:
        """The mean weight arriving: the mean of x(d) over the ramp, where x is the slope of C."""
        value = self.fluid.market.curves.value
        duals = self.fluid.duals
        half = _RAMP * self.shapes.price_scales
        return (value(duals + half) - value(duals - half)) / (2 * half)

    @cached_property
    def _holding_costs(self) -> Floats:
        """With the charge for giving up, these have the mean of the true costs of waiting."""
        charged = self.fluid.market.leaving_rates * self.penalty.giving_up
        return np.maximum(self.fluid.waiting_costs - charged, 0.0)

    @property
    def _margins(self) -> tuple[float, float]:
        return _MARGINS_AMONG_MANY if len(self.outlets) >= _MANY_TYPES else _MARGINS

    @cached_property
    def _step(self) -> float:
        return _GAPS_A_STEP / float(self.fluid.rates.sum())

    @cached_property
    def _jumps(self) -> Floats:
        sides = self.fluid.market.sides
        return np.ascontiguousarray(-np.outer(sides, sides) * self.shapes.matrix(self.penalty).T)

    @cached_property
    def _drifts(self) -> Floats:
        # Not by BLAS, whose last bits depend on the threads of the worker that runs this.
        return np.asarray(-np.einsum("l,lk->k", self.weighted_rates, self._jumps))

    @cached_property
    def _reserves(self) -> Floats:
        by_jump = np.maximum(-self._jumps.min(axis=0), 0)
        by_drift = self._step * np.maximum(-self._drifts, 0)
        return np.asarray(np.maximum(by_jump + by_drift, np.finfo(float).tiny))

    @cached_property
    def _ceilings(self) -> Floats:
        """The deepest fall of a walk with drift s and variance σ² has the mean σ²/2s."""
        costs = self._holding_costs
        variances: Floats = np.einsum("l,lk->k", self.weighted_rates, self._jumps**2)
        falls = np.divide(variances, 2 * costs, out=np.zeros(len(costs)), where=costs > 0)
        return 2 * self._reserves + self._margins[0] * falls

    @cached_property
    def _drawn_rates(self) -> Floats:
        """Far enough that a type's own rejected arrivals are cheaper than those never drawn.

        With a slope b, the depth v solves b²·v³ = margin³·s·x. It is bisected for any curve.
        """
        fluid = self.fluid
        curves = self.fluid.market.curves
        needed = self._margins[1] ** 3 * fluid.waiting_costs
        low, high = np.outer([1e-6, 1e3], np.full(len(needed), fluid.price_unit))
        for _ in range(16):
            middle = np.sqrt(low * high)
            rates = curves.response(fluid.duals + middle)
            enough = middle * (rates - fluid.rates) ** 2 > needed * rates
            low = np.where(enough, low, middle)
            high = np.where(enough, middle, high)
        depths = np.maximum(high + self._ceilings, _RAMP * self.shapes.price_scales)
        # A little more, to step over a kink of R, beyond which arrivals are worth far less.
        rates = curves.response(fluid.duals + depths) * (1 + 1e-9) + 1e-12 * fluid.rates.mean()
        return np.asarray(np.minimum(rates, curves.max_rates))

    @cached_property
    def creation_costs(self) -> Floats:
        """The least that an arrival never drawn can have cost, by the time that it is matched."""
        curves = self.fluid.market.curves
        rates = self._drawn_rates
        costs = curves.worth(rates) - self.fluid.duals - self._ceilings
        return np.where(rates < curves.max_rates, np.maximum(costs, 0.0), np.inf)
