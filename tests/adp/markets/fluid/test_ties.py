"""The fluid program where its answer is not unique: ties, price limits and warm starts."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import plain
import pytest
from markets import linear_link, random_market, whole_number_market, with_every_key

import adp
from adp import Linear, Link, Market, Type
from adp.markets.fluid.polish import polish
from adp.markets.fluid.solving import quick_fluid
from adp.models.market.schedule import Period


def assert_optimal(found):
    """Feasible flows that earn what feasible duals allow."""
    market = found.market
    rates = market.graph.totals(found.flows)
    assert (found.flows >= 0).all()
    assert (rates <= market.max_rates * (1 + 1e-9)).all()
    assert (found.duals[market.graph.ends].sum(axis=1) + market.match_costs > -1e-12).all()
    primal = market.curves.revenue(found.rates).sum() - found.flows @ market.match_costs
    assert primal == pytest.approx(found.value, rel=1e-9, abs=1e-9)
    assert not ((found.prices < market.min_prices) | (found.prices > market.max_prices)).any()


@pytest.mark.parametrize("count", [24, pytest.param(1000, marks=pytest.mark.slow)])
def test_whole_number_markets_solve_at_the_value_of_an_independent_lp(count):
    for seed in range(count):
        market = whole_number_market(seed, limits=seed % 2)
        found = quick_fluid(market)
        assert_optimal(found)
        assert found.value == pytest.approx(plain.fluid_value(market), abs=1e-4)
        assert not ((found.rates > 0) & (found.rates < 1e-6)).any()


def test_larger_tied_markets_solve_alike_from_nothing_from_an_lp_and_from_any_flows():
    for seed in range(6):
        market = whole_number_market(seed, most=25, limits=seed % 3 > 0)
        junk = np.random.default_rng(seed).exponential(3, len(market.links))
        cold, *others = polish(market), polish(market, junk), adp.fluid(market)
        for found in others:
            assert_optimal(found)
            assert found.value == pytest.approx(cold.value, rel=1e-10)
            assert found.rates == pytest.approx(cold.rates, abs=1e-8)


def test_every_kind_of_curve_solves_with_limits():
    for seed in range(20):
        assert_optimal(
            quick_fluid(with_every_key(random_market(seed, 3, 3, kinds=4 + (seed < 2)), seed))
        )


def test_two_types_with_equal_max_rates():
    servers = [Type("s1", Linear(2, 1, 1)), Type("s2", Linear(4, 1, 3))]
    customers = [Type("c1", Linear(12, -1, 1)), Type("c2", Linear(8, -1, 1))]
    links = [Link("s1", "c1"), Link("s1", "c2"), Link("s2", "c1", 1)]
    assert quick_fluid(Market(servers, customers, links, 0.05)).value == pytest.approx(9.125)


def test_duals_that_are_not_unique_come_from_the_middle_of_their_range():
    found = quick_fluid(linear_link({"fixed_price": 2}, {"fixed_price": 3}))
    assert found.rates == pytest.approx([2, 2])
    assert found.duals == pytest.approx([2.5, -2.5])


def test_equal_types_on_a_floor_admit_equal_shares():
    servers = [
        Type(f"s{n}", Linear(0, slope, 9), min_price=2) for n, slope in enumerate([1, 1, 0.5])
    ]
    links = [Link(kind.name, "c") for kind in servers]
    found = quick_fluid(Market(servers, [Type("c", Linear(6, -1, 6))], links, 0.05))
    assert found.rates == pytest.approx([0.5, 0.5, 1, 2])
    assert found.admissions == pytest.approx([0.25, 0.25, 0.25, 1])
    assert len(found.pools) == 1


def test_trade_that_gains_exactly_nothing_is_none():
    market = linear_link({"fixed_price": 2}, {"fixed_price": 2})
    assert not polish(market, np.ones(1)).flows.any()


def test_an_idle_type_that_may_leave_loses_only_its_abandonment_cost():
    market = linear_link(patience=2, abandonment_cost=0.3)
    dear = Type("dear", Linear(4, 1, 5), min_price=4.5)
    market = replace(
        market, servers=[*market.servers, dear], links=[Link("s", "c"), Link("dear", "c")]
    )
    found = quick_fluid(market)
    assert found.undone_prices == pytest.approx([1.25, 4.5, 3.75])
    assert found.duals == pytest.approx([2.5, 4.5, -2.5])
    assert found.abandonment_margins == pytest.approx([1.55, 0.3, 1.55])


@pytest.mark.parametrize(
    ("side", "key", "price"),
    [
        (0, "min_price", 1.4),
        (0, "min_price", 3.0),
        (0, "max_price", 1.0),
        (1, "max_price", 3.6),
        (1, "max_price", 2.0),
        (1, "min_price", 4.0),
        (1, "fixed_price", 4.0),
    ],
)
def test_a_binding_limit_costs_what_moving_it_shows(side, key, price):
    def solved(limit):
        return quick_fluid(linear_link(*[None] * side, {key: limit}))

    slope = (solved(price + 1e-4).value - solved(price - 1e-4).value) / 2e-4
    assert solved(price).binding_limits == [(side, key, price, pytest.approx(slope, rel=1e-6))]


def test_a_limit_that_does_not_bind_is_not_listed():
    assert quick_fluid(linear_link({"min_price": 1}, {"max_price": 3.75})).binding_limits == []


def test_a_schedule_counts_by_its_mean_volumes():
    periods = [Period(6, "server", 4), Period(12, "customer", 4)]
    found = quick_fluid(linear_link(cycle=24, periods=periods))
    assert found.value == pytest.approx(25 / 4 / (1 / 1.75 + 1 / 3.25))


def test_the_default_max_rate_holds_all_whom_a_fixed_wage_brings():
    market = replace(linear_link(), servers=[Type("s", Linear(0, 0.001), fixed_price=1)])
    assert quick_fluid(market).admissions == pytest.approx([2 / 1000, 1])


def test_polishing_loads_no_lp_solver():
    code = "import sys, adp.markets.fluid.polish; print({'pyomo', 'highspy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
