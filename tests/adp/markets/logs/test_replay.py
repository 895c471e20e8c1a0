import re
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np
import pytest
from support import run

import adp
from adp.markets.fluid.solving import quick_fluid
from adp.markets.logs.playback import MOST_COPIES, Candidates, LoggedArrivals, draw_candidates, play
from adp.markets.methods.baselines import fluid_policy
from adp.models.market.fields import Observed
from adp.runtime.job import Job
from tests.adp.markets.logs.generated import build, city_log


def port(**changes):
    """Today 30 riders an hour come at 10, and 30 drivers at 7."""
    drivers = adp.Type("Port", adp.Power.through(30, 7, 2))
    riders = adp.Type("Port", adp.Linear.through(30, 10, -4))
    links = [adp.Link("Port", "Port", 0.25)]
    return adp.Market([drivers], [riders], links, 4, 12, time_unit="hour").changed(**changes)


def logged(times, types, old_prices, hours):
    ones = np.ones(len(times))
    return LoggedArrivals(times, types, ones, ones > 0, old_prices, 0.0, hours, hours / 2)


def test_the_accounts_of_a_few_arrivals_are_those_worked_by_hand():
    market = port(patience=1, abandonment_cost=3)
    policy = fluid_policy(quick_fluid(market), Job(), 5)
    pay, fare = policy.prices({})
    times, types = np.array([1.0, 1.5, 3.0, 9.0]), np.array([0, 1, 1, 0])
    arrivals = logged(times, types, market.todays_prices, 10.0)
    # The first two match. The third gives up after 2 hours, and the last waits out the log.
    cash = play(policy, False, arrivals, Candidates(times, types, np.zeros(4), np.full(4, 2.0)))
    assert 10 * np.array(cash[:7]) == pytest.approx([fare, pay, 0.25, 4 * 3.5, 3, 1, 1])


@pytest.mark.parametrize(
    ("changes", "old_prices"),
    [({"patience": 0.5}, (7.0, 10.0)), ({}, (3.5, 12.0))],
    ids=["thinned and impatient", "copied"],
)
def test_poisson_arrivals_earn_what_the_model_says(changes, old_prices):
    best, random, hours = adp.exact(port(**changes)), np.random.default_rng(0), 250.0
    rates, profits = best.market.curves.rate_at(np.array(old_prices)), []
    for _ in range(4):
        types = np.repeat([0, 1], random.poisson(hours * rates))
        times = random.uniform(0, hours, len(types))
        arrivals = logged(times, types, np.array(old_prices), hours)
        profits.append(play(best.policy, False, arrivals, draw_candidates(arrivals, random)).profit)
    assert (best.policy.rates([12, 0]) < MOST_COPIES * rates).all()
    assert np.mean(profits) == pytest.approx(best.evaluation.cash_profit, rel=0.03)


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("replay")
    hours = np.random.default_rng(1).uniform(0, 20, 600)
    rows = [f"{datetime(2025, 3, 3) + timedelta(hours=hour)},Port,Port,10" for hour in hours]
    (folder / "log.csv").write_text("\n".join(["when,origin,destination,fare", *rows]))
    adp.exact(port()).policy.save(folder / "policy.json")
    return folder / "policy.json", folder / "log.csv"


@pytest.fixture(scope="module")
def result(files):
    return adp.replay(*files, time="when", trips=200, workers=1)


def test_a_replay_stands_beside_the_baselines_and_says_what_it_assumes(files, result, tmp_path):
    words = ("replay", *files, "--time", "when", "--trips", 200)
    found = run(*words, "--json", "--out", tmp_path).json
    assert found["baselines"].keys() == {"today", "fluid", "two-price"}
    assert found["gains"]["today"] > found["gain_errors"]["today"] > 0
    assert found["profit"] - found["baselines"]["today"] == pytest.approx(found["gains"]["today"])
    assert (found["trips"], found["status"]) == (200, "converged")
    assert "only those who accepted the old price" in found["assumptions"][0]
    assert (tmp_path / "replay.csv").read_text().count("\n") == 5
    assert result.profit == found["profit"]


def test_a_log_of_other_zones_is_refused(files, tmp_path):
    (tmp_path / "log.csv").write_text(files[1].read_text().replace("Port", "Hill"))
    done = run("replay", files[0], tmp_path / "log.csv", "--time", "when")
    assert done.code == 2
    assert '"Hill"' in done.err


def test_no_gain_is_claimed_over_a_today_that_misses_the_log_or_loses_money(result):
    doubled = replace(result, observed=Observed(*2 * np.array(result.observed)))
    assert "does not match the log, with trips" in doubled.summary
    assert doubled.to_json()["gain_shares"]["today"] is None
    costly = [cash._replace(waiting=1e3) for cash in result.runs["fluid"]]
    losing = replace(result, runs={**result.runs, "fluid": costly})
    assert re.search(r"No gain over tuned static prices .* loses money", losing.summary)
    for text in (doubled.summary, losing.summary):
        assert re.match(r"Per hour +The log +Model of today +This policy\nTrips", text)
    assert "more than today" not in doubled.summary


@pytest.mark.slow
def test_a_built_market_replays_its_log_under_every_zones_name():
    log = city_log(2, zones=12, hourly=50, days=4)
    market = build(log).market
    assert len(market.customers) < 4
    result = adp.replay(adp.solve(market, hindsight=False, time_limit=5).policy, log, workers=1)
    found = result.to_json()
    assert found["today"] == pytest.approx(found["observed"], rel=0.05)
    assert found["observed"] == pytest.approx(market.observed._asdict(), rel=1e-4)
    assert not result.mismatches
    assert "more than today's prices" in result.summary
    assert "left out" not in " ".join(result.warnings)


def test_a_replay_charges_listed_prices_and_holds_them_for_the_interval():
    market = port(price_multiples=(0.8, 0.9, 1, 1.1, 1.2))
    policy = adp.exact(market).policy
    times = np.arange(1, 13) / 100
    types = np.repeat([1, 0], 6)
    arrivals = logged(times, types, market.todays_prices, 1.0)
    everyone = Candidates(times, types, np.zeros(12), np.ones(12))
    fares = [policy.prices([0, waiting])[1] for waiting in range(6)]
    assert len(set(fares)) > 1
    assert play(policy, False, arrivals, everyone).revenue == pytest.approx(sum(fares))
    held = adp.exact(market.changed(reprice_every=0.25)).policy
    fare = held.prices({})[1]
    assert fare in market.price_lists[1]
    assert play(held, False, arrivals, everyone).revenue == pytest.approx(6 * fare)


@pytest.mark.slow
def test_the_price_of_a_goal_is_not_booked_as_money():
    policy = adp.solve(port(min_matches=30), hindsight=False, time_limit=20, workers=1).policy
    assert policy.market.has_shadows
    times = np.array([0.1, 0.2])
    types = np.array([0, 1])
    arrivals = logged(times, types, policy.market.todays_prices, 1.0)
    cash = play(policy, False, arrivals, Candidates(times, types, np.zeros(2), np.ones(2)))
    assert (cash.matches, cash.match_cost, cash.waiting) == pytest.approx((1, 0.25, 0.4))
