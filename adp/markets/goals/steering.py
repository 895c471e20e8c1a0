"""Trying multipliers until a policy just meets the goals."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from adp.markets.goals.goals import FLOORS, MATCHES, WAIT, Goals
from adp.markets.goals.leaning import cost_of_waiting
from adp.markets.goals.multipliers import MultiplierSearch
from adp.markets.goals.relaxation import Relaxation
from adp.markets.simulator.outcome import MarketEvaluation
from adp.models.arrays import Floats
from adp.models.market.fluid_solution import FluidSolution
from adp.models.market.graph import groups
from adp.models.market.market import CUSTOMER
from adp.models.market.scales import sensitivities
from adp.runtime.job import Job


@dataclass(frozen=True)
class SteeringTuning:
    """The constants of the search."""

    #: A simulated slack is aimed this many half-widths above 0, so that fresh seeds confirm it.
    #: Among n goals that have a price, chance would miss some, so `margin_growth`·ln n is added.
    margin: float = 1.1
    margin_growth: float = 0.2
    #: The search ends within this many half-widths of that aim.
    window: float = 0.6
    #: For an exact evaluation, this share of the target stands in for a half-width.
    exact_error: float = 1e-7
    #: The wait falls about as this power of what waiting costs. It sets only the first step.
    wait_elasticity: float = 0.8
    #: A wait counts as at least this share of its limit, which bounds the step back from 0.
    least_wait: float = 0.25
    #: If three trials lie within this share of each other and still miss, the policy jumps there.
    jump_width: float = 1e-4


TUNING = SteeringTuning()


@dataclass(frozen=True, eq=False)
class Probe:
    """A policy that was made for some `multipliers`, and evaluated. `found` is whatever else."""

    multipliers: Floats
    policy: Any
    evaluation: MarketEvaluation
    found: Any = None


def steer(
    goals: Goals,
    probe: Callable[[Floats], Probe],
    start: Relaxation,
    most: Floats,
    trials: int,
    job: Job,
    repeats: float = math.inf,
) -> list[Probe]:
    """Probe multipliers up to `most`, from those of `start`, until the goals are just met.

    It also ends once they have been met, and so many `repeats` found earlier figures again.
    """
    probes = [probe(start.multipliers)]
    search = MultiplierSearch(_curvature(goals, start.fluid, probes[0].evaluation), most)
    while len(probes) < trials and not job.deadline.status:
        here = probes[-1].multipliers
        slacks, errors = _slacks(goals, probes[-1].evaluation)
        if probes[-1].evaluation.events:  # A half-width from a few runs is noisy itself.
            errors = np.median([_slacks(goals, one.evaluation)[1] for one in probes[-3:]], axis=0)
        priced = max(int(np.count_nonzero(here)), 1)
        aims = (TUNING.margin + TUNING.margin_growth * math.log(priced)) * errors
        if (slacks >= 0).all() and abs(here @ (slacks - aims)) <= TUNING.window * (here @ errors):
            break
        runs = [earlier.evaluation for earlier in probes]
        repeated = len(runs) - len({round(float(run.matches.mean), 9) for run in runs})
        if repeated >= repeats and any(run.meets_goals for run in runs):
            break
        search.record(here, slacks)
        there = search.propose(aims)
        recent = [earlier.multipliers for earlier in probes[-3:]]
        is_jump = len(probes) > 3 and np.allclose(recent, there, rtol=TUNING.jump_width, atol=0)
        if is_jump or np.allclose(there, here, rtol=1e-12, atol=0):
            break
        probes.append(probe(there))
    return probes


def best_probe(goals: Goals, probes: list[Probe], is_strict: bool = True) -> Probe:
    """Of those that meet the goals, the one that earns most. If none does, the nearest.

    Unless `is_strict`, an exact figure may miss a goal by rounding.
    """

    def merit(probe: Probe) -> tuple[bool, float, float]:
        run = probe.evaluation
        slacks, errors = _slacks(goals, run)
        # A lucky sample must not win. The last has passed the search's own test, if any has.
        needs_margin = run.events > 0 and probe is not probes[-1]
        wanted = needs_margin * (TUNING.margin - TUNING.window) * errors * (probe.multipliers > 0)
        shortfalls = np.maximum(wanted - slacks, 0.0) / _sizes(goals, run)
        is_excused = run.meets_goals and not (is_strict or run.events)
        return run.stable, 0.0 if is_excused else -shortfalls.sum(), float(run.objective.mean)

    return max(probes, key=merit)


def _slacks(goals: Goals, evaluation: MarketEvaluation) -> tuple[Floats, Floats]:
    """The slacks and their half-widths. The wait's is rescaled to be near linear in its price."""
    found = goals.slacks(evaluation)
    factors = np.ones(len(goals.targets))
    if limit := goals.targets[WAIT]:
        factors[WAIT] = 1 / max(goals.achieved(evaluation).mean[WAIT] / limit, TUNING.least_wait)
    least = TUNING.exact_error * _sizes(goals, evaluation) * (goals.targets > 0)
    return factors * found.mean, np.maximum(factors * found.error, least)


def _sizes(goals: Goals, evaluation: MarketEvaluation) -> Floats:
    """The targets in the units of the slacks, kept above 0."""
    sizes = goals.targets.copy()
    sizes[WAIT] *= goals.customers_admitted(evaluation)
    return np.maximum(sizes, 1e-300)


def _curvature(goals: Goals, fluid: FluidSolution, evaluation: MarketEvaluation) -> Floats:
    """A first guess at d slacks / d multipliers.

    A reward r for each arrival moves a type's rate by its slope times r, less what its pool's
    price must move to keep both sides level.
    """
    market = fluid.market
    rewards = np.zeros((len(market.types), len(goals.targets)))
    rewards[:, MATCHES] = market.sides == CUSTOMER
    rewards[goals.floored, np.arange(len(goals.targets))[FLOORS]] = 1
    slopes = np.full(len(rewards), goals.targets.sum() / fluid.price_unit / len(rewards))
    if fluid.flows.any():
        slopes = np.nan_to_num(sensitivities(fluid))
    curvature = rewards.T @ (slopes[:, None] * rewards)
    least = 0.05 * np.diag(curvature)
    for pool in groups(fluid.pool_labels):
        imbalances = (market.sides * slopes)[pool] @ rewards[pool]
        curvature -= np.outer(imbalances, imbalances) / slopes[pool].sum()
    limit = goals.targets[WAIT] or 1.0
    share_of_limit = limit / max(goals.achieved(evaluation).mean[WAIT], limit)
    waiting = limit * max(goals.customers_admitted(evaluation), 1e-9) * share_of_limit
    least[WAIT] = TUNING.wait_elasticity * waiting / cost_of_waiting(fluid)
    return np.asarray(curvature + np.diag(least))
