"""Which policies and bounds to try on a scheduled market, and the best that they found."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from adp.core.evaluation import CHOOSING
from adp.markets.methods.attempt import Attempt
from adp.markets.methods.method import Method
from adp.markets.methods.search import Findings, Piece, search
from adp.markets.policies.policy import Policy
from adp.markets.policies.rules.tabular import ByStateRule
from adp.markets.schedules.bound import MOST_TYPES, cluster_bound
from adp.markets.schedules.environment import Environment
from adp.markets.schedules.periods import Day, relative_volumes
from adp.markets.schedules.plan import Plan, plan_day
from adp.markets.schedules.policy import Course, ScheduledPolicy
from adp.markets.schedules.rebasing import about, resized
from adp.markets.schedules.simulation import evaluate_in
from adp.markets.schedules.tables import tabular_cap, tabulate
from adp.models.arrays import Floats
from adp.runtime.job import Job

#: The plan ignores chance, so it pays to follow only a share of it where chance matters more.
_SHARES = (1.0, 0.7, 0.35)
_CHOOSING_EFFORT = 0.2
_ROUNDING = 1e-3


def search_day(
    environment: Environment, method: Method, job: Job
) -> tuple[ScheduledPolicy, Findings, Findings]:
    """A policy that follows the clock, its bounds, and what was found for the mean volumes."""
    assert environment.plan
    plan, day, types = environment.plan, environment.day, environment.mean.trading
    blind = search(environment.mean, method, job.share(0.4))
    attempts, options = [Attempt("fluid with stocks", len(types), plan.status, plan.value)], []
    cap = tabular_cap(plan) if method.basis == "auto" else 0
    if cap:
        job.progress.say("Iterating on the values of all states, backwards through the cycle")
        tables = tabulate(day, cap, job.deadline.share(0.5))
        attempts.append(Attempt("tabular", len(types), tables.status, tables.bound, cap))
        options.append(tables.policy)
    if cap != day.market.queue_cap:
        options += looking_ahead(plan, _movable(blind, method, job.share(0.3)), job)
        if 0 < len(types) <= MOST_TYPES:
            attempts.append(cluster_bound(plan, job.share(0.7)))
    piece = Piece(types, environment.mean, tuple(attempts), attempts[-1])
    return _best(environment, options, job), Findings(environment.mean, (piece,)), blind


def _movable(blind: Findings, method: Method, job: Job) -> Policy:
    """That policy, unless it is a table of states, which can be neither resized nor held often."""
    if not any(isinstance(part.rule, ByStateRule) for part in blind.policy.parts):
        return blind.policy
    basis = "auto" if method.basis == "cluster" else method.basis
    sampled = Method.of(basis, method.degree, states="sampled")
    return search(blind.fluid, sampled, job).policy


def looking_ahead(plan: Plan, blind: Policy, job: Job) -> list[ScheduledPolicy]:
    """`blind` fitted to each period, and steered by all of the plan, a share of it, or none."""
    day, volumes = plan.day, relative_volumes(plan.day.schedule)
    if day.market.is_impatient:
        plan = plan_day(day, job.deadline.share(0.3), own_refunds=True)
    stages = [resized(blind, *period) for period in zip(day.fluids, volumes, strict=True)]
    unchanged = _following(plan, [about(blind, fluid) for fluid in day.fluids], 0.0)
    return [*(_following(plan, stages, share) for share in _SHARES), unchanged]


def _following(plan: Plan, stages: Sequence[Policy], share: float) -> ScheduledPolicy:
    """A slot for each of the plan's intervals, steered by the plan at its middle."""
    day = plan.day
    middles = plan.times + np.diff(plan.times, append=day.cycle) / 2
    duals, stocks = map(np.array, zip(*map(plan.at, middles), strict=True))
    duals = share * duals + (1 - share) * day.mean.duals
    course = Course(np.array([_without_rounding(day, row) for row in duals]), share * stocks)
    name, numbers = "look-ahead " * bool(share) + stages[0].name, day.periods_at(plan.times)
    return ScheduledPolicy(day.market, day.mean, name, plan.times, tuple(stages), numbers, course)


def _without_rounding(day: Day, duals: Floats) -> Floats:
    """The plan is approximate, and a hair of slack on a server's best link would bar the match."""
    graph, least = day.market.graph, np.full(len(duals), np.inf)
    np.minimum.at(least, graph.servers, duals[graph.ends].sum(axis=1) + day.market.match_costs)
    return duals - np.where(least < _ROUNDING * day.mean.price_unit, least, 0.0)


def _best(
    environment: Environment, options: Sequence[ScheduledPolicy], job: Job
) -> ScheduledPolicy:
    """The one that loses least, on seeds kept for choosing."""
    if len(options) == 1 or job.deadline.status:
        return options[0]
    job.progress.say(f"Choosing among {len(options)} policies that follow the clock")
    brief = replace(job, effort=_CHOOSING_EFFORT * job.effort)
    return min(
        options, key=lambda policy: evaluate_in(environment, policy, brief, purpose=CHOOSING).loss
    )
