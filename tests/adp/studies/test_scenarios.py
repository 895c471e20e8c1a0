"""`scenarios`, against birth and death chains that are worked out here."""

import csv
from dataclasses import replace

import numpy as np
import pytest
from browser import opened
from support import run

import adp
from adp import Linear, Link, Market, Type
from adp.studies.scenario_variants import combinations, variant

CAP = 6


def link(elasticity=-3.0, demand=1.0, holding_cost=0.05, **settings):
    return Market(
        [Type("drivers", Linear.through(1.5, 1.5, 1, max_rate=6))],
        [Type("riders", Linear.through(1.5 * demand, 3.5, elasticity))],
        [Link("drivers", "riders")],
        holding_cost,
        CAP,
        **settings,
    )


def profit_by_hand(policy, elasticity=-3.0, demand=1.0, holding_cost=0.05):
    """The chain of riders less drivers waiting, when these riders meet the policy's prices."""
    levels = np.arange(-CAP, CAP + 1)
    pay, fare = np.nan_to_num(policy.prices([[max(-z, 0), max(z, 0)] for z in levels])).T
    riders = (fare > 0) * np.maximum(1.5 * demand * (1 + elasticity * (fare / 3.5 - 1)), 0)
    generator = np.diag(riders[:-1], 1) + np.diag(pay[1:], -1)
    generator -= np.diag(generator.sum(axis=1))
    balance = np.vstack([generator.T, np.ones(len(levels))])
    shares = np.linalg.lstsq(balance, np.eye(len(balance))[-1], rcond=None)[0]
    return shares @ (riders * fare - pay * pay - holding_cost * np.abs(levels))


@pytest.fixture(scope="module")
def study():
    vary = {"demand_elasticity": [-2, -3], "demand": [1, 1.3], "holding_cost": 0.05}
    return adp.scenarios(link(), vary, workers=1)


def test_each_row_has_its_own_optimum_and_what_the_base_policy_earns_there(study):
    base = adp.exact(link()).policy
    assert len(study.rows) == 4
    for row in study.rows:
        changes = row["settings"]["demand_elasticity"], row["settings"]["demand"]
        best = adp.exact(link(*changes))
        assert (row["profit"], row["matches"]) == pytest.approx((best.profit, best.matches), 1e-4)
        assert row["base_policy_profit"] == pytest.approx(profit_by_hand(base, *changes), 1e-4)
        assert row["gain"] == pytest.approx(row["base_policy_profit"] - row["today_profit"])
    worst = max(study.rows, key=lambda row: row["profit"] - row["base_policy_profit"])
    assert f"loses most with demand_elasticity={worst['settings']['demand_elasticity']:g}" in (
        study.summary
    )


def test_the_command_saves_its_table_and_resumes_with_any_workers(tmp_path):
    words = ("scenarios", "link-linear", "--queue-cap", 5, "--vary", "holding-cost=0.02, 0.2")
    first = run(*words, "--json", "--workers", 1, "--out", tmp_path).json
    again = run(*words, "--json", "--out", tmp_path, "--resume")
    assert "3 of 3 cells are already done" in again.err
    assert again.json["rows"] == first["rows"] == run(*words, "--json", "--workers", 2).json["rows"]
    with (tmp_path / "scenarios.csv").open(encoding="utf-8-sig") as file:
        saved = [(row["holding_cost"], float(row["profit"])) for row in csv.DictReader(file)]
    assert saved == [(str(row["settings"]["holding_cost"]), row["profit"]) for row in first["rows"]]


def test_a_goal_out_of_reach_is_reported_and_the_other_rows_stand():
    result = adp.scenarios(link(), "min_matches=1.6,50", workers=1)
    met, refused = result.rows
    assert met["matches"] == pytest.approx(1.6, rel=1e-3)
    assert (refused["profit"], refused["base_policy_meets_goals"]) == (None, False)
    assert "at most" in result.warnings[0]
    assert "misses a goal in 2 of 2" in result.summary


def test_a_curve_without_todays_price_turns_about_its_static_one():
    market = adp.load_market("link-linear")
    curve = variant(market, {"demand_elasticity": -2.0}).customers[0].curve
    assert curve.intercept + 1.25 * curve.slope == pytest.approx(3.75)
    assert 3.75 / (1.25 * curve.slope) == pytest.approx(-2)
    assert curve.today is None


def test_lists_shares_and_none_are_read():
    assert combinations(["price_multiples=0.9/1/1.1,none", "min_matches=95%"]) == [
        {"price_multiples": [0.9, 1.0, 1.1], "min_matches": "95%"},
        {"price_multiples": None, "min_matches": "95%"},
    ]


@pytest.mark.parametrize(
    ("vary", "phrase"),
    [
        ("demand_elasticty=-2", "demand_elasticity"),
        ("demand", "KEY=A,B,C"),
        ("demand=1,,2", "lacks a value"),
        ("demand=0", "positive factor"),
        ("demand=nan", "finite"),
        ("demand_elasticity=2", "Make it negative"),
        ("supply_elasticity=high", "% change"),
        ("patience=-1", "--vary patience=-1"),
        ("queue_cap=2.5", "queue_cap"),
        ("demand=" + ",".join(map(str, range(1, 202))), "limit is 200"),
    ],
)
def test_bad_values_are_refused_before_any_work(vary, phrase):
    done = run("scenarios", "link-linear", "--vary", vary)
    assert (done.code, done.out) == (2, "")
    assert phrase in done.err


@pytest.mark.slow
def test_the_page_has_the_table_and_draws_three_policies(study, tmp_path):
    name = "<b>riders</b>"
    replace(study, market=study.market.changed(name=name)).save(tmp_path)
    with opened(tmp_path / "report.html") as page:
        assert page.locator("h1").inner_text().startswith(name)
        assert page.locator(".lead tbody tr").count() == 5
        assert page.locator(".chart").first.locator(".scatterlayer .point").count() == 15
