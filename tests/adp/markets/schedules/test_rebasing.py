"""Moving a policy to other volumes."""

import numpy as np
import pytest
from markets import linear_link, link_day
from scipy.optimize import minimize

import adp
from adp.markets.fluid.polish import polish
from adp.markets.policies.policy import Part, Policy
from adp.markets.policies.rules.neighbourhood import NeighbourhoodRule
from adp.markets.schedules.environment import Environment
from adp.markets.schedules.look_ahead import look_ahead, move_policy
from adp.markets.schedules.rebasing import rebased, resize
from adp.models.bases.windowed import neighbourhood_basis
from adp.runtime.job import Job


def unfitted(fluid, radii):
    rule = NeighbourhoodRule.greedy(neighbourhood_basis(fluid, 2, radii))
    return Policy(fluid, (Part(fluid.trading, rule),), "neighbourhood")


def smoothed_duals(fluid, width):
    """The minimum of the program in `smoothing.py`, by a general method."""
    market = fluid.market
    ends = market.graph.ends
    offsets = width * np.linspace(-1, 1, 21)[:, None]

    def objective(duals):
        slack = duals[ends].sum(axis=1) + market.match_costs
        flows = 0.2 * fluid.rates[ends].min(axis=1) * np.exp(-slack / width)
        return market.curves.value(duals + offsets).mean(axis=0).sum() + width * flows.sum()

    return minimize(objective, fluid.duals, method="Nelder-Mead", tol=1e-9).x


def test_prices_move_as_the_smoothed_duals_do_when_a_link_comes_into_use():
    servers = [adp.Type(name, adp.Linear(0, 1, 5)) for name in "ab"]
    customers = [adp.Type(name, adp.Linear(5, -1, 5)) for name in "ab"]
    links = [adp.Link("a", "a"), adp.Link("b", "b"), adp.Link("a", "b", 0.2)]
    before = adp.fluid(adp.Market(servers, customers, links, holding_cost=0.3))
    after = polish(before.market.with_volumes(np.array([1, 1, 1, 1.17])))
    assert after.slack[2] < 0.01 < before.slack[2]
    policy = unfitted(before, (0, 1))
    old, new = (own.parts[0].rule for own in (policy, rebased(policy, after)))
    width = old.reach.min() / 60
    expected = smoothed_duals(after, width) - smoothed_duals(before, width)
    beyond_fluid = expected - (after.duals - before.duals)
    assert np.abs(beyond_fluid).max() > 0.1 * width
    assert new.linear_weights - old.linear_weights == pytest.approx(beyond_fluid, abs=0.02 * width)


def test_eight_times_the_volume_has_twice_the_queues_and_half_the_price_changes():
    fluid = adp.fluid(linear_link(holding_cost=0.005))
    policy = unfitted(fluid, (np.inf,))
    busy = resize(policy, polish(fluid.market.with_volumes(np.full(2, 8))), np.full(2, 8.0))

    def spread(policy, queue):
        return policy.prices([0, queue])[1] - policy.prices([queue, 0])[1]

    assert spread(policy, 6) > 0.1
    assert spread(busy, 12) == pytest.approx(spread(policy, 6) / 2, rel=0.05)


def test_a_policy_follows_a_change_of_costs_and_stays_put_without_one():
    market = link_day()
    environment = Environment.of(market, Job())
    policy = next(look_ahead(environment.plan, unfitted(environment.mean, (0,)), Job().deadline))
    dearer = market.changed(links=[adp.Link("s", "c", 0.4)])
    same, moved = (
        move_policy(policy, Environment.of(own, Job()).periods) for own in (market, dearer)
    )
    for time in (3, 11, 20):
        prices = policy.at(time).prices([2, 0])
        assert same.at(time).prices([2, 0]) == pytest.approx(prices)
        # With linear curves, half of a cost is passed on.
        margin = np.diff(moved.at(time).prices([2, 0]) - prices)
        assert margin == pytest.approx([0.2], abs=0.02)
