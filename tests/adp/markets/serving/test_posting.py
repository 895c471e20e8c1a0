"""Held prices, lists of prices and zones, as they are served."""

from dataclasses import replace

import numpy as np
import pytest
from markets import linear_link, link_day

import adp
from adp.markets.fluid.solving import quick_fluid
from adp.markets.methods.baselines import two_price_policy
from adp.markets.policies.policy import Part, Policy
from adp.markets.policies.rules.neighbourhood import NeighbourhoodRule
from adp.markets.policies.tracker import PartTracker
from adp.markets.schedules.baselines import two_prices
from adp.markets.schedules.environment import Environment
from adp.markets.schedules.look_ahead import look_ahead
from adp.models.bases.windowed import neighbourhood_basis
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


def test_an_event_reprices_only_the_types_whose_prices_it_changes():
    links = [adp.Link(name, name) for name in "ab"]
    sides = (
        [adp.Type(name, curve) for name in "ab"]
        for curve in (adp.Linear(0, 1, 5), adp.Linear(5, -1, 5))
    )
    fluid = quick_fluid(adp.Market(*sides, links, holding_cost=0.05))
    part = Part(fluid.trading, NeighbourhoodRule.greedy(neighbourhood_basis(fluid, 2, (0, 1))))
    tracker = PartTracker(part, np.zeros(4, np.int64))
    rates = np.zeros(4)
    tracker.reprice(rates, np.zeros(4))
    tracker.move(2, 1)
    tracker.reprice(rates, written := np.zeros(4))
    expected = Policy(fluid, (part,), "neighbourhood").prices([0, 0, 1, 0])
    assert written.tolist() == [expected[0], 0, expected[2], 0]


@pytest.mark.parametrize("adapt", [False, True])
def test_a_schedule_posts_only_listed_prices_and_only_at_multiples(adapt, tmp_path):
    lists = {"server": {"prices": (0.75, 1.25, 1.75)}, "customer": {"prices": (3.25, 3.75, 4.25)}}
    environment = Environment.of(link_day(reprice_every=2.5, queue_cap=None, **lists), Job())
    rule = NeighbourhoodRule.greedy(neighbourhood_basis(environment.mean, 2, (0,)))
    blind = Policy(environment.mean, (Part(np.arange(2), rule),), "neighbourhood")
    next(look_ahead(environment.plan, blind, Job().deadline)).save(tmp_path / "policy.json")
    assert '"version": 3' in (tmp_path / "policy.json").read_text()[:60]
    desk = adp.Dispatcher(tmp_path, adapt)
    random = np.random.default_rng(0)
    posted = {}
    for number, time in enumerate(np.arange(0, 200, 0.25).tolist()):
        prices = np.nan_to_num(desk.prices(time)).tolist()
        assert prices == posted.setdefault(time // 2.5, prices)
        if not adapt and time % 2.5 == 0:
            quoted = adp.quote(desk.policy, desk.queues, time=time + 2).prices
            assert np.nan_to_num(quoted).tolist() == prices
        if prices[k := int(random.integers(2))]:
            desk.arrive(k, time, number)
    for seen, keys in zip(np.transpose(list(posted.values())), lists.values(), strict=True):
        assert len({*seen} - {0}) > 1
        assert {*seen} <= {0, *keys["prices"]}


@pytest.mark.parametrize(
    "keys",
    [
        {"reprice_every": 1},
        {"objective": "welfare"},
        {"min_matches": 1},
        {"max_wait": 1},
        {"customer": {"min_rate": 1}},
        {"customer": {"zones": ("Harlem",)}},
        {"customer": {"prices": (3.5, 4)}},
    ],
)
def test_a_policy_with_a_new_key_has_a_new_version(keys):
    assert two_price(linear_link()).file_version == 1
    scheduled = two_prices(Environment.of(link_day(**keys), Job()), Job(), threshold=1, cut=0.1)
    assert two_price(linear_link(**keys)).file_version == scheduled.file_version == 3
