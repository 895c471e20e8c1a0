"""Tuning the smoothed policy by simulation, with simultaneous perturbations (SPSA)."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from adp.files.stored.document import digest
from adp.methods.attempt import Attempt
from adp.models.arrays import Floats
from adp.models.market.fluid_solution import FluidSolution
from adp.models.market.graph import sums_by
from adp.policies.rules.shaping import NAMES, Shaper
from adp.runtime.figures import figure
from adp.runtime.job import Job
from adp.simulation.evaluation import Estimate
from adp.simulation.replication import least_ticks
from adp.simulation.trials import Trials

# Each knob's natural step, then its value at each start. The starts were tuned on generated
# markets: a city, the same with match costs, a long ring, and a short ring at a large scale.
_KNOBS = {
    "matching own": (0.5, 0.37, 0.64, -1.36, 0.95),
    "matching pool": (0.15, 0.37, 0.19, 0.01, 0.1),
    "matching waiting": (0.4, 0.46, 0.17, 0.18, -0.13),
    "matching leaving": (0.4, 1.04, 0.96, 0.92, 0.39),
    "matching kink": (0.02, -0.01, 0.02, 0.06, 0.11),
    "matching first_offset": (0.3, 1.19, 1.46, 1.0, 1.0),
    "matching later_offset": (0.3, 0.56, 0.36, 0.5, 0.5),
    "pricing own": (0.4, 0.92, 0.7, -1.25, 1.48),
    "pricing pool": (0.15, 0.3, 0.16, -0.07, 0.14),
    "pricing waiting": (0.3, -0.5, -0.26, 0.58, 0.88),
    "pricing leaving": (0.3, 1.43, 1.29, 0.31, 0.9),
    "pricing kink": (0.03, 0.02, 0.03, -0.03, -0.03),
    "pricing first_offset": (0.3, 0.78, 0.67, 1.0, 1.0),
    "pricing later_offset": (0.3, 0.66, 0.19, 0.5, 0.5),
    "near_diffusion": (0.6, -2.08, -1.48, -0.67, -2.65),
    "far_diffusion": (0.7, -1.42, -2.61, -0.94, -1.83),
    "overlap": (0.5, 0.61, 0.86, -0.04, -0.03),
    "eager": (0.5, -0.1, -0.88, 0.17, -1.09),
    "knee": (0.8, 0.74, 1.1, 1.23, 1.16),
    "bar": (0.03, 0.03, -0.0, -0.01, -0.0),
    "diffusion_by_volume": (0.2, 0.5, 0.48, 0.23, 0.4),
    "own_by_volume": (0.15, 0.75, 0.78, 0.64, 0.78),
    "fixed_by_volume": (0.15, 0.23, 0.36, 0.0, -0.02),
    "eager_by_volume": (0.2, -0.4, 0.0, 0.08, -0.09),
    "own_by_load": (0.15, 0.43, 0.14, -0.02, -0.07),
    "tilt": (0.03, -0.02, 0.0, 0.0, -0.0),
    "toll": (0.15, 0.97, 0.99, 0.99, 0.88),
}
_STEPS, *_STARTS = np.transpose([_KNOBS[name] for name in NAMES])
_PROBE, _FIRST_STRIDE, _HALF_LIFE = 0.4, 0.4, 15
_PAIRS = 6
_ROUNDS = 56
_OFFSET_ROUNDS, _FIRST_OFFSET_ROUNDS, _STREAMS = 10, 3, 4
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
    points = np.array([np.tile(start, (shaper.groups.max() + 1, 1)) for start in _STARTS])
    start = _best(trials, points, 2 * ticks)
    offsets = _offsets(shaper, trials, start, ticks, min(_OFFSET_ROUNDS, 2 * rounds))
    trials, path = _shifted(shaper, trials, *offsets), [start]
    for point, loss in itertools.islice(descent(trials, start, ticks), rounds):
        path.append(point)
        if (len(path) - 1) % max(1, rounds // _ANNOUNCEMENTS) == 0:
            job.progress.say(f"Round {len(path) - 1}: the trials lose about {figure(loss, 4)}")
    # The last points wander about the optimum with the noise, so their average is nearer to it.
    tuned = np.mean(path[-max(1, len(path) // 3) :], axis=0)
    # Where the start was already right, tuning has only added noise.
    untuned = np.where(["offset" in name for name in NAMES], 0.0, start)
    if not job.deadline.status:
        tuned = _best(trials, np.array([tuned, untuned]), ticks * (1 + rounds / 6))
    status = job.deadline.status or ("time_limit" if job.effort < 1 else "converged")
    return Attempt("smoothed", len(fluid.rates), status, rule=trials.build(tuned))


def _best(trials: Trials, points: Floats, ticks: float) -> Floats:
    """For each group, its row of the point at which it loses least."""
    best = trials.losses(list(points), ticks, [0] * len(points)).argmin(axis=0)
    return np.asarray(points[best, np.arange(len(best))])


def _offsets(shaper: Shaper, trials: Trials, point: Floats, ticks: float, rounds: int) -> Floats:
    """Constants that take over the mean of the field, as learnt first and later.

    Where random arrivals call for other prices than the fluid ones, the rule can only reach them
    by keeping a standing queue. An offset gives the same prices without the wait.
    """
    offsets = np.zeros((2, len(shaper.groups)))
    for done in range(rounds):
        streams = range(_STREAMS * done + 1, _STREAMS * (done + 1) + 1)
        queues = _shifted(shaper, trials, *offsets).queues(point, ticks, streams)
        if trials.job.deadline.status:
            break
        fields = Estimate.of(np.array([shaper.mean_field(point, run) for run in queues]))
        # Only the part that stands out from the noise is kept.
        noise, whole = (sums_by(shaper.groups, v**2) for v in (fields.error / 2, fields.mean))
        shares = np.maximum(1 - noise / (whole + 1e-300), 0.0)
        offsets[int(done >= _FIRST_OFFSET_ROUNDS)] += shares[shaper.groups] * fields.mean
    return offsets


def _shifted(shaper: Shaper, trials: Trials, first: Floats, later: Floats) -> Trials:
    name = f"{trials.name} {digest(first, later)}"
    return replace(trials, name=name, build=shaper.with_offsets(first, later))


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
