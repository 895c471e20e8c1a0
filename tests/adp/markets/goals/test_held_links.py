"""One link whose prices are held for an interval, and what the restrictions cost."""

import numpy as np
import pytest
from markets import linear_link
from scipy.linalg import expm

import adp
from adp.markets.exact.held_link import HeldLink
from adp.markets.fluid.solving import quick_fluid

FARES = [3.5, 3.75, 4, 4.5]
PAY = [1, 1.25, 1.5]


def test_the_law_at_the_next_post_is_the_matrix_exponential():
    market = linear_link({"patience": 4}, {"patience": 2}, reprice_every=1.5)
    pairs = np.tile([1.0, 2.0], (7, 1))
    link = HeldLink(quick_fluid(market), np.arange(2), 3, pairs)
    up = 2 + np.array([3, 2, 1, 0, 0, 0]) / 4
    down = 1 + np.array([0, 0, 0, 1, 2, 3]) / 2
    generator = np.diag(up, 1) + np.diag(down, -1)
    generator -= np.diag(generator.sum(axis=1))
    both = expm(np.block([[1.5 * generator, np.eye(7)], [np.zeros((7, 14))]]))
    at_post, on_average = link.laws()
    assert at_post == pytest.approx(both[:7, :7], abs=1e-10)
    assert on_average == pytest.approx(both[:7, 7:], abs=1e-10)
    values = np.arange(7.0) ** 2
    assert link.expected(values)[0] == pytest.approx(at_post @ values)
    assert link.expected(values, on_average=True)[0] == pytest.approx(on_average @ values)


def test_each_restriction_costs_the_difference_of_two_optima():
    market = linear_link({"prices": PAY}, {"prices": FARES}, queue_cap=100, reprice_every=2)
    result = adp.solve(market)
    costs = {row.name: row.cost for row in result.restrictions}
    assert costs["prices"] == pytest.approx(2.925150 - 2.911789, abs=2e-6)
    assert result.upper_bound == pytest.approx(2.911789, abs=1e-6)
    assert costs["reprice_every"] == pytest.approx(2.911789 - result.profit, abs=2e-6)
    assert 0 < costs["reprice_every"] < 0.02
    assert result.profit > max(result.baselines.values())


def test_a_short_interval_costs_next_to_nothing():
    market = linear_link({"prices": PAY}, {"prices": FARES}, queue_cap=40, reprice_every=1e-3)
    assert 2.911789 - 1e-4 < adp.solve(market).profit < 2.911789


@pytest.mark.parametrize("cap", [3, None])
def test_the_exact_figures_are_those_of_the_simulator(cap):
    market = linear_link({"patience": 8}, {}, queue_cap=cap, reprice_every=3)
    settings = {"policy": "two-price", "threshold": 1, "cut": 0.6}
    exact = adp.simulate(market, **settings)
    simulated = adp.simulate(market, **settings, events=1e6)
    assert exact.events == 0
    assert exact.profit == pytest.approx(simulated.profit, abs=2 * simulated.profit_error)
    for name in ("matches", "mean_wait", "prices"):
        ours, theirs = (getattr(result.evaluation, name) for result in (exact, simulated))
        assert (abs(ours.mean - theirs.mean) <= 2 * theirs.error).all()
