"""T(q) of a ridge bias at single states, for markets whose states cannot all be visited.

The matches after each event come from a local search. Any matches give a valid row, so a search
that falls short of V can only weaken a row.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from adp.models.arrays import Floats, Ints
from adp.models.bases.boxed import RidgeBasis
from adp.models.bases.ridges import SetsByType
from adp.models.compiled import inline, kernel
from adp.models.dynamics.events import Events, blocked, happening, is_possible, market_events
from adp.models.rows import Rows

# With more links than this, only the moving type's own are searched.
_MOST_LINKS_SEARCHED = 12
_MOST_STEPS = 50


class _Market(NamedTuple):
    """After type k arrives or leaves, the links `searched[starts[k]:starts[k + 1]]` may match."""

    ends: Ints
    slack: Floats
    starts: Ints
    searched: Ints
    sets: SetsByType
    cap: int


class _Work(NamedTuple):
    """One state with its sets' levels, the matches tried on it, and its net flow into levels."""

    queues: Ints
    levels: Ints
    matches: Ints
    flows: Floats


class Pointwise:
    """Evaluates a basis at given states."""

    def __init__(self, basis: RidgeBasis) -> None:
        fluid = basis.fluid
        graph = basis.fluid.market.graph
        starts, _, searched = graph.neighbours()
        if len(graph.ends) <= _MOST_LINKS_SEARCHED:
            searched = np.tile(np.arange(len(graph.ends)), graph.size)
            starts = np.arange(graph.size + 1) * len(graph.ends)
        self._basis = basis
        self._events = market_events(fluid)
        self._market = _Market(
            graph.ends, fluid.slack, starts, searched, basis.ridges.by_type, basis.cap
        )

    def gains(self, values: Floats, queues: Ints) -> Floats:
        """T less the fluid value for each row of queues, where `values` holds the bias by level."""
        return self._run(values, queues, np.zeros((len(queues), 0)))[0]

    def rows(self, values: Floats, queues: Ints) -> Rows:
        """The rows that attain those gains."""
        flows = np.zeros((len(queues), len(values)))
        return self._basis.level_rows(self._run(values, queues, flows)[1], csr_array(flows))

    def _run(self, values: Floats, queues: Ints, flows: Floats) -> tuple[Floats, Floats]:
        gains = -(queues @ self._events.holding)
        rewards = gains.copy()
        matches = np.zeros(len(self._market.ends), np.int64)
        levels = np.ascontiguousarray(self._basis.ridges.levels(queues))
        work = _Work(queues.copy(), levels, matches, flows)
        states = np.ascontiguousarray(queues)
        _evaluate(self._market, self._events, values, states, work, gains, rewards)
        return gains, rewards


@inline
def _move(market: _Market, values: Floats, work: _Work, k: int, step: int, flow: float) -> float:
    """Move queue k, send `flow` from the old levels to the new, and return the bias's change."""
    sets = market.sets
    change = 0.0
    work.queues[k] += step
    for at in range(sets.starts[k], sets.starts[k + 1]):
        old = work.levels[sets.sets[at]]
        new = work.levels[sets.sets[at]] = old + step * sets.sides[k]
        change += values[new] - values[old]
        if flow != 0:
            work.flows[new] += flow
            work.flows[old] -= flow
    return change


@inline
def _match(
    market: _Market, values: Floats, work: _Work, link: int, count: int, flow: float
) -> float:
    """Make `count` more matches along a link, or fewer if negative, and return what they gain."""
    work.matches[link] += count
    change = _move(market, values, work, market.ends[link, 0], -count, flow)
    change += _move(market, values, work, market.ends[link, 1], -count, flow)
    return float(change - count * market.slack[link])


@inline
def _settle(market: _Market, values: Floats, work: _Work, k: int) -> float:
    """Change the matches on one link at a time while that gains, and return the whole gain."""
    total = 0.0
    for _ in range(_MOST_STEPS):
        best = 1e-12 * abs(total)
        best_link = -1
        best_count = 0
        for slot in range(market.starts[k], market.starts[k + 1]):
            link = market.searched[slot]
            most = min(work.queues[market.ends[link, 0]], work.queues[market.ends[link, 1]])
            for count in (most, 1, -1, most // 2):
                if count != 0 and -work.matches[link] <= count <= most:
                    gain = _match(market, values, work, link, count, 0.0)
                    _match(market, values, work, link, -count, 0.0)
                    if gain > best:
                        best = gain
                        best_link = link
                        best_count = count
        if best_link < 0:
            break
        total += _match(market, values, work, best_link, best_count, 0.0)
    return total


@kernel
def _evaluate(
    market: _Market,
    events: Events,
    values: Floats,
    states: Ints,
    work_space: _Work,
    gains: Floats,
    rewards: Floats,
) -> None:
    queues, levels, matches, flows = work_space
    for row in range(len(queues)):
        work = _Work(queues[row], levels[row], matches, flows[row])
        for event in range(len(events.rates)):
            k = events.queues[event]
            step = events.steps[event]
            rate = 0.0
            reward = blocked(events, event)
            change = 0.0
            matching = 0.0
            if is_possible(events, event, work.queues, market.cap):
                change = _move(market, values, work, k, step, 0.0)
                change += _settle(market, values, work, k)
                rate, reward = happening(events, event, states[row], change)
                # The way back carries the event's flow in reverse.
                back = -rate if len(work.flows) else 0.0
                for slot in range(market.starts[k], market.starts[k + 1]):
                    link = market.searched[slot]
                    if matches[link]:
                        matching += matches[link] * market.slack[link]
                        _match(market, values, work, link, -matches[link], back)
                _move(market, values, work, k, -step, back)
            gains[row] += reward + rate * change
            rewards[row] += reward - rate * matching
