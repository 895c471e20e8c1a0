"""One run of a process under a rule."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from adp.models.arrays import Flags, Floats, Ints
from adp.models.dynamics.process import Process
from adp.models.dynamics.process_kernel import act, blank_decision
from adp.processes.kernel import GAIN, REVENUE, TIME, Notes, Sample, Tally, Walker, advance
from adp.processes.rule import Additive, FixedRule, Rule
from adp.runtime.deadline import Deadline

_LONGEST_STRETCH = 1_000_000


class Walk:
    """A run that goes on from where it stopped. The `critic` gives the scores of a fitted bias."""

    def __init__(
        self,
        process: Process,
        rule: FixedRule,
        critic: Additive | None,
        seed: Sequence[int],
        queues: Ints | None = None,
    ) -> None:
        self.process, self._rule, self._table = process, rule, rule.table(process)
        self.queues = (process.start if queues is None else queues).copy()
        self.steps = 0
        self._seed = np.random.SeedSequence(seed).generate_state(1, np.uint64)[0]
        critic = critic or Additive.zero(process)
        holding = Additive.affine(np.zeros(1), -process.holding_costs[:, None])
        own = rule.additive if isinstance(rule, Rule) else Additive.zero(process)
        parts = (own, critic._replace(base=critic.base + process.rewards), holding)
        self._values = Additive(
            *(np.concatenate(arrays, -1) for arrays in zip(*parts, strict=True))
        )

    def go(self, count: int, tally: Tally, samples: int = 0, notes: Notes | None = None) -> Sample:
        """Make up to `count` steps, add them to `tally`, and return a sample of them.

        A state in which nothing can happen counts as if it lasted for one unit of time.
        """
        process, size = self.process, len(self.process.jumps)
        values = self._values.at(self.queues[None])[0]
        decision = blank_decision(process.dynamics, 2 if notes else 1)
        room = np.zeros(size, np.int64), np.zeros(size), decision
        walker = Walker(self.queues, values, self._values.steps, *room)
        states = np.zeros((samples, len(self.queues)), np.int64)
        sample = Sample(states, np.zeros((samples, size)), np.zeros(samples), np.zeros(samples))
        notes = notes or blank_notes(process, np.zeros((0, size)), 0.0, 0)
        made = advance(
            process.dynamics,
            self._table,
            walker,
            self._seed,
            self.steps,
            count,
            tally,
            sample,
            notes,
        )
        self.steps += made
        self.has_stopped = made < count and not decision.rates.any()
        return part_of(sample, sample.spans > 0)

    def resting_profit(self) -> float:
        """The profit rate in the present state."""
        scores = self._rule.scores(self.process, self.queues[None])
        return float(act(self.process.dynamics, self.queues[None], scores)[1][0])


def blank_tally(process: Process) -> Tally:
    """Sums of nothing."""
    return Tally(np.zeros(len(process.queues)), np.zeros(len(process.jumps)), np.zeros(4))


def blank_notes(process: Process, noise: Floats, gain: float, room: int) -> Notes:
    """Room for so many notes, and as many steps."""
    widest = max(sum(len(event.jumps) for event in clock) for clock in process.clocks)
    return Notes(
        noise=noise,
        gain=gain,
        surprises=np.empty(room),
        made=np.zeros(1, np.int64),
        at=np.empty(room, np.int64),
        clocks=np.empty(room, np.int64),
        states=np.empty((room, len(process.queues)), np.int64),
        tilts=np.empty((room, widest)),
        terms=np.empty((room, 3)),
        scores=np.zeros(len(process.jumps)),
    )


def part_of(sample: Sample, kept: Flags | Ints) -> Sample:
    """Some of a sample's steps."""
    return Sample(sample.states[kept], sample.flows[kept], sample.rewards[kept], sample.spans[kept])


def joined(samples: Sequence[Sample]) -> Sample:
    """Several samples as one."""
    return Sample(*map(np.concatenate, zip(*samples, strict=True)))


@dataclass(frozen=True, eq=False)
class Run:
    """A replication to be made, of `steps` steps with the warm-up."""

    process: Process
    rule: FixedRule
    critic: Additive | None
    seed: tuple[int, ...]
    steps: int
    samples: int = 0
    deadline: Deadline = field(default_factory=Deadline)


@dataclass(frozen=True, eq=False)
class Averages:
    """Long-run averages of one run, or of a chain solved exactly.

    `controlled` is the profit plus the critic's drift, whose mean is 0 under a stable policy.
    `growth` is that of the total of the queues, from one half of the run to the next.
    """

    profit: float
    controlled: float
    queues: Floats
    flows: Floats
    sample: Sample
    growth: float = 0.0
    steps: int = 0
    cut_short: bool = False


def replicate(run: Run) -> Averages:
    """Simulate from the start, in fifths. The first is the warm-up.

    Past the deadline, the remaining fifths shrink to one stretch each.
    """
    process, walk = run.process, Walk(run.process, run.rule, run.critic, run.seed)
    stretches = -(-run.steps // (5 * _LONGEST_STRETCH))
    length, each = -(-run.steps // (5 * stretches)), -(-run.samples // (4 * stretches))
    early, late, samples = blank_tally(process), blank_tally(process), []
    for fifth, tally in enumerate((blank_tally(process), early, early, late, late)):
        for _ in range(stretches):
            samples.append(walk.go(length, tally, each if fifth else 0))
            if walk.has_stopped:
                profit, still = walk.resting_profit(), np.zeros(len(process.jumps))
                rest = Sample(walk.queues[None], still[None], np.array([profit]), np.ones(1))
                return Averages(
                    profit, profit, walk.queues.astype(float), still, rest, steps=walk.steps
                )
            if run.deadline.status:
                break
    queues, flows, sums = (
        (a + b) / (early.sums[TIME] + late.sums[TIME]) for a, b in zip(early, late, strict=True)
    )
    return Averages(
        profit=float(sums[REVENUE] + flows @ process.rewards - queues @ process.holding_costs),
        controlled=float(sums[GAIN]),
        queues=queues,
        flows=flows,
        sample=joined(samples),
        growth=float(late.queues.sum() / late.sums[TIME] - early.queues.sum() / early.sums[TIME]),
        steps=walk.steps,
        cut_short=walk.steps < run.steps,
    )
