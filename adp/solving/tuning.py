"""Tuning the smoothed policy by simulation, with simultaneous perturbations (SPSA)."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator

import numpy as np

from adp.figures import figure
from adp.job import Job
from adp.models.arrays import Floats
from adp.models.pools import FluidSolution
from adp.policies.shaping import NAMES, Shaper
from adp.simulation.replication import least_ticks
from adp.simulation.trials import Trials
from adp.solving.attempt import Attempt

# Each knob's natural step, then its value at each start. The starts were tuned on generated
# markets: a city, the same with match costs, a long ring, and a short ring at a large scale.
_KNOBS = {
    "matching own": (0.5, 0.8, 0.96, -1.36, 0.95),
    "matching pool": (0.15, 0.28, 0.08, 0.01, 0.1),
    "matching waiting": (0.4, 0.7, 0.04, 0.18, -0.13),
    "matching leaving": (0.4, 0.6, 0.69, 0.92, 0.39),
    "matching kink": (0.02, 0.0, 0.03, 0.06, 0.11),
    "pricing own": (0.4, 0.82, 1.06, -1.25, 1.48),
    "pricing pool": (0.15, 0.22, 0.04, -0.07, 0.14),
    "pricing waiting": (0.3, -0.27, 0.17, 0.58, 0.88),
    "pricing leaving": (0.3, 1.19, 0.91, 0.31, 0.9),
    "pricing kink": (0.03, 0.02, 0.04, -0.03, -0.03),
    "near_diffusion": (0.6, -1.77, -1.34, -0.67, -2.65),
    "far_diffusion": (0.7, -1.77, -3.1, -0.94, -1.83),
    "overlap": (0.5, 0.82, 1.01, -0.04, -0.03),
    "eager": (0.5, -0.48, -0.69, 0.17, -1.09),
    "knee": (0.8, 0.19, 1.11, 1.23, 1.16),
    "bar": (0.03, 0.03, 0.02, -0.01, -0.0),
    "diffusion_by_volume": (0.2, 0.53, 0.5, 0.23, 0.4),
    "overlap_by_volume": (0.15, 0.92, 1.04, 0.95, 1.07),
    "own_by_volume": (0.15, 0.83, 0.93, 0.64, 0.78),
    "fixed_by_volume": (0.15, 0.28, 0.21, 0.0, -0.02),
    "eager_by_volume": (0.2, -0.3, 0.17, 0.08, -0.09),
    "own_by_load": (0.15, 0.49, 0.2, -0.02, -0.07),
    "tilt": (0.03, -0.02, 0.01, 0.0, -0.0),
    "toll": (0.15, 0.99, 0.87, 0.99, 0.88),
}
_STEPS, *_STARTS = np.transpose([_KNOBS[name] for name in NAMES])
_PROBE, _FIRST_STRIDE, _HALF_LIFE = 0.4, 0.4, 15
_PAIRS = 6
_ROUNDS = 60
_TICKS_A_ROOT_TYPE = 5e4
_ANNOUNCEMENTS = 6


def tuned_attempt(name: str, fluid: FluidSolution, job: Job) -> Attempt:
    """The smoothed rule after a number of rounds that the job's effort sets.

    One simulation scores every group of connected parts, so each is tuned on its own for free.
    """
    shaper = Shaper(fluid)
    trials = Trials(f"{name} smoothed", shaper, shaper.groups, job)
    usual = _TICKS_A_ROOT_TYPE * math.sqrt(len(fluid.rates))
    ticks = max(usual, 0.5 * least_ticks(fluid))
    rounds = math.ceil(_ROUNDS * job.effort * math.sqrt(usual / ticks))
    job.progress.say(f"Tuning the smoothed policy over {rounds} rounds")
    points = [np.tile(start, (shaper.groups.max() + 1, 1)) for start in _STARTS]
    path = [np.array(_STARTS)[trials.losses(points, 2 * ticks, [0] * len(points)).argmin(axis=0)]]
    for point, loss in itertools.islice(descent(trials, path[0], ticks), rounds):
        path.append(point)
        if (len(path) - 1) % max(1, rounds // _ANNOUNCEMENTS) == 0:
            job.progress.say(f"Round {len(path) - 1}: the trials lose about {figure(loss, 4)}")
    # The last points wander about the optimum with the noise, so their average is nearer to it.
    rule = shaper(np.mean(path[-max(1, len(path) // 3) :], axis=0))
    status = job.deadline.status or ("time_limit" if job.effort < 1 else "converged")
    return Attempt("smoothed", len(fluid.rates), status, rule=rule)


def descent(trials: Trials, point: Floats, ticks: float) -> Iterator[tuple[Floats, float]]:
    """Each new point, with the mean loss of the trials that led to it, until the deadline.

    A pair of trials steps both ways along a random direction, on the same random numbers. Their
    difference is free of curvature and of most of the noise.
    """
    random = np.random.default_rng(trials.job.seed)
    for done in itertools.count():
        if trials.job.deadline.status:
            return
        directions = random.standard_normal((_PAIRS, *point.shape))
        probes = point + _PROBE * _STEPS * np.concatenate([directions, -directions])
        streams = [1 + _PAIRS * done + pair for pair in range(_PAIRS)]
        losses = trials.losses(list(probes), ticks, 2 * streams)
        if trials.job.deadline.status:
            return
        rises = losses[:_PAIRS] - losses[_PAIRS:]
        rises /= np.sqrt((rises**2).mean(axis=0)) + 1e-300
        stride = _FIRST_STRIDE / (1 + done / _HALF_LIFE)
        point = point - stride * _STEPS * (rises[..., None] * directions).mean(axis=0)
        yield point, float(losses.sum(axis=1).mean())
