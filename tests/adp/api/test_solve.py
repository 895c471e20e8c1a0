import csv
import json
import os
from dataclasses import replace

import numpy as np
import pytest
from markets import HOLDING_COSTS, LINKS, NETWORKS, reference, ring, shared_market
from support import run

import adp
from adp import Linear, Link, Market, Type
from adp.markets.fluid.solving import quick_fluid
from adp.markets.methods.baselines import two_price_policy
from adp.markets.simulator.evaluation import evaluate
from adp.runtime.job import Job

SUPPLY, DEMAND = Linear(0, 1, 5), Linear(5, -1, 5)


def assert_optimal(result, optimum):
    assert result.status == "converged"
    assert result.profit == pytest.approx(optimum, abs=1e-5)
    assert result.profit <= result.upper_bound == pytest.approx(optimum, abs=1e-5)
    assert result.profit > result.baselines["two-price"]


@pytest.mark.parametrize("name", LINKS)
def test_by_default_a_link_is_solved_to_its_optimum(name):
    for cost in HOLDING_COSTS:
        result = adp.solve(shared_market(name, holding_cost=float(cost)))
        assert_optimal(result, reference()[name]["by_holding_cost"][cost]["optimum"])


@pytest.mark.parametrize("name", NETWORKS)
def test_by_default_a_small_network_is_solved_to_its_optimum(name):
    assert_optimal(adp.solve(shared_market(name)), reference()[name]["optimum"])


def test_an_unbounded_link_gets_a_bound_that_holds_without_a_cap():
    result = adp.solve(adp.load_market("link-linear", queue_cap=None))
    assert result.profit == pytest.approx(2.92515, abs=1e-5)
    assert result.capped_bound <= result.upper_bound < 1.001 * result.profit


@pytest.mark.slow
def test_a_large_market_beats_two_price_under_a_certified_bound():
    result = adp.solve(adp.generate_city(15), time_limit=6)
    assert result.policy.name == "neighbourhood"
    assert result.loss < 0.8 * (result.fluid_bound - result.baselines["two-price"])
    assert result.profit + result.profit_error < result.upper_bound < result.fluid_bound
    assert (result.status, bool(result.warnings)) == ("time_limit", True)


def test_the_two_price_baseline_is_honestly_tuned():
    job = Job(effort=0.3)
    policy = two_price_policy(quick_fluid(shared_market("ring-20/market")), job)
    assert evaluate(policy, job).loss <= 1.03 * reference()["ring-20"]["two_price_loss_simulated"]


@pytest.mark.parametrize("basis", ["auto", "polynomial", "ridge", "cluster"])
def test_a_market_where_no_trade_pays_stays_closed(basis, tmp_path):
    market = Market([Type("s", Linear(9, 1, 5))], [Type("c", DEMAND)], [Link("s", "c")], 0.1)
    result = adp.solve(market, basis=basis)
    assert (result.profit, result.upper_bound, result.gap) == (0, 0, None)
    assert np.isnan(result.policy.prices([0, 0])).all()
    assert adp.exact(market).upper_bound == adp.simulate(market).profit == 0
    result.save(tmp_path)
    assert not adp.load_policy(tmp_path / "policy.json").rates([0, 0]).any()


@pytest.mark.parametrize("basis", ["auto", "ridge"])
def test_connected_parts_add_up_and_an_isolated_type_stays_closed(basis):
    market = Market(
        [Type("a", SUPPLY), Type("alone", SUPPLY), Type("b", SUPPLY)],
        [Type("b", DEMAND), Type("a", DEMAND)],
        [Link("a", "a"), Link("b", "b")],
        0.05,
        100,
    )
    result = adp.solve(market, basis=basis)
    assert result.profit == pytest.approx(2 * 2.92515, rel=1e-4)
    assert result.upper_bound == pytest.approx(2 * 2.92515, rel=3e-3)
    assert result.policy.rates([0, 4, 0, 0, 0]) == pytest.approx(
        [1.25, 0, 1.25, 1.25, 1.25], abs=0.05
    )
    assert result.policy.match([0, 0, 1, 1, 0], 3) == [(2, 3)]


@pytest.mark.slow
def test_a_baseline_that_has_not_settled_never_wins():
    result = adp.solve(ring(3).scaled(1e6), time_limit=3)
    assert not result.compared["fluid"].evaluation.settled
    assert result.policy.name != "fluid"
    assert "static prices did not settle" in result.summary


def test_a_tiny_time_limit_still_gives_a_stable_policy_and_a_true_bound():
    result = adp.solve(ring(12), time_limit=1e-6)
    assert (result.status, result.evaluation.stable) == ("time_limit", True)
    assert 0 < result.profit < result.upper_bound <= result.fluid_bound


def test_the_command_prints_a_verdict_and_writes_four_files(tmp_path):
    link = adp.load_market("link-linear")
    named = replace(
        link, servers=[replace(link.servers[0], name="=1+1")], links=[Link("=1+1", "riders")]
    )
    adp.save_market(named, tmp_path / "market.toml")
    done = run("solve", tmp_path / "market.toml", "--out", tmp_path / "out")
    assert done.code == 0
    for phrase in ("earns 2.92515", "static prices", "two-price", "No policy can earn more"):
        assert phrase in done.out
    assert "round" in done.err
    assert json.loads((tmp_path / "out/result.json").read_text())["profit"] == pytest.approx(
        2.92515, abs=1e-5
    )
    policy = adp.load_policy(tmp_path / "out/policy.json", named)
    with (tmp_path / "out/prices.csv").open(encoding="utf-8-sig") as stream:
        rows = list(csv.DictReader(stream))
    assert {row["type"] for row in rows} == {"'=1+1", "riders"}
    for row in rows[::17]:
        k = int(row["side"] == "customer")
        queues = [int(row["queue"]), int(row["partner_queue"])][:: 1 - 2 * k]
        assert float(row["price"] or "nan") == pytest.approx(policy.prices(queues)[k], nan_ok=True)
    again = run(
        "simulate", tmp_path / "market.toml", "--policy", tmp_path / "out/policy.json", "--json"
    )
    assert again.json["profit"] == pytest.approx(2.92515, abs=1e-5)


@pytest.mark.parametrize(
    ("command", "keys"),
    [
        (
            "solve",
            "status fluid_bound upper_bound master_value profit profit_error gap baselines seconds",
        ),
        ("exact", "profit lower_bound upper_bound queue_cap seconds"),
        ("simulate", "profit profit_error loss events seconds"),
        ("fluid", "value rates prices flows pools"),
    ],
)
def test_json_has_the_promised_keys_and_quiet_is_quiet(command, keys):
    done = run(command, "link-power", "--json", "--quiet")
    assert all(done.json[key] is not None for key in keys.split())
    assert done.err == ""


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("solve link-linear --basis rigde", 'Did you mean "ridge"'),
        ("solve link-linear --degree 0", "whole number from 1"),
        ("solve link-linear --basis cluster --degree 2", "no degree"),
        ("solve link-linear --basis cluster --oracle gradient", "Leave out --oracle"),
        ("solve link-linear --time-limit -1", "positive number"),
        ("solve link-linear --resume", "--out"),
        ("solve link-linear --solver nonesuch", "no solver"),
        ("exact link-linear --method guess", "policy-iteration"),
        ("simulate link-linear --policy fluid --cut 1", "does not apply"),
        ("simulate link-linear --policy two-prize", 'Did you mean "two-price"'),
        ("simulate link-linear --policy gone.json", "gone.json"),
    ],
)
def test_a_bad_request_exits_2_with_the_cause(words, cause):
    done = run(*words.split())
    assert (done.code, done.out) == (2, "")
    assert cause in done.err


def test_a_folder_that_cannot_be_written_is_found_before_the_work(tmp_path):
    (tmp_path / "file").touch()
    done = run("solve", "city", "--out", tmp_path / "file" / "out")
    assert done.code == 2
    assert done.err.startswith("error:")


def test_a_failed_write_leaves_the_earlier_result_whole(tmp_path, monkeypatch):
    adp.solve(adp.load_market("link-linear")).save(tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    result, calls = adp.solve(adp.load_market("link-power")), iter(range(9))

    def full_disk(_):
        if next(calls) == 2:
            raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(adp.InputError, match="No space left"):
        result.save(tmp_path)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_the_lp_can_be_written(tmp_path):
    assert "no LP was solved" in run("solve", "link-linear", "--write-lp", tmp_path / "a.lp").err
    assert run("solve", "link-linear", "--degree", 2, "--write-lp", tmp_path / "a.lp").code == 0
    assert "gain" in (tmp_path / "a.lp").read_text()
