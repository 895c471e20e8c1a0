"""The losses by which parameters are tuned."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from adp.core.evaluation import TUNING
from adp.files.stored.document import digest
from adp.markets.policies.rules.rule import Rule
from adp.markets.simulator.control import controlled
from adp.markets.simulator.enumeration import exact_averages
from adp.markets.simulator.ledger import losses
from adp.markets.simulator.replication import Run, Setup
from adp.models.arrays import Floats, Ints
from adp.models.market.graph import sums_by
from adp.runtime.deadline import Deadline
from adp.runtime.job import Job

_MOST_STATES = 6000


@dataclass(frozen=True, eq=False)
class _Trial:
    build: Callable[[Floats], Rule]
    point: Floats
    seed: tuple[int, ...]
    ticks: int
    #: How to sum the losses; None to measure the queues instead.
    groups: Ints | None
    deadline: Deadline
    surcharges: Floats | float


@dataclass(frozen=True, eq=False)
class Trials:
    """Measures the rules that `build` makes from points, and remembers them in the checkpoint.

    A tuning is a deterministic walk over these figures, so a resumed one retraces its steps for
    free. Losses are summed by `groups`, a label for each type. Each waiting unit adds its type's
    `surcharges` to them.
    """

    name: str
    build: Callable[[Floats], Rule]
    groups: Ints
    job: Job
    surcharges: Floats | float = 0.0

    def losses(self, points: Sequence[Floats], ticks: float, streams: Sequence[int]) -> Floats:
        """The loss of each group at each point. Points on one stream share random numbers."""
        return self._figures(points, ticks, streams, self.groups)

    def queues(self, point: Floats, ticks: float, streams: Sequence[int]) -> Floats:
        """Each type's mean queue on each stream."""
        return self._figures([point] * len(streams), ticks, streams, None)

    def _figures(
        self, points: Sequence[Floats], ticks: float, streams: Sequence[int], groups: Ints | None
    ) -> Floats:
        job = self.job
        size = len(self.groups) if groups is None else groups.max() + 1
        shared = (int(ticks), groups, job.deadline, self.surcharges)
        trials = [
            _Trial(self.build, point, (job.seed, TUNING, stream), *shared)
            for point, stream in zip(points, streams, strict=True)
        ]
        keys = [f"{self.name} {digest(t.point, t.seed, t.ticks, size)}" for t in trials]
        results = [
            job.checkpoint.read(key, lambda entry: np.asarray(entry, np.float64).reshape(size))
            for key in keys
        ]
        missing = [at for at, result in enumerate(results) if result is None]
        for at, (found, whole) in job.workers.as_finished(_measure, [trials[n] for n in missing]):
            results[missing[at]] = found
            if whole:
                job.checkpoint.put(keys[missing[at]], found)
        return np.array(results)


def _measure(trial: _Trial) -> tuple[Floats, bool]:
    rule = trial.build(trial.point)
    if rule.is_unstable and trial.groups is not None:
        return np.full(trial.groups.max() + 1, np.inf), True
    averages = exact_averages(rule, _MOST_STATES) or controlled(
        rule, Run(Setup.of(rule), trial.seed, trial.ticks, deadline=trial.deadline)
    )
    if trial.groups is None:
        return averages.queues, not averages.cut_short
    lost = losses(rule.fluid, averages).sum(axis=0) + trial.surcharges * averages.queues
    return sums_by(trial.groups, lost), not averages.cut_short
