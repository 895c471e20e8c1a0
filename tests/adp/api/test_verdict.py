"""What a result says of itself: its sentences, its warnings and its keys."""

import math
import re
from dataclasses import replace

import pytest
from support import run

import adp
from adp import Linear, Link, Market, Type
from adp.core.verdict import left_to_gain
from adp.markets.hindsight.bound import SampledBound
from adp.markets.results import verdict


def link(drivers=None, riders=None, supply=(0, 1), demand=(5, -1), holding_cost=0.05, **settings):
    return Market(
        [Type("drivers", Linear(*supply), **drivers or {})],
        [Type("riders", Linear(*demand), **riders or {})],
        [Link("drivers", "riders")],
        holding_cost,
        **{"queue_cap": 9} | settings,
    )


@pytest.fixture(scope="module")
def solved():
    return adp.solve(link(), workers=1)


@pytest.mark.parametrize(
    ("bound", "profit", "error", "text"),
    [
        (101.0, 100.0, 0.0, "at most 1% is left to gain"),
        (101.0, 100.0, 1.0, "at most 2.1% is left to gain"),
        (1.0, 0.5, 0.6, ""),
    ],
)
def test_what_is_left_is_counted_from_the_low_end_and_rounded_up(bound, profit, error, text):
    assert left_to_gain(bound, profit, error) == text


def test_an_optimum_has_no_sampled_bound_and_its_money_adds_up(solved):
    data = solved.to_json()
    assert [data[f"sampled_{key}"] for key in ("bound", "bound_error", "gap")] == [None] * 3
    waiting = 0.05 * solved.evaluation.queue_lengths.mean.sum()
    assert data["revenue"] - data["pay"] - waiting == pytest.approx(data["profit"])
    assert (data["cash_profit"], data["abandoned"]) == (data["profit"], 0)
    assert data["rounds"] > 0
    assert "is optimal" in solved.summary
    assert not re.search("about|cash|sampled|leav|match", solved.summary)


def test_the_sampled_bound_is_always_called_sampled_and_has_its_interval(solved):
    static = solved.compared["fluid"]
    result = replace(solved, **vars(static), hindsight=SampledBound(2.8, 0.02, 30))
    assert result.sampled_gap == pytest.approx(2.82 / 2.73 - 1)
    assert result.gap == pytest.approx(solved.upper_bound / 2.73 - 1)
    mentions = [line for line in result.summary.splitlines() if "2.800" in line]
    assert len(mentions) == 2
    for line in mentions:
        assert "sampled bound" in line
        assert "2.800 ± 0.020" in line
        assert "certified" not in line
    names = [line[2:17].strip() for line in result.summary.splitlines()[-4:]]
    assert names == ["this policy", "sampled bound", "certified bound", "fluid value"]
    loose = replace(result, hindsight=SampledBound(3.0, 0.02, 30))
    assert loose.sampled_gap == pytest.approx(loose.gap)
    assert "adds nothing" in loose.summary


@pytest.mark.parametrize(("patience", "cash", "warned"), [(10, 2.7218, False), (3, 2.4260, True)])
def test_the_summary_leads_with_cash_and_warns_when_many_leave(patience, cash, warned):
    result = adp.exact(link(patience=patience, currency="EUR", time_unit="hour"))
    first = re.search(r"earns ([\d.]+) ± [\d.]+ EUR per hour", result.summary.split("\n")[0])
    assert float(first[1]) == pytest.approx(cash, abs=1e-3)
    assert "The bounds need simpler books" in result.summary
    assert any("leave unmatched" in note for note in result.warnings) == warned


def test_a_closed_market_is_called_unprofitable_only_where_that_is_proved():
    assert adp.solve(link(supply=(9, 1))).summary == verdict.NO_TRADE
    costly = adp.solve(link(holding_cost=1000), workers=1).summary
    assert "No trade pays" not in costly
    assert "keeps the market closed" in costly


@pytest.mark.parametrize(
    ("changes", "phrase"),
    [
        ({"status": "unstable", "profit": -math.inf, "loss": math.inf}, "no long-run profit"),
        ({"status": "unsettled", "profit": 2.5, "profit_error": 0.1}, "may earn less"),
        ({"profit": 2.95, "profit_error": 0.1}, "lies above that"),
    ],
)
def test_a_doubtful_simulation_supports_no_claim(solved, changes, phrase):
    doubtful = replace(solved.evaluation, **changes)
    result = replace(solved, evaluation=doubtful, hindsight=SampledBound(2.97, 0.02, 30))
    for text in (result.summary, result.page()):
        assert phrase in text
        assert not re.search("is optimal|left to gain", text)


def test_negative_pay_is_named_with_the_way_out():
    market = {"supply": (-15.8, 0.3226), "demand": (69.42, -0.4487), "holding_cost": 5}
    (note,) = adp.exact(link(**market, queue_cap=40)).warnings
    assert 'server "drivers" turns negative with 8 of them waiting' in note
    assert "min_price" in note
    assert adp.exact(link({"min_price": 0}, **market, queue_cap=40)).warnings == []


@pytest.mark.parametrize(
    ("drivers", "riders", "key", "price"),
    [({"min_price": 1.5}, {}, "min_price", 1.5), ({}, {"max_price": 3.9}, "max_price", 3.9)],
)
def test_a_limit_costs_what_moving_it_gains(drivers, riders, key, price):
    """The static fare is 3.75, so the cap binds only while riders wait."""
    result = adp.exact(link(drivers, riders))
    (row,) = result.to_json()["limit_costs"]
    low, high = (
        adp.exact(link(drivers and {key: moved}, riders and {key: moved})).profit
        for moved in (price - 0.01, price + 0.01)
    )
    assert (row["key"], row["source"]) == (key, "optimum")
    assert row["slope"] == pytest.approx((high - low) / 0.02, rel=0.1)
    assert ("Raising" if riders else "Lowering") in result.summary


@pytest.mark.slow
def test_the_flags_choose_the_states_the_radii_and_the_sampled_bound():
    words = ("solve", "link-linear", "--json", "--workers", 1, "--time-limit", 2, "--no-hindsight")
    data = run(*words, "--degree", 2, "--states", "sampled").json
    (last,) = (attempt for attempt in data["attempts"] if attempt["rounds"])
    assert (data["upper_bound"], data["sampled_bound"]) == (data["fluid_bound"], None)
    assert all(data[key] == last[key] for key in ("master_value", "rows", "rounds"))
    assert data["window"] > 0
    assert list(data["coefficients"]) == ["customer riders"]
    assert "no radii" in run(*words, "--basis", "ridge", "--radii", "0,inf").err
    forced = run("solve", "link-linear", "--json", "--workers", 1, "--hindsight").json
    assert forced["profit"] - 0.01 < forced["sampled_bound"] < forced["fluid_bound"]


def test_the_fluid_value_of_a_schedule_is_at_its_mean_volumes():
    day = [adp.Period(0, side, 3) for side in ("server", "customer")] + [adp.Period(6, "server", 1)]
    solution = adp.fluid(link(cycle=24, periods=day))
    assert solution.value == pytest.approx(1.5 * 3.125)
    assert "mean volumes" in solution.summary
