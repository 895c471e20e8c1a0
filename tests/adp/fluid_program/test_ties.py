"""The fluid program where its answer is not unique: ties, price limits and warm starts."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from markets import random_market, whole_number_market
from scipy.optimize import linprog

import adp
from adp import Linear, Link, Market, Type
from adp.fluid_program.polish import polish
from adp.fluid_program.solving import quick_fluid
from adp.models.market.schedule import Period


def value_by_pieces(market):
    """The fluid value of linear curves, by an LP over narrow steps of rate, from the keys alone.

    It is exact if every optimal rate is a multiple of the step, and else a little low.
    """
    step, gains, owners = 1 / 240, [], []
    for k, (kind, side) in enumerate(zip(market.types, market.sides, strict=True)):
        rates = np.arange(round(kind.curve.max_rate / step) + 1) * step
        asked = kind.curve.intercept + kind.curve.slope * rates
        posted = np.clip(asked, *kind.price_limits)
        revenues = (side * rates * posted)[side * (asked - posted) > -1e-12]
        gains += list(np.diff(revenues) / step)
        owners += [k] * (len(revenues) - 1)
    types = np.arange(len(market.types))[:, None]
    carried = (market.graph.servers == types) | (market.graph.customers == types)
    found = linprog(
        np.append(-np.array(gains), market.match_costs),
        A_eq=np.hstack([-1.0 * (owners == types), carried]),
        b_eq=np.zeros(len(types)),
        bounds=[(0, step)] * len(gains) + [(0, None)] * len(market.links),
    )
    return -found.fun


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


def link(server=None, customer=None, **settings):
    servers = [Type("s", Linear(0, 1, 5), **server or {})]
    customers = [Type("c", Linear(5, -1, 5), **customer or {})]
    return Market(servers, customers, [Link("s", "c")], 0.05, **settings)


@pytest.mark.parametrize("limits", [False, True])
def test_whole_number_markets_solve_at_the_value_of_an_independent_lp(limits):
    for seed in range(25):
        market = whole_number_market(seed, limits=limits)
        found = quick_fluid(market)
        assert_optimal(found)
        assert found.value == pytest.approx(value_by_pieces(market), abs=1e-4)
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
        market, random = (
            random_market(seed, 3, 3, kinds=4 + (seed < 2)),
            np.random.default_rng(seed),
        )
        prices = market.curves.price(market.max_rates * random.uniform(0.05, 0.6, (2, 6)))
        choices = [
            [{"min_price": low}, {"max_price": high}, {"fixed_price": low}][random.integers(3)]
            for low, high in np.sort(prices, axis=0).T.tolist()
        ]
        types = [replace(kind, **keys) for kind, keys in zip(market.types, choices, strict=True)]
        assert_optimal(quick_fluid(market.with_types(types)))


def test_two_types_with_equal_max_rates():
    servers = [Type("s1", Linear(2, 1, 1)), Type("s2", Linear(4, 1, 3))]
    customers = [Type("c1", Linear(12, -1, 1)), Type("c2", Linear(8, -1, 1))]
    links = [Link("s1", "c1"), Link("s1", "c2"), Link("s2", "c1", 1)]
    assert quick_fluid(Market(servers, customers, links, 0.05)).value == pytest.approx(9.125)


def test_duals_that_are_not_unique_come_from_the_middle_of_their_range():
    found = quick_fluid(link({"fixed_price": 2}, {"fixed_price": 3}))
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
    market = link({"fixed_price": 2}, {"fixed_price": 2})
    assert not polish(market, np.ones(1)).flows.any()


def test_an_idle_type_that_may_leave_loses_only_its_abandonment_cost():
    market = link(patience=2, abandonment_cost=0.3)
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
        return quick_fluid(link(*[None] * side, {key: limit}))

    slope = (solved(price + 1e-4).value - solved(price - 1e-4).value) / 2e-4
    assert solved(price).binding_limits == [(side, key, price, pytest.approx(slope, rel=1e-6))]


def test_a_limit_that_does_not_bind_is_not_listed():
    assert quick_fluid(link({"min_price": 1}, {"max_price": 3.75})).binding_limits == []


def test_a_schedule_counts_by_its_mean_volumes():
    periods = [Period(6, "server", 4), Period(12, "customer", 4)]
    found = quick_fluid(link(cycle=24, periods=periods))
    assert found.value == pytest.approx(25 / 4 / (1 / 1.75 + 1 / 3.25))


def test_the_default_max_rate_holds_all_whom_a_fixed_wage_brings():
    market = replace(link(), servers=[Type("s", Linear(0, 0.001), fixed_price=1)])
    assert quick_fluid(market).admissions == pytest.approx([2 / 1000, 1])


def test_polishing_loads_no_lp_solver():
    code = "import sys, adp.fluid_program.polish; print({'pyomo', 'highspy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
