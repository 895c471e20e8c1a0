"""The usual policies for any market, tuned. With a schedule, each gets what it can use of it."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from adp.methods.baselines import fluid_policy, two_price_policy
from adp.models.limits import MAX_QUEUE
from adp.models.market.fluid_solution import FluidSolution
from adp.policies.policy import Policy
from adp.runtime.job import Job
from adp.schedules.policy import ScheduledPolicy
from adp.schedules.simulation import evaluate_in
from adp.schedules.world import World
from adp.simulation.evaluation import TUNING

#: All periods together get the tuning effort of this many markets.
_TUNINGS = 3
_TRIAL_EFFORT = 0.1
_MOST_TRIALS = 12


def baseline_policies(world: World, job: Job) -> dict[str, Policy | ScheduledPolicy]:
    """Static prices and two-price, by their keys in results."""
    job.progress.say("Tuning static prices and two-price, to compare with")
    return {"fluid": static_prices(world, job.share(0.3)), "two-price": two_prices(world, job)}


def static_prices(world: World, job: Job, **settings: Any) -> Policy:
    """The fluid prices of the mean volumes all day, with the buffer that pays best over the day."""
    if world.plan is None or "buffer" in settings or not world.mean.rates.any():
        return fluid_policy(world.mean, job, **settings)
    start = fluid_policy(world.mean, replace(job, effort=_TRIAL_EFFORT * job.effort), **settings)
    brief, most = (
        replace(job, effort=_TRIAL_EFFORT * job.effort),
        world.market.queue_cap or MAX_QUEUE,
    )
    losses: dict[int, float] = {}

    def loss(buffer: int) -> float:
        if buffer not in losses:
            policy = fluid_policy(world.mean, job, buffer, **settings)
            losses[buffer] = evaluate_in(world, policy, brief, purpose=TUNING).loss
        return losses[buffer]

    best, ratio = min(start.parameters["buffer"], most), 2.0
    while ratio > 1.1 and len(losses) < _MOST_TRIALS and not job.deadline.status:
        found = min(best, max(int(best / ratio), 1), min(math.ceil(best * ratio), most), key=loss)
        best, ratio = found, math.sqrt(ratio) if found == best else ratio
    return fluid_policy(world.mean, job, best, **settings)


def two_prices(world: World, job: Job, **settings: Any) -> Policy | ScheduledPolicy:
    """Two-price about each period's own fluid prices, and tuned for that period."""
    if world.plan is None:
        return two_price_policy(world.mean, job, **settings)
    day = world.plan.day
    count, stages = len(day.fluids), []
    for period, fluid in enumerate(day.fluids):
        own = replace(job.share(1 / (count - period)), effort=job.effort * min(_TUNINGS / count, 1))
        # A seed of its own also keeps each period's trials apart in the checkpoint.
        own = replace(own, seed=(job.seed + 1) * count + period)
        stages.append(two_price_policy(fluid, own, **settings))
    parameters = {key: [stage.parameters[key] for stage in stages] for key in stages[0].parameters}
    starts, numbers = day.schedule.starts, np.arange(count)
    return ScheduledPolicy(
        day.market, day.mean, "two-price", starts, tuple(stages), numbers, None, parameters
    )
