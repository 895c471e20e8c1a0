"""Solving samples on the job's workers: some to tune the penalty, then fresh ones for the bound."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from adp.core.evaluation import REPORTING, TUNING
from adp.files.stored.document import digest
from adp.markets.hindsight.flow import best_plan, plan_cost
from adp.markets.hindsight.foresight import cost_slopes
from adp.markets.hindsight.network import network
from adp.markets.hindsight.penalty import Penalty, Slopes
from adp.markets.hindsight.relaxation import PenalisedRegion
from adp.runtime.deadline import Deadline
from adp.runtime.job import Job

#: Short samples understate the bound, and fewer than this many widen its interval.
_LEAST_SAMPLES = 10
_MOST_SAMPLES = 200
#: A sample of this many match arcs and nodes takes about 200 MB.
LARGEST_SAMPLE = 2_400_000
#: The shares of the work for tuning and for the samples that count.
_TUNING_SHARE = 0.22
_SAMPLING_SHARE = 0.78
#: The share of a time limit after which tuning stops.
_TUNING_TIME = 0.35
_STEPS = 12
_SAMPLES_A_STEP = 2
#: Steps have halved after this many. The result is the mean of the later half of their points.
_HALVING_STEPS = 5
#: The first sample's arrivals: so many for each type, and at least so many.
_FIRST_ARRIVALS_A_TYPE = 10
_FIRST_ARRIVALS = 2000
#: A sample is at most this many times as long as the one before, whose work is a rough guide.
_MOST_GROWTH = 4.0
#: Seconds of an ordinary core: for a type or link at one arrival, and for an arc of a scanned node.
_SWEEP_SECONDS = 1.1e-9
_SCAN_SECONDS = 10e-9


class SampleCost(NamedTuple):
    """A sample's cost for each unit of time, and what solving it took.

    `work` is in seconds of an ordinary core. It is counted, never timed, so it is the same on
    every machine.
    """

    loss: float
    work: float
    slopes: Slopes | None = None


@dataclass(frozen=True, eq=False)
class SampleTask:
    """One task for a worker."""

    relaxation: PenalisedRegion
    length: float
    seed: tuple[int, ...]
    deadline: Deadline
    wants_slopes: bool = False


def solve_sample(sample: SampleTask) -> SampleCost | None:
    """The planner's least cost; None if the deadline came first."""
    if sample.deadline.status:
        return None
    relaxation = sample.relaxation
    terms = sample.relaxation.terms
    drawn = relaxation.arrivals(sample.length, sample.seed)
    made = network([(terms, drawn)])
    plan = best_plan(terms, made, sample.deadline)
    if plan is None:
        return None
    nodes = len(made.types)
    sweeping = _SWEEP_SECONDS * nodes * (len(terms.sides) + len(terms.slack))
    searching = _SCAN_SECONDS * (int(plan.scans[0]) + 8 * nodes) * (3 + len(made.costs) / nodes)
    slopes = cost_slopes(relaxation, drawn, made, plan) if sample.wants_slopes else None
    return SampleCost(plan_cost(made, plan) / sample.length, sweeping + searching, slopes)


class Tuned(NamedTuple):
    """A relaxation under a tuned penalty, and the work of a sample of length 1."""

    relaxation: PenalisedRegion
    work_rate: float
    #: False if time ran out before the last step.
    is_whole: bool


@dataclass(frozen=True, eq=False)
class Sampler:
    """Samples of one region, within `work` seconds of an ordinary core."""

    relaxation: PenalisedRegion
    region: int
    work: float
    job: Job

    def losses(self) -> tuple[list[float], bool]:
        """Fresh samples' costs under a tuned penalty, and whether all the work was done."""
        if (tuned := self.tune()) is None:
            return [], False
        total = _SAMPLING_SHARE * self.work / tuned.work_rate
        length = min(total / _LEAST_SAMPLES, LARGEST_SAMPLE / tuned.relaxation.size_rate)
        count = min(round(total / length), _MOST_SAMPLES)
        job = self.job
        samples = [
            SampleTask(
                tuned.relaxation, length, (job.seed, REPORTING, self.region, n), job.deadline
            )
            for n in range(count)
        ]
        found = self._recall_or_solve(samples)
        # Those that end before a deadline tend to be the easy ones, so stop at the first gap.
        whole = found.index(None) if None in found else count
        losses = [loss for loss in found[:whole] if loss is not None]
        return losses, tuned.is_whole and whole == count

    def tune(self) -> Tuned | None:
        """Take Newton steps on fresh samples. None if there was no time for one."""
        job = self.job.share(_TUNING_TIME)
        start = self.relaxation
        key = f"hindsight penalty {digest(*start.penalty, self.work, job.seed, self.region)}"
        if saved := job.checkpoint.read(key, self._restore):
            return saved
        length = max(_FIRST_ARRIVALS_A_TYPE * len(start.outlets), _FIRST_ARRIVALS) / start.rate
        work_a_sample = _TUNING_SHARE * self.work / (_STEPS * _SAMPLES_A_STEP)
        relaxation = start
        points: list[Penalty] = []
        work_rates: list[float] = []
        for step in range(_STEPS):
            length = min(length, LARGEST_SAMPLE / relaxation.size_rate)
            seeds = [(job.seed, TUNING, self.region, step, n) for n in range(_SAMPLES_A_STEP)]
            samples = [SampleTask(relaxation, length, seed, job.deadline, True) for seed in seeds]
            found = [one for one in job.workers.map(solve_sample, samples) if one and one.slopes]
            if len(found) < len(samples):
                break
            slopes = Slopes(*_means([one.slopes for one in found]))
            share = 1 / (1 + step / _HALVING_STEPS)
            points.append(
                start.shapes.improved(relaxation.penalty, slopes, len(found) * length, share)
            )
            relaxation = replace(start, penalty=points[-1])
            work_rates.append(float(np.mean([one.work for one in found])) / length)
            length = min(work_a_sample / work_rates[-1], _MOST_GROWTH * length)
        if not points:
            return None
        later = slice(len(points) // 2, None)
        penalty = Penalty(*_means(points[later]))
        work_rate = float(np.mean(work_rates[later]))
        if is_whole := len(points) == _STEPS:
            parts = {name: part.ravel() for name, part in penalty._asdict().items()}
            job.checkpoint.put(key, parts | {"work_rate": work_rate})
        return Tuned(replace(start, penalty=penalty), work_rate, is_whole)

    def _restore(self, entry: dict[str, Any]) -> Tuned:
        """Any finite penalty is valid, as long as no charge for giving up is out of range."""
        start = self.relaxation
        parts = (
            np.asarray_chkfinite(entry[name], np.float64).reshape(part.shape)
            for name, part in start.penalty._asdict().items()
        )
        penalty = start.shapes.within_limits(Penalty(*parts))
        if not 0 < (work_rate := float(entry["work_rate"])) < np.inf:
            raise ValueError("the work must be positive")
        return Tuned(replace(start, penalty=penalty), work_rate, True)

    def _recall_or_solve(self, samples: Sequence[SampleTask]) -> list[float | None]:
        """Each sample's cost, from the checkpoint if it is there."""
        job = self.job
        penalty = digest(*samples[0].relaxation.penalty)
        keys = [f"hindsight {penalty} {digest(one.length, one.seed)}" for one in samples]
        found = [job.checkpoint.read(key, float) for key in keys]
        missing = [at for at, loss in enumerate(found) if loss is None]
        for at, outcome in job.workers.as_finished(
            solve_sample, [samples[at] for at in missing], lambda: job.deadline.status
        ):
            if outcome is not None:
                found[missing[at]] = outcome.loss
                job.checkpoint.put(keys[missing[at]], outcome.loss)
        return found


def _means(tuples: Sequence[Any]) -> list[Any]:
    """The mean of each field."""
    return [np.mean(values, axis=0) for values in zip(*tuples, strict=True)]
