"""Several runs of the simulator that change their rule together.

In a small market a stretch under one rule has a handful of events, and Python's cost of starting it
would swamp them. So one call takes many independent walkers through the stretch.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from adp.markets.simulator.kernel import (
    AliasTable,
    Snapshots,
    State,
    Tally,
    advance,
    make_matches,
    recall,
)
from adp.markets.simulator.replication import Setup, Walk
from adp.markets.simulator.repricing import Held
from adp.models.arrays import Flags, Floats, Ints
from adp.models.compiled import inline, kernel

#: The kernel times its own posts by a clock that is not tied to the end of the stretch, so it may
#: make one too many there. Up to this many posts, each is placed exactly instead.
_MOST_PLACED_POSTS = 64
_NEVER = 1e300


class _Parked(NamedTuple):
    """By walker: its queues, the two ends of each type's line of quotes, and any held prices."""

    queues: Ints
    fronts: Ints
    lasts: Ints
    rates: Floats
    revenue_losses: Floats
    is_post_due: Flags


class _Pieces(NamedTuple):
    """A stretch cut where prices are posted. `ticks` go by walker and piece."""

    ticks: Ints
    starts_with_post: Flags
    #: The piece that fills the snapshots. The others fill `unwanted`.
    watched: int
    unwanted: Snapshots


class Walkers(Walk):
    """Walkers that start from empty queues, and share one tally."""

    def __init__(self, setup: Setup, seed: tuple[int, ...], count: int) -> None:
        super().__init__(setup, seed, cash=True)
        self._random = np.random.default_rng([*seed, 1])
        lasts = np.tile(self._state.lines.lasts, (count, 1))
        rates, losses = np.zeros((2, *lasts.shape))
        self._parked = _Parked(0 * lasts, 0 * lasts, lasts, rates, losses, np.ones(count, bool))

    @property
    def waiting(self) -> Ints:
        """The queues of all walkers together."""
        return np.asarray(self._parked.queues.sum(axis=0))

    def change(self, setup: Setup, growth: Floats) -> None:
        """Go on under another setup, in which each price brings `growth` times the arrivals."""
        old = self.setup.events
        new = setup.events
        if setup.held is not None:
            rates = self._parked.rates
            revenues = growth * (old.values - self._parked.revenue_losses - old.duals * rates)
            rates *= growth
            self._parked.revenue_losses[:] = new.values - revenues - new.duals * rates
        self._enter(setup, self._state.lines._replace(duals=new.duals, values=new.values))

    def go(self, duration: float, posts: Floats, snapshots: Snapshots) -> tuple[Tally, Floats]:
        """Take every walker through `duration` of time. Held prices change at the times `posts`.

        Beside the tally comes each queue's integral over time. The snapshots are the last walker's.
        """
        setup = self.setup
        state = self._state
        if len(posts) > _MOST_PLACED_POSTS:
            posts = posts[:1]
        elif state.held is not None:
            state = state._replace(held=state.held._replace(interval=_NEVER))
        pieces = self._cut(duration, posts)
        total = int(pieces.ticks.sum())
        state = state._replace(lines=state.lines.with_room(total))
        self._state = state._replace(held=self._state.held)
        tally = Tally.blank(len(self.queues), len(setup.ends))
        # The units that wait from the start need no estimate from a random number of ticks.
        unticked = duration - pieces.ticks.sum(axis=1) * setup.tick_lengths[0]
        uncounted = unticked @ self._parked.queues
        stream = (setup.draws, self._seed, self.ticks)
        _take_turns(setup.arrays, state, *stream, pieces, tally, snapshots, self._parked)
        self.ticks += total
        return tally, tally.queue_ticks * setup.tick_lengths + uncounted

    def _cut(self, duration: float, posts: Floats) -> _Pieces:
        edges = np.array([0.0, *posts, duration])
        means = (edges[1:] - edges[:-1]) / self.setup.tick_lengths[0]
        ticks = self._random.poisson(means, (len(self._parked.queues), len(means)))
        watched = int(posts.searchsorted(self._random.random() * duration)) if len(posts) else 0
        unwanted = Snapshots.blank(1, len(self.queues))
        return _Pieces(ticks, np.arange(len(means)) > 0, watched, unwanted)


@kernel
def _take_turns(
    rule: Any,
    state: State,
    draws: AliasTable,
    seed: np.uint64,
    first: int,
    pieces: _Pieces,
    tally: Tally,
    snapshots: Snapshots,
    parked: _Parked,
) -> None:
    for walker in range(len(pieces.ticks)):
        _resume(state, parked, walker)
        _resume_prices(state.held, parked, walker)
        recall(rule, state)
        make_matches(rule, state, tally, 0)
        for piece in range(len(pieces.starts_with_post)):
            if pieces.starts_with_post[piece]:
                _call_post(state.held)
            ticks = pieces.ticks[walker, piece]
            taken = snapshots if piece == pieces.watched else pieces.unwanted
            advance(rule, state, draws, seed, first, ticks, tally, taken)
            first += ticks
        _park(state, parked, walker)
        _park_prices(state.held, parked, walker)


@inline
def _resume(state: State, parked: _Parked, walker: int) -> None:
    """Load a walker's queues, and blank what `recall` works out from them."""
    for k in range(len(state.queues)):
        state.queues[k] = parked.queues[walker, k]
        if len(state.lines.quotes):
            state.lines.behind[k] = parked.fronts[walker, k]
            state.lines.lasts[k] = parked.lasts[walker, k]
    for at in range(len(state.memory)):
        state.memory[at] = 0
    for at in range(len(state.hazards.tree)):
        state.hazards.tree[at] = 0.0


@inline
def _park(state: State, parked: _Parked, walker: int) -> None:
    for k in range(len(state.queues)):
        parked.queues[walker, k] = state.queues[k]
        if len(state.lines.quotes):
            parked.fronts[walker, k] = state.lines.behind[k]
            parked.lasts[walker, k] = state.lines.lasts[k]


@inline
def _resume_prices(held: Held | None, parked: _Parked, walker: int) -> None:
    if held is None:
        return
    held.countdown[0] = 0.0 if parked.is_post_due[walker] else _NEVER
    for k in range(len(held.rates)):
        held.rates[k] = parked.rates[walker, k]
        held.revenue_losses[k] = parked.revenue_losses[walker, k]


@inline
def _park_prices(held: Held | None, parked: _Parked, walker: int) -> None:
    if held is None:
        return
    parked.is_post_due[walker] = held.countdown[0] <= 0
    for k in range(len(held.rates)):
        parked.rates[walker, k] = held.rates[k]
        parked.revenue_losses[walker, k] = held.revenue_losses[k]


@inline
def _call_post(held: Held | None) -> None:
    """Post before the next event. No queue moves until then, so that is as good as now."""
    if held is not None:
        held.countdown[0] = 0.0
