"""From a policy for the mean volumes to one that follows the clock and the plan."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from adp.markets.policies.policy import Policy
from adp.markets.schedules.periods import Periods
from adp.markets.schedules.plan import FluidPlan, plan_cycle
from adp.markets.schedules.policy import Course, ScheduledPolicy
from adp.markets.schedules.rebasing import about, rebased, resize
from adp.models.arrays import Floats
from adp.runtime.deadline import Deadline

#: The plan ignores chance, so it pays to follow only a share of it where chance matters more.
_SHARES = (1.0, 0.7, 0.35)
#: Slack below this share of a typical price is the plan's own inaccuracy.
_ROUNDING = 1e-3


def look_ahead(plan: FluidPlan, blind: Policy, deadline: Deadline) -> Iterator[ScheduledPolicy]:
    """`blind` fitted to each period, and steered by all of the plan, less of it, and none.

    Periods that the deadline leaves no time for keep `blind`'s own response to the queues.
    """
    periods = plan.periods
    if periods.market.is_impatient and not deadline.status:
        plan = plan_cycle(periods, deadline.share(0.4), own_refunds=True)
    stages = [
        about(blind, fluid) if deadline.status else resize(blind, fluid, volumes)
        for fluid, volumes in zip(periods.fluids, periods.volumes, strict=True)
    ]
    for share in _SHARES:
        yield _follow(plan, stages, share)
    yield _follow(plan, [about(blind, fluid) for fluid in periods.fluids], 0.0)


def move_policy(policy: ScheduledPolicy, periods: Periods) -> ScheduledPolicy:
    """The policy for the same schedule at nearby costs, such as other multipliers of goals.

    Each slot's marginal values move as its period's own do, so its look-ahead stays.
    """
    numbers = periods.numbers_at(policy.starts)
    period_of = dict(zip(policy.stage_of.tolist(), numbers.tolist(), strict=True))
    stages = [rebased(old, periods.fluids[period_of[n]]) for n, old in enumerate(policy.stages)]
    moved = replace(policy, market=periods.market, fluid=periods.mean, stages=tuple(stages))
    if policy.course is None:
        return moved
    pairs = zip(stages, policy.stages, strict=True)
    shifts = np.array([new.fluid.duals - old.fluid.duals for new, old in pairs])
    duals = _without_rounding(periods, policy.course.duals + shifts[policy.stage_of])
    return replace(moved, course=policy.course._replace(duals=duals))


def _follow(plan: FluidPlan, stages: Sequence[Policy], share: float) -> ScheduledPolicy:
    """A slot for each of the plan's intervals, steered by the plan at its middle."""
    periods = plan.periods
    starts = plan.times
    if interval := periods.market.reprice_every:
        # A slot can only take over at a repricing.
        repricings = np.round(starts / interval) * interval
        is_apart = np.abs(repricings[:, None] - periods.edges).min(axis=1) > _ROUNDING * interval
        repricings = repricings[is_apart & (repricings < periods.cycle)]
        starts = np.union1d(periods.schedule.starts, repricings)
    middles = starts + np.diff(starts, append=periods.cycle) / 2
    duals, stocks = map(np.array, zip(*map(plan.at, middles), strict=True))
    duals = _without_rounding(periods, share * duals + (1 - share) * periods.mean.duals)
    name = "look-ahead " * bool(share) + stages[0].name
    slots = (starts, tuple(stages), periods.numbers_at(starts))
    return ScheduledPolicy(
        periods.market, periods.mean, name, *slots, Course(duals, share * stocks)
    )


def _without_rounding(periods: Periods, duals: Floats) -> Floats:
    """Rows of duals with no hair of slack on a server's best link, which would bar the match."""
    market = periods.market
    slack = duals[:, market.graph.ends].sum(axis=2) + market.match_costs
    least = np.full(duals.shape, np.inf)
    np.minimum.at(least.T, market.graph.servers, slack.T)
    return duals - np.where(least < _ROUNDING * periods.mean.price_unit, least, 0.0)
