"""Tuning the smoothed policy by simulation, with CMA-ES on common random numbers."""

from __future__ import annotations

import math

import numpy as np

from adp import clock
from adp.figures import figure
from adp.job import Job
from adp.models.arrays import Floats
from adp.models.pools import FluidSolution
from adp.policies.shaping import Shaper
from adp.simulation.replication import least_ticks
from adp.simulation.trials import Trials
from adp.solving.attempt import Attempt

# Each knob's natural step, then its value at each start. The starts were tuned on generated
# markets: a city, the same with match costs, a long ring, and a short ring at a large scale.
_KNOBS = {
    "narrow": (1.0, -4.5, -4.5, -4.5, -4.5),
    "middle": (0.6, -0.71, -0.89, -0.68, -2.85),
    "wide": (1.0, -2.17, -4.0, -1.11, -1.43),
    "own": (0.4, 1.18, 0.61, -1.11, 1.23),
    "own_matching": (0.5, 0.73, 0.48, -2.31, 0.74),
    "eager": (0.5, -0.86, -0.55, -0.0, -1.36),
    "knee": (0.8, 0.83, 0.88, 0.78, 1.55),
    "bar": (1.0, 0.36, 0.51, 2.42, 2.0),
    "own_by_volume": (0.15, 0.72, 0.85, 0.8, 0.8),
    "field_by_volume": (0.2, 0.52, 0.61, 0.3, 0.3),
    "eager_by_volume": (0.2, -0.32, 0.03, 0.0, -0.1),
    "pool": (0.15, 0.1, -0.1, -0.2, 0.17),
    "pool_matching": (0.15, 0.37, 0.07, 0.37, 0.13),
    "waiting": (0.3, -0.23, 0.61, 0.63, 1.0),
    "leaving": (0.3, 1.11, 0.79, 0.32, 0.87),
    "waiting_matching": (0.4, 0.85, 0.18, 0.53, 0.08),
    "leaving_matching": (0.4, 0.75, 0.67, 1.12, 0.38),
    "kink": (0.03, 0.03, 0.03, -0.04, -0.04),
    "kink_matching": (0.05, 0.02, 0.06, 0.23, 0.25),
    "tilt": (0.03, -0.03, 0.01, -0.0, 0.0),
    "toll": (0.15, 0.89, 0.85, 0.99, 1.0),
    "own_by_load": (0.15, 0.39, 0.13, 0.0, 0.0),
    "fixed_by_volume": (0.15, 0.29, 0.1, 0.0, 0.0),
}
_STEPS, *_STARTS = np.transpose(list(_KNOBS.values()))
_FIRST_SPREAD = 0.5
_POPULATION = 12
_GENERATIONS = 40
_TICKS_A_ROOT_TYPE = 8e4
_ANNOUNCEMENTS = 8


def tuned_attempt(name: str, fluid: FluidSolution, job: Job) -> Attempt:
    """The smoothed rule after a number of generations that the job's effort sets.

    One simulation scores every group of connected parts, so each has a search of its own for free.
    """
    with clock.paused():
        from cmaes import CMA

    shaper = Shaper(fluid)
    trials, groups = Trials(f"{name} smoothed", shaper, shaper.groups, job), shaper.groups.max() + 1
    usual = _TICKS_A_ROOT_TYPE * math.sqrt(len(fluid.rates))
    ticks = max(usual, 0.6 * least_ticks(fluid))
    generations = math.ceil(_GENERATIONS * job.effort * math.sqrt(usual / ticks))
    job.progress.say(f"Tuning the smoothed policy over {generations} generations")

    points = [np.tile(start, (groups, 1)) for start in _STARTS]
    starts = np.array(_STARTS)[trials.losses(points, ticks, [0] * len(points)).argmin(axis=0)]
    seeds = np.random.SeedSequence(job.seed).generate_state(groups).tolist()
    searches = [
        CMA(np.zeros(len(_STEPS)), _FIRST_SPREAD, population_size=_POPULATION, seed=seed)
        for seed in seeds
    ]
    means, status = [np.zeros_like(starts)], job.deadline.status
    for generation in range(1, 1 if status else generations + 1):
        moves = np.array([[search.ask() for search in searches] for _ in range(_POPULATION)])
        losses = trials.losses(list(starts + _STEPS * moves), ticks, [generation] * _POPULATION)
        if status := job.deadline.status:
            break
        for group, search in enumerate(searches):
            search.tell(list(zip(moves[:, group], losses[:, group], strict=True)))
        means.append(np.array([search.mean for search in searches]))
        if generation % max(1, generations // _ANNOUNCEMENTS) == 0:
            typical = figure(float(np.median(losses.sum(axis=1))), 4)
            job.progress.say(f"Generation {generation}: the trials lose about {typical}")
    rule = shaper(starts + _STEPS * _settled(means))
    status = status or ("time_limit" if job.effort < 1 else "converged")
    return Attempt("smoothed", len(fluid.rates), status, rule=rule)


def _settled(means: list[Floats]) -> Floats:
    """The last means wander about the optimum with the noise, so their average is nearer."""
    return np.asarray(np.mean(means[-max(1, len(means) // 5) :], axis=0))
