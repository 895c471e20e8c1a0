"""Impatience, price limits and ties, through every method."""

from dataclasses import replace

import numpy as np
import plain
import pytest
from markets import linear_link, random_market, whole_number_market, with_every_key

import adp
from adp import Linear, Link, Market, Power, Type
from adp.core.evaluation import CHOOSING
from adp.markets.methods.baselines import static_policy, two_price_policy
from adp.markets.methods.boxed import BoxedBasis
from adp.markets.methods.clustered import cluster_attempts
from adp.markets.methods.request import MarketRequest
from adp.markets.policies.policy import Part, Policy
from adp.markets.policies.profile import price_table
from adp.markets.simulator.evaluation import evaluate
from adp.runtime.job import Job


def network(patience, *keys):
    types = [
        Type("s1", Linear(0, 1, 5)),
        Type("s2", Power(2, 0.5, 4), 0.1),
        Type("c1", Linear(5, -2, 2.5), 0.3),
        Type("c2", Linear(6, -1, 6), 0.1),
    ]
    types = [replace(kind, **own) for kind, own in zip(types, keys, strict=True)]
    links = [Link("s1", "c1"), Link("s1", "c2", 0.4), Link("s2", "c2", 0.1)]
    return Market(types[:2], types[2:], links, 0.05, 8, patience=patience)


WAGE = [Type("s", Power(1, 0.5, 10), fixed_price=1.1)], [Type("c", Power(4, -0.5, 10))]
KNOWN = {
    "impatient": (
        linear_link({}, {"patience": 2, "abandonment_cost": 1}, patience=10, queue_cap=30),
        2.55256,
    ),
    "limits": (linear_link({"min_price": 1.2}, {"max_price": 3.8}, queue_cap=30), 2.88398),
    "fixed wage": (Market(*WAGE, [Link("s", "c")], 0.05, 30, patience=5), 2.6478),
    "impatient network": (
        network(
            8,
            {"fixed_price": 1.5},
            {},
            {"max_price": 3.6, "patience": 3},
            {"min_price": 4.2, "abandonment_cost": 0.5},
        ),
        4.74876,
    ),
    "fixed prices": (network(4, *({"fixed_price": p} for p in (1.5, 1.8, 3.5, 4.5))), 4.43723),
}


@pytest.mark.parametrize("name", KNOWN)
def test_the_exact_methods_meet_the_known_optimum(name):
    market, optimum = KNOWN[name]
    for method in ("policy-iteration", *["value-iteration", "lp"] * market.is_link):
        result = adp.exact(market, method=method)
        assert [result.lower_bound, result.upper_bound] == pytest.approx([optimum] * 2, abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("name", KNOWN)
def test_solve_meets_the_known_optimum(name):
    market, optimum = KNOWN[name]
    result = adp.solve(market, workers=1)
    assert [result.profit, result.upper_bound] == pytest.approx([optimum] * 2, abs=1e-5)


@pytest.mark.parametrize(
    ("patience", "share", "profit", "cash"),
    [
        (100, 0.010, 2.9014, 2.8963),
        (10, 0.068, 2.7577, 2.7218),
        (3, 0.155, 2.5127, 2.4260),
        (1, 0.297, 2.1083, 1.9197),
    ],
)
def test_the_model_keeps_the_surge_of_those_who_leave(patience, share, profit, cash):
    run = evaluate(adp.exact(linear_link(patience=patience, queue_cap=9)).policy, Job(effort=0.1))
    assert run.leaving_share.mean == pytest.approx(share, abs=5e-4)
    assert run.profit == pytest.approx(profit, abs=5e-5)
    assert abs(run.cash_profit - cash) < 5e-5 + 2 * run.cash_profit_error < 3e-3
    assert bool(run.warnings) == (share > 0.15)


def tied(seed):
    waiting = [{}, {"patience": 2}, {"patience": 5, "holding_cost": 0, "abandonment_cost": 1}]
    return whole_number_market(seed, 2, seed % 4 > 0, queue_cap=2, **waiting[seed % 3])


def limited(seed):
    return with_every_key(random_market(seed, 1 + seed % 2, 2, queue_cap=2), seed)


@pytest.mark.parametrize("seed", range(1, 7))
def test_policy_iteration_agrees_with_a_plain_value_iteration_on_whole_numbers(seed):
    result = adp.exact(tied(seed))
    expected = plain.optimum(tied(seed), result.policy.fluid.undone_prices)
    assert result.lower_bound == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("draw", [tied, limited])
@pytest.mark.parametrize(
    "seed", [1, 2, 3, *(pytest.param(n, marks=pytest.mark.slow) for n in range(4, 14))]
)
def test_no_bound_is_below_the_optimum_and_no_policy_above_it(draw, seed):
    """`summed_profit` also checks every posted price against its limits."""
    market, job = draw(seed), Job(effort=0.01)
    best = adp.exact(market)
    fluid, types = best.policy.fluid, best.policy.fluid.trading
    policies = [best.policy, static_policy(fluid, job), two_price_policy(fluid, job)]
    bounds = [fluid.value]
    for method in ("value-iteration", "lp"):
        bounds.append(adp.exact(market, method=method).upper_bound)
        assert bounds[-1] == pytest.approx(best.upper_bound, abs=1e-5)
    if len(fluid.components) == 1:
        bounds += [attempt.bound for attempt in cluster_attempts("test", fluid.part(types), job)]
        for method in (MarketRequest.of(degree=2), MarketRequest.of("ridge")):
            box = BoxedBasis(fluid.part(types), method)
            run = box.solve("test", False, job)
            bounds.append(run.bound)
            policies.append(Policy(fluid, (Part(types, box.greedy(run.weights)),), method.name))
    assert min(bounds) >= best.lower_bound
    profits = list(map(plain.summed_profit, policies))
    reported = [evaluate(policy, job, purpose=CHOOSING).profit for policy in policies]
    assert profits == pytest.approx(reported, abs=1e-6)
    assert max(profits) == pytest.approx(best.upper_bound, abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(1, 5))
def test_the_neighbourhood_policy_keeps_to_limits_among_ties(seed):
    result = adp.solve(tied(seed), basis="neighbourhood", time_limit=10, hindsight=False, workers=1)
    optimum, summed = adp.exact(tied(seed)).upper_bound, plain.summed_profit(result.policy)
    assert abs(summed - result.profit) <= 2 * result.profit_error + 1e-6
    assert summed <= optimum <= result.upper_bound + 1e-6


def test_a_type_at_its_limit_is_rationed_and_then_closed():
    policy = adp.exact(linear_link({"min_price": 1.2}, queue_cap=30)).policy
    states = [[queue, 0] for queue in range(31)]
    prices, shares = policy.prices(states)[:, 0], policy.admissions(states)[:, 0]
    assert np.nanmin(prices) == 1.2
    assert (shares[0], shares[-1]) == (1, 0)
    assert policy.rates(states)[:, 0] == pytest.approx(np.nan_to_num(prices) * shares)
    header, *rows = (line.split(",") for line in price_table(policy).splitlines())
    assert header[-1] == "admission"
    assert [float(row[-1]) for row in rows if row[1] == "s"][-31:] == pytest.approx(shares)


def test_a_cluster_bound_that_meets_the_optimum_is_not_rounded_below_it():
    best = adp.exact(linear_link({"fixed_price": 2}, {"fixed_price": 3}))
    bound = cluster_attempts("test", best.policy.fluid, Job())[0].bound
    assert best.profit < bound < best.profit + 1e-9


def test_with_patience_free_waiting_needs_no_cap():
    result = adp.exact(linear_link(holding_cost=0, patience=10))
    wider = adp.exact(linear_link(holding_cost=0, patience=10, queue_cap=200))
    assert result.upper_bound == pytest.approx(wider.upper_bound, abs=1e-6)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"min_price": 4, "max_price": 3}, r"min_price \(4\) is above max_price \(3\)"),
        ({"fixed_price": 4, "max_price": 3}, r"fixed_price \(4\) is above max_price"),
        ({"fixed_price": 5}, "nobody comes at a fixed_price of 5"),
        ({"patience": 0}, "patience is 0"),
        ({"patience": -2}, "patience is -2"),
        ({"abandonment_cost": -1}, "abandonment_cost is negative"),
    ],
)
def test_a_bad_key_is_refused_with_the_name_of_its_type(keys, cause):
    with pytest.raises(adp.InputError, match=f'customer "c": {cause}'):
        linear_link({}, keys)


def test_todays_prices_can_be_simulated_alone():
    drivers = Type("drivers", Power.through(rate=2, price=1, elasticity=1))
    riders = Type("riders", Linear.through(rate=2, price=3, elasticity=-2))
    market = Market([drivers], [riders], [Link("drivers", "riders")], 0.05, 40)
    run = adp.simulate(market, "today")
    buffer = run.policy.parameters["buffer"]
    # The queue is uniform on 2·buffer + 1 states, and each side is closed in one of them.
    expected = (2 * 2 * buffer * (3 - 1) - 0.05 * buffer * (buffer + 1)) / (2 * buffer + 1)
    assert run.profit == pytest.approx(expected)
    with pytest.raises(adp.InputError, match="today's price"):
        adp.simulate("link-linear", "today")
