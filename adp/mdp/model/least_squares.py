"""Two least-squares steps of approximate policy iteration.

The first estimates a rule's bias from temporal differences. But a bias varies mostly with what no
action can change any more, and a polynomial's errors there spill into the slopes that decide. So
the second fits only the differences between actions, which it measures by rollouts.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from adp.mdp.model.basis import Bias, ModelBasis, Sample, look_ahead, next_time, worth
from adp.mdp.model.dynamics import ModelDynamics
from adp.mdp.model.exploration import Walks, sample_of
from adp.mdp.model.rules import ModelRule
from adp.mdp.model.transitions import Outcomes, States
from adp.models.arrays import Floats
from adp.runtime.job import Job

#: λ of the temporal differences. Exploration cuts the traces about as often anyway.
_TRACE_DECAY = 0.9
#: As a share of the mean diagonal. It only settles the weights of features that repeat others.
_RIDGE = 1e-7
#: Rows that are gathered for one product of matrices.
_ROWS_AT_ONCE = 4000
_BATCHES_AT_ONCE = 32
#: For a projection, which has no noise to average out.
_STATES_A_TERM = 20


def linear_parts(
    dynamics: ModelDynamics, basis: ModelBasis, outcomes: Outcomes, time: int
) -> tuple[Floats, Floats]:
    """`look_ahead` as a constant for each pair, and a row to multiply by the weights."""
    later = next_time(dynamics, time)
    constants = look_ahead(dynamics, None, outcomes, time)
    if later == dynamics.model.horizon:
        return constants, np.zeros((len(constants), basis.size))
    return constants, (dynamics.model.discount or 1.0) * basis.expected(outcomes, later)


def fit_temporal_differences(
    dynamics: ModelDynamics, basis: ModelBasis, walks: Walks, fading: float, job: Job
) -> Bias:
    """LSTD(λ), with each next state's features replaced by their exact expectation.

    Runs that drift have no bias under the average reward, and a fit of one would value a long
    queue above a short one. `fading` is then a discount that stands in.
    """
    is_average = dynamics.model.criterion.name == "average"
    decay = _TRACE_DECAY * (dynamics.model.discount or 1.0)
    system = np.zeros((basis.size, basis.size + 1))
    for visits in walks:
        trace = np.zeros((len(visits[0].states), basis.size))
        together = max(_ROWS_AT_ONCE // len(trace), 1)
        for first in range(0, len(visits), together):
            traces = []
            rows = []
            for visit in visits[first : first + together]:
                features = basis.matrix(visit.states, visit.time)
                rewards, onward = linear_parts(dynamics, basis, visit.outcomes, visit.time)
                trace = features + decay * visit.follows[:, None] * trace
                traces.append(trace)
                rows.append(np.column_stack([features - fading * onward, rewards]))
                if is_average:  # The constant changes no action, so its place carries the gain.
                    rows[-1][:, 0] = 1.0
            system += np.vstack(traces).T @ np.vstack(rows)
            if job.deadline.status:
                break
    return Bias(basis, _solve(system[:, :-1], system[:, -1], _RIDGE))


def project(dynamics: ModelDynamics, bias: Bias, basis: ModelBasis, walks: Walks) -> Bias:
    """The bias in another basis, as nearly as that allows where the walks went."""
    if bias.basis is basis:
        return bias
    sample = sample_of(walks, _STATES_A_TERM * basis.size + _ROWS_AT_ONCE)
    features = np.vstack([basis.matrix(states, time) for states, time in sample])
    values = np.concatenate([worth(dynamics, bias, states, time) for states, time in sample])
    return Bias(basis, _solve(features.T @ features, features.T @ values, _RIDGE))


@dataclass(frozen=True, eq=False)
class Advantages:
    """The normal equations of the weights that best explain rollouts of so many `steps`."""

    gram: Floats
    moments: Floats
    steps: int

    def plus(self, other: Advantages | None, share: float = 1.0) -> Advantages:
        """With other rollouts, which count for this share."""
        if other is None:
            return self
        gram = self.gram + share * other.gram
        return Advantages(gram, self.moments + share * other.moments, self.steps + other.steps)

    def fit(self, prior: Bias, ridge: float) -> Bias:
        """Those weights, held towards `prior` by a share of the mean diagonal."""
        change = _solve(self.gram, self.moments - self.gram @ prior.weights, ridge)
        return Bias(prior.basis, prior.weights + change)


def measure_advantages(
    dynamics: ModelDynamics,
    rule: ModelRule,
    control: Bias,
    sample: Sample,
    length: int,
    seed: tuple[int, ...],
    job: Job,
) -> Advantages:
    """From each state, try the rule's action and the next two, and then follow it for `length`.

    The three runs share their noise, and use `control` as a control variate and as their end value.
    """

    def measure(number: int) -> tuple[Floats, Floats, int]:
        states, time = sample[number]
        if job.deadline.status:
            return np.empty((0, control.basis.size)), np.empty(0), 0
        random = np.random.default_rng((job.seed, *seed, number))
        count = len(states)
        ranking = rule.rank(dynamics, states, time)
        ranks = (0, 1, 1 + random.geometric(0.7, count))
        tried = [ranking.outcomes(np.zeros(count, np.int64) + rank) for rank in ranks]
        uniforms = random.random(count)
        onward = np.stack([each.targets[each.draw(uniforms)] for each in tried])
        errors, steps = _roll_out(
            dynamics, rule, control, onward, next_time(dynamics, time), length, random
        )
        rows = np.stack([linear_parts(dynamics, control.basis, each, time)[1] for each in tried])
        gains = np.einsum("bnf,f->bn", rows, control.weights) + errors
        # Against the mean of the three, since an error in the first would be shared by two rows.
        return (
            np.vstack(rows - rows.mean(axis=0)),
            (gains - gains.mean(axis=0)).ravel(),
            steps + count,
        )

    size = control.basis.size
    total = Advantages(np.zeros((size, size)), np.zeros(size), 0)
    for first in range(0, len(sample), _BATCHES_AT_ONCE):
        batches = range(len(sample))[first : first + _BATCHES_AT_ONCE]
        rows, gains, steps = zip(*job.workers.map(measure, batches), strict=True)
        matrix = np.vstack(rows)
        total = total.plus(
            Advantages(matrix.T @ matrix, np.concatenate(gains) @ matrix, sum(steps))
        )
    return total


def _roll_out(
    dynamics: ModelDynamics,
    rule: ModelRule,
    control: Bias,
    states: States,
    time: int,
    length: int,
    random: np.random.Generator,
) -> tuple[Floats, int]:
    """The discounted temporal-difference errors from `states[branch, run]` on, and their count.

    A run ends when its branches meet, since from then on they would add the same.
    """
    branches, count, width = states.shape
    discount = dynamics.model.discount or 1.0
    totals = np.zeros((branches, count))
    alive = np.arange(count)
    steps = 0
    for step in range(length):
        apart = (states != states[0]).any(axis=(0, 2))
        alive = alive[apart]
        if time == dynamics.model.horizon or not len(alive):
            break
        here = np.ascontiguousarray(states[:, apart]).reshape(-1, width)
        outcomes = rule.rank(dynamics, here, time).outcomes()
        errors = look_ahead(dynamics, control, outcomes, time) - worth(
            dynamics, control, here, time
        )
        steps += len(here)
        totals[:, alive] += discount ** (step + 1) * errors.reshape(branches, -1)
        drawn = outcomes.draw(np.tile(random.random(len(alive)), branches))
        states = outcomes.targets.take(drawn, axis=0).reshape(branches, -1, width)
        time = next_time(dynamics, time)
    return totals, steps


def _solve(matrix: Floats, right: Floats, ridge: float) -> Floats:
    size = np.abs(np.diagonal(matrix)).mean() or 1.0
    return np.asarray(np.linalg.solve(matrix + ridge * size * np.eye(len(right)), right))
