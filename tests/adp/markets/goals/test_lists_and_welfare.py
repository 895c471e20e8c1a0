"""Lists of prices and the welfare objective, from the curves up to the optimum."""

from dataclasses import replace

import numpy as np
import pytest
from markets import linear_link, random_curve, random_market
from scipy.integrate import quad
from scipy.optimize import linprog

import adp
from adp import Link, Market, Type
from adp.markets.fluid.solving import quick_fluid
from adp.markets.methods.baselines import static_policy, todays_policy, two_price_policy
from adp.markets.simulator.evaluation import evaluate
from adp.runtime.job import Job

FARES, PAY = [3.5, 3.75, 4, 4.5], [1, 1.25, 1.5]
JOB = Job(effort=0.05)


def with_lists(market, seed):
    random = np.random.default_rng([seed, 2])
    rates = market.max_rates * random.uniform(0.03, 0.6, (4, len(market.types)))
    lists = market.curves.price(rates).T.tolist()
    return market.with_types(
        [replace(kind, prices=own) for kind, own in zip(market.types, lists, strict=True)]
    )


def test_the_optimum_over_a_list_of_prices():
    result = adp.exact(linear_link({"prices": PAY}, {"prices": FARES}, queue_cap=100))
    assert (result.profit, result.upper_bound) == pytest.approx((2.911789, 2.911789), abs=1e-6)
    pay, fares = result.policy.prices([[max(-z, 0), max(z, 0)] for z in range(-30, 31)]).T
    assert set(pay[~np.isnan(pay)]) == set(PAY)
    assert set(fares[~np.isnan(fares)]) == set(FARES)


@pytest.mark.parametrize("seed", range(12))
def test_the_fluid_value_is_that_of_the_best_mix_of_listed_prices(seed):
    free = random_market(seed, 3, 3)
    market = with_lists(free, seed)
    size, links = len(market.types), len(market.links)
    prices = np.array(market.price_lists)
    rates = free.curves.rate_at(prices.T).T
    owners = np.kron(np.eye(size), np.ones(4))
    ends = np.eye(size)[market.graph.ends].sum(axis=1).T
    best = linprog(
        np.append(-market.sides[:, None] * rates * prices, market.match_costs),
        A_ub=np.hstack([owners, 0 * ends]),
        b_ub=np.ones(size),
        A_eq=np.hstack([owners * rates.ravel(), -ends]),
        b_eq=np.zeros(size),
    )
    fluid = quick_fluid(market)
    takings = np.nansum(market.sides * fluid.rates * fluid.prices)
    assert fluid.value == pytest.approx(-best.fun, abs=1e-8)
    assert takings - fluid.flows[:links] @ market.match_costs == pytest.approx(-best.fun, abs=1e-8)


@pytest.mark.parametrize("build", [static_policy, two_price_policy, todays_policy])
def test_baselines_post_listed_prices_and_count_what_they_post(build):
    drivers = Type("s", adp.Linear.through(1.2, 1.2, 1, 5), prices=[1, 1.4])
    riders = Type("c", adp.Linear.through(1.2, 3.8, -3.8 / 1.2, 5), prices=[3.4, 3.9, 4.2])
    policy = build(quick_fluid(Market([drivers], [riders], [Link("s", "c")], 0.05, 30)), JOB)
    states = [[max(-z, 0), max(z, 0)] for z in range(-30, 31)]
    prices, rates = policy.prices(states), policy.rates(states)
    assert set(prices[rates > 0]) <= {1, 1.4, 3.4, 3.9, 4.2}
    brought = np.abs(np.nan_to_num(prices) - [0, 5])
    assert rates == pytest.approx(policy.admissions(states) * brought)
    # The imbalance is a birth and death chain, cut where it cannot go on.
    first = max(np.flatnonzero(rates[:31, 0] == 0))
    shares = np.append(
        np.zeros(first), np.cumprod([1, *rates[first:-1, 1] / rates[first + 1 :, 0]])
    )
    rewards = np.nansum(rates * prices * [-1, 1], axis=1) - 0.05 * np.sum(states, axis=1)
    assert evaluate(policy, JOB).profit == pytest.approx(shares @ rewards / shares.sum())


def test_a_list_at_which_nobody_comes_is_refused():
    with pytest.raises(adp.InputError, match="nobody comes at any of its listed prices"):
        linear_link(customer={"prices": [5, 6]})


@pytest.mark.parametrize("seed", range(15))
def test_welfare_counts_the_area_under_each_curve(seed):
    random = np.random.default_rng(seed)
    sides = [[Type("t", random_curve(random, side))] for side in (-1, 1)]
    market = Market(*sides, [Link("t", "t")], 0.1, objective="welfare")
    curves, rates = market.curves, market.max_rates * random.uniform(0.05, 0.95, 2)
    areas = [quad(lambda x, k=k: curves.price([x], [k])[0], 0, rates[k])[0] for k in range(2)]
    assert curves.revenue(rates) == pytest.approx(market.sides * areas, rel=1e-7)
    assert curves.worth(rates) == pytest.approx(-market.sides * curves.price(rates))
    assert curves.response(curves.worth(rates)) == pytest.approx(rates)


def test_those_turned_away_at_a_cap_are_as_keen_as_those_admitted():
    curves = linear_link(customer={"max_price": 3}, objective="welfare").curves
    # The cap brings a rate of 2, who would pay from 3 to 5.
    assert curves.revenue([1, 2, 3], [1, 1, 1]) == pytest.approx([4, 8, 10.5])
    assert curves.response([-4.1, -3.5, -2], [1, 1, 1]) == pytest.approx([0, 2, 3])


def test_the_optimal_welfare():
    result = adp.exact(linear_link(objective="welfare", queue_cap=100))
    assert result.upper_bound == pytest.approx(5.997122, abs=1e-6)
