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

import numpy as np
from numpy.typing import NDArray

from adp.models.arrays import Floats, Ints
from adp.models.compiled import inline
from adp.models.market.fluid_solution import FluidSolution
from adp.models.market.graph import sums_by
from adp.models.market.response import respond

NONE = -1

Counts = NDArray[np.int32] | Ints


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


def market_events(fluid: FluidSolution) -> Events:
    """Event k is an arrival of type k. After those comes a departure for each impatient type.

    Each moves one queue, `queues[e]`, by `steps[e]`. Whoever leaves takes their margin with them.
    """
    market = fluid.market
    types = np.arange(len(fluid.duals))
    leavers = np.flatnonzero(market.leaving_rates)
    zeros = np.zeros(len(types))
    return Events(
        holding=market.holding_costs,
        rates=np.append(zeros, market.leaving_rates[leavers]),
        per=np.append(np.full(len(types), NONE), leavers),
        rewards=np.append(zeros, -fluid.abandonment_margins[leavers]),
        curves=np.append(types, np.full(len(leavers), NONE)),
        table=market.curves.table,
        duals=fluid.duals,
        values=fluid.values,
        starts=np.arange(len(types) + len(leavers) + 1),
        queues=np.append(types, leavers),
        steps=np.repeat([1, -1], [len(types), len(leavers)]),
    )


def at_fluid_rates(fluid: FluidSolution) -> Events:
    """A market's events when its prices are not chosen, but held at the fluid ones."""
    events = market_events(fluid)
    rates = np.append(fluid.rates, events.rates[len(fluid.rates) :])
    return events._replace(rates=rates, curves=np.full(len(rates), NONE))


def per_unit(events: Events) -> tuple[Floats, Floats]:
    """By queue: the rate of the events that each waiting unit sets off, and their reward rate."""
    own = events.per != NONE
    size = len(events.holding)
    rates = events.rates[own]
    queues = events.per[own]
    return sums_by(queues, rates, size), sums_by(queues, rates * events.rewards[own], size)


@inline
def priced(events: Events, curve: int, change: float) -> tuple[float, float]:
    """The best rate on a curve, if each event gains `change`, and the revenue loss at that rate."""
    rate, revenue = respond(events.table, curve, events.duals[curve] + change)
    return rate, events.values[curve] - revenue - events.duals[curve] * rate


@inline
def unpriced_rate(events: Events, event: int, queues: Counts) -> float:
    """The rate of a running event that has no curve."""
    per = events.per[event]
    return float(events.rates[event] * (1 if per == NONE else queues[per]))


@inline
def happening(events: Events, event: int, queues: Counts, change: float) -> tuple[float, float]:
    """A running event's rate, and its reward for each unit of time, if it moves h by `change`."""
    reward = events.rewards[event]
    if events.curves[event] != NONE:
        rate, revenue_loss = priced(events, events.curves[event], reward + change)
        return rate, rate * reward - revenue_loss
    rate = unpriced_rate(events, event, queues)
    return rate, rate * reward


@inline
def is_possible(events: Events, event: int, queues: Counts, cap: int) -> bool:
    """Whether a market's event leaves its queue between 0 and the cap."""
    return bool(0 <= queues[events.queues[event]] + events.steps[event] <= cap)


@inline
def blocked(events: Events, event: int) -> float:
    """The reward rate of a market's event while it is impossible: a closed type loses C(d)."""
    return -float(events.values[event]) if event < len(events.values) else 0.0
