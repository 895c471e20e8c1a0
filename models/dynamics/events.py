"""The one statement of how queues change: events, with their rates, jumps and rewards.

For a bias h, the rate of gain in state q is

    T(q) = −holding·q + Σ_e max over x of [ x·(reward_e + h(after e) − h(q)) + R_e(x) ],

where a *priced* event's rate x is chosen on a curve with revenue R_e, and any other event's is
fixed, or in proportion to a queue. What the controller may do besides (match a pair, switch an
event off, give a resource to one event) decides which events run and what "after e" is.

A market is measured from its fluid solution, so a priced event has a dual d and a value C(d) that
are taken off its revenue. Both are 0 where there is no such reference.
"""

from __future__ import annotations

from typing import NamedTuple

from adp.models.arrays import Floats, Ints
from adp.models.compiled import inline
from adp.models.market.response import respond

NONE = -1


class Events(NamedTuple):
    """Arrays by event, but for `holding`, which is by queue, and those by row of `table`.

    Jump j changes `queues[starts[j]:starts[j + 1]]` by the `steps` beside them. Event e makes
    jump e, unless its owner lists further jumps for it to choose or draw from.
    """

    holding: Floats
    #: The rate of an event that is not priced, times the queue `per` unless that is NONE.
    rates: Floats
    per: Ints
    #: Earned each time, on top of any revenue.
    rewards: Floats
    #: A priced event's row of `table`, `duals` and `values`; NONE for any other.
    curves: Ints
    table: Floats
    duals: Floats
    values: Floats
    starts: Ints
    queues: Ints
    steps: Ints


@inline
def priced(events: Events, curve: int, change: float) -> tuple[float, float]:
    """The best rate on a curve, if each event gains `change`, and the revenue loss at that rate."""
    rate, revenue = respond(events.table, curve, events.duals[curve] + change)
    return rate, events.values[curve] - revenue - events.duals[curve] * rate


@inline
def happening(events: Events, event: int, queues: Ints, change: float) -> tuple[float, float]:
    """A running event's rate, and its reward for each unit of time, if it moves h by `change`."""
    reward = events.rewards[event]
    if events.curves[event] != NONE:
        rate, revenue_loss = priced(events, events.curves[event], reward + change)
        return rate, rate * reward - revenue_loss
    rate = events.rates[event] * (1 if events.per[event] == NONE else queues[events.per[event]])
    return rate, rate * reward
