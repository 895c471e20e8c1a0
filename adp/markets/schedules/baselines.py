"""The usual policies for any market, tuned. With a schedule, each gets what it can use of it."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, cast

import numpy as np

from adp.core.evaluation import TUNING
from adp.errors import InputError
from adp.markets.methods.baselines import (
    fluid_policy,
    static_policy,
    todays_policy,
    two_price_policy,
)
from adp.markets.policies.policy import Policy
from adp.markets.policies.rules.stepwise import StepwiseRule
from adp.markets.schedules.environment import Environment
from adp.markets.schedules.periods import Periods
from adp.markets.schedules.policy import ScheduledPolicy
from adp.markets.schedules.simulation import evaluate_in
from adp.models.arrays import Floats
from adp.models.limits import MAX_QUEUE
from adp.models.market.fluid_solution import FluidSolution
from adp.runtime.job import Job


@dataclass(frozen=True)
class _Tuning:
    #: Two-price is tuned in this many periods at most, and the others borrow from the most alike.
    tuned_periods: int = 6
    #: Those periods together get the tuning effort of this many markets.
    tunings: float = 1.0
    #: The effort of one trial of a buffer over the cycle. Trials share their random numbers.
    trial_effort: float = 0.1
    #: The search for that buffer ends after this many moves, or at steps of this ratio.
    most_moves: int = 8
    finest_ratio: float = 1.15


_TUNING = _Tuning()


def baseline_policies(environment: Environment, job: Job) -> dict[str, Policy | ScheduledPolicy]:
    """Static prices, two-price and, where they are known, today's prices, by their keys."""
    job.progress.say("Tuning the usual policies, to compare with")
    found: dict[str, Policy | ScheduledPolicy] = {}
    for key, tune in (("fluid", static_policy), ("today", todays_policy)):
        if policy := tune(environment.mean, job.share(0.1)):
            found[key] = retune_buffer(environment, policy, job.share(0.2))
    return found | {"two-price": two_prices(environment, job)}


def static_prices(environment: Environment, job: Job, **settings: Any) -> Policy:
    """The fluid prices of the mean volumes, with the buffer that pays best over the cycle."""
    if "buffer" in settings or environment.plan is None:
        return fluid_policy(environment.mean, job, **settings)
    policy = fluid_policy(environment.mean, job.share(0.3), **settings)
    return retune_buffer(environment, policy, job)


def todays_prices(environment: Environment, job: Job) -> Policy:
    """Today's prices, with the buffer that pays best over the cycle."""
    policy = todays_policy(environment.mean, job.share(0.3) if environment.plan else job)
    if policy is None:
        raise InputError(
            "No curve of this market says what today's price is. Give curves by rate, price and "
            "elasticity, or choose another policy."
        )
    return retune_buffer(environment, policy, job)


def two_prices(environment: Environment, job: Job, **settings: Any) -> Policy | ScheduledPolicy:
    """Two-price about each period's own fluid prices, tuned for that period or one like it."""
    if environment.plan is None:
        return two_price_policy(environment.mean, job, **settings)
    periods = environment.periods
    chosen = _representatives(periods)
    tuned: dict[int, Policy] = {}
    for done, period in enumerate(chosen):
        if tuned and job.deadline.status:
            break
        own = replace(job, effort=job.effort * min(_TUNING.tunings / len(chosen), 1))
        own = own.share(1 / (len(chosen) - done))
        tuned[period] = two_price_policy(periods.fluids[period], own, **settings)
    distances = [_distances(periods, period) for period in tuned]
    nearest = np.array(list(tuned))[np.argmin(distances, axis=0)]
    stages = [
        _borrow(tuned[source], fluid, job, settings)
        for source, fluid in zip(nearest.tolist(), periods.fluids, strict=True)
    ]
    keys = dict.fromkeys(key for stage in stages for key in stage.parameters)
    parameters = {key: [stage.parameters.get(key, 0) for stage in stages] for key in keys}
    return ScheduledPolicy.by_period(periods, "two-price", stages, parameters)


def retune_buffer(environment: Environment, policy: Policy, job: Job) -> Policy:
    """A policy of fixed prices, with its buffer tuned again, for the most cash over the cycle."""
    if environment.plan is None or "buffer" not in policy.parameters:
        return policy
    trial = replace(job, effort=_TUNING.trial_effort * job.effort)

    @cache
    def cash(buffer: int) -> float:
        if job.deadline.status:
            return -math.inf
        buffered = _with_buffer(policy, buffer)
        return evaluate_in(environment, buffered, trial, purpose=TUNING).cash_profit

    most = environment.market.queue_cap or MAX_QUEUE
    best = min(policy.parameters["buffer"], most)
    ratio = 2.0
    for _ in range(_TUNING.most_moves):
        found = max(best, max(int(best / ratio), 1), min(math.ceil(best * ratio), most), key=cash)
        if found == best and (ratio := math.sqrt(ratio)) < _TUNING.finest_ratio:
            break
        best = found
    # Where the two sides come at different hours, it may be best to stay shut.
    is_losing = -math.inf < cash(best) < 0 and policy.name != "today"
    return _with_buffer(policy, 0 if is_losing else best)


def _with_buffer(policy: Policy, buffer: int) -> Policy:
    (part,) = policy.parts
    assert isinstance(part.rule, StepwiseRule)
    # Today nobody is turned away from a queue that empties by itself.
    is_spared = (policy.name == "today") & (part.rule.fluid.market.leaving_rates > 0)
    is_shut = part.rule.closing == 0
    rule = replace(part.rule, closing=np.where(is_spared | is_shut, part.rule.closing, buffer))
    parameters = {**policy.parameters, "buffer": buffer}
    return replace(policy, parts=(replace(part, rule=rule),), parameters=parameters)


def _representatives(periods: Periods) -> list[int]:
    """The period with most trade, then by turns the one that those so far stand for worst."""
    trade = periods.schedule.lengths * [fluid.rates.sum() for fluid in periods.fluids]
    chosen = [int(trade.argmax())]
    while len(chosen) < _TUNING.tuned_periods:
        misfits = trade * np.min([_distances(periods, period) for period in chosen], axis=0)
        if not misfits.any():
            break
        chosen.append(int(misfits.argmax()))
    return chosen


def _distances(periods: Periods, period: int) -> Floats:
    """How far each period's volumes are from this one's. Queues grow as their cube root."""
    sizes = np.cbrt(periods.volumes)
    return np.asarray(np.abs(sizes - sizes[period]) @ periods.mean.rates)


def _borrow(tuned: Policy, fluid: FluidSolution, job: Job, settings: dict[str, Any]) -> Policy:
    """Two-price about `fluid`, with the threshold, the θ and the shut types of another period."""
    if tuned.fluid is fluid or not tuned.parts:
        return replace(tuned, fluid=fluid)
    given = {"threshold": tuned.parameters["threshold"]} | settings
    if "cut" not in settings:
        given["cut"] = tuned.parameters["theta"] * fluid.rates ** (2 / 3)
    (part,) = two_price_policy(fluid, job, **given).parts
    own, theirs = (cast(StepwiseRule, one.rule) for one in (part, *tuned.parts))
    rule = replace(own, closing=theirs.closing)
    return replace(tuned, fluid=fluid, parts=(replace(part, rule=rule),))
