"""One independent run of the simulator."""

from __future__ import annotations

import math
from copy import deepcopy
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from adp.markets.policies.rules.rule import Rule
from adp.markets.simulator.averages import Averages, Offers
from adp.markets.simulator.kernel import (
    AliasTable,
    Snapshots,
    State,
    Tally,
    advance,
    alias_table,
    recall,
)
from adp.markets.simulator.repricing import Held
from adp.markets.simulator.waiting import Hazards, Lines
from adp.models.arrays import Floats, Ints
from adp.models.dynamics.events import NONE, Events, market_events, per_unit
from adp.models.market.fluid_solution import FluidSolution
from adp.models.market.graph import groups
from adp.models.market.scales import scales, sensitivities
from adp.runtime.deadline import Deadline

_LONGEST_STRETCH = 500_000
_LONGEST_COUNTED = 100_000
_LONGEST_WARM_UP = 5e7
#: Under held prices the queues settle in a few intervals. A run has at least this many.
_LEAST_INTERVALS = 100


@dataclass(frozen=True, eq=False)
class Setup:
    """All that a run needs, as plain arrays that can travel to another machine.

    Independent blocks of types keep their own time, so that a quiet zone is not starved of events
    by a busy one. `tick_lengths` gives the time that a tick stands for in each type's block.
    """

    arrays: tuple[Any, ...]
    memory_size: int
    events: Events
    #: side·price, as the model undoes it for one who leaves.
    undone: Floats
    ends: Ints
    customers: int
    draws: AliasTable
    chances: Floats
    tick_lengths: Floats
    #: How a run starts where prices are held for an interval; None where they follow the queues.
    held: Held | None = None

    @classmethod
    def of(cls, rule: Rule, one_clock: bool = False) -> Setup:
        """Prepare a rule for simulation. With `one_clock`, all blocks share their time."""
        fluid = rule.fluid
        ceilings = rule.ceilings
        interval = fluid.market.reprice_every
        blocks = np.zeros(len(ceilings), np.int64) if one_clock or interval else rule.blocks
        # A type that never arrives is still drawn now and then, to count its revenue loss.
        ceilings = np.where(
            ceilings > 0, ceilings, np.maximum(fluid.rates, 1e-9 * fluid.rates.max())
        )
        needs = np.sqrt(fluid.rates)
        needs = np.where(needs > 0, np.maximum(needs, 0.1 * needs.mean()), 1e-9 * needs.mean())
        shares = np.bincount(blocks, needs) / needs.sum()
        tick_lengths = (shares / np.bincount(blocks, ceilings))[blocks]
        chances = ceilings * tick_lengths
        return cls(
            rule.arrays,
            rule.memory_size,
            _known(market_events(fluid)),
            fluid.market.sides * fluid.undone_prices,
            fluid.market.graph.ends,
            len(fluid.market.customers),
            alias_table(chances, ceilings),
            chances,
            tick_lengths,
            Held.of(rule, interval / tick_lengths[0]) if interval else None,
        )

    def under(self, rule: Rule) -> Setup:
        """The same ticks under another rule, whose rates must keep to the same ceilings."""
        held = None if self.held is None else Held.of(rule, self.held.interval)
        return replace(self, arrays=rule.arrays, memory_size=rule.memory_size, held=held)


def _known(events: Events) -> Events:
    """The events, unless the kernel would pass over one of them in silence."""
    if len(events.queues) == len(events.rates) and (np.diff(events.starts) == 1).all():
        is_arrival = (events.curves == events.queues) & (events.per == NONE) & (events.steps == 1)
        is_exit = (events.curves == NONE) & (events.per == events.queues) & (events.steps == -1)
        if ((is_arrival & (events.rewards == 0)) | is_exit).all():
            return events
    raise NotImplementedError(
        "The market simulator knows two kinds of event: an arrival on its type's curve, and a "
        "waiting unit that leaves. Add any other to simulator/kernel.py."
    )


class Walk:
    """A simulation under way, from empty queues. With `cash`, it keeps each unit's quote."""

    _state: State

    def __init__(self, setup: Setup, seed: tuple[int, ...], cash: bool = False) -> None:
        self.queues = np.zeros(len(setup.chances), np.int64)
        self.ticks = 0
        self._seed = np.random.SeedSequence(seed).generate_state(1, np.uint64)[0]
        events = setup.events
        kept = cash and bool((setup.events.steps < 0).any())
        self._enter(setup, Lines.of(events.duals, events.values, kept))

    @property
    def held(self) -> Held | None:
        """What is posted now, where prices are held for an interval."""
        return self._state.held

    def switch(self, setup: Setup) -> None:
        """Go on under another rule or other volumes, with the same units waiting."""
        events = setup.events
        self._enter(setup, self._state.lines._replace(duals=events.duals, values=events.values))
        recall(setup.arrays, self._state)

    def advance(
        self, ticks: int, tally: Tally | None = None, snapshots: Snapshots | None = None
    ) -> Tally:
        """Run `ticks` more ticks, and add them to the tally."""
        setup = self.setup
        size = len(self.queues)
        tally = tally or Tally.blank(size, len(setup.ends))
        snapshots = snapshots or Snapshots.blank(1, size)
        self._state = state = self._state._replace(lines=self._state.lines.with_room(ticks))
        advance(setup.arrays, state, setup.draws, self._seed, self.ticks, ticks, tally, snapshots)
        self.ticks += ticks
        return tally

    def _enter(self, setup: Setup, lines: Lines) -> None:
        self.setup = setup
        memory = np.zeros(setup.memory_size, np.int32)
        hazards = Hazards.of(per_unit(setup.events)[0] * setup.tick_lengths)
        self._state = State(self.queues, memory, hazards, lines, setup.ends, deepcopy(setup.held))


@dataclass(frozen=True, eq=False)
class Run:
    """A replication to be made: `ticks` ticks, the warm-up included.

    At least `snapshots` are taken after the warm-up, evenly spaced, and the queues alone are noted
    at least `states` times. With `cash`, those who leave have their own quotes undone.
    """

    setup: Setup
    seed: tuple[int, ...]
    ticks: int
    snapshots: int = 4
    deadline: Deadline = field(default_factory=Deadline)
    cash: bool = False
    states: int = 0


def least_ticks(fluid: FluidSolution) -> float:
    """A length of run whose first fifth lets the slowest pool forget that it started empty."""
    slopes = sensitivities(fluid)
    pools = groups(fluid.pool_labels)
    # A random walk needs z² events to cross z, and a pool gets its share of all events.
    crossings = [scales(fluid, pool, slopes).queue ** 2 / len(pool) for pool in pools]
    intervals = _LEAST_INTERVALS * (fluid.market.reprice_every or 0.0) * float(fluid.rates.sum())
    return min(max(len(slopes) * (1500 + 100 * max(crossings)), intervals), _LONGEST_WARM_UP)


def replicate(run: Run) -> Averages:
    """Simulate from empty queues, in fifths. The first is the warm-up.

    Past the deadline, the remaining fifths shrink to one stretch each.
    """
    setup = run.setup
    size = len(run.setup.chances)
    walk = Walk(setup, run.seed, run.cash)
    stretches = math.ceil(run.ticks / (5 * _LONGEST_STRETCH))
    stretch = math.ceil(run.ticks / (5 * stretches))
    wanted = max(run.states, run.snapshots)
    rows, rate_rows = (math.ceil(count / (4 * stretches)) for count in (wanted, run.snapshots))
    tallies = [Tally.blank(size, len(setup.ends)) for _ in range(5)]
    ticks = np.zeros(5)
    taken = []
    for fifth, tally in enumerate(tallies):
        for _ in range(stretches):
            snapshots = Snapshots.blank(rows, size, rate_rows)
            walk.advance(stretch, tally, snapshots)
            ticks[fifth] += stretch
            if fifth and (walk.ticks // stretch) % max(1, 4 * stretches // wanted) == 0:
                taken.append(snapshots)
            if walk.ticks >= _LONGEST_STRETCH and run.deadline.status:
                break
    states, rates = map(np.concatenate, zip(*taken or [snapshots], strict=True))
    waiting = np.add.reduceat(states, [0, size - setup.customers], axis=1, dtype=np.int64)
    servers, customers = np.minimum(waiting.T, _LONGEST_COUNTED)
    fifths = Tally(*map(np.array, zip(*tallies, strict=True)))
    kept = Tally(*(part[1:].sum(axis=0) for part in fifths))
    times = ticks[1:].sum()
    halves = fifths.queue_ticks[1:].reshape(2, 2, size).sum(axis=1).T
    halves = halves / ticks[1:].reshape(2, 2).sum(axis=1)
    lengths = times * setup.tick_lengths
    return Averages(
        revenue_losses=kept.revenue_losses / (times * setup.chances),
        queues=kept.queue_ticks / times,
        growth=halves[:, 1] - halves[:, 0],
        flows=kept.matches[1:] / lengths[setup.ends[:, 0]],
        surges=(kept.refunds - kept.departures * setup.undone) / lengths,
        waiting=(np.bincount(servers) / len(servers), np.bincount(customers) / len(servers)),
        offers=(Offers(np.arange(size), rates, np.full(len(rates), 1 / len(rates))),),
        states=states,
        arrivals=int(2 * fifths.matches[:, 1:].sum() + fifths.departures.sum() + walk.queues.sum()),
        cut_short=walk.ticks < run.ticks,
    )
