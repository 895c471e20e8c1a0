"""One long run of a process under a rule."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.sparse import csr_array, vstack

from adp.models.arrays import Flags, Floats, Ints
from adp.models.dynamics.process import UNCAPPED, Process
from adp.models.dynamics.process_kernel import blank_decision
from adp.processes.kernel import (
    BRANCHES,
    DRIFT,
    PROFIT,
    TIME,
    Observer,
    ProcessTally,
    Sample,
    Walker,
    Wiring,
    advance,
)
from adp.processes.rule import FixedRule
from adp.processes.scoring import Columns
from adp.runtime.deadline import Deadline

#: The usual steps between two looks at the deadline, and those of a fifth once it has passed.
_LONGEST_STRETCH = 500_000
_LATE_STRETCH = 5000
#: A usual step scores up to so many jumps again, and one that is not quick counts as several.
_USUAL_SCORES = 40
_SLOW_SCORE = 4
_PRICED_SCORE = 12
#: An observation costs a pass over its entries: the queues, the slots and the critic's. The gap
#: that gives the narrowest interval in a given time was about their square root on test networks.
#: Beyond that, it grows so that a step pays for at most so many entries.
_ENTRIES_A_STEP = 32
#: A short run observes at least so many of the steps of a stretch.
_LEAST_OBSERVED = 500


def wire(process: Process, rule: FixedRule) -> Wiring:
    """Find which clocks each jump can sway under a rule."""
    dynamics = process.dynamics
    columns = rule.columns(process)
    table = rule.table(process)
    queues = np.arange(len(process.queues))
    least, most = process.windows
    watches = (least > 0) | (most < process.caps)
    calm = np.column_stack([least.max(axis=0), most.min(axis=0)])
    owners = np.repeat(queues, np.diff(columns.first))
    watches[columns.columns, owners] = True
    # A queue sways no score above the last length at which one has a step.
    rows = np.arange(1, len(columns.steps) + 1)
    rows[-1] = UNCAPPED
    np.maximum.at(calm[:, 0], owners, (rows[:, None] * (columns.steps != 0)).max(axis=0))
    for jump, (event, _) in enumerate(process.jumps):
        if event.per:
            watches[jump, process.positions[event.per]] = True
            calm[process.positions[event.per], 0] = UNCAPPED
    if table.values.size:
        watches |= (process.steps != 0) if len(table.first) else True
        calm[:, 0] = UNCAPPED
    by_clock = np.logical_or.reduceat(watches, process.first_jumps[:-1])
    sways = csr_array(process.steps != 0) @ csr_array(by_clock.T)
    sways = csr_array(vstack([sways, np.ones((1, len(by_clock)), bool)]))
    first, clocks = (array.astype(np.uint32) for array in (sways.indptr, sways.indices))
    return Wiring(columns, table, first, clocks, calm, dynamics.plain & (not table.values.size))


def step_cost(process: Process, wiring: Wiring) -> float:
    """How many usual steps one of these takes as long as, and at least 1."""
    priced = np.logical_or.reduceat(
        [event.curve is not None for event, _ in process.jumps], process.first_jumps[:-1]
    )
    weights = np.where(wiring.is_quick, 1, np.where(priced, _PRICED_SCORE, _SLOW_SCORE))
    swayed = wiring.clocks[: wiring.first[-2]]
    scores = (weights * np.diff(process.first_jumps))[swayed].sum() / len(process.jumps)
    return max(float(scores) / _USUAL_SCORES, 1)


class ProcessWalk:
    """A run that goes on from where it stopped. The `critic` gives the scores of a fitted bias."""

    def __init__(
        self,
        process: Process,
        wiring: Wiring,
        critic: Columns | None,
        seed: Sequence[int],
        queues: Ints | None = None,
    ) -> None:
        self.process = process
        self.queues = (process.start if queues is None else queues).copy()
        self.steps = 0
        self.has_stopped = False
        self._wiring = wiring
        self._seed = np.random.SeedSequence(seed).generate_state(1, np.uint64)[0]
        self._critic = critic or Columns.constant(np.zeros(len(process.jumps)), len(self.queues))
        self._heights = np.cumsum(self._critic.steps, axis=0) - self._critic.steps

    def go(self, count: int, tally: ProcessTally, samples: int = 0) -> Sample:
        """Make up to `count` steps, add some to `tally`, and return about so many `samples`."""
        process = self.process
        walker = self._walker()
        entries = len(self.queues) + 2 * len(walker.decision.rates) + len(self._critic.columns)
        spacing = min(math.isqrt(entries), count // _LEAST_OBSERVED)
        spacing = max(spacing, min(entries // _ENTRIES_A_STEP, math.isqrt(count)))
        spacing = max(count // samples if samples else spacing, 1)
        sample = blank_sample(process, samples)
        flows = np.zeros(len(process.jumps))
        observer = Observer(spacing, tally, sample, self._critic, self._heights, flows)
        made = advance(
            process.dynamics, self._wiring, walker, observer, self._seed, self.steps, count
        )
        self.steps += made
        self.has_stopped = made < count
        return part_of(sample, sample.spans > 0)

    def _walker(self) -> Walker:
        """Scores are computed afresh for each stretch, so that rounding does not pile up."""
        process = self.process
        decision = blank_decision(process.dynamics)
        slots = len(decision.rates)
        first_leaf = 1
        while (BRANCHES - 1) * first_leaf + 1 < slots:
            first_leaf = BRANCHES * first_leaf + 1
        tree = np.zeros(first_leaf + slots + BRANCHES + (BRANCHES - 1) * first_leaf)
        return Walker(
            queues=self.queues,
            additive=self._wiring.columns.at(self.queues),
            scores=np.zeros(len(process.jumps)),
            blocked=process.blocks(self.queues),
            decision=decision._replace(rates=tree[first_leaf : first_leaf + slots]),
            revenues=np.zeros(len(process.clocks)),
            tree=tree,
            first_leaf=first_leaf,
        )


def blank_tally(process: Process) -> ProcessTally:
    """Sums of nothing."""
    return ProcessTally(np.zeros(len(process.queues)), np.zeros(len(process.jumps)), np.zeros(3))


def blank_sample(process: Process, size: int) -> Sample:
    """Room for so many steps."""
    states = np.zeros((size, len(process.queues)), np.int64)
    return Sample(states, np.zeros((size, len(process.jumps))), np.zeros(size), np.zeros(size))


def part_of(sample: Sample, kept: Flags | Ints) -> Sample:
    """Some of a sample's steps."""
    return Sample(sample.states[kept], sample.flows[kept], sample.rewards[kept], sample.spans[kept])


def joined(samples: Sequence[Sample]) -> Sample:
    """Several samples as one."""
    return Sample(*map(np.concatenate, zip(*samples, strict=True)))


def resting_sample(process: Process, queues: Ints) -> Sample:
    """A state in which nothing happens, as if it lasted for one unit of time."""
    profit = np.array([-queues @ process.holding_costs])
    return Sample(queues[None], np.zeros((1, len(process.jumps))), profit, np.ones(1))


@dataclass(frozen=True, eq=False)
class ProcessRun:
    """A replication to be made, of `steps` steps with the warm-up."""

    process: Process
    wiring: Wiring
    critic: Columns | None
    seed: tuple[int, ...]
    steps: int
    samples: int = 0
    deadline: Deadline = field(default_factory=Deadline)


@dataclass(frozen=True, eq=False)
class RunAverages:
    """Long-run averages of one run.

    `controlled` is the profit plus the critic's drift, whose mean is 0 under a stable policy.
    `growth` is that of the total of the queues, from one half of the run to the next.
    """

    profit: float
    controlled: float
    queues: Floats
    flows: Floats
    sample: Sample
    steps: int
    growth: float = 0.0
    cut_short: bool = False


def replicate(run: ProcessRun) -> RunAverages:
    """Simulate from the start, in fifths. The first is the warm-up.

    Past the deadline, the remaining fifths shrink to one short stretch each.
    """
    process = run.process
    walk = ProcessWalk(process, run.wiring, run.critic, run.seed)
    stretches = math.ceil(run.steps * step_cost(process, run.wiring) / (5 * _LONGEST_STRETCH))
    length = -(-run.steps // (5 * stretches))
    each = -(-run.samples // (4 * stretches))
    warming, early, late = (blank_tally(process) for _ in range(3))
    samples = []
    for tally in (warming, early, early, late, late):
        for _ in range(stretches):
            count = min(length, _LATE_STRETCH) if run.deadline.status else length
            samples.append(walk.go(count, tally, 0 if tally is warming else each))
            if walk.has_stopped:
                rest = resting_sample(process, walk.queues)
                profit = float(rest.rewards[0])
                lengths = walk.queues.astype(float)
                return RunAverages(profit, profit, lengths, rest.flows[0], rest, walk.steps)
            if run.deadline.status:
                break
    time = early.sums[TIME] + late.sums[TIME]
    queues, flows, sums = ((a + b) / time for a, b in zip(early, late, strict=True))
    return RunAverages(
        profit=float(sums[PROFIT]),
        controlled=float(sums[PROFIT] + sums[DRIFT]),
        queues=queues,
        flows=flows,
        sample=joined(samples),
        steps=walk.steps,
        growth=float(late.queues.sum() / late.sums[TIME] - early.queues.sum() / early.sums[TIME]),
        cut_short=walk.steps < run.steps,
    )


def discounted_sample(run: ProcessRun, runs: int) -> Sample:
    """The steps of many short runs from the start, each weighted by its discount."""
    process = run.process
    samples = []
    for number in range(runs):
        walk = ProcessWalk(process, run.wiring, None, (*run.seed, number))
        sample = walk.go(run.steps // runs, blank_tally(process), run.steps // runs)
        if walk.has_stopped:
            sample = joined([sample, resting_sample(process, walk.queues)])
        # A restart comes before the next jump with the chance 1 − stays, and for sure at rest.
        rate = process.criterion.restart_rate
        stays = sample.flows.any(axis=1) / (1 + rate * sample.spans)
        reaches = np.cumprod(np.append(1.0, stays[:-1]))
        samples.append(sample._replace(spans=reaches * (1 - stays) / rate))
    return joined(samples)
