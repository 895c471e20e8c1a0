"""A rule for prices that are held for an interval τ, from one whose prices follow the queues.

A steep bias overshoots when its prices are held: it goes on correcting an imbalance that is long
gone. A set whose types arrive at the total rate Λ drifts by about √(Λτ) between two posts, so its
imbalance grows from the order σ to ρσ, where ρ² = 1 + Λτ/σ². Its function is stretched to match:

    new increment(z) = increment(z / ρ) / ρ,

which takes about τ longer to clear an imbalance. Simulation then tunes three factors.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from adp.markets.policies.rules.neighbourhood import NeighbourhoodRule
from adp.models.arrays import Floats
from adp.models.bases.sets import Sets
from adp.models.bases.windowed import WINDOW_IN_SIGMAS
from adp.models.limits import MAX_QUEUE

#: What a step along each axis of a point multiplies: the drift Λτ, the increments, and the linear
#: weights. The loss is flat near its least, so the steps are long.
_STEPS = np.array([2.0, 1.5, 2.0])
#: The order in which the axes are searched. The first two pull on each other.
AXES = (0, 1, 2, 0)
MOST_STEPS = 5
#: A window is stretched to at most this many entries, so that the table stays in memory.
_WIDEST = 20_000


def stretch(rule: NeighbourhoodRule, interval: float, point: Floats) -> NeighbourhoodRule:
    """The rule for this interval. At the point 0, each of the three factors is 1."""
    drift, steepness, linear = _STEPS**point
    old = rule.sets
    size = len(rule.closing)
    windows = np.maximum(old.highs, -1 - old.lows)
    volumes = old.matrix(size) @ rule.fluid.rates
    ratios = np.sqrt(1 + drift * volumes * interval * (WINDOW_IN_SIGMAS / windows) ** 2)
    widths = np.clip(_WIDEST / windows, 1, ratios)
    lows = np.floor(widths * (old.lows + 1)).astype(np.int64) - 1
    new = Sets(old.starts, old.members, lows, np.ceil(widths * old.highs).astype(np.int64))
    # The increment from z to z + 1 is the slope at z + ½.
    owners = new.owners
    places = (new.imbalances + 0.5) / ratios[owners] - 0.5
    places = np.clip(places, old.lows[owners], old.highs[owners])
    entries = places + (old.firsts[:-1] - old.lows)[owners]
    increments = np.interp(entries, np.arange(len(rule.increments)), rule.increments)
    closing = np.ceil(rule.closing * ratios.max())
    return replace(
        rule,
        lows=new.lows,
        highs=new.highs,
        increments=steepness * increments / ratios[owners],
        linear_weights=linear * rule.linear_weights,
        closing=np.minimum(closing, rule.fluid.market.queue_cap or MAX_QUEUE).astype(np.int64),
    )
