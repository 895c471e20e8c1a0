import csv
import importlib.util
import json

import pytest
import sympy
from browser import opened
from support import run

import adp

# From a separate implementation, on link-linear at s = 0.05.
OPTIMUM, BOUNDS = 2.92515, {1: 3.125, 2: 3.08509, 4: 3.04476}
NAME = "<script>document.title='x'</script>"


def test_degrees_and_bases_bracket_the_optimum(tmp_path):
    found = run(
        "compare", "link-linear", "--bases", "polynomial,ridge", "--json", "--out", tmp_path
    )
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
    assert json.loads((tmp_path / "result.json").read_text("utf-8")) == found.json
    saved = list(csv.DictReader((tmp_path / "comparison.csv").read_text("utf-8").splitlines()))
    assert [float(row["profit"]) for row in saved] == [row["profit"] for row in rows]


def test_closed_form_prices_are_those_that_the_policy_posts():
    market = adp.load_market("link-power")
    formulas = adp.compare(market, [3]).price_formulas["degree-3 polynomial"]
    policy = adp.solve(market, degree=3, workers=1).policy
    for z in (-7, 0, 12):
        prices = [float(sympy.sympify(formulas[label]).subs("z", z)) for label in market.labels]
        assert prices == pytest.approx(policy.prices([max(-z, 0), max(z, 0)]), rel=1e-6)


def test_a_capped_bound_is_never_shown_as_the_bound():
    words = ("compare", "link-linear", "--degrees", "2", "--queue-cap", "none")
    found = run(*words, "--json").json
    [row] = found["rows"]
    assert row["upper_bound"] == pytest.approx(found["fluid_bound"])
    assert found["optimum"] < row["capped_bound"] < row["upper_bound"] - 0.01
    assert row["capped_at"] == found["optimum_capped_at"] > 0
    text = run(*words).out
    assert "Capped bound" in text
    assert "No policy can earn more than 3.125 (certified by the fluid value" in text


def test_a_failing_cell_keeps_its_row_and_the_others_stand():
    done = run("compare", "link-linear", "--degrees", "2", "--solvers", "higs,highs", "--json")
    failed, solved = done.json["rows"]
    assert done.json["status"] == "partial"
    assert (failed["status"], failed["upper_bound"], failed["profit"]) == ("failed", None, None)
    assert 'Did you mean "highs"?' in failed["error"]
    assert failed["error"] in done.err
    assert solved["upper_bound"] == pytest.approx(BOUNDS[2], abs=1e-4)


@pytest.mark.skipif(not importlib.util.find_spec("gurobipy"), reason="needs the gurobi extra")
def test_solvers_agree_and_options_tell_rows_apart():
    solvers = ["highs", adp.Solver("highs", {"presolve": "off"}), "gurobi"]
    rows = adp.compare(adp.load_market("link-linear"), [2], solvers=solvers).rows
    assert [row.solver for row in rows] == ["highs", "highs presolve=off", "gurobi"]
    assert [row.upper_bound for row in rows] == pytest.approx([BOUNDS[2]] * 3, abs=1e-5)


def test_when_every_cell_fails_the_computation_has_failed(monkeypatch):
    def fail(*_):
        raise adp.SolverError("the LP broke")

    monkeypatch.setattr("adp.studies.compare.search", fail)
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
    result = adp.compare(market, [2, 4], solvers=["highs", "absent"])
    result.save(tmp_path)
    with opened(tmp_path / "report.html") as page:
        assert page.title().startswith(NAME)
        assert page.locator(".verdict p").all_text_contents() == result.summary.splitlines()
        assert "degree-4 polynomial basis gives the best policy" in result.summary
        assert page.locator(".chart .scatterlayer .point").count() == 4
        assert page.locator("td", has_text="failed").count() == 2
        assert f"customer {NAME}: " in page.locator("pre").text_content()
