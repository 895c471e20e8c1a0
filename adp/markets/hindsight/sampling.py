"""Solving samples on the job's workers, and choosing their length and their tax."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from adp.core.evaluation import REPORTING, TUNING
from adp.files.stored.document import digest
from adp.markets.hindsight.flow import best_plan, plan_cost
from adp.markets.hindsight.network import network
from adp.markets.hindsight.relaxation import Relaxation
from adp.runtime.deadline import Deadline
from adp.runtime.job import Job

_LEAST_SAMPLES, _MOST_SAMPLES = 10, 200
#: A sample that tunes the tax gets this share of the work.
_TUNING_SHARE = 1 / 70
_SAMPLING_SHARE = 0.8
_FIRST_ARRIVALS_A_TYPE, _FIRST_ARRIVALS = 10, 2000
_MOST_GROWTH = 4.0
#: A sample of this many match arcs and nodes takes about 200 MB.
_LARGEST_SAMPLE = 2_400_000
_MOST_STEPS = 5
#: A doubtful tax is kept if each of this many longer samples beats no tax by this factor.
_CHECKS, _CLEAR_GAIN = 3, 1.05


class Knobs(NamedTuple):
    """What is tuned: the tax's size and its near part, and the cost of leaving, in price swings."""

    scale: float = 1.0
    nearness: float = 1.0
    leaving: float = 3.0


#: The factor by which the search moves each knob.
_STEPS = {"leaving": 1.8, "scale": 1.3, "nearness": 1.7}


class Outcome(NamedTuple):
    """A sample's cost for each unit of time, and what solving it took.

    `work` is in seconds of an ordinary core. It is counted, never timed, so it is the same on
    every machine.
    """

    loss: float
    work: float


@dataclass(frozen=True, eq=False)
class Sample:
    """One task for a worker."""

    relaxation: Relaxation
    knobs: Knobs
    length: float
    seed: tuple[int, ...]
    deadline: Deadline


def solve_sample(sample: Sample) -> Outcome | None:
    """The planner's least cost; None if the deadline came first."""
    relaxation, knobs = sample.relaxation, sample.knobs
    if sample.deadline.status:
        return None
    terms = relaxation.terms(relaxation.shapes.mixed(knobs.scale, knobs.nearness), knobs.leaving)
    made = network(terms, relaxation.arrivals(sample.length, sample.seed))
    plan = best_plan(terms, made, sample.deadline)
    if plan is None:
        return None
    nodes, scans = len(made.types), int(plan.scans[0])
    sweeping = 1.7e-9 * nodes * (len(terms.sides) + len(terms.slack))
    searching = 15e-9 * (scans + 5 * nodes) * (3 + len(made.costs) / nodes)
    return Outcome(plan_cost(made, plan) / sample.length, sweeping + searching)


@dataclass(frozen=True, eq=False)
class Sampler:
    """Samples of one region, within `work` seconds of an ordinary core."""

    relaxation: Relaxation
    region: int
    work: float
    job: Job

    def losses(self) -> tuple[list[float], bool]:
        """Fresh samples' costs under a tuned tax, and whether all the work was done."""
        tuner = replace(self, job=self.job.share(0.3))
        length, pilot = tuner._pilot()
        if pilot is None:
            return [], False
        knobs, tuned = tuner._tuned(length, pilot.loss)
        work = _SAMPLING_SHARE * self.work
        growth = min(work / _LEAST_SAMPLES / pilot.work, self._longest / length)
        count = int(np.clip(work / (pilot.work * growth), _LEAST_SAMPLES, _MOST_SAMPLES))
        found = self._solve(
            [(knobs, number) for number in range(count)], length * growth, REPORTING
        )
        # Those that end before a deadline tend to be the easy ones, so stop at the first gap.
        whole = found.index(None) if None in found else count
        losses = [outcome.loss for outcome in found[:whole] if outcome]
        return losses, tuned and whole == count

    @property
    def _longest(self) -> float:
        return _LARGEST_SAMPLE / self.relaxation.size_rate

    def _pilot(self) -> tuple[float, Outcome | None]:
        """Lengthen a sample until it takes about the work that one tuning run may."""
        first = max(_FIRST_ARRIVALS_A_TYPE * len(self.relaxation.outlets), _FIRST_ARRIVALS)
        longest = self._longest / _MOST_GROWTH
        length = min(first / self.relaxation.rate, longest)
        while (pilot := self._solve([(Knobs(), 0)], length, TUNING)[0]) is not None:
            growth = min(_TUNING_SHARE * self.work / pilot.work, longest / length)
            if growth < 1.5:
                break
            length *= min(growth, _MOST_GROWTH)
        return length, pilot

    def _tuned(self, length: float, loss: float) -> tuple[Knobs, bool]:
        """The best knobs found from the pilot's sample. False if time ran out."""
        market = self.relaxation.fluid.market
        leaving = ["leaving"] * market.is_impatient
        taxed, whole = self._climb(Knobs(), [*leaving, "scale", "nearness"], length, loss)
        if not (market.is_impatient or market.has_price_limits):
            return taxed, whole
        # Here a tax can do harm, and mostly in rare spells that a short sample does not show.
        free = taxed._replace(scale=0.0)
        if (start := self._solve([(free, 0)], length, TUNING)[0]) is None:
            return free, False
        free, also = self._climb(free, leaving, length, start.loss)
        tasks = [(free, 1), *((taxed, 1 + stream) for stream in range(_CHECKS))]
        found = [one.loss for one in self._solve(tasks, _MOST_GROWTH * length, TUNING) if one]
        if len(found) < len(tasks):
            return free, False
        untaxed, *checks = found
        best = taxed if min(checks) > _CLEAR_GAIN * untaxed else free
        return best, whole and also

    def _climb(
        self, knobs: Knobs, names: Sequence[str], length: float, loss: float
    ) -> tuple[Knobs, bool]:
        """Climb along each of these knobs in turn, from a point with this loss."""
        for name in names:

            def moved(steps: float, start: Knobs = knobs, name: str = name) -> Knobs:
                return start._replace(**{name: getattr(start, name) * _STEPS[name] ** steps})

            losses, at = {0: loss}, 0
            while abs(at) < _MOST_STEPS and (new := sorted({at - 1, at + 1} - losses.keys())):
                found = self._solve([(moved(steps), 0) for steps in new], length, TUNING)
                if None in found:
                    return moved(at), False
                losses |= {steps: one.loss for steps, one in zip(new, found, strict=True) if one}
                at = max((at, *new), key=losses.__getitem__)
            knobs, loss = moved(at), losses[at]
        return knobs, True

    def _solve(
        self, tasks: Sequence[tuple[Knobs, int]], length: float, purpose: int
    ) -> list[Outcome | None]:
        """Each pair of knobs and stream, from the checkpoint if it is there."""
        job, relaxation = self.job, self.relaxation
        samples = [
            Sample(
                relaxation, knobs, length, (job.seed, purpose, self.region, stream), job.deadline
            )
            for knobs, stream in tasks
        ]
        keys = [f"hindsight {digest(one.knobs, one.length, one.seed)}" for one in samples]
        found = [job.checkpoint.read(key, lambda row: Outcome(*map(float, row))) for key in keys]
        missing = [at for at, outcome in enumerate(found) if outcome is None]
        for at, outcome in job.workers.as_finished(
            solve_sample, [samples[at] for at in missing], lambda: job.deadline.status
        ):
            found[missing[at]] = outcome
            if outcome is not None:
                job.checkpoint.put(keys[missing[at]], list(outcome))
        return found
