"""What a rule earns, from independent runs that move together, a batch of them at a time.

Each step counts its expected reward, and not the one drawn. A bias h can serve as a control
variate: a step then counts reward + γ·E h(next state) − h(state), whose mean is the same and whose
variance vanishes as h nears the rule's own bias. Equal seeds give all rules the same noise.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from adp.core.estimates import Estimate
from adp.core.evaluation import Evaluation, drift_status
from adp.mdp.model.basis import Bias, look_ahead, next_time, worth
from adp.mdp.model.dynamics import ModelDynamics
from adp.mdp.model.rules import ModelRule
from adp.mdp.model.transitions import States
from adp.models.arrays import Floats
from adp.runtime.job import Job


@dataclass(frozen=True)
class SimulationTuning:
    """The constants of the simulation."""

    #: Runs are averaged in this many groups, by which evaluations are paired.
    groups: int = 32
    #: Runs in a batch. Fewer would leave the time to Python's overhead of about 50 µs a step.
    most_in_a_batch: int = 1024
    #: The length of a run for the average reward. Longer runs forget the start, but are fewer.
    steps: int = 1500
    #: The share of such a run that is left out at its beginning.
    warm_up: float = 0.2
    #: Each run's counted steps begin and end up to this much later, which evens out any period.
    jitter: int = 60
    #: A run is at least so long. If the time limit ends it sooner, it counts as unsettled.
    least_steps: int = 240
    #: Runs whose halves differ by this many half-widths, three standard errors, are continued.
    drift: float = 1.5
    #: They become this many times as long and as few, at most `extensions` times.
    growth: int = 4
    extensions: int = 2
    #: Once money is worth this little, runs end at random instead, which leaves no bias.
    least_weight: float = 1e-3


TUNING = SimulationTuning()
#: For choosing among rules. Its runs are too short to say whether they settled, and do not.
SCREENING = SimulationTuning(steps=500, extensions=0)
#: Whatever the time limit, a run has so many steps, so that there is a figure to report.
_FEWEST_STEPS = 20


@dataclass(frozen=True, eq=False, repr=False)
class ModelEvaluation(Evaluation):
    """An evaluation whose cautions speak of rewards, since a model need have no queues."""

    cautions: ClassVar[dict[str, str]] = Evaluation.cautions | {
        "unstable": "The cost of a step grows without end under this policy, so it has no "
        "long-run average."
    }


@dataclass(frozen=True, eq=False)
class _Runs:
    """Each run's profit and last state; and for the average, its mean reward in each half."""

    profits: Floats
    states: States
    steps: int
    halves: Floats
    sizes: Floats


@dataclass(frozen=True, eq=False)
class Simulation:
    """Runs of a `rule`. `seed` follows the job's own. `is_finite` says that the states end.

    The runs begin at the model's start, or in turn at each of `starts`.
    """

    dynamics: ModelDynamics
    rule: ModelRule
    job: Job
    seed: tuple[int, ...]
    control: Bias | None = None
    is_finite: bool = False
    tuning: SimulationTuning = TUNING
    starts: States | None = None

    def evaluate(self, events: float) -> Evaluation:
        """The profit from about so many steps, or from the fewest that give an interval."""
        criterion = self.dynamics.model.criterion
        tuning = self.tuning
        if criterion.name == "average":
            return self._average(events)
        length = criterion.horizon or math.log(tuning.least_weight, criterion.discount or 0.5) + 1
        runs = self._run(self._starts(events / length), 0, 0)
        return self._evaluation(runs, runs.steps, "ok")

    def _average(self, events: float) -> Evaluation:
        tuning = self.tuning
        length = max(min(tuning.steps, int(events) // tuning.groups), tuning.least_steps)
        states = self._starts(events / length)
        steps = 0
        for stage in range(tuning.extensions + 1):
            runs = self._run(states, length, stage)
            steps += runs.steps
            if not tuning.extensions:
                return self._evaluation(_cautious(runs), steps, "ok")
            change = Estimate.of(runs.halves[:, 1] - runs.halves[:, 0])
            # A periodic chain's halves differ by up to one step's reward in each.
            slack = 2 * runs.sizes.mean() / length
            if abs(change.mean) <= tuning.drift * change.error + slack or self.job.deadline.status:
                is_long = runs.steps >= tuning.least_steps * len(runs.profits)
                return self._evaluation(runs, steps, "ok" if is_long else "unsettled")
            states = runs.states[: len(self._starts(len(states) / tuning.growth))]
            length *= tuning.growth
        decline = runs.halves[:, 0] - runs.halves[:, 1]
        # These runs began well after the start, so their growth is set against a fresh run's.
        fate = drift_status(decline, runs.sizes / 2, not self.is_finite)
        return self._evaluation(runs, steps, fate or "unsettled")

    def _evaluation(self, runs: _Runs, steps: int, status: str) -> Evaluation:
        groups = self.tuning.groups
        whole = len(runs.profits) // groups * groups
        profits = runs.profits[:whole].reshape(-1, groups).mean(axis=0)
        return ModelEvaluation.of_runs(
            profits, steps, status if status != "ok" else self.job.deadline.status or status
        )

    def _starts(self, runs: float) -> States:
        groups = self.tuning.groups
        starts = self.dynamics.start if self.starts is None else self.starts
        return starts[np.arange(groups * max(round(runs / groups), 1)) % len(starts)]

    def _run(self, states: States, length: int, stage: int) -> _Runs:
        groups = self.tuning.groups
        # Two batches at least, for two cores. Their size depends on the model alone.
        size = min(self.dynamics.batch, self.tuning.most_in_a_batch, len(states) // 2)
        size = groups * max(size // groups, 1)

        def run_batch(first: int) -> _Runs | None:
            if first and self.job.deadline.status:
                return None
            random = np.random.default_rng((self.job.seed, *self.seed, stage, first))
            batch = states[first : first + size]
            return self._long_runs(batch, length, random) if length else self._totals(batch, random)

        done = [
            runs for runs in self.job.workers.map(run_batch, range(0, len(states), size)) if runs
        ]
        joined = {
            name: np.concatenate([getattr(runs, name) for runs in done])
            for name in ("profits", "states", "halves", "sizes")
        }
        return replace(done[0], steps=sum(runs.steps for runs in done), **joined)

    def _step(self, states: States, time: int, uniforms: Floats) -> tuple[Floats, Floats, States]:
        """Each run's expected reward, that with the control variate, and its next state."""
        outcomes = self.rule.rank(self.dynamics, states, time).outcomes()
        counted = look_ahead(self.dynamics, self.control, outcomes, time)
        if self.control:
            counted = counted - worth(self.dynamics, self.control, states, time)
        return outcomes.rewards, counted, outcomes.targets.take(outcomes.draw(uniforms), axis=0)

    def _long_runs(self, states: States, length: int, random: np.random.Generator) -> _Runs:
        tuning = self.tuning
        count = len(states)
        rewards = np.empty((length, count))
        counted = np.empty((length, count))
        for step in range(length):
            if step >= _FEWEST_STEPS and self.job.deadline.status:
                length = step
                break
            rewards[step], counted[step], states = self._step(states, 0, random.random(count))
        jitter = min(tuning.jitter, length // 4)
        begins = int(tuning.warm_up * length) + random.integers(jitter, size=count)
        ends = length - random.integers(jitter, size=count)
        totals = np.cumsum(counted[:length], axis=0)
        runs = np.arange(count)
        profits = (totals[ends - 1, runs] - totals[begins - 1, runs]) / (ends - begins)
        kept = rewards[int(tuning.warm_up * length) : length]
        halves = np.column_stack([half.mean(axis=0) for half in np.array_split(kept, 2)])
        return _Runs(profits, states, length * count, halves, np.abs(kept).mean(axis=0))

    def _totals(self, states: States, random: np.random.Generator) -> _Runs:
        model = self.dynamics.model
        discount = model.discount or 1.0
        count = len(states)
        totals = worth(self.dynamics, self.control, states, 0)
        alive = np.arange(count)
        weight = 1.0
        time = steps = 0
        while len(alive) and time != model.horizon:
            _, counted, states = self._step(states, time, random.random(count)[alive])
            totals[alive] += weight * counted
            steps += len(alive)
            time = next_time(self.dynamics, time)
            if model.horizon or weight > self.tuning.least_weight:
                weight *= discount
            else:
                survives = random.random(count)[alive] < discount
                alive = alive[survives]
                states = states[survives]
        return _Runs(totals, states, steps, np.empty((0, 2)), np.empty(0))


def _cautious(runs: _Runs) -> _Runs:
    """The runs with their plain rewards as their profits, if those are clearly lower.

    A control variate presumes that a run forgets its start, and so can hide a growing cost.
    """
    plain = runs.halves.mean(axis=1)
    excess = Estimate.of(runs.profits - plain)
    return replace(runs, profits=plain) if excess.mean > 2 * excess.error else runs
