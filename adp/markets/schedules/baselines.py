"""The usual policies for any market, tuned. With a schedule, each gets what it can use of it."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cache
from typing import Any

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
from adp.markets.schedules.policy import ScheduledPolicy
from adp.markets.schedules.simulation import evaluate_in
from adp.models.limits import MAX_QUEUE
from adp.runtime.job import Job

#: All periods together get the tuning effort of this many markets.
_TUNINGS = 2
_TRIAL_EFFORT = 0.1
_MOST_MOVES = 8


def baseline_policies(environment: Environment, job: Job) -> dict[str, Policy | ScheduledPolicy]:
    """Static prices, two-price and, where they are known, today's prices, by their keys."""
    job.progress.say("Tuning the usual policies, to compare with")
    found: dict[str, Policy | ScheduledPolicy] = {}
    for key, tune in (("fluid", static_policy), ("today", todays_policy)):
        if policy := tune(environment.mean, job.share(0.1)):
            found[key] = _for_the_cycle(environment, policy, job.share(0.2))
    return found | {"two-price": two_prices(environment, job)}


def static_prices(environment: Environment, job: Job, **settings: Any) -> Policy:
    """The fluid prices of the mean volumes, with the buffer that pays best over the cycle."""
    if "buffer" in settings or environment.plan is None:
        return fluid_policy(environment.mean, job, **settings)
    return _for_the_cycle(
        environment, fluid_policy(environment.mean, job.share(0.3), **settings), job
    )


def todays_prices(environment: Environment, job: Job) -> Policy:
    """Today's prices, with the buffer that pays best over the cycle."""
    if (
        policy := todays_policy(environment.mean, job.share(0.3) if environment.plan else job)
    ) is None:
        raise InputError(
            "No curve of this market says what today's price is. Give curves by rate, price and "
            "elasticity, or choose another policy."
        )
    return _for_the_cycle(environment, policy, job)


def two_prices(environment: Environment, job: Job, **settings: Any) -> Policy | ScheduledPolicy:
    """Two-price about each period's own fluid prices, and tuned for that period."""
    if environment.plan is None:
        return two_price_policy(environment.mean, job, **settings)
    day = environment.plan.day
    count, stages = len(day.fluids), []
    for period, fluid in enumerate(day.fluids):
        effort = job.effort * min(_TUNINGS / count, 1)
        # A seed of its own also keeps each period's trials apart in the checkpoint.
        own = replace(job, seed=(job.seed + 1) * count + period, effort=effort)
        stages.append(two_price_policy(fluid, own.share(1 / (count - period)), **settings))
    parameters = {key: [stage.parameters[key] for stage in stages] for key in stages[0].parameters}
    starts, numbers = day.schedule.starts, np.arange(count)
    return ScheduledPolicy(
        day.market, day.mean, "two-price", starts, tuple(stages), numbers, None, parameters
    )


def _for_the_cycle(environment: Environment, policy: Policy, job: Job) -> Policy:
    """A policy of fixed prices, with its buffer tuned again, for the most cash over the cycle."""
    if environment.plan is None or "buffer" not in policy.parameters:
        return policy
    brief, (part,) = replace(job, effort=_TRIAL_EFFORT * job.effort), policy.parts

    def buffered(buffer: int) -> Policy:
        assert isinstance(part.rule, StepwiseRule)
        # Today nobody is turned away from a queue that empties by itself.
        spared = (policy.name == "today") & (part.rule.fluid.market.leaving_rates > 0)
        rule = replace(part.rule, closing=np.where(spared, part.rule.closing, buffer))
        shown = {**policy.parameters, "buffer": buffer}
        return replace(policy, parts=(replace(part, rule=rule),), parameters=shown)

    @cache
    def cash(buffer: int) -> float:
        return evaluate_in(environment, buffered(buffer), brief, purpose=TUNING).cash_profit

    most = environment.market.queue_cap or MAX_QUEUE
    best, ratio = min(policy.parameters["buffer"], most), 2.0
    for _ in range(_MOST_MOVES):
        if ratio < 1.15 or job.deadline.status:
            break
        found = max(best, max(int(best / ratio), 1), min(math.ceil(best * ratio), most), key=cash)
        best, ratio = found, math.sqrt(ratio) if found == best else ratio
    return buffered(best)
