"""Which policies and bounds to try on a scheduled market, and the best that they found."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from adp.fluid_program.polish import polish
from adp.methods.attempt import Attempt
from adp.methods.method import Method
from adp.methods.search import Findings, Piece, search
from adp.models.arrays import Floats
from adp.models.bases.windowed import neighbourhood_basis
from adp.policies.policy import Part, Policy
from adp.policies.rules.neighbourhood import NeighbourhoodRule
from adp.runtime.job import Job
from adp.schedules.bound import MOST_TYPES, cluster_bound
from adp.schedules.day import Day, relative_volumes
from adp.schedules.plan import Plan, plan_day
from adp.schedules.policy import Course, ScheduledPolicy
from adp.schedules.rebasing import rebased, resized
from adp.schedules.simulation import evaluate_in
from adp.schedules.tables import tabular_cap, tabulate
from adp.schedules.world import World
from adp.simulation.evaluation import CHOOSING

#: A period's neighbourhoods are drawn as if each type had at least this share of its mean volume.
_LEAST_SHARE = 0.1
_CHOOSING_EFFORT = 0.2
_ROUNDING = 1e-3


def search_day(world: World, method: Method, job: Job) -> tuple[ScheduledPolicy, Findings, Policy]:
    """A policy that follows the clock, the bounds, and a policy that is blind to the schedule."""
    assert world.plan
    plan, day, types = world.plan, world.day, world.mean.trading
    blind = search(world.mean, method, job.share(0.4)).policy
    attempts, options = [Attempt("fluid with stocks", len(types), "converged", plan.value)], []
    cap = tabular_cap(plan) if method.basis == "auto" else 0
    if cap:
        job.progress.say("Iterating on the values of all states, backwards through the cycle")
        tables = tabulate(day, cap, job.deadline.share(0.5))
        attempts.append(Attempt("tabular", len(types), tables.status, tables.bound, cap))
        options.append(tables.policy)
    if cap != day.market.queue_cap:
        if 0 < len(types) <= MOST_TYPES:
            attempts.append(cluster_bound(plan, job.share(0.6)))
        options += looking_ahead(plan, blind, method, job)
    piece = Piece(types, world.mean, tuple(attempts), attempts[-1])
    return _best(world, options, job), Findings(world.mean, (piece,)), blind


def looking_ahead(plan: Plan, blind: Policy, method: Method, job: Job) -> list[ScheduledPolicy]:
    """Policies that follow the plan: `blind` fitted to each period, and rules drawn afresh."""
    day, volumes = plan.day, relative_volumes(plan.day.schedule)
    if day.market.is_impatient:
        plan = plan_day(day, job.deadline.share(0.3), own_refunds=True)
    stages = [[resized(blind, *period) for period in zip(day.fluids, volumes, strict=True)]]
    if method.basis in ("auto", "cluster", "neighbourhood") and blind.parts:
        stages.append([_afresh(day, period, method) for period in range(len(volumes))])
    return [_following(plan, own) for own in stages]


def _afresh(day: Day, period: int, method: Method) -> Policy:
    """The neighbourhood rule of a period's own pools, with its weights not fitted."""
    fluid, types, volumes = (
        day.fluids[period],
        day.mean.trading,
        relative_volumes(day.schedule)[period],
    )
    shape = fluid
    if (volumes[types] < _LEAST_SHARE).any():
        shape = polish(day.mean.market.with_volumes(np.maximum(volumes, _LEAST_SHARE)), fluid.flows)
    basis = neighbourhood_basis(shape.part(types), method.degree or 2, method.radii)
    return rebased(
        Policy(shape, (Part(types, NeighbourhoodRule.greedy(basis)),), "neighbourhood"), fluid
    )


def _following(plan: Plan, stages: Sequence[Policy]) -> ScheduledPolicy:
    """A slot for each of the plan's intervals, steered by the plan at its middle."""
    day = plan.day
    middles = plan.times + np.diff(plan.times, append=day.cycle) / 2
    duals, stocks = map(np.array, zip(*map(plan.at, middles), strict=True))
    course = Course(np.array([_without_rounding(day, row) for row in duals]), stocks)
    name, numbers = f"look-ahead {stages[0].name}", day.periods_at(plan.times)
    return ScheduledPolicy(day.market, day.mean, name, plan.times, tuple(stages), numbers, course)


def _without_rounding(day: Day, duals: Floats) -> Floats:
    """The plan is approximate, and a hair of slack on a server's best link would bar the match."""
    graph, least = day.market.graph, np.full(len(duals), np.inf)
    np.minimum.at(least, graph.servers, duals[graph.ends].sum(axis=1) + day.market.match_costs)
    return duals - np.where(least < _ROUNDING * day.mean.price_unit, least, 0.0)


def _best(world: World, options: Sequence[ScheduledPolicy], job: Job) -> ScheduledPolicy:
    """The one that loses least, on seeds kept for choosing."""
    if len(options) == 1 or job.deadline.status:
        return options[0]
    job.progress.say(f"Choosing among {len(options)} policies that follow the clock")
    brief = replace(job, effort=_CHOOSING_EFFORT * job.effort)
    return min(options, key=lambda policy: evaluate_in(world, policy, brief, purpose=CHOOSING).loss)
