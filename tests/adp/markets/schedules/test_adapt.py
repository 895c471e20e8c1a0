"""Learning the volumes: the estimate, the dispatcher, and what it wins back."""

from functools import cache

import numpy as np
import pytest
from markets import linear_link

import adp
from adp.markets.fluid.polish import polish
from adp.markets.policies.policy import Part, Policy
from adp.markets.policies.rules.neighbourhood import NeighbourhoodRule
from adp.markets.schedules.adapt import Adapter
from adp.markets.schedules.environment import Environment
from adp.markets.schedules.simulation import evaluate_in
from adp.markets.schedules.smoothing import smoothing_shift
from adp.markets.schedules.volumes import Evidence, estimated_volumes
from adp.models.bases.windowed import neighbourhood_basis
from adp.runtime.job import Job

SIDES = np.repeat([-1, 1], 50)


def estimate(volumes, expected):
    seen = Evidence(1.0 * np.random.default_rng(0).poisson(volumes * expected), expected)
    return estimated_volumes(SIDES, seen, seen)


@cache
def city_policy():
    fluid = adp.fluid(adp.generate_city(9))
    rule = NeighbourhoodRule.greedy(neighbourhood_basis(fluid, 2, (0, 1, 2, np.inf)))
    return Policy(fluid, (Part(fluid.trading, rule),), "neighbourhood")


def test_a_right_forecast_is_left_alone():
    assert (estimate(1, np.full(100, 500.0)) == 1).all()


def test_busy_types_speak_for_themselves_and_thin_ones_borrow_from_their_side():
    expected = np.tile([20_000, 0.01], 50)
    volumes = np.where(SIDES > 0, 1.3 * np.tile([0.8, 1, 1.2, 1], 25), 1.0)
    assert estimate(volumes, expected) == pytest.approx(volumes, rel=0.03)


def test_smoothing_rounds_off_little_and_vanishes_with_its_width():
    fluid = city_policy().fluid
    wide, narrow = (np.abs(smoothing_shift(fluid, width)).max() for width in (0.2, 0.002))
    assert 0 < narrow < wide / 20 < 0.1


def test_what_was_learnt_survives_saving():
    policy, adapter = city_policy(), Adapter(city_policy())
    volumes = np.where(policy.market.sides > 0, 1.2, 1)
    adapter.observe(100 * volumes * policy.fluid.rates, 100 * policy.fluid.rates)
    loaded = Adapter.from_data(policy, adapter.to_data())
    wanted = polish(policy.market.with_volumes(volumes))
    assert loaded.at(0).fluid.prices == pytest.approx(wanted.prices, rel=1e-3)
    with pytest.raises(adp.InputError, match="do not fit"):
        Adapter.from_data(policy, adapter.to_data() | {"volumes": [0.0] * 18})


def test_a_dispatcher_learns_that_demand_is_higher():
    policy = adp.exact(linear_link(queue_cap=20)).policy
    desk, random, time = adp.Dispatcher(policy, adapt=True), np.random.default_rng(0), 0.0
    for number in range(12_000):
        rates = desk.rates(time) / desk.volumes * [1, 1.4]
        time += random.exponential(1 / rates.sum())
        desk.arrive(int(random.random() * rates.sum() > rates[0]), time, number)
    assert desk.volumes == pytest.approx([1, 1.4], abs=0.07)


@pytest.mark.slow
def test_learning_wins_back_most_of_the_extra_loss():
    policy, job = city_policy(), Job()
    market = policy.market

    def loss(demand, adapt):
        environment = Environment.of(
            market.with_volumes(np.where(market.sides > 0, demand, 1)), job
        )
        return evaluate_in(environment, policy, job, 4_000_000, adapt).loss

    usual = loss(1, False)
    assert loss(1, True) < 1.03 * usual
    assert loss(0.8, True) - usual < 0.3 * (loss(0.8, False) - usual)
