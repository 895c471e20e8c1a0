"""How a plan used its foresight: the gradient of its cost in the penalty."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from adp.markets.hindsight.flow import OptimalFlow
from adp.markets.hindsight.network import NONE, Arrivals, Network, Terms, charge
from adp.markets.hindsight.penalty import Slopes
from adp.markets.hindsight.relaxation import PenalisedRegion
from adp.models.arrays import Floats, Ints
from adp.models.compiled import kernel


class _Changes(NamedTuple):
    """Changes of the queues, in the order of how many arrivals came before them."""

    moments: Ints
    types: Ints
    units: Ints


class _Sums(NamedTuple):
    """Sums of the queues: over each type's weighted arrivals, and over time.

    In `seen` and `bearing` a type counts only while it bears its whole penalty. At other times its
    account sets the penalty's size, and K does not.
    """

    seen: Floats
    bearing: Floats
    waiting: Floats


def cost_slopes(
    relaxation: PenalisedRegion, drawn: Arrivals, made: Network, plan: OptimalFlow
) -> Slopes:
    """The derivatives of the plan's cost. For a plan that cannot see ahead, all have the mean 0.

    That in K[k, l] is the weight of l's arrivals that waiting units of k saw, less its mean. That
    in the charge for giving up is the number who gave up, less its mean.
    """
    market = relaxation.fluid.market
    size = len(plan.stocks)
    types, firsts, lasts, units = _waits(drawn, made, plan)
    moments = np.concatenate([firsts, lasts])
    order = np.argsort(moments, kind="stable")
    changes = _Changes(moments[order], np.tile(types, 2)[order], np.append(units, -units)[order])
    sums = _Sums(np.zeros((size, size)), *np.zeros((2, size)))
    _replay(relaxation.terms, drawn, changes, np.zeros(size), np.zeros(size), sums)
    excess = sums.seen.T - np.outer(sums.bearing, relaxation.weighted_rates)
    gradient = -np.outer(market.sides, market.sides) * excess
    gave_up = np.bincount(made.types[made.gives_up & ~plan.accepted], minlength=size)
    return Slopes(
        relaxation.shapes.weight_slopes(gradient) / drawn.length,
        (gave_up - market.leaving_rates * sums.waiting) / drawn.length,
    )


def _waits(drawn: Arrivals, made: Network, plan: OptimalFlow) -> tuple[Ints, Ints, Ints, Ints]:
    """Each spell of waiting: its type, the arrivals so far at its two ends, and its units."""
    size = len(plan.stocks)
    count = len(drawn.times)
    begins = np.maximum(np.arange(len(made.types)) - size + 1, 0)
    is_last = made.later == NONE
    through = plan.held + plan.exited * (is_last & (made.exits == made.holds))
    held = np.flatnonzero(through)
    slots = np.flatnonzero(plan.matched)
    matched = made.partners[made.twins[slots]]
    left = np.flatnonzero(made.gives_up & ~plan.accepted)
    patience_ends = (drawn.times + drawn.patience)[left - size]
    nodes = np.concatenate([held, matched, left])
    lasts = [
        np.where(is_last, count + 1, begins[made.later])[held],
        made.moments[slots],
        np.searchsorted(drawn.times, patience_ends),
    ]
    units = [through[held], plan.matched[slots], np.ones(len(left), np.int64)]
    return made.types[nodes], begins[nodes], np.concatenate(lasts), np.concatenate(units)


@kernel
def _replay(
    terms: Terms,
    drawn: Arrivals,
    changes: _Changes,
    queues: Floats,
    accounts: Floats,
    sums: _Sums,
) -> None:
    done = 0
    for event in range(len(drawn.times)):
        while done < len(changes.moments) and changes.moments[done] <= event:
            queues[changes.types[done]] += changes.units[done]
            done += 1
        wait = drawn.times[event] - (drawn.times[event - 1] if event else 0.0)
        weight = drawn.weights[event]
        row = sums.seen[drawn.types[event]]
        jumps = terms.jumps[drawn.types[event]]
        for k in range(len(queues)):
            bearing = queues[k] * (accounts[k] >= terms.reserves[k])
            row[k] += weight * bearing
            sums.bearing[k] += wait * bearing
            sums.waiting[k] += wait * queues[k]
        for k in range(len(queues)):
            charge(terms, accounts, k, wait, weight * jumps[k])
