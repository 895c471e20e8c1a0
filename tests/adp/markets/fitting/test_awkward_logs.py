"""Logs on which a plain regression gives a confident wrong answer."""

from datetime import datetime, timedelta

import numpy as np
import pytest
from support import run

from adp.errors import InputError
from adp.files.tables.cells import FileWarning
from adp.files.tables.writer import csv_text
from adp.markets.fitting.fit import fit

pytest.importorskip("statsmodels")

COLUMNS = {"price": "price", "quantity": "sold"}


def rushes(hours):
    return np.exp(-((hours - 8) ** 2) / 4) + np.exp(-((hours - 18) ** 2) / 6)


def confounded(control, effect, scale=2e4):
    """Elasticity −2, with prices that rise with the control's effect."""
    random = np.random.default_rng(0)
    prices = 10 * np.exp(0.4 * effect + random.normal(0, 0.08, len(effect)))
    sold = random.poisson(scale * prices**-2 * np.exp(effect))
    return {"price": prices, "sold": sold, "x": control}


HOURS, MOMENTS = np.arange(480) % 24, np.random.default_rng(1).uniform(0, 24, 480)


@pytest.mark.parametrize(
    "log",
    [
        confounded(HOURS, rushes(HOURS)),
        confounded(HOURS[:72], rushes(HOURS[:72])),
        confounded(HOURS, rushes(HOURS), scale=400),
        confounded(MOMENTS, rushes(MOMENTS)),
        confounded(HOURS % 3 + 101, 1.0 * (HOURS % 3 == 1)),
        confounded(MOMENTS * 1e9, (MOMENTS / 12 - 1) ** 2),
    ],
    ids=["hour", "three days", "small counts", "time of day", "zone's number", "temperature"],
)
def test_a_numeric_control_that_bends_is_not_fitted_as_a_slope(log):
    result = fit(log, **COLUMNS, controls="x")
    low, high = result.interval
    assert low < -2 < high < -1
    assert result.to_json()["curves"][0]["bent_controls"] == ["x"]
    assert "A slope does not fit x" in result.summary


def test_a_straight_control_stays_one():
    assert (
        fit(confounded(MOMENTS, MOMENTS / 24), **COLUMNS, controls="x").curves[0].sample.free_shapes
        == ()
    )


def test_a_price_that_the_hour_sets_has_no_estimate():
    log = confounded(HOURS, rushes(HOURS)) | {"price": 10 + 3 * (HOURS % 10 == 8)}
    with pytest.raises(InputError, match="no estimate exists, since the controls determine"):
        fit(log, **COLUMNS, controls="x")


@pytest.mark.parametrize(("weeks", "noise"), [(1, 1), (2, 1), (3, 2), (26, 3)])
def test_the_interval_covers_however_few_rows_had_another_price(weeks, noise):
    prices, hits = np.where(np.arange(52) < weeks, 9.0, 10.0), 0
    for seed in range(100):
        errors = np.random.default_rng(seed).normal(0, 0.05, 52) * np.where(prices < 10, noise, 1)
        result = fit({"price": prices, "sold": 1e4 * prices**-2 * np.exp(errors)}, **COLUMNS)
        hits += result.interval[0] < -2 < result.interval[1]
    assert 88 <= hits <= 99
    assert any(f"only {weeks} row" in text for text in result.advice) == (weeks < 10)


@pytest.mark.parametrize("curve", ["power", "exponential", "logit", "linear"])
@pytest.mark.parametrize("sold", [[7, 9, 8] + [0] * 6, [0] * 6 + [7, 9, 8]])
def test_sales_at_one_end_only_give_no_estimate(curve, sold):
    with pytest.raises(InputError, match="no estimate exists"):
        fit({"price": np.repeat([5, 6, 7], 3), "sold": sold}, **COLUMNS, curve=curve)


def test_a_step_gives_a_logit_curve_no_estimate():
    log = {"price": np.arange(1, 13), "sold": [50] * 6 + [0] * 6}
    with pytest.raises(InputError, match="no estimate exists"):
        fit(log, **COLUMNS, curve="logit")
    requests = log | {"sold": [1] * 6 + [0] * 6, "at": np.arange(12)}
    with pytest.raises(InputError, match="no estimate exists"):
        fit(requests, **COLUMNS, curve="logit", time="at")


def test_a_day_with_no_sales_does_not_hide_the_estimate():
    prices = np.tile([1.0, 2, 4, 8], 3)
    log = {"price": prices, "day": np.repeat(["Fri", "Sat", "Sun"], 4)}
    log["sold"] = np.repeat([640, 128, 0], 4) / prices**2
    assert fit(log, **COLUMNS, controls="day").elasticity == pytest.approx(-2, abs=1e-4)


@pytest.mark.parametrize("noisy", [False, True])
@pytest.mark.parametrize(("side", "sign"), [("demand", -1), ("supply", 1)])
def test_prices_at_which_nothing_sells_do_not_bend_a_line(side, sign, noisy):
    prices = np.tile(np.arange(4, 20.1, 0.5), 10)
    sold = np.maximum(5 * sign * (prices - 12), 0)
    sold = np.random.default_rng(0).poisson(sold) if noisy else sold
    result = fit({"price": prices, "sold": sold}, **COLUMNS, curve="linear", side=side)
    curve = result.curves[0].curve
    assert (curve.intercept, curve.slope) == pytest.approx((12, sign / 5), rel=0.08 * noisy)
    assert "The line reaches 0" in result.advice[0]


@pytest.fixture(scope="module")
def requests():
    """Ten hours of 300 and of 100 requests an hour, accepted by the logit 4 − price / 2."""
    random = np.random.default_rng(0)
    hours, prices = np.sort(random.uniform(0, 10, 4000)), random.uniform(2, 14, 4000).round(2)
    return {
        "at": [datetime(2026, 3, 1) + timedelta(hours=hour) for hour in hours],
        "zone": np.where(np.arange(4000) % 4, "centre", "park"),
        "price": prices,
        "sold": random.random(4000) < 1 / (1 + np.exp(prices / 2 - 4)),
    }


def test_single_requests_give_rates_for_each_unit_of_time(requests, tmp_path):
    (tmp_path / "log.csv").write_text(
        csv_text(
            list(requests), (list(map(str, row)) for row in zip(*requests.values(), strict=True))
        )
    )
    flags = ("--price", "price", "--quantity", "sold", "--group", "zone", "--curve", "logit")
    done = run("fit", tmp_path / "log.csv", *flags, "--json", "--out", tmp_path)
    assert 'timed by "at"' in done.err
    for found, rate in zip(done.json["curves"], (100, 300), strict=True):
        line = [found["parameters"][name] for name in ("intercept", "slope")]
        assert line == pytest.approx([4, -0.5], rel=0.15)
        assert found["parameters"]["max_rate"] == pytest.approx(rate, rel=0.01)


@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_every_way_to_write_the_times_gives_one_rate(requests, library):
    seconds = np.array([(at - datetime(1970, 1, 1)).total_seconds() for at in requests["at"]])
    for times in (
        requests["at"],
        seconds,
        (1000 * seconds).astype(int),
        (seconds - seconds[0]) / 60,
    ):
        frame = pytest.importorskip(library).DataFrame(requests | {"at": times})
        result = fit(frame, **COLUMNS, curve="logit", time="at", time_unit="minute")
        assert result.to_frame(library=library)["max_rate"][0] == pytest.approx(400 / 60, rel=0.01)


@pytest.mark.parametrize(
    "form", ["%d/%m/%Y %H:%M:%S", "%m/%d/%Y %I:%M:%S %p", "%d.%m.%Y, %H:%M:%S", "%d %b %Y %H:%M:%S"]
)
def test_local_dates_are_read_across_midnight(requests, form):
    times = [(at + timedelta(days=11, hours=18)).strftime(form) for at in requests["at"]]
    result = fit(requests | {"at": times}, **COLUMNS, curve="logit", time="at")
    assert result.curves[0].curve.max_rate == pytest.approx(400, rel=0.01)


def test_a_break_in_the_log_is_pointed_out(requests):
    times = [at + timedelta(days=at.hour > 4) for at in requests["at"]]
    with pytest.warns(FileWarning, match="long gaps"):
        fit(requests | {"at": times}, **COLUMNS, curve="logit", time="at")


@pytest.mark.parametrize(
    ("change", "options", "cause"),
    [
        (lambda log: {"at": np.arange(4000)}, {}, "chance of accepting.*--time"),
        (lambda log: {"paid": log["at"]}, {}, '--time \\("at" or "paid"\\)'),
        (lambda log: {"at": [*log["at"][1:], "soon"]}, {}, "row 4000: at is no time"),
        (lambda log: {"at": ["2026-03-01"] * 4000}, {}, "fewer than two different times"),
        (lambda log: {"at": ["1/2/2026", "2/2/2026"] * 2000}, {}, "day or the month first"),
        (lambda log: {"sold": [1] * 4000}, {"time": "at"}, "those that were declined"),
        (lambda log: {}, {"time_unit": "moon"}, "--time-unit"),
        (lambda log: {}, {"time": "at", "exposure": "zone"}, "Leave one out"),
    ],
)
def test_requests_with_no_usable_time_are_refused(requests, change, options, cause):
    with pytest.raises(InputError, match=cause):
        fit(requests | change(requests), **COLUMNS, **options)
