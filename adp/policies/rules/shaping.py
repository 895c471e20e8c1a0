"""From a few numbers, free of units, to a smoothed rule for a given market."""

from __future__ import annotations

import copy
from typing import NamedTuple

import numpy as np

from adp.models.arrays import Floats
from adp.models.bases.clusters import merged_pools
from adp.models.limits import MAX_QUEUE
from adp.models.market.fluid_solution import FluidSolution
from adp.models.market.graph import groups, sums_by
from adp.models.market.scales import scales, sensitivities
from adp.policies.rules.smoothed import LARGEST_WEIGHT, POOL_UNIT, SmoothedRule
from adp.policies.rules.smoothing import WEAKEST_TIE, smoothing

_TIE_WIDTH = 0.1
_BUFFER_IN_TYPICAL_QUEUES = 15
_MOST_GROUPS = 6
_LARGEST_FIELD = 2**30


class Terms(NamedTuple):
    """The weights within a burden, as arrays over types. `own` is a logarithm."""

    own: Floats
    pool: Floats
    #: The shares of a unit's own weight that count when it joins a queue, and when it leaves.
    waiting: Floats
    leaving: Floats
    #: A fixed burden, which puts a kink in the bias where a queue empties.
    kink: Floats
    #: The weights of the offsets that were learnt first, and of those learnt later.
    first_offset: Floats
    later_offset: Floats


class Knobs(NamedTuple):
    """What else is tuned. The first five are logarithms."""

    #: The weight of each kernel in the field.
    near_diffusion: Floats
    far_diffusion: Floats
    overlap: Floats
    #: How readily slack is paid, how soon prices flatten, and the least score on a link of E*.
    eager: Floats
    knee: Floats
    bar: Floats
    #: How the weights follow the volume around a type, and the type's share of it.
    diffusion_by_volume: Floats
    own_by_volume: Floats
    fixed_by_volume: Floats
    eager_by_volume: Floats
    own_by_load: Floats
    #: A tilt towards one side, and the share of a match's slack that is passed on in the price.
    tilt: Floats
    toll: Floats


#: What each coordinate of a point stands for.
NAMES = (
    *(f"{use} {term}" for use in ("matching", "pricing") for term in Terms._fields),
    *Knobs._fields,
)


class Shaper:
    """Builds the rule for a point: a row of knobs for each group of types.

    The largest connected parts are a group each, and the others share the last.
    """

    def __init__(self, fluid: FluidSolution) -> None:
        market, graph, slopes = fluid.market, fluid.market.graph, sensitivities(fluid)
        parts, holding = graph.components(), market.holding_costs
        ranks = np.argsort(np.argsort(-np.bincount(parts), kind="stable"))
        self.fluid, self.groups = fluid, np.minimum(ranks, _MOST_GROUPS - 1)[parts]
        members = groups(parts)
        #: ρ: how far the worth of an arrival typically moves.
        self._price = np.array(
            [scales(fluid, types, slopes).price * len(types) ** (1 / 3) for types in members]
        )[parts]
        ties = np.exp(-fluid.slack / (_TIE_WIDTH * self._price[graph.servers]))
        ties = np.maximum(ties, WEAKEST_TIE)

        self._pools = merged_pools(fluid)
        sizes = [scales(fluid, types, slopes) for types in groups(self._pools)]
        self._spans = np.array([size.queue for size in sizes])
        self._pool_price = np.minimum([size.price for size in sizes], fluid.price_unit)[self._pools]
        roomy = np.ceil(_BUFFER_IN_TYPICAL_QUEUES * (1 + self._spans[self._pools]))
        self._buffers = np.minimum(roomy, market.queue_cap or MAX_QUEUE).astype(np.int64)

        # A unit waits about 1 / volume for a partner, where the volume is that of its neighbours.
        rates = np.maximum(fluid.rates, 1e-4 * fluid.rates.mean())
        met = ties[:, None] * rates[graph.ends[:, ::-1]]
        volumes = sums_by(graph.ends.ravel(), met.ravel())
        self._smoothing = smoothing(graph, ties, slopes, rates, volumes)
        typical = np.array([np.median(volumes[types]) for types in members])[parts]
        self._weighted_sides = (
            market.sides
            * holding
            / np.maximum(sums_by(parts, holding) / np.bincount(parts), 1e-300)[parts]
        )
        self._own, self._thinness = holding / typical, np.log(typical / volumes)
        self._load = np.log(np.clip(rates * graph.degrees / volumes, 0.02, 50))
        mean_slope = (np.bincount(parts, slopes) / np.bincount(parts))[parts]
        self._field = self._price * mean_slope / slopes
        nearby = self._smoothing.smoothed(slopes**2)[0] / self._smoothing.smoothed(slopes)[0]
        self._thickness = np.log(nearby / mean_slope)

        relief = np.zeros(graph.size)
        np.maximum.at(relief, graph.ends, (holding / volumes)[graph.ends[:, ::-1]])
        # Held the same at every point, so that trials share their ceilings and random numbers.
        self._least = -np.minimum(
            np.maximum(0.8 * self._price, 2 * self._pool_price) + relief, fluid.price_unit
        )
        self._offsets = np.zeros((2, graph.size))
        self._diagonals = self._smoothing.diagonals
        self._largest = np.maximum(
            self._smoothing.largest / LARGEST_WEIGHT,
            self._smoothing.smoothed(self._buffers.astype(np.float64)) / _LARGEST_FIELD,
        )

    def with_offsets(self, first: Floats, later: Floats) -> Shaper:
        """The shaper whose rules add these constants, by type, to the signed field."""
        shifted = copy.copy(self)
        shifted._offsets = np.array([first, later])
        return shifted

    def mean_field(self, point: Floats, queues: Floats) -> Floats:
        """The diffusions' part of the signed field at mean queues, weighted by their costs."""
        fields = self._smoothing.smoothed(self._weighted_sides * queues)
        return np.asarray((self._mix(self._split(point)[2]) * fields)[:2].sum(axis=0))

    def __call__(self, point: Floats) -> SmoothedRule:
        matching, pricing, knobs = self._split(point)
        fluid, layout, mix = self.fluid, self._smoothing, self._mix(knobs)
        quanta, on_itself = (mix * self._largest).sum(axis=0), (mix * self._diagonals).sum(axis=0)
        factors = layout.by_place(mix / quanta).astype(np.float32)[:, layout.targets]
        weights = np.einsum("rbsw,rbw->bsw", layout.kernels, factors) + np.float32(0.49)
        traits = [
            fluid.market.sides * quanta,
            *self._columns(matching, knobs, on_itself),
            *self._columns(pricing, knobs, on_itself),
            np.exp(knobs.eager + knobs.eager_by_volume * self._thickness),
            np.exp(knobs.knee) / self._price,
            knobs.toll,
            self._least,
        ]
        bars = -(knobs.bar * self._price)[fluid.market.graph.servers] * fluid.essential
        return SmoothedRule(
            fluid,
            traits=np.column_stack(traits),
            closing=self._buffers,
            places=layout.places,
            pools=self._pools,
            spans=self._spans,
            bars=bars,
            reach=layout.reach,
            weights=weights.astype(np.int64).reshape(-1, weights.shape[-1]),
        )

    def _split(self, point: Floats) -> tuple[Terms, Terms, Knobs]:
        count, by_type = len(Terms._fields), np.clip(point, -12, 12)[self.groups].T
        matching, pricing, rest = np.split(by_type, [count, 2 * count])
        return Terms(*matching), Terms(*pricing), Knobs(*rest)

    def _mix(self, knobs: Knobs) -> Floats:
        """The weight of each kernel at each type."""
        diffusion = self._field * np.exp(knobs.diffusion_by_volume * self._thickness)
        overlap = self._own * np.exp(self._thinness)
        return np.asarray(np.exp(knobs[:3]) * [diffusion, diffusion, overlap])

    def _columns(self, terms: Terms, knobs: Knobs, on_itself: Floats) -> list[Floats]:
        """The traits POOL, OWN, LEAVING and WAITING of one burden."""
        sides = self.fluid.market.sides
        by_type = knobs.own_by_volume * self._thinness + knobs.own_by_load * self._load
        own = self._own * np.exp(terms.own + by_type)
        unit = own + on_itself
        fixed = (terms.kink + knobs.tilt * sides) * self._price
        fixed += knobs.fixed_by_volume * np.clip(self._thinness, -3, 3) * unit
        fixed += sides * (
            terms.first_offset * self._offsets[0] + terms.later_offset * self._offsets[1]
        )
        pool = terms.pool * sides * self._pool_price / POOL_UNIT
        return [pool, own, fixed - terms.leaving * unit, fixed + terms.waiting * unit]
