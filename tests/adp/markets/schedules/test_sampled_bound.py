"""The sampled bound of a schedule, against optima from the tables."""

import pytest
from markets import link_day

from adp.markets.schedules.environment import Environment
from adp.markets.schedules.hindsight import sampled_bound
from adp.markets.schedules.tables import tabulate
from adp.runtime.deadline import Deadline
from adp.runtime.job import Job

slow = pytest.mark.slow


@pytest.mark.parametrize(
    "keys",
    [
        {"cycle": 3, "patience": 1},
        pytest.param({"swing": 0.8, "patience": 4, "customer": {"max_price": 4}}, marks=slow),
        pytest.param({}, marks=slow),
        pytest.param({"cycle": 100, "queue_cap": 2}, marks=slow),
    ],
)
def test_it_lies_above_the_optimum_and_closes_part_of_the_plan_s_gap(keys):
    market = link_day(**{"holding_cost": 0.3, "queue_cap": 10} | keys)
    environment = Environment.of(market, Job())
    # The tables' own bound is a little above the optimum, so this asks more than is proved.
    optimum = tabulate(environment.periods, market.queue_cap, Deadline()).bound
    found = sampled_bound(environment.plan, Job(effort=0.05))
    assert found.status == "converged"
    assert optimum <= found.bound + found.error < environment.value


def test_a_flat_schedule_is_bounded_as_closely_as_a_steady_market():
    plan = Environment.of(link_day(swing=0, cycle=500), Job()).plan
    found = sampled_bound(plan, Job(effort=0.1))
    assert 2.92515 <= found.bound + found.error < 2.92515 + 0.04


def test_with_no_time_there_is_none():
    assert sampled_bound(Environment.of(link_day(), Job()).plan, Job(deadline=Deadline(0))) is None
