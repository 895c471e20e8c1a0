"""The policies to compare with get their best settings."""

import numpy as np
import pytest
from markets import linear_link, ring

from adp import Linear, Link, Market, Type
from adp.markets.fluid.solving import quick_fluid
from adp.markets.methods.baselines import (
    fluid_policy,
    static_policy,
    todays_policy,
    two_price_policy,
)
from adp.markets.simulator.evaluation import evaluate
from adp.runtime.job import Job

JOB = Job(effort=0.02)


def profit(build, market, **options):
    return evaluate(build(quick_fluid(market), JOB, **options), JOB).profit


def zones(*links):
    sides = [[Type(name, curve) for name in "ab"] for curve in (Linear(0, 1, 5), Linear(5, -1, 5))]
    return Market(*sides, [Link("a", "a"), Link("b", "b"), *links], 0.05, 8)


@pytest.mark.parametrize("cost", [2, 5, 50])
def test_static_prices_ignore_links_too_costly_to_use(cost):
    costly = zones(Link("a", "b", cost), Link("b", "a", cost))
    assert profit(static_policy, costly) == pytest.approx(2 * (3.125 - (3.125 + 0.05 * 72) / 17))


def test_static_prices_use_a_link_with_slack_that_saves_more_waiting():
    cheap = zones(Link("a", "b", 0.1), Link("b", "a", 0.1))
    assert profit(static_policy, cheap) > profit(static_policy, zones()) + 0.1


def test_the_buffer_is_the_best_one_where_units_leave():
    market = linear_link(patience=3, holding_cost=0.001, abandonment_cost=5)
    fluid = quick_fluid(market)
    best = max(evaluate(fluid_policy(fluid, JOB, n), JOB, purpose=1).profit for n in range(1, 25))
    assert profit(static_policy, market) == pytest.approx(best, abs=1e-6)


@pytest.mark.parametrize("build", [static_policy, two_price_policy])
def test_a_baseline_shuts_the_types_that_do_not_pay_for_their_waiting(build):
    busy = linear_link(holding_cost=1)
    thin = [Type("thin", Linear(0, 1000, 1))], [Type("thin", Linear(5, -1000, 1))]
    sides = [*busy.servers, *thin[0]], [*busy.customers, *thin[1]]
    market = Market(*sides, [*busy.links, Link("thin", "thin")], 1)
    assert build(quick_fluid(market), JOB).rates({})[[1, 3]].tolist() == [0, 0]
    assert profit(build, market) > 0.95 * profit(build, busy)
    assert profit(build, ring(3, holding_cost=100)) == pytest.approx(0, abs=1e-9)


def test_todays_policy_posts_todays_prices_within_their_limits():
    drivers = Type("drivers", Linear.through(10, 12, 1), min_price=13)
    riders = Type("riders", Linear.through(10, 20, -1.5))
    parcels = Type("parcels", Linear(30, -5))
    links = [Link("drivers", "riders"), Link("drivers", "parcels")]
    fluid = quick_fluid(Market([drivers], [riders, parcels], links, 2, patience=0.5))
    policy = todays_policy(fluid, JOB)
    assert policy.prices({}) == pytest.approx([13, 20, fluid.prices[2]])
    assert policy.admissions({}) == pytest.approx(np.ones(3))
    assert todays_policy(quick_fluid(linear_link()), JOB) is None


@pytest.mark.parametrize("observed", [None, {"matches": 9, "revenue": 180, "pay": 108}])
def test_today_nobody_is_turned_away_however_much_that_loses(observed):
    servers = [Type(name, Linear.through(rate, 12, 1)) for name, rate in (("a", 30), ("b", 0.1))]
    customers = [Type(name, Linear.through(rate, 20, -2)) for name, rate in (("a", 9), ("b", 0.1))]
    links = [Link("b", "a", 1), Link("a", "a"), Link("b", "b")]
    market = Market(servers, customers, links, 40, patience=0.5, observed=observed)
    policy = todays_policy(quick_fluid(market), JOB)
    assert policy.rates([500, 500, 0, 0]) == pytest.approx([30, 0.1, 9, 0.1])
    assert evaluate(policy, JOB).cash_profit < 0
    if observed:
        assert policy.match([1, 5, 1, 0], "customer a") == [(0, 2)]


def test_the_buffer_that_is_reported_is_the_one_in_force():
    fluid = quick_fluid(linear_link(holding_cost=1e-4, queue_cap=3))
    assert fluid_policy(fluid, JOB, 50).parameters["buffer"] == 3
    assert static_policy(fluid, JOB).parameters["buffer"] == 3
