"""Held prices, lists of prices and zones, as they are served."""

from dataclasses import replace

import numpy as np
import pytest
from markets import linear_link, link_day

import adp
from adp.markets.fluid.solving import quick_fluid
from adp.markets.methods.baselines import two_price_policy
from adp.markets.schedules.baselines import two_prices
from adp.markets.schedules.environment import Environment
from adp.runtime.job import Job


def two_price(market):
    """Riders pay 3.75, and 4.25 once any of them waits."""
    return two_price_policy(quick_fluid(market), Job(), threshold=0, cut=0.5)


def test_prices_move_only_at_multiples_of_the_interval(tmp_path):
    two_price(linear_link(reprice_every=0.1)).save(tmp_path / "policy.json")
    desk = adp.Dispatcher(tmp_path / "policy.json")
    desk.arrive(1, 0.21, "Ann")
    assert desk.prices()[1] == desk.prices(0.299)[1] == pytest.approx(3.75)
    assert desk.prices(0.3)[1] == pytest.approx(4.25)
    assert desk.arrive(0, 0.35, "car") == [("car", "Ann")]
    desk.save(tmp_path / "desk.json")
    for own in (desk, adp.Dispatcher.load(tmp_path / "desk.json")):
        assert own.prices()[1] == pytest.approx(4.25)
        assert own.rate(1) == own.rates(0.39)[1] == pytest.approx(0.75)
        assert own.prices(0.4)[1] == pytest.approx(3.75)
    assert '"version": 2' in (tmp_path / "desk.json").read_text()[:60]
    assert "multiple of 0.1" in adp.quote(desk.policy, {}).summary
    with pytest.raises(adp.InputError, match="reprice_every"):
        desk.policy.check(linear_link())


def test_a_full_queue_closes_even_while_prices_are_held():
    desk = adp.Dispatcher(two_price(linear_link(reprice_every=10, queue_cap=1)))
    desk.arrive(1, 1, "Ann")
    assert (np.isnan(desk.prices()[1]), desk.admissions()[1], desk.rate(1)) == (True, 0, 0)
    desk.leave("Ann", 2)
    assert desk.prices()[1] == pytest.approx(3.75)


def test_a_new_period_s_prices_wait_for_the_next_repricing():
    policy = two_prices(
        Environment.of(link_day(reprice_every=5), Job()), Job(), threshold=1, cut=0.1
    )
    assert policy.at(14.9) is policy.at(0) is not policy.at(15)
    assert (policy.until(13), policy.until(15)) == (15, 25)
    assert adp.Dispatcher(policy).prices(14.9) == pytest.approx(policy.at(0).prices({}))


def test_learning_moves_no_price_between_repricings():
    desk = adp.Dispatcher(two_price(linear_link(reprice_every=50)), adapt=True)
    posted = {}
    for number in range(3000):
        time = number / 5
        before = desk.prices(time).tolist()
        desk.arrive(number % 2, time, number)
        assert desk.prices().tolist() == before == posted.setdefault(time // 50, before)
    assert desk.volumes.min() > 1.5


def test_every_zone_names_its_type_and_their_queues_add_up(tmp_path):
    market = linear_link()
    market = replace(market, customers=[replace(market.customers[0], zones=("74", "Harlem"))])
    two_price(market).save(tmp_path / "policy.json")
    policy = adp.load_policy(tmp_path)
    (tmp_path / "long.csv").write_text("type,queue\n74,2\nharlem,3\n")
    (tmp_path / "wide.csv").write_text("Harlem,customer 74\n2,3\n")
    for queues in ({"74": 2, ("customer", "Harlem"): 3}, *tmp_path.glob("*.csv")):
        assert adp.quote(policy, queues, arrival="Harlem").queues.ravel().tolist() == [0, 5]
    with pytest.raises(adp.InputError, match="twice"):
        policy.prices({"74": 1, "customer 74": 1})
    desk = adp.Dispatcher(policy)
    desk.arrive("74", 0, "Ann")
    assert desk.waiting("Harlem") == ["Ann"]
