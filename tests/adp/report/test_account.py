"""A result beside its log: what it claims over today, and what it says of goals and closures."""

import re
from dataclasses import replace

import numpy as np
import pytest

import adp
from adp import Linear, Link, Market, Power, Type

FARE = 15
PAY = 10
RIDERS = 22
DRIVERS = 24
HOLDING_COST = 6


def today_by_hand():
    """Trips and the number waiting, where riders wait 10 minutes and drivers an hour."""
    lengths = np.arange(1, 200)
    riders = np.cumprod(RIDERS / (DRIVERS + 6 * lengths))
    drivers = np.cumprod(DRIVERS / (RIDERS + lengths))
    total = 1 + riders.sum() + drivers.sum()
    return RIDERS - 6 * (lengths @ riders) / total, lengths @ (riders + drivers) / total


TRIPS, WAITING = today_by_hand()


def town(logged=TRIPS, **settings):
    return Market(
        [Type("town", Power.through(DRIVERS, PAY, 1.2), patience=1)],
        [Type("town", Linear.through(RIDERS, FARE, -2), patience=1 / 6)],
        [Link("town", "town")],
        HOLDING_COST,
        time_unit="hour",
        currency="$",
        observed={"matches": logged, "revenue": FARE * logged, "pay": PAY * logged},
        **settings,
    )


def solve(market):
    return adp.solve(market, hindsight=False, workers=1)


@pytest.fixture(scope="module")
def free():
    return solve(town())


@pytest.fixture(scope="module")
def kept():
    return solve(town(min_matches="100%"))


def test_the_summary_opens_with_the_log_the_model_of_today_and_the_policy(free):
    header, trips, *rows = (re.split(r"  +", line) for line in free.summary.splitlines()[:7])
    assert header == ["Per hour", "The log", "Model of today", "This policy", "Change"]
    assert trips[:4] == ["Trips", f"{TRIPS:.1f}", f"{TRIPS:.1f}", f"{free.matches:.1f}"]
    assert [row[0] for row in rows][2:] == [
        f"{name} ($)" for name in ("Revenue less pay", "Cost of waiting", "Profit")
    ]
    data = free.to_json()
    for key, value in data["observed"].items():
        assert data["today"][key] == pytest.approx(value, rel=2e-3)
    assert data["today"]["waiting"] == pytest.approx(HOLDING_COST * WAITING, rel=1e-3)
    assert (data["closed"], data["goals"], data["welfare"]) == ([], [], None)


def test_the_gain_is_money_and_a_share_of_revenue(free):
    gain = free.to_json()["gain"]
    expected = free.cash_profit - ((FARE - PAY) * TRIPS - HOLDING_COST * WAITING)
    assert gain["total"] == pytest.approx(expected, abs=3 * gain["total_error"])
    assert gain["share_of_revenue"] == pytest.approx(expected / (FARE * TRIPS), abs=2e-3)
    money, share = re.search(
        r"In money, .* is \$([\d.]+) .* above today's, or ([\d.]+)% .* of today's", free.summary
    ).groups()
    margin = (
        free.evaluation.cash.revenue.mean - free.evaluation.cash.pay.mean - (FARE - PAY) * TRIPS
    )
    assert float(money) == pytest.approx(margin, abs=0.3)
    assert float(share) == pytest.approx(100 * margin / (FARE * TRIPS), abs=0.2)


def test_the_gain_at_todays_trips_is_that_of_a_plan_that_keeps_them(free, kept):
    gain = free.to_json()["gain"]
    assert free.matches < 0.8 * TRIPS
    assert gain["source"] == "solved"
    assert gain["at_todays_matches"] == pytest.approx(kept.gain.value, abs=0.5)
    assert gain["price_level"] + gain["at_todays_matches"] == pytest.approx(gain["total"])
    assert (kept.gain_split.source, kept.gain_split.price_level.value) == ("kept", 0)


def test_the_estimate_that_a_city_gets_is_near_the_split_that_was_solved_for(free):
    estimated = replace(free, at_todays_matches=None).gain_split
    assert estimated.source == "estimated"
    assert estimated.price_level.value == pytest.approx(free.gain_split.price_level.value, rel=0.15)


def test_a_goal_is_shown_with_its_price(kept):
    (goal,) = kept.to_json()["goals"]
    assert goal["achieved"] == pytest.approx(TRIPS, rel=2e-3)
    assert f"one more trip an hour costs ${goal['price']:.2f}" in kept.summary


def test_no_gain_is_claimed_where_the_model_misses_the_log():
    result = solve(town(logged=1.25 * TRIPS))
    assert result.to_json()["gain"] is None
    for text in (result.summary, result.page()):
        assert "does not match the log" in text
        assert "trips 20.0% below" in text
        assert not re.search(r"beats today|price level|In money", text)
    assert "Change" not in result.summary


@pytest.mark.slow
def test_under_welfare_the_gap_is_of_welfare_and_a_limit_on_the_wait_has_its_price():
    result = adp.solve("link-linear", objective="welfare", workers=1)
    assert result.to_json()["welfare"] == pytest.approx(5.997122, rel=1e-5)
    assert result.gap == pytest.approx(0, abs=1e-5)
    assert "Revenue less pay is 0;" in result.summary
    result = adp.solve("link-linear", max_wait=0.25, workers=1)
    assert result.to_json()["mean_wait"] == pytest.approx(0.25, rel=1e-3)
    assert f"shorter by 0.1 costs {result.goals[0].price / 10:.3g}" in result.summary


@pytest.mark.slow
def test_restrictions_are_priced_and_changes_of_price_counted():
    result = solve(town(price_multiples=[0.8, 1, 1.2], reprice_every=0.25))
    assert "Posting only 0.8, 1, 1.2 times today's price costs $" in result.summary
    assert "Holding each price for 15 minutes costs $" in result.summary
    changes = re.search(r"A fare changes ([\d.]+)", result.summary)
    assert 0 < float(changes[1]) <= 4
    assert f"1.2 × today&#39;s, ${1.2 * FARE:.2f}" in result.page()


def test_closed_types_are_named_with_their_share_of_demand():
    curves = {"town": (30, 1), "farm": (10, 1000)}
    result = solve(
        Market(
            [Type(n, Linear.through(x, 8, 1), holding_cost=s) for n, (x, s) in curves.items()],
            [Type(n, Linear.through(x, 14, -2), holding_cost=s) for n, (x, s) in curves.items()],
            [Link(name, name) for name in curves],
            queue_cap=5,
        )
    )
    assert set(result.closed) == {"server farm", "customer farm"}
    assert result.to_json()["closed_share"] == pytest.approx(0.25)
    assert '1 of 2 customer types, with 25% of today\'s demand: "farm"' in result.summary
    assert not re.search("give up|leaving|Cost of matches", result.summary)


@pytest.mark.slow
def test_a_market_too_thin_to_trade_suggests_that_its_log_is_a_sample():
    assert "--sample-share" in solve(town().scaled(0.01)).summary
