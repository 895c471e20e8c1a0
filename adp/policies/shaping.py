"""From a few numbers, free of units, to a smoothed rule for a given market."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from adp.models.arrays import Floats
from adp.models.clusters import merged_pools
from adp.models.graph import groups
from adp.models.limits import MAX_QUEUE
from adp.models.pools import FluidSolution
from adp.models.scales import scales, sensitivities
from adp.policies import smoothed
from adp.policies.smoothed import LARGEST_WEIGHT, POOL_UNIT, SmoothedRule
from adp.policies.smoothing import smoothing

_SPREADS = (0.6, 4.0, 24.0)
_TIE_WIDTH = 0.25
_BUFFER_IN_TYPICAL_QUEUES = 15
_MOST_GROUPS = 6
_LARGEST_FIELD = 2**30


class Knobs(NamedTuple):
    """What is tuned. Each is a number, or an array over types. The first eight are logarithms."""

    #: The weight of the narrow, middle and wide kernel.
    narrow: Floats
    middle: Floats
    wide: Floats
    #: The weight of a type's own queue, in prices and in matches.
    own: Floats
    own_matching: Floats
    #: How readily slack is paid, how soon prices flatten, and the least score on a link of E*.
    eager: Floats
    knee: Floats
    bar: Floats
    #: Exponents: how the own weight, the kernels and eagerness follow the local volume.
    own_by_volume: Floats
    field_by_volume: Floats
    eager_by_volume: Floats
    #: The weight of the pool's imbalance.
    pool: Floats
    pool_matching: Floats
    #: The shares of a unit's own weight that count when it joins a queue, and when it leaves.
    waiting: Floats
    leaving: Floats
    waiting_matching: Floats
    leaving_matching: Floats
    #: A fixed burden of waiting, in prices and in matches, and a tilt towards one side.
    kink: Floats
    kink_matching: Floats
    tilt: Floats
    #: The share of a match's slack that is passed on in the price.
    toll: Floats
    #: How a type's own weight follows its share of its neighbours' volume, and how the share of
    #: that weight which is fixed follows the volume.
    own_by_load: Floats
    fixed_by_volume: Floats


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
        self._smoothing = smoothing(graph, slopes, ties, _SPREADS)

        self._pools = merged_pools(fluid)
        sizes = [scales(fluid, types, slopes) for types in groups(self._pools)]
        self._spans = np.array([size.queue for size in sizes])
        self._pool_price = np.minimum([size.price for size in sizes], fluid.price_unit)[self._pools]
        roomy = np.ceil(_BUFFER_IN_TYPICAL_QUEUES * (1 + self._spans[self._pools]))
        self._buffers = np.minimum(roomy, market.queue_cap or MAX_QUEUE).astype(np.int64)

        # A unit waits about 1 / volume for a partner, where the volume is that of its neighbours.
        rates = np.maximum(fluid.rates, 1e-4 * fluid.rates.mean())
        met = np.maximum(ties, 1e-3)[:, None] * rates[graph.ends[:, ::-1]]
        volumes = np.bincount(graph.ends.ravel(), met.ravel())
        typical = np.array([np.median(volumes[types]) for types in members])[parts]
        self._own, self._thinness = holding / typical, np.log(typical / volumes)
        self._load = np.log(np.clip(rates * graph.degrees / volumes, 0.02, 50))
        mean_slope = (np.bincount(parts, slopes) / np.bincount(parts))[parts]
        self._field = self._price * mean_slope / slopes
        nearby = self._smoothing.smoothed(slopes**2)[1] / self._smoothing.smoothed(slopes)[1]
        self._thickness = np.log(nearby / mean_slope)

        relief = np.zeros(graph.size)
        np.maximum.at(relief, graph.ends, (holding / volumes)[graph.ends[:, ::-1]])
        # Held the same at every point, so that trials share their ceilings and random numbers.
        self._least = -np.minimum(
            np.maximum(0.8 * self._price, 2 * self._pool_price) + relief, fluid.price_unit
        )
        self._diagonals = self._smoothing.diagonals
        self._largest = np.maximum(
            self._smoothing.largest / LARGEST_WEIGHT,
            self._smoothing.smoothed(self._buffers.astype(np.float64)) / _LARGEST_FIELD,
        )

    def __call__(self, point: Floats) -> SmoothedRule:
        knobs = Knobs(*np.clip(point, -12, 12)[self.groups].T)
        fluid, layout, price = self.fluid, self._smoothing, self._price
        sides = fluid.market.sides
        mix = np.exp(np.array(knobs[:3]) + knobs.field_by_volume * self._thickness) * self._field
        quanta = (mix * self._largest).sum(axis=0)
        factors = layout.by_place(mix / quanta).astype(np.float32)[:, layout.targets]
        weights = np.einsum("rbsw,rbw->bsw", layout.kernels, factors) + np.float32(0.49)

        def terms(
            own: Floats, pool: Floats, leaving: Floats, waiting: Floats, kink: Floats
        ) -> list[Floats]:
            by_type = knobs.own_by_volume * self._thinness + knobs.own_by_load * self._load
            own = self._own * np.exp(own + by_type)
            unit = own + (mix * self._diagonals).sum(axis=0)
            fixed = (kink + knobs.tilt * sides) * price
            fixed += knobs.fixed_by_volume * np.clip(self._thinness, -3, 3) * unit
            pool = pool * sides * self._pool_price / POOL_UNIT
            return [pool, own, fixed - leaving * unit, fixed + waiting * unit]

        traits = np.empty((len(sides), smoothed.TRAITS))
        traits[:, smoothed.QUANTUM] = sides * quanta
        traits[:, smoothed.MATCHING : smoothed.EAGER] = np.transpose(
            terms(
                knobs.own_matching,
                knobs.pool_matching,
                knobs.leaving_matching,
                knobs.waiting_matching,
                knobs.kink_matching,
            )
            + terms(knobs.own, knobs.pool, knobs.leaving, knobs.waiting, knobs.kink)
        )
        traits[:, smoothed.EAGER] = np.exp(knobs.eager + knobs.eager_by_volume * self._thickness)
        traits[:, smoothed.KNEE] = np.exp(knobs.knee) / price
        traits[:, smoothed.TOLL], traits[:, smoothed.LEAST] = knobs.toll, self._least
        bars = -(np.exp(knobs.bar) * price)[fluid.market.graph.servers] * fluid.essential
        return SmoothedRule(
            *(fluid, traits, self._buffers, layout.places, self._pools, self._spans, bars),
            *(layout.reach, weights.astype(np.int64).reshape(-1, weights.shape[-1])),
        )
