"""Policy evaluation by regression: a bias fitted to the states that a policy visits.

The bias is a quadratic in near pairs of queues, plus a spline of each queue,
 so its scores are additive. It is fitted by
least-squares temporal differences: T less the gain is made orthogonal to every feature.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import reduce

import numpy as np

from adp.models.arrays import Floats
from adp.models.dynamics.process import Process
from adp.processes.kernel import Sample
from adp.processes.neighbours import near_pairs
from adp.processes.rule import LEVELS, Additive

_KNOTS = np.array([1, 2, 4, 8, 16, 32])
#: The states whose features are held at once.
_CHUNK = 2500
#: A share of each feature's squared moves, added to keep rare features from swinging.
_RIDGE = 2e-2
#: In steps. Without a lag the equations are at times nearly singular.
LAG = 300.0


@dataclass(frozen=True, eq=False)
class Moments:
    """The sums from which a critic is fitted. Those of several samples add up.

    With the features φ (the first is 1), their drift Aφ and the tests ψ = φ − lag·Aφ, `matrix` is
    the integral of ψ·(−1, Aφ) over time, and `right` that of −ψ·profit.
    """

    matrix: Floats
    right: Floats

    def after(self, earlier: Moments | None, memory: float) -> Moments:
        """These sums, and `memory` times earlier ones."""
        if earlier is None:
            return self
        pairs = zip(vars(self).values(), vars(earlier).values(), strict=True)
        return Moments(*(new + memory * old for new, old in pairs))


def moments(process: Process, sample: Sample) -> Moments:
    """The sums over one sample."""
    ends = range(_CHUNK, len(sample.spans), _CHUNK)
    chunks = (Sample(*arrays) for arrays in zip(*(np.split(a, ends) for a in sample), strict=True))
    parts = (_moments(process, chunk, LAG * sample.spans.mean()) for chunk in chunks)
    sums = reduce(lambda total, part: part.after(total, 1.0), parts)
    first, second = near_pairs(process)
    moves = sample.spans @ sample.flows @ process.steps**2 + 1
    knots = [np.full(len(_knots(process, k)), count) for k, count in enumerate(moves)]
    ridge = np.concatenate([[0.0], moves, moves[first] + moves[second], *knots])
    return Moments(sums.matrix - _RIDGE * np.diag(ridge), sums.right)


def _moments(process: Process, sample: Sample, lag: float) -> Moments:
    states = sample.states
    steps = process.steps * 1.0
    first, second = near_pairs(process)
    lengths = states * 1.0
    speeds = sample.flows @ steps
    features = [np.ones((len(states), 1)), lengths, lengths[:, first] * lengths[:, second]]
    paired = lengths[:, first] * speeds[:, second] + lengths[:, second] * speeds[:, first]
    drifts = [-features[0], speeds, paired + sample.flows @ (steps[:, first] * steps[:, second])]
    for queue, length in enumerate(states.T):
        moving = np.flatnonzero(steps[:, queue])
        changes = _spline_changes(process, queue)[:, moving][np.minimum(length, LEVELS)]
        features.append(np.minimum(length[:, None], _knots(process, queue)))
        drifts.append(np.einsum("nj,njk->nk", sample.flows[:, moving], changes))
    drift = np.hstack(drifts)
    tests = np.hstack(features)
    tests[:, 1:] -= lag * drift[:, 1:]
    tests *= sample.spans[:, None]
    return Moments(tests.T @ drift, -sample.rewards @ tests)


def fit_critic(process: Process, sums: Moments) -> tuple[float, Additive]:
    """The gain, and each jump's score by the fitted bias."""
    try:
        weights = np.linalg.solve(sums.matrix, sums.right)
    except np.linalg.LinAlgError:
        weights = np.zeros(len(sums.right))
    size = len(process.queues)
    upper = near_pairs(process)
    linear, pairs, splines = np.split(weights[1:], [size, size + len(upper[0])])
    square = np.zeros((size, size))
    square[upper] = pairs
    scores = quadratic_scores(process, linear, square)
    for queue in range(size):
        own, splines = np.split(splines, [len(_knots(process, queue))])
        changes = _spline_changes(process, queue) @ own
        scores.base[:] += changes[0]
        scores.steps[queue, :-1] += np.diff(changes, axis=0)
    return float(weights[0]), scores


def quadratic_scores(process: Process, linear: Floats, square: Floats) -> Additive:
    """The scores of the bias linear·q + q·square·q."""
    steps = process.steps
    base = steps @ linear + np.einsum("jk,kl,jl->j", steps, square, steps)
    return Additive.affine(base, (square + square.T) @ steps.T)


def _knots(process: Process, queue: int) -> Floats:
    """Knots so low that no jump from LEVELS or above changes min(q, knot)."""
    highest = min(LEVELS + min(process.steps[:, queue].min(), 0), process.caps[queue] - 1)
    return np.asarray(_KNOTS[highest >= _KNOTS], np.float64)


def _spline_changes(process: Process, queue: int) -> Floats:
    """By length, jump and knot: the change in min(q, knot)."""
    lengths = np.arange(LEVELS + 1)[:, None, None]
    knots = _knots(process, queue)
    after = np.minimum(lengths + process.steps[:, queue, None], knots)
    return np.asarray(after - np.minimum(lengths, knots))
