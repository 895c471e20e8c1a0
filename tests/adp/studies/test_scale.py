import csv
import math

import numpy as np
import pytest
from browser import opened
from scipy.stats import linregress, t
from support import run

import adp
from adp.markets.optimum import has_affordable_optimum
from adp.studies.losses import Loss, fitted_slope


def test_losses_on_one_link_follow_the_theorems(tmp_path):
    found = run(
        "scale", "link-power", "--etas", "10,100,1000,10000", "--json", "--out", tmp_path
    ).json
    expected = {"fluid": 0.5, "two-price": 0.33, "adp": 0.33, "optimum": 0.33, "bound": 0.33}
    assert found["status"] == "converged"
    assert found["slopes"] == pytest.approx(expected, abs=0.03)
    assert all(0 < error < 0.03 for error in found["slope_errors"].values())
    for eta in found["etas"]:
        loss = {row["series"]: row["loss"] for row in found["rows"] if row["eta"] == eta}
        assert 0 < loss["bound"] <= loss["optimum"] <= loss["adp"] * (1 + 1e-9)
        assert loss["adp"] < loss["two-price"] < loss["fluid"]
        # The closed form for a buffer, whose best value passes the file's cap of 100.
        buffers = np.arange(1, 5000)
        closed = (3.079201 * eta + 0.05 * buffers * (buffers + 1)) / (2 * buffers + 1)
        assert loss["fluid"] == pytest.approx(closed.min(), rel=2e-3)
    saved = list(csv.DictReader((tmp_path / "losses.csv").read_text("utf-8").splitlines()))
    assert [float(row["loss"]) for row in saved] == [row["loss"] for row in found["rows"]]


def test_the_page_opens_with_the_verdict_and_draws_every_series(tmp_path):
    done = run("scale", "link-linear", "--etas", "1,10", "--out", tmp_path)
    assert "η = 10" in done.out
    with opened(tmp_path / "report.html") as page:
        verdict = page.locator(".verdict p").all_text_contents()
        assert verdict == done.out.splitlines()[-3:]
        assert "ten times as large" in verdict[0]
        assert page.locator(".chart .scatterlayer .point").count() == 10
        assert page.locator("tbody tr").count() == 5


def test_the_optimum_is_left_out_where_the_states_are_many():
    network = adp.load_market("erratum")
    assert has_affordable_optimum(adp.fluid(network.changed(queue_cap=12)))
    assert not has_affordable_optimum(adp.fluid(network.scaled(100)))


def losses(values, errors=(0, 0, 0, 0)):
    return [
        Loss(series="a", eta=10.0**power, loss=value, loss_error=error)
        for power, (value, error) in enumerate(zip(values, errors, strict=False))
    ]


def test_a_slope_has_students_interval():
    values = [1.0, 3.5, 9.0, 33.0]
    line, slope = linregress(np.arange(4), np.log10(values)), fitted_slope(losses(values))
    assert (slope.value, slope.error) == pytest.approx((line.slope, t.ppf(0.975, 2) * line.stderr))


def test_a_slope_through_two_points_carries_their_noise():
    slope = fitted_slope(losses([1.0, 10.0], [0.03, 0.4]))
    assert (slope.value, slope.error) == pytest.approx((1, 0.05 / math.log(10)))


def test_a_slope_ignores_cells_without_a_finished_loss():
    cut_short = Loss(series="a", eta=1e6, loss=1.0, status="time_limit")
    assert fitted_slope([*losses([1.0, 10.0, None, 0.0]), cut_short]).value == pytest.approx(1)
    assert fitted_slope([*losses([1.0]), cut_short]) is None


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (("--etas", "10,10"), "two different scales"),
        (("--etas", "10,-1"), "-1.0 is not a number from"),
        (("--etas", "10,nan"), "nan is not a number from"),
        (("--etas", "10;100"), "not a list of numbers"),
        (("--holding-cost", "0"), "lifts the queue cap"),
    ],
)
def test_a_bad_request_is_refused(flags, cause):
    done = run("scale", "link-power", *flags)
    assert (done.code, done.out) == (2, "")
    assert cause in done.err


def test_a_market_where_no_trade_pays_has_no_slope():
    market = adp.load_market("link-linear").changed(links=[adp.Link("drivers", "riders", 100)])
    with pytest.raises(adp.InputError, match="no trade pays"):
        adp.scale(market)
