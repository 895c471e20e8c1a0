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
from adp.models.arrays import Floats, Ints
from adp.models.compiled import kernel


class _Parked(NamedTuple):
    """For each walker: its queues, and the two ends of each type's line of quotes."""

    queues: Ints
    fronts: Ints
    lasts: Ints


class Walks(Walk):
    """Walkers that start from empty queues, and share one tally."""

    def __init__(self, setup: Setup, seed: tuple[int, ...], walkers: int) -> None:
        super().__init__(setup, seed, cash=True)
        self._random = np.random.default_rng([*seed, 1])
        lasts = np.tile(self._state.lines.lasts, (walkers, 1))
        self._parked = _Parked(0 * lasts, 0 * lasts, lasts)

    @property
    def waiting(self) -> Ints:
        """The queues of all walkers together."""
        return np.asarray(self._parked.queues.sum(axis=0))

    def go(self, setup: Setup, duration: float, snapshots: Snapshots) -> tuple[Tally, Floats]:
        """Take every walker through `duration` of time. The snapshots are the last walker's.

        Beside the tally comes each queue's integral over time.
        """
        if setup is not self.setup:
            events, lines = setup.events, self._state.lines
            self._enter(setup, lines._replace(duals=events.duals, values=events.values))
        ticks = self._random.poisson(duration / setup.tick_lengths[0], len(self._parked.queues))
        total, tally = int(ticks.sum()), Tally.blank(len(self.queues), len(setup.ends))
        self._state = state = self._state._replace(lines=self._state.lines.with_room(total))
        # The units that wait from the start need no estimate from a random number of ticks.
        uncounted = (duration - ticks * setup.tick_lengths[0]) @ self._parked.queues
        rule, draws = setup.arrays, setup.draws
        _take_turns(
            rule, state, draws, self._seed, self.ticks, ticks, tally, snapshots, self._parked
        )
        self.ticks += total
        return tally, tally.queue_ticks * setup.tick_lengths + uncounted


@kernel
def _take_turns(
    rule: Any,
    state: State,
    draws: AliasTable,
    seed: np.uint64,
    first: int,
    ticks: Ints,
    tally: Tally,
    snapshots: Snapshots,
    parked: _Parked,
) -> None:
    lines = state.lines
    kept = len(state.queues) * (len(lines.quotes) > 0)
    for walker in range(len(ticks)):
        for k in range(len(state.queues)):
            state.queues[k] = parked.queues[walker, k]
        for k in range(kept):
            lines.behind[k], lines.lasts[k] = parked.fronts[walker, k], parked.lasts[walker, k]
        for at in range(len(state.memory)):
            state.memory[at] = 0
        for at in range(len(state.hazards.tree)):
            state.hazards.tree[at] = 0.0
        recall(rule, state)
        make_matches(rule, state, tally, 0)
        advance(rule, state, draws, seed, first, ticks[walker], tally, snapshots)
        first += ticks[walker]
        for k in range(len(state.queues)):
            parked.queues[walker, k] = state.queues[k]
        for k in range(kept):
            parked.fronts[walker, k], parked.lasts[walker, k] = lines.behind[k], lines.lasts[k]
