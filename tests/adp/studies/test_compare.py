import csv
import importlib.util
import json

import numpy as np
import pytest
import sympy
from browser import opened
from markets import ring
from support import run

import adp
from adp.markets.simulator.pairing import judged
from adp.report.amounts import Amounts
from adp.runtime.job import Job
from adp.studies.compare_cells import BaselineRecord, Compared
from adp.studies.compare_verdict import Ranking

# From a separate implementation, on link-linear at s = 0.05.
OPTIMUM, BOUNDS = 2.92515, {1: 3.125, 2: 3.08509, 4: 3.04476}
BOX = ("link-linear", "--states", "box")
NAME = "<script>document.title='x'</script>"


def test_degrees_and_bases_bracket_the_optimum(tmp_path):
    found = run("compare", *BOX, "--bases", "polynomial,ridge", "--json", "--out", tmp_path)
    *polynomials, ridge = rows = found.json["rows"]
    assert found.json["status"] == "converged"
    assert found.json["optimum"] == pytest.approx(OPTIMUM, abs=1e-5)
    assert {row["degree"]: row["upper_bound"] for row in polynomials} == pytest.approx(
        BOUNDS, abs=1e-4
    )
    assert (ridge["basis"], ridge["degree"], ridge["price_formulas"]) == ("ridge", None, {})
    assert ridge["gap"] < 1e-3
    for row in rows:
        assert row["profit"] <= found.json["optimum"] <= row["upper_bound"]
        assert row["master_value"] == pytest.approx(row["upper_bound"], abs=1e-5)
        assert (row["solver"], row["profit_error"], row["error"]) == ("highs", 0, None)
        assert row["rounds"] >= 1
        assert row["gain"] == pytest.approx(row["profit"] - found.json["baselines"]["two-price"])
    assert found.json["best"] == "ridge"
    saved = adp.simulate("link-linear", adp.load_policy(polynomials[1]["policy_file"]))
    assert saved.profit == pytest.approx(polynomials[1]["profit"])
    assert json.loads((tmp_path / "result.json").read_text("utf-8")) == found.json
    saved = list(csv.DictReader((tmp_path / "comparison.csv").read_text("utf-8").splitlines()))
    assert [float(row["profit"]) for row in saved] == [row["profit"] for row in rows]


def test_closed_form_prices_are_those_that_the_policy_posts():
    market = adp.load_market("link-power")
    result = adp.compare(market, [3], states="box")
    formulas, policy = result.price_formulas["degree-3 polynomial"], result.rows[0].policy
    for z in (-7, 0, 12):
        prices = [float(sympy.sympify(formulas[label]).subs("z", z)) for label in market.labels]
        assert prices == pytest.approx(policy.prices([max(-z, 0), max(z, 0)]), rel=1e-6)


def test_a_capped_bound_is_never_shown_as_the_bound():
    words = ("compare", *BOX, "--degrees", "2", "--queue-cap", "none")
    found = run(*words, "--json").json
    [row] = found["rows"]
    assert row["upper_bound"] == pytest.approx(found["fluid_bound"])
    assert found["optimum"] < row["capped_bound"] < row["upper_bound"] - 0.01
    assert row["capped_at"] == found["optimum_capped_at"] > 0
    text = run(*words).out
    assert "Capped bound" in text
    assert "No policy can earn more than 3.125 (certified by the fluid value" in text


def test_a_failing_cell_keeps_its_row_and_the_others_stand():
    done = run("compare", *BOX, "--degrees", "2", "--solvers", "higs,highs", "--json")
    failed, solved = done.json["rows"]
    assert done.json["status"] == "partial"
    assert (failed["status"], failed["upper_bound"], failed["profit"]) == ("failed", None, None)
    assert 'Did you mean "highs"?' in failed["error"]
    assert failed["error"] in done.err
    assert solved["upper_bound"] == pytest.approx(BOUNDS[2], abs=1e-4)


@pytest.mark.skipif(not importlib.util.find_spec("gurobipy"), reason="needs the gurobi extra")
def test_solvers_agree_and_options_tell_rows_apart():
    solvers = ["highs", adp.Solver("highs", {"presolve": "off"}), "gurobi"]
    rows = adp.compare(adp.load_market("link-linear"), [2], solvers=solvers, states="box").rows
    assert [row.solver for row in rows] == ["highs", "highs presolve=off", "gurobi"]
    assert [row.upper_bound for row in rows] == pytest.approx([BOUNDS[2]] * 3, abs=1e-5)


def test_when_every_cell_fails_the_computation_has_failed(monkeypatch):
    def fail(*_):
        raise adp.SolverError("the LP broke")

    monkeypatch.setattr("adp.markets.problem.search", fail)
    done = run("compare", "link-linear")
    assert (done.code, done.out) == (1, "")
    assert done.err.count("the LP broke") == 1


def test_a_market_where_no_trade_pays_earns_nothing():
    link = adp.load_market("link-linear")
    market = link.changed(links=[adp.Link("drivers", "riders", 100)])
    result = adp.compare(market, [2])
    assert (result.rows[0].profit, result.rows[0].upper_bound, result.optimum) == (0, 0, 0)
    assert "No trade pays" in result.page()


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (("--degrees", "1,two"), "not a list of numbers"),
        (("--degrees", "2.5"), "whole numbers"),
        (("--degrees", "nan"), "whole numbers"),
        (("--degrees", "0"), "from 1 to 60"),
        (("--bases", "rigde"), 'Did you mean "ridge"?'),
        (("--solvers", "higs"), 'Did you mean "highs"?'),
        (("--solvers", ","), "no solver to compare"),
        (("--resume",), "--out"),
    ],
)
def test_a_bad_request_is_refused(flags, cause):
    done = run("compare", "link-linear", *flags)
    assert (done.code, done.out) == (2, "")
    assert cause in done.err


def test_the_page_opens_with_the_verdict_and_shows_names_as_text(tmp_path):
    link = adp.load_market("link-linear")
    customer = adp.Type(NAME, link.customers[0].curve)
    market = link.changed(name=NAME, customers=[customer], links=[adp.Link("drivers", NAME)])
    result = adp.compare(market, [2, 4], solvers=["highs", "absent"], states="box")
    result.save(tmp_path)
    with opened(tmp_path / "report.html") as page:
        assert page.title().startswith(NAME)
        assert page.locator(".verdict p").all_text_contents() == result.summary.splitlines()
        assert "degree-4 polynomial basis gives the best policy" in result.summary
        assert page.locator(".chart .scatterlayer .point").count() == 8
        assert {"Loss against degree", "Loss against seconds"} < {
            *page.locator("h2").all_inner_texts()
        }
        assert page.locator("td", has_text="failed").count() == 2
        assert f"customer {NAME}: " in page.locator("pre").text_content()


def cell(degree, profit, rounds=5, solver="highs", shared=10.0):
    """Its runs share a large noise with every other cell's, and have a small one of their own."""
    noise = shared * np.tile([1, -1], 8) + np.random.default_rng(degree).normal(0, 0.1, 16)
    return Compared(
        basis="polynomial", degree=degree, solver=solver, profit=profit, profit_error=5.5,
        loss=100 - profit, run_profits=profit + noise - noise.mean(), rounds=rounds,
        is_fitted=True, is_settled=True,
    )  # fmt: skip


@pytest.mark.parametrize(
    ("rows", "best", "words"),
    [
        ([cell(2, 90), cell(4, 91)], 4, "use --basis polynomial --degree 4."),
        ([cell(2, 90), cell(4, 90.01)], None, "--degree 2. It is the simplest"),
        ([cell(2, 90), cell(4, 91, shared=-10)], None, "cannot be told apart from the degree-2"),
        ([cell(2, 90), cell(4, 95, rounds=0)], None, "not called best, since it ran no round"),
        ([cell(2, 90, rounds=0), cell(4, 95, rounds=0)], None, "No cell ran a round"),
        ([cell(2, 90), cell(4, 91), cell(4, 91, solver="cbc")], 4, "better than the degree-2"),
        ([cell(2, 70), cell(4, 75)], 4, "Keep tuned two-price"),
    ],
)
def test_a_cell_is_best_only_after_a_round_and_beyond_the_noise(rows, best, words):
    base = BaselineRecord(
        name="two-price", profit=80, loss=20, is_settled=True, run_profits=cell(9, 80).run_profits
    )
    ranking = Ranking(rows, base, Amounts())
    assert (ranking.best and ranking.best.degree) == best
    assert words in " ".join([*ranking.verdict(), *ranking.advice()])


@pytest.mark.slow
def test_on_a_ring_every_cell_runs_and_fitted_degrees_beat_two_price(monkeypatch):
    monkeypatch.setattr("adp.markets.problem.effort", lambda *_: 0.05)
    result = adp.compare(
        ring(12).changed(patience=200), [1, 2], bases=["polynomial", "neighbourhood"]
    )
    rows = result.to_json()["rows"]
    assert [row["status"] for row in rows] == ["converged"] * 4
    assert [row["gain"] > row["gain_error"] for row in rows] == [False, True, False, True]
    assert (rows[1]["upper_bound"], result.best.method) == (
        result.fluid.value,
        "degree-2 neighbourhood",
    )
    assert rows[3]["profit"] < rows[3]["upper_bound"] < result.fluid.value


def test_common_random_numbers_steady_a_difference():
    first, second = (
        judged(
            adp.simulate(ring(12), "two-price", threshold=1, cut=cut, events=1000).policy,
            Job(effort=0.02),
        )
        for cut in (0.5, 0.52)
    )
    assert np.std(first.run_losses - second.run_losses) < 0.5 * np.std(first.run_losses)


@pytest.mark.slow
def test_a_process_is_compared_beside_its_priority_rules(tmp_path, monkeypatch):
    monkeypatch.setattr("adp.processes.problem.ProcessProblem.effort", lambda *_: 0.05)
    result = adp.compare("workshop", [1, 2], queue_cap=3, out=tmp_path)
    for row in result.to_json()["rows"]:
        assert row["profit"] <= result.optimum + 1e-9 <= row["upper_bound"] + 1e-6
        assert adp.quote(row["policy_file"], {}).serves == {"lathe": None, "booth": None}
    assert "No policy can cost less than" in result.summary


@pytest.mark.slow
def test_under_a_schedule_each_cell_follows_the_clock(monkeypatch):
    monkeypatch.setattr("adp.markets.problem.effort", lambda *_: 0.02)
    result = adp.compare("rush-hour", [2], bases=["neighbourhood"])
    [row] = result.rows
    assert (row.policy.kind, row.is_fitted) == ("scheduled", True)
    assert row.profit < row.upper_bound <= result.to_json()["fluid_bound"]
