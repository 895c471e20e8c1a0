"""Runs that end, over a horizon or under a discount, for any rule."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from adp.core.estimates import Estimate
from adp.errors import InputError
from adp.models.arrays import Floats, Ints
from adp.models.dynamics.process import Process
from adp.models.dynamics.process_kernel import blank_decision
from adp.processes.episode_kernel import (
    EARNED,
    MARTINGALE,
    Calendar,
    Episodes,
    Scorer,
    Scratch,
    advance_episodes,
)
from adp.processes.figures import ProcessEvaluation
from adp.processes.rule import BaseRule, FixedRule, ReplanningRule
from adp.runtime.deadline import Deadline
from adp.runtime.job import Job


@dataclass(frozen=True)
class EpisodeTuning:
    """How many runs are made, and how long they last. *Work* is decisions times jumps."""

    #: The runs come in so many equal batches, whose means give the interval.
    batches: int = 16
    #: The work of an evaluation at full effort: about five seconds of one core.
    work: float = 6e8
    #: A decision costs as much as scoring this many further jumps.
    overhead: int = 15
    #: The most runs. More would narrow the interval below the digits that are printed.
    most_runs: int = 200_000
    #: The most runs of a rule that solves again, each of which takes several solves.
    most_replanned_runs: int = 400
    #: Such a run costs about so many plain ones, on a process large enough for that to matter.
    replanning: float = 4.0
    #: The runs that measure the noise, and so set the number of those that count.
    pilot_runs: int = 128
    #: Once the discount is down to this, it stops falling and the run ends at the discount's rate
    #: instead. That has the same mean, and adds noise of only this share of the value.
    least_weight: float = 1e-3
    #: The work between two looks at the deadline: a tenth of a second.
    stretch: float = 1e7
    #: A single run that takes more work, about half a minute, is refused.
    longest_run: float = 4e9


TUNING = EpisodeTuning()


@dataclass(frozen=True, eq=False)
class Batch:
    """Runs to be made: those with these `numbers` in the stream of `seed`."""

    process: Process
    rule: BaseRule
    critic: FixedRule | None
    seed: tuple[int, ...]
    numbers: range
    deadline: Deadline


@dataclass(frozen=True, eq=False)
class EpisodeTotals:
    """Sums over the finished `runs` of a batch. `controlled` is the profit less the martingale."""

    runs: int
    decisions: int
    profit: float
    controlled: float
    lengths: Floats
    flows: Floats


def simulate_episodes(
    process: Process,
    rule: BaseRule,
    job: Job,
    purpose: int,
    runs: int | None = None,
    critic: FixedRule | None = None,
    *,
    events: float | None = None,
    work: float = TUNING.work,
    precision: float = 2e-4,
) -> ProcessEvaluation:
    """The expected total from the start.

    Args:
        process: One with a horizon or a discount.
        rule: The policy's rule.
        job: Gives the seed, the workers, the deadline and the effort.
        purpose: Goes into the seeds. Run n has the same random numbers whatever the rule.
        runs: How many to make, rounded up to fill equal batches.
        critic: Tables near the rule's true values, to narrow the interval. Default: its own.
        events: In place of `runs`, about how many decisions to simulate.
        work: With neither, the most decisions times jumps, at an effort of 1.
        precision: With neither, the half-width to aim at, as a share of the profit.
    """
    batch = Batch(process, rule, critic, (job.seed, purpose, 0), range(1), job.deadline)
    if runs is None:
        length = max(run_batch(batch).decisions, 1)
        if events is not None:
            runs = math.ceil(events / length)
        else:
            runs = _runs_needed(
                batch, job.effort * work / (length * _cost(process)), precision, job
            )
    return _evaluate(replace(batch, seed=(job.seed, purpose, 1)), runs, job)


def visited_states(
    process: Process, rule: FixedRule, seed: tuple[int, ...], runs: int, times: Floats
) -> Ints:
    """By time, run and queue: the lengths at some ascending times, under any criterion."""
    runner = _Runner(Batch(process, rule, None, seed, range(runs), Deadline()))
    return runner.visit(rule, runs, times)


def _runs_needed(batch: Batch, affordable: float, precision: float, job: Job) -> int:
    if isinstance(batch.rule, ReplanningRule):
        return math.ceil(
            min(affordable / TUNING.replanning, TUNING.most_replanned_runs * job.effort)
        )
    most = min(affordable, TUNING.most_runs * job.effort)
    if most < 8 * TUNING.pilot_runs:
        return math.ceil(most)
    # The pilot only sizes the runs that count: to stop on a lucky error would narrow the interval.
    pilot = _evaluate(batch, TUNING.pilot_runs, job)
    shortfall = pilot.profit_error / (precision * abs(pilot.profit) or 1)
    return math.ceil(min(TUNING.pilot_runs * max(shortfall**2, 8), most))


def _evaluate(batch: Batch, runs: int, job: Job) -> ProcessEvaluation:
    process = batch.process
    each = math.ceil(runs / TUNING.batches)
    batches = [
        replace(batch, numbers=range(n, each * TUNING.batches, TUNING.batches))
        for n in range(TUNING.batches)
    ]
    found = job.workers.map(run_batch, batches)
    counts = np.array([[totals.runs] for totals in found], float)
    sums = np.array([(totals.profit, totals.controlled) for totals in found])
    profits = Estimate.ratio(sums, counts)
    which = int(profits.error[1] < profits.error[0])
    rates = [np.bincount(process.owners, totals.flows, len(process.events)) for totals in found]
    times = counts * process.criterion.duration
    return ProcessEvaluation(
        status="ok" if counts.min() == each else job.deadline.status or "time_limit",
        profit=float(profits.mean[which]),
        profit_error=float(profits.error[which]),
        run_profits=(sums / counts)[:, which].tolist() if counts.min() == each else (),
        queue_lengths=Estimate.ratio(np.array([totals.lengths for totals in found]), times),
        event_rates=Estimate.ratio(np.array(rates), times),
        events=sum(totals.decisions for totals in found),
    )


def _cost(process: Process) -> int:
    return len(process.jumps) + TUNING.overhead


def run_batch(batch: Batch) -> EpisodeTotals:
    """Make the runs, a group at a time. Past the deadline no further group is begun."""
    process = batch.process
    runner = _Runner(batch)
    done = decisions = 0
    profit = martingale = 0.0
    lengths = np.zeros(len(process.queues))
    flows = np.zeros(len(process.jumps))
    size = 1
    while done < len(batch.numbers) and not (done and batch.deadline.status):
        runs = runner.run(np.array(batch.numbers[done : done + size]))
        done += len(runs.draws)
        decisions += int(runs.draws.sum())
        profit += runs.sums[:, EARNED].sum()
        martingale += runs.sums[:, MARTINGALE].sum()
        lengths += runs.lengths.sum(axis=0)
        flows += runs.flows.sum(axis=0)
        if not isinstance(batch.rule, ReplanningRule):
            size = math.ceil(TUNING.stretch / (_cost(process) * (decisions / done + 10)))
    return EpisodeTotals(done, decisions, profit, profit - martingale, lengths, flows)


class _Runner:
    """The arrays that the runs of one batch share."""

    def __init__(self, batch: Batch) -> None:
        process = batch.process
        dynamics = process.dynamics
        self._batch = batch
        self._dynamics = dynamics._replace(
            events=dynamics.events._replace(rates=dynamics.events.rates.copy())
        )
        decay = -math.log(process.discount) if process.discount else 0.0
        fading = (
            math.inf if process.horizon or not decay else -math.log(TUNING.least_weight) / decay
        )
        self._calendar = Calendar(
            starts=process.period_starts,
            rates=process.period_rates,
            events=process.owners[dynamics.first_jump[:-1]],
            in_steps=process.clock == "steps",
            decay=decay,
            fading=float(np.ceil(fading)) if process.clock == "steps" else fading,
        )
        size = len(process.jumps)
        additive, scores, changes = np.zeros((3, size))
        blocked = np.zeros(size, np.int64)
        self._scratch = Scratch(additive, scores, changes, blocked, blank_decision(dynamics))
        self._scorer = self._score(batch.rule) if isinstance(batch.rule, FixedRule) else None
        self._key = np.random.SeedSequence(batch.seed).generate_state(1, np.uint64)[0]

    def run(self, numbers: Ints) -> Episodes:
        """Whole runs. A rule that solves again takes them one at a time."""
        process = self._batch.process
        rule = self._batch.rule
        runs = self._begin(numbers)
        ends = self._ends(numbers)
        if self._scorer is not None:
            self._advance(self._scorer, runs, ends)
        elif isinstance(rule, ReplanningRule):
            times = self._whole(rule.replan_times)
            for time, until in zip(times, [*times[1:], math.inf], strict=True):
                if time < ends[0]:
                    plan = rule.replan(process, runs.queues[0].copy(), time)
                    self._advance(self._score(plan), runs, np.minimum(ends, until))
        if process.horizon:
            weight = process.criterion.weight(process.horizon)
            runs.sums[:, EARNED] += weight * runs.queues @ process.final_values
        return runs

    def visit(self, rule: FixedRule, count: int, times: Floats) -> Ints:
        """The states of some runs at each of the times."""
        runs = self._begin(np.arange(count))
        scorer = self._score(rule)
        states = np.empty((len(times), *runs.queues.shape), np.int64)
        for at, time in enumerate(self._whole(times)):
            self._advance(scorer, runs, np.full(count, time))
            states[at] = runs.queues
        return states

    def _begin(self, numbers: Ints) -> Episodes:
        """Runs at the start."""
        process = self._batch.process
        count = len(numbers)
        # Draws are numbered along one stream, in which each run has a stretch of 2**36 of its own.
        return Episodes(
            seed=self._key,
            firsts=numbers * 2**36,
            draws=np.zeros(count, np.int64),
            times=np.zeros(count),
            queues=np.tile(process.start, (count, 1)),
            sums=np.zeros((count, 2)),
            lengths=np.zeros((count, len(process.queues))),
            flows=np.zeros((count, len(process.jumps))),
        )

    def _ends(self, numbers: Ints) -> Floats:
        """The times at which the runs end."""
        count = len(numbers)
        if horizon := self._batch.process.horizon:
            return np.full(count, float(horizon))
        random = np.random.default_rng((*self._batch.seed, numbers[0]))
        lives = random.exponential(1 / self._calendar.decay, count)
        return self._whole(self._calendar.fading + lives)

    def _whole(self, times: Floats) -> Floats:
        return np.ceil(times) if self._calendar.in_steps else np.asarray(times, np.float64)

    def _score(self, rule: FixedRule) -> Scorer:
        process = self._batch.process
        critic = self._batch.critic
        tables = [own.table(process) for own in (rule, critic or rule)]
        tables = [table._replace(knots=self._whole(table.knots)) for table in tables]
        return Scorer(rule.columns(process), tables[0], tables[1], critic is None)

    def _advance(self, scorer: Scorer, runs: Episodes, ends: Floats) -> None:
        process = self._batch.process
        draws = math.ceil(TUNING.stretch / _cost(process))
        while (runs.times < ends).any():
            if runs.draws.max() * _cost(process) > TUNING.longest_run:
                way_out = "Shorten the horizon" if process.horizon else "Lower the discount"
                raise InputError(
                    f"{process.locate(())}: one run has more than {runs.draws.max():,} events, too "
                    f"many to simulate. {way_out}, or leave it out for the long-run average."
                )
            advance_episodes(
                self._dynamics, self._calendar, scorer, runs, ends, self._scratch, draws
            )
