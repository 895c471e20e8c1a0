import csv

import pytest
from browser import opened
from support import run

# From a separate implementation, at s = 0.01, 0.02, 0.05, 0.1, 0.2 and 0.5.
EXPECTED = {
    ("table-1", "lp_bound"): [3.0696, 3.0666, 3.0627, 3.0601, 3.0584, 3.0571],
    ("table-1", "optimum"): [3.029829, 3.001053, 2.936213, 2.85424, 2.727398, 2.455257],
    ("table-2", "lp_bound"): [3.10726, 3.09992, 3.08509, 3.06587, 3.03645, 2.96269],
    ("table-2", "optimum"): [3.056132, 3.015929, 2.92515, 2.809951, 2.630524, 2.238721],
}
MODIFIED_LOSSES = [7.1631, 16.8357, 37.8697, 83.2913]


def chosen(rows, column, **where):
    return [row[column] for row in rows if where.items() <= row.items()]


def check_tables(tables):
    for (table, quantity), values in EXPECTED.items():
        assert chosen(tables[table], "computed", quantity=quantity) == pytest.approx(
            values, abs=1e-4
        )
    for row in tables["table-1"] + tables["table-2"]:
        assert (row["agrees"] == "no") == (row["cause"] is not None)
        assert row["cause"] != "unexplained"
    assert set(chosen(tables["table-1"], "agrees", quantity="lp_slope")) == {"yes"}
    assert set(chosen(tables["table-2"], "agrees", quantity="exact_slope")) == {"yes"}
    causes = chosen(tables["table-1"], "cause", quantity="optimum")
    assert causes == [None, *["above the optimum"] * 5]


def check_figures(tables):
    empty_shares = []
    for cost in (0.01, 0.05, 0.2):
        fares = chosen(tables["figure-4"], "customer_price", holding_cost=cost)
        assert fares[-1] is None
        assert fares[:-1] == sorted(fares[:-1])
        assert sum(chosen(tables["figure-6"], "probability", holding_cost=cost)) == pytest.approx(1)
        empty_shares += chosen(tables["figure-6"], "probability", holding_cost=cost, z=0)
    assert empty_shares == sorted(empty_shares)
    for name in ("figure-7", "figure-8"):
        for side, sign in (("customer_price", 1), ("server_price", -1)):
            best, *_, fluid = chosen(tables[name], side, z=0)
            assert 0 < sign * (best - fluid) < 0.05 * fluid
        best, quadratic, cubic, fluid = chosen(tables[name], "customer_price", z=40)
        assert best > cubic > quadratic > fluid


def check_slopes(tables):
    def slopes(experiment):
        rows = [row for row in tables["slopes"] if row["experiment"] == experiment]
        return {row.get("series") or (row["alpha"], row["beta"]): row["slope"] for row in rows}

    assert slopes("figure-9")["fluid"] == pytest.approx(0.5, abs=0.03)
    assert slopes("figure-9")["two-price"] == pytest.approx(0.33, abs=0.03)
    assert slopes("erratum") == pytest.approx({"max-weight": 0.5, "modified": 0.35}, abs=0.02)
    assert 1 / 3 < min(slopes("sweep").values()) == slopes("sweep")[1 / 3, 2 / 3] < 0.35


def check_matching(tables):
    losses = chosen(tables["erratum"], "loss", series="modified")
    assert losses == pytest.approx(MODIFIED_LOSSES, abs=1e-4)
    for row in (row for row in tables["erratum"] if row["series"] == "max-weight"):
        assert row["loss_error"] > 0
        assert abs(row["loss"] - row["printed"]) < 2 * (row["loss_error"] + row["printed_error"])
    for row in tables["matching"]:
        assert row["excess"] == 0 if row["series"] == "optimal" else 0 < row["excess"] < 0.5


@pytest.mark.slow
def test_the_whole_paper_is_recomputed(tmp_path, monkeypatch):
    """One test, since every check needs the same run. Its longest simulations are shortened."""
    monkeypatch.setattr("adp.studies.reproduce._FIGURE_9_ETAS", (10, 100, 1000))
    monkeypatch.setattr("adp.studies.paper_matching._ERRATUM_EVENTS_AT_UNIT_SCALE", 6e5)
    monkeypatch.setattr("adp.studies.paper_matching._MATCHING_EVENTS", 2_000_000)
    found = run("reproduce", "--json", "--out", tmp_path).json
    assert (found["status"], found["warnings"]) == ("converged", [])
    for check in (check_tables, check_figures, check_slopes, check_matching):
        check(found["tables"])
    for name, rows in found["tables"].items():
        lines = (tmp_path / f"{name}.csv").read_text("utf-8").splitlines()
        assert len(list(csv.DictReader(lines))) == len(rows) > 0
    resumed = run("reproduce", "--json", "--out", tmp_path, "--resume")
    assert resumed.json["tables"] == found["tables"]
    assert "Cell" not in resumed.err
    with opened(tmp_path / "report.html") as page:
        assert "of 72 printed figures agree" in page.locator(".verdict").text_content()
        assert page.locator(".chart:has(.scatterlayer .js-line)").count() == 8
        assert page.locator("td", has_text="2.98 | 2.963 (e)").count() == 1
        assert page.locator("p", has_text="(e) The printed bound is valid").count() == 1


def test_with_no_time_there_is_still_a_page(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    done = run("reproduce", "--time-limit", "1e-9")
    assert (done.code, done.out) == (0, "No experiment finished.\n")
    assert "cells unfinished" in done.err
    assert "cells unfinished" in (tmp_path / "reproduction" / "report.html").read_text("utf-8")
