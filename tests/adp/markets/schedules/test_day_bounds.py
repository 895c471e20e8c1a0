"""The plan, the tables and the cluster bound of a schedule, against known optima."""

from dataclasses import replace

import numpy as np
import pytest
from markets import linear_link, link_day, ring

import adp
from adp.markets.schedules.bound import cluster_bound
from adp.markets.schedules.environment import Environment
from adp.markets.schedules.tables import tabulate
from adp.runtime.job import Job

LINK_DAY_OPTIMUM = 2.84834


def tables(environment):
    return tabulate(environment.periods, environment.market.queue_cap, Job().deadline)


def test_storing_drivers_beats_the_mean_of_the_periods():
    environment = Environment.of(link_day(), Job())
    assert np.mean([fluid.value for fluid in environment.periods.fluids]) == pytest.approx(2.34375)
    assert environment.value == pytest.approx(2.9525, abs=1e-4)
    assert environment.plan.at(11.9)[1][0] > 3 > environment.plan.at(11.9)[1][1]


def test_dear_waiting_leaves_each_period_to_itself_and_free_waiting_merges_them():
    assert Environment.of(link_day(holding_cost=500), Job()).value == pytest.approx(
        2.34375, rel=2e-3
    )
    assert Environment.of(link_day(holding_cost=1e-6), Job()).value == pytest.approx(
        3.125, rel=1e-4
    )


def test_the_tables_bound_the_known_optimum_closely():
    found = tables(Environment.of(link_day(), Job()))
    assert found.status == "converged"
    assert LINK_DAY_OPTIMUM <= found.bound <= LINK_DAY_OPTIMUM + 0.004


def test_a_flat_schedule_has_the_steady_optimum():
    keys = {"queue_cap": 8, "patience": 5, "holding_cost": 0.2}
    optimum = adp.exact(linear_link(**keys)).profit
    environment = Environment.of(link_day(swing=0, **keys), Job())
    assert tables(environment).bound == pytest.approx(optimum, abs=1e-3)
    assert optimum <= cluster_bound(environment.plan, Job()).bound < environment.value - 0.1


@pytest.mark.parametrize("seed", [1, *(pytest.param(n, marks=pytest.mark.slow) for n in (0, 2, 3))])
def test_the_cluster_bound_lies_between_the_optimum_and_the_plan(seed):
    random = np.random.default_rng(seed)
    market = link_day(
        random.uniform(0.2, 1),
        60,
        holding_cost=random.uniform(0.2, 0.6),
        queue_cap=12,
        patience=random.uniform(2, 20) if seed % 2 else None,
        customer={"max_price": 4} if seed > 1 else None,
    )
    environment = Environment.of(market, Job())
    # The tables' own bound is above the optimum, so this asks a little more than is proved.
    assert (
        tables(environment).bound
        <= cluster_bound(environment.plan, Job()).bound
        < environment.value
    )


def test_each_period_is_bounded_apart_whichever_comes_first():
    market = link_day(0.8, 60, holding_cost=0.4, queue_cap=12, patience=5)
    later = [
        replace(row, start=(row.start + market.cycle / 2) % market.cycle) for row in market.periods
    ]
    bounds = [
        cluster_bound(Environment.of(own, Job()).plan, Job()).bound
        for own in (market, market.changed(periods=later))
    ]
    assert bounds[0] == pytest.approx(bounds[1], abs=1e-3)


def test_a_network_s_plan_is_feasible_and_proves_its_value():
    random = np.random.default_rng(0)
    rows = [
        adp.Period(start, side, random.uniform(0, 2), f"z{zone}")
        for start in (0, 5, 17)
        for side in ("server", "customer")
        for zone in range(5)
    ]
    market = replace(ring(5), cycle=24, periods=rows)
    plan = Environment.of(market, Job()).plan
    assert plan.duals[:, market.graph.ends].sum(axis=2).min() >= -1e-12
    widths = np.diff(plan.times, append=24)[:, None]
    assert ((np.roll(plan.duals, -1, axis=0) - plan.duals) / widths).max() <= 0.08 + 1e-9
    times = (np.arange(960) + 0.5) / 40
    values = [
        market.schedule.volumes[market.schedule.period_at(time)]
        @ market.curves.value(plan.at(time)[0])
        for time in times
    ]
    assert plan.value - 1e-3 < np.mean(values) <= plan.value < plan.periods.mean.value
