"""One sample's min-cost flow: a node for each arrival, on its type's timeline.

Node k, for k below the number of types, starts type k's timeline, and node types + e is arrival e.
A node stands for the spell from its own arrival to its type's next, and costs count from its start.

A unit that gives up has met nobody, so it needs no place on a timeline. To admit it and let its
patience run out is one more way of not using it, and lowers the value of using it.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from adp.models.arrays import Flags, Floats, Ints
from adp.models.compiled import inline, kernel, unsigned

Indices = NDArray[np.int32]

NONE = -1
#: Marks a node whose arrival does not exist: no value could make it worth accepting.
_NO_ARRIVAL = -np.inf


class Terms(NamedTuple):
    """What the planner pays. Arrays are by type, but for `slack` and the two ends, by link."""

    sides: Ints
    servers: Indices
    customers: Indices
    slack: Floats
    #: Type k's links are `links[starts[k]:starts[k + 1]]`.
    starts: Ints
    links: Ints
    #: The cost of waiting for a unit of time, and of giving up. Neither is negative.
    holding: Floats
    giving_up: Floats
    #: The cost of getting rid of a waiting unit at any moment.
    disposal: Floats
    #: `jumps[l, k]` is the penalty on a waiting unit of k, when one of l arrives with weight 1.
    jumps: Floats
    #: Minus the mean of those jumps for each unit of time, so that the penalty has mean 0.
    drifts: Floats
    #: No spell of waiting may earn a unit more than its `ceilings`, nor anything from time 0.
    ceilings: Floats
    #: The most that the penalty can pay a unit within `step` of time, one arrival included.
    reserves: Floats
    step: float
    queue_cap: int


class Arrivals(NamedTuple):
    """The potential arrivals from time 0 to `length`, in order, each with its own patience."""

    length: float
    times: Floats
    types: Ints
    values: Floats
    weights: Floats
    patience: Floats


class Network(NamedTuple):
    """Arrays by node, and by slot: a match arc has a slot at each end, which are `twins`."""

    types: Indices
    #: What is gained by using the node's arrival, against the better of refusing it and `gives_up`.
    values: Floats
    later: Indices
    earlier: Indices
    #: The cost of waiting until the `later` node, and the least cost of waiting for part of that.
    holds: Floats
    dips: Floats
    #: The cost of leaving unmatched: by disposal, or by waiting for the end of the sample.
    exits: Floats
    #: Whether an arrival that is not used is admitted all the same, and waits until it gives up.
    gives_up: Flags
    #: A node's slots run from its entry of `starts` to the next node's.
    starts: Indices
    partners: Indices
    twins: Indices
    costs: Floats
    #: By slot: how many arrivals have come by the cheapest moment for the match.
    moments: Indices
    #: What every plan pays beyond the cost of its flow.
    constant: float = 0.0


class _Running(NamedTuple):
    """The sweep's state by type."""

    nodes: Indices
    #: The cost of waiting: from time 0 until the node began, and since then.
    past: Floats
    costs: Floats
    #: The least of those `costs`: within the latest step, and since the node began.
    floors: Floats
    dips: Floats
    exits: Floats
    accounts: Floats


class _Arcs(NamedTuple):
    """Match arcs. The first ones, one for each link, are still open, and so many are `closed`."""

    ends: Indices
    costs: Floats
    moments: Indices
    closed: Ints
    #: By link: what its two ends' waiting has cost, at the latest step.
    waits: Floats


class _Departures(NamedTuple):
    """The nodes in the order in which their arrivals would give up, of which `done` are past."""

    nodes: Ints
    times: Floats
    done: Ints
    #: By node: the cost of waiting from time 0 until its arrival, and until it gives up.
    at_arrival: Floats
    at_departure: Floats


def network(stages: Sequence[tuple[Terms, Arrivals]]) -> Network:
    """Sweep once through time, and price every wait and every match.

    The stages follow each other, and each counts its times from its own start. They share their
    types and links, and may differ in all else.
    """
    terms = stages[0][0]
    size = len(terms.sides)
    types = np.concatenate([np.arange(size), *(drawn.types for _, drawn in stages)])
    values = np.concatenate([np.full(size, _NO_ARRIVAL), *(drawn.values for _, drawn in stages)])
    starts = np.cumsum([0.0, *(drawn.length for _, drawn in stages)])
    patience_ends = [
        start + drawn.times + drawn.patience
        for start, (_, drawn) in zip(starts, stages, strict=False)
    ]
    departures = _departures(np.concatenate([np.full(size, np.inf), *patience_ends]))
    count = len(terms.slack) + int(np.diff(terms.starts)[types[size:]].sum())
    made = _blank_network(types, values, count)
    running = _Running(np.arange(size, dtype=np.int32), *np.zeros((6, size)))
    running.exits[:] = np.inf
    rows = len(terms.slack) + count
    arcs = _Arcs(
        ends=np.empty((rows, 2), np.int32),
        costs=np.full(rows, np.inf),
        moments=np.zeros(rows, np.int32),
        closed=np.zeros(1, np.int64),
        waits=np.empty(len(terms.slack)),
    )
    first = size
    for start, (terms, drawn) in zip(starts, stages, strict=False):
        _sweep(terms, drawn, start, first, running, arcs, departures, made)
        first += len(drawn.times)
    _finish(terms, running, arcs, made)
    return _with_giving_up(made, departures.at_departure - departures.at_arrival)


def _departures(times: Floats) -> _Departures:
    """The last time is infinite, since node 0 has no arrival."""
    finite = np.flatnonzero(times < np.inf)
    order = np.append(finite[np.argsort(times[finite])], 0)
    never = np.full(len(times), np.inf)
    return _Departures(order, times[order], np.zeros(1, np.int64), np.zeros(len(times)), never)


def _blank_network(types: Ints, values: Floats, arcs: int) -> Network:
    nodes = len(types)
    return Network(
        types=types.astype(np.int32),
        values=values,
        later=np.full(nodes, NONE, np.int32),
        earlier=np.full(nodes, NONE, np.int32),
        holds=np.zeros(nodes),
        dips=np.zeros(nodes),
        exits=np.zeros(nodes),
        gives_up=np.zeros(nodes, bool),
        starts=np.zeros(nodes + 1, np.int32),
        partners=np.empty(2 * arcs, np.int32),
        twins=np.empty(2 * arcs, np.int32),
        costs=np.empty(2 * arcs),
        moments=np.empty(2 * arcs, np.int32),
    )


def _with_giving_up(made: Network, waits: Floats) -> Network:
    """Let each arrival be admitted and give up, at the cost `waits`, where that beats refusing."""
    gives_up = waits < made.values
    values = made.values[gives_up]
    waits = waits[gives_up]
    made.values[gives_up] = waits
    constant = (np.maximum(-values, 0) + np.minimum(waits, 0)).sum()
    return made._replace(gives_up=gives_up, constant=float(constant))


@kernel
def _sweep(
    terms: Terms,
    arrivals: Arrivals,
    start: float,
    first_node: int,
    running: _Running,
    arcs: _Arcs,
    departures: _Departures,
    made: Network,
) -> None:
    count = len(arrivals.times)
    now = start
    for event in range(count + 1):
        is_end = event == count
        until = start + (arrivals.length if is_end else arrivals.times[event])
        kind = 0 if is_end else arrivals.types[event]
        node = first_node + event
        while True:
            arrived = until - now <= terms.step
            then = until if arrived else now + terms.step
            weight = arrivals.weights[event] if arrived and not is_end else 0.0
            _note_departures(terms, running, departures, made, now, then)
            _advance(terms, running, then - now, kind, weight)
            _lower_arcs(terms, running, arcs, node - len(terms.sides))
            now = then
            if arrived:
                break
        if not is_end:
            _begin_node(terms, running, arcs, made, kind, node)
            departures.at_arrival[node] = running.past[kind]


@inline
def borne_share(terms: Terms, accounts: Floats, k: int) -> float:
    """How much of its penalty a type bears. It is known before a step, so the mean stays 0."""
    return float(min(1.0, accounts[k] / terms.reserves[k]))


@inline
def charge(terms: Terms, accounts: Floats, k: int, wait: float, jump: float) -> tuple[float, float]:
    """What a waiting unit of k pays for a wait and then a jump. Its type's account gains that."""
    share = borne_share(terms, accounts, k)
    drift = (terms.holding[k] + share * terms.drifts[k]) * wait
    account = min(accounts[k] + drift, terms.ceilings[k]) + share * jump
    accounts[k] = max(min(account, terms.ceilings[k]), 0.0)
    return drift, share * jump


@inline
def _note_departures(
    terms: Terms, running: _Running, departures: _Departures, made: Network, now: float, then: float
) -> None:
    while departures.times[departures.done[0]] < then:
        node = departures.nodes[departures.done[0]]
        k = made.types[node]
        rate = terms.holding[k] + borne_share(terms, running.accounts, k) * terms.drifts[k]
        wait = departures.times[departures.done[0]] - now
        waited = running.past[k] + running.costs[k] + rate * wait
        departures.at_departure[node] = waited + terms.giving_up[k]
        departures.done[0] += 1


@inline
def _advance(terms: Terms, running: _Running, wait: float, kind: int, weight: float) -> None:
    """Let time pass, and then an arrival's penalty fall. Costs are straight lines in between."""
    jumps = terms.jumps[kind]
    for k in range(len(jumps)):
        drift, jump = charge(terms, running.accounts, k, wait, weight * jumps[k])
        running.floors[k] = running.costs[k] + min(drift, 0.0)
        running.costs[k] += drift + jump
    for k in range(len(jumps)):
        running.dips[k] = min(running.dips[k], running.floors[k])
        running.exits[k] = min(running.exits[k], running.floors[k] + terms.disposal[k])


@inline
def _lower_arcs(terms: Terms, running: _Running, arcs: _Arcs, moment: int) -> None:
    """Offer each link a match within the latest step, at a cost that no moment in it undercuts."""
    floors = running.floors
    waits = arcs.waits
    for link in range(len(waits)):
        waits[link] = (
            floors[unsigned(terms.servers[link])] + floors[unsigned(terms.customers[link])]
        )
    for link in range(len(waits)):  # A loop of its own, so that it is vectorised.
        if terms.slack[link] + waits[link] < arcs.costs[link]:
            arcs.costs[link] = terms.slack[link] + waits[link]
            arcs.moments[link] = moment


@inline
def _close_arc(terms: Terms, running: _Running, arcs: _Arcs, link: int) -> None:
    row = len(terms.slack) + arcs.closed[0]
    arcs.ends[row, 0] = running.nodes[terms.servers[link]]
    arcs.ends[row, 1] = running.nodes[terms.customers[link]]
    arcs.costs[row] = arcs.costs[link]
    arcs.moments[row] = arcs.moments[link]
    arcs.costs[link] = np.inf
    arcs.closed[0] += 1


@inline
def _close_node(running: _Running, made: Network, k: int) -> int:
    node = int(running.nodes[k])
    made.holds[node] = running.costs[k]
    made.dips[node] = min(running.dips[k], running.costs[k])
    made.exits[node] = running.exits[k]
    return node


@inline
def _begin_node(
    terms: Terms, running: _Running, arcs: _Arcs, made: Network, k: int, node: int
) -> None:
    old = _close_node(running, made, k)
    made.later[old] = node
    made.earlier[node] = old
    for slot in range(terms.starts[k], terms.starts[k + 1]):
        _close_arc(terms, running, arcs, terms.links[slot])
    running.nodes[k] = node
    running.past[k] += running.costs[k]
    running.costs[k] = running.dips[k] = 0.0
    running.exits[k] = np.inf


@kernel
def _finish(terms: Terms, running: _Running, arcs: _Arcs, made: Network) -> None:
    """End every timeline, and sort the match arcs into slots by node."""
    links = len(terms.slack)
    starts = made.starts
    for link in range(links):
        _close_arc(terms, running, arcs, link)
    for k in range(len(terms.sides)):
        node = _close_node(running, made, k)
        made.exits[node] = min(made.exits[node], made.holds[node])
    for arc in range(links, len(arcs.costs)):
        starts[arcs.ends[arc, 0]] += 1
        starts[arcs.ends[arc, 1]] += 1
    for node in range(1, len(starts)):
        starts[node] += starts[node - 1]
    for arc in range(links, len(arcs.costs)):
        for end in range(2):
            starts[arcs.ends[arc, end]] -= 1
        for end in range(2):
            slot = starts[arcs.ends[arc, end]]
            partner = arcs.ends[arc, 1 - end]
            made.partners[slot] = partner
            made.twins[slot] = starts[partner]
            made.costs[slot] = arcs.costs[arc]
            made.moments[slot] = arcs.moments[arc]
