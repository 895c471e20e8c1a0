"""One independent run of the simulator."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from adp.models.arrays import Floats, Ints
from adp.models.market.fluid_solution import FluidSolution
from adp.models.market.graph import groups
from adp.models.market.scales import scales, sensitivities
from adp.policies.rules.rule import Rule
from adp.runtime.deadline import Deadline
from adp.simulation.averages import Averages
from adp.simulation.kernel import Lottery, Tally, advance, lottery

_LONGEST_STRETCH = 500_000
_LONGEST_COUNTED = 100_000
_LONGEST_WARM_UP = 5e7


@dataclass(frozen=True, eq=False)
class Setup:
    """All that a run needs, as plain arrays that can travel to another machine.

    Independent blocks of types keep their own time, so that a quiet zone is not starved of events
    by a busy one. `tick_lengths` gives the time that a tick stands for in each type's block.
    """

    arrays: tuple[Any, ...]
    memory_size: int
    ends: Ints
    customers: int
    draws: Lottery
    chances: Floats
    tick_lengths: Floats

    @classmethod
    def of(cls, rule: Rule) -> Setup:
        """Prepare a rule for simulation."""
        fluid, blocks, ceilings = rule.fluid, rule.blocks, rule.ceilings
        # A type that never arrives is still drawn now and then, to count its regret.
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
            fluid.market.graph.ends,
            len(fluid.market.customers),
            lottery(chances, ceilings),
            chances,
            tick_lengths,
        )


@dataclass(frozen=True, eq=False)
class Run:
    """A replication to be made: `ticks` ticks, the warm-up included."""

    setup: Setup
    seed: tuple[int, ...]
    ticks: int
    snapshots: int = 4
    deadline: Deadline = field(default_factory=Deadline)


def least_ticks(fluid: FluidSolution) -> float:
    """A length of run whose first fifth lets the slowest pool forget that it started empty."""
    slopes, pools = sensitivities(fluid), groups(fluid.pool_labels)
    # A random walk needs z² events to cross z, and a pool gets its share of all events.
    crossings = [scales(fluid, pool, slopes).queue ** 2 / len(pool) for pool in pools]
    return min(len(slopes) * (1500 + 100 * max(crossings)), _LONGEST_WARM_UP)


def replicate(run: Run) -> Averages:
    """Simulate from empty queues, in fifths. The first is the warm-up.

    Past the deadline, the remaining fifths shrink to one stretch each.
    """
    setup, size = run.setup, len(run.setup.chances)
    seed = np.random.SeedSequence(run.seed).generate_state(1, np.uint64)[0]
    queues, memory = np.zeros(size, np.int64), np.zeros(setup.memory_size, np.int32)
    stretches = max(run.snapshots // 4, -(-run.ticks // (5 * _LONGEST_STRETCH)), 1)
    stretch = -(-run.ticks // (5 * stretches))
    regrets, queue_ticks = np.zeros((5, size)), np.zeros((5, size), np.int64)
    matches, ticks = np.zeros((5, len(setup.ends) + 1), np.int64), np.zeros(5, np.int64)
    snapshots, now = [], 0
    for fifth in range(5):
        tally = Tally(regrets[fifth], queue_ticks[fifth], matches[fifth])
        for _ in range(stretches):
            advance(
                setup.arrays, memory, queues, setup.ends, setup.draws, seed, now, stretch, tally
            )
            now, ticks[fifth] = now + stretch, ticks[fifth] + stretch
            if fifth:
                snapshots.append(np.add.reduceat(queues, [0, size - setup.customers]))
            if now >= _LONGEST_STRETCH and run.deadline.status:
                break
    servers, customers = np.minimum(np.transpose(snapshots), _LONGEST_COUNTED)
    kept, halves = ticks[1:].sum(), ticks[1:].reshape(2, 2, 1).sum(axis=1)
    return Averages(
        regrets=regrets[1:].sum(axis=0) / (kept * setup.chances),
        queues=queue_ticks[1:].sum(axis=0) / kept,
        growth=np.diff(queue_ticks[1:].reshape(2, 2, size).sum(axis=1) / halves, axis=0)[0],
        flows=matches[1:, 1:].sum(axis=0) / (kept * setup.tick_lengths[setup.ends[:, 0]]),
        waiting=(np.bincount(servers) / len(servers), np.bincount(customers) / len(servers)),
        arrivals=int(2 * matches[:, 1:].sum() + queues.sum()),
        cut_short=now < run.ticks,
    )
