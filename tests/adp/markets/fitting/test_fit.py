import csv
import json

import numpy as np
import pytest
from browser import opened
from support import run, shared

from adp.errors import InputError
from adp.files.tables.cells import FileWarning
from adp.files.tables.writer import csv_text, workbook_bytes
from adp.markets.fitting import fit as fit_module
from adp.markets.fitting.fit import fit
from adp.markets.loading import load_market
from adp.models.market.curves import Exponential, Linear, Logit, Power

pytest.importorskip("statsmodels")

COLUMNS = {"price": "price", "quantity": "sold"}
FLAGS = ("--price", "price", "--quantity", "sold")
FISH = "fulton_fish.csv --price avgprc --quantity totqty"
SMALL = "price,sold\n1,100\n2,26\n3,11\n4,6.5\n5,4\n"


def simulated(mean, rows=2000, seed=0):
    """Poisson sales over periods of unequal length."""
    random = np.random.default_rng(seed)
    prices, hours = random.uniform(4, 12, rows), random.integers(1, 4, rows)
    return {"price": prices, "hours": hours, "sold": random.poisson(hours * mean(prices))}


def surged(seed, rows=300):
    """Demand of elasticity −2, at prices that rise with a cost and with demand itself."""
    cost, rush, noise = np.random.default_rng(seed).normal(0, 0.2, (3, rows))
    prices = 10 * np.exp(cost + rush)
    sold = 1e4 * prices**-2 * np.exp(3 * rush + noise)
    return {"price": prices, "sold": sold, "cost": cost, "rush": rush}


@pytest.mark.parametrize(
    ("words", "elasticity", "usable"),
    [
        ("icecream.csv --price price --quantity cons", -1.36854, True),
        (FISH, -0.49338, False),
        (f"{FISH} --controls mon,tues,wed,thurs", -0.52466, False),
        (f"{FISH} --controls mon,tues,wed,thurs --instruments wave2,wave3", -0.81582, False),
    ],
)
def test_public_logs_give_the_reference_elasticities(words, elasticity, usable):
    name, *flags = words.split()
    found = run("fit", shared(f"data/price-logs/{name}"), *flags, "--curve", "power", "--json").json
    assert found["elasticity"] == pytest.approx(elasticity, abs=1e-5)
    assert found["interval"][0] < elasticity < found["interval"][1]
    assert found["usable"] is usable


@pytest.mark.parametrize(
    ("curve", "side", "mean"),
    [
        (Linear(15, -0.25), "demand", lambda price: 60 - 4 * price),
        (Power(50, -0.5), "demand", lambda price: (price / 50) ** -2),
        (Power(12, -0.5), "demand", lambda price: (price / 12) ** -2),
        (Power(0.2, 0.8), "supply", lambda price: (price / 0.2) ** 1.25),
        (Exponential(400, -0.3), "demand", lambda price: 400 * np.exp(-0.3 * price)),
        (Logit(4, -0.5, 80), "demand", lambda price: 80 / (1 + np.exp(0.5 * price - 4))),
    ],
)
def test_simulated_log_recovers_its_curve(curve, side, mean):
    result = fit(simulated(mean), **COLUMNS, curve=curve.kind, side=side, exposure="hours")
    assert result.usable
    for name, value in vars(curve).items():
        assert getattr(result.curves[0].curve, name) == (value and pytest.approx(value, rel=0.05))


def test_instruments_and_controls_undo_surge_pricing():
    log = surged(0, rows=3000)
    assert fit(log, **COLUMNS).elasticity == pytest.approx(-0.5, abs=0.15)
    assert fit(log, **COLUMNS, controls=["rush"]).elasticity == pytest.approx(-2, abs=0.05)
    assert fit(log, **COLUMNS, instruments=["cost"]).elasticity == pytest.approx(-2, abs=0.15)


def test_interval_covers_the_true_elasticity():
    spans = [fit(surged(seed), **COLUMNS, instruments="cost").interval for seed in range(100)]
    assert 89 <= sum(low < -2 < high for low, high in spans) <= 99


def test_inelastic_demand_is_unusable_and_the_advice_works():
    log = simulated(lambda price: 100 * price**-0.3)
    power, linear = (fit(log, **COLUMNS, curve=kind) for kind in ("power", "linear"))
    assert (power.usable, power.toml, linear.usable) == (False, "", True)
    assert "inelastic" in power.advice[0] and "--curve linear" in power.advice[0]
    assert "the best price lies above the highest" in linear.advice[0]


def test_rising_demand_and_weak_instruments_are_named():
    assert "--side supply" in fit(simulated(lambda price: price), **COLUMNS).advice[0]
    log = surged(0) | {"moon": np.arange(300) % 29}
    assert "instruments are weak" in fit(log, **COLUMNS, instruments="moon").advice[-1]


def test_words_in_a_control_get_an_effect_each():
    prices, days = np.arange(1.0, 13), ["Mon"] * 4 + ["Tue"] * 4 + ["Wed"] * 4
    log = {"price": prices, "day": days, "sold": np.repeat([1e4, 5e4, 2e5], 4) * prices**-1.5}
    assert fit(log, **COLUMNS, controls="day").elasticity == pytest.approx(-1.5)


def test_group_with_no_complete_row_is_reported():
    log = {"zone": list("aaaab"), "price": [1, 2, 3, 4, None], "sold": [900, 200, 100, 50, 7]}
    with pytest.warns(FileWarning, match="left out 1 of 5 rows"):
        result = fit(log, **COLUMNS, group="zone")
    assert (result.usable, list(result.skipped)) == (False, ["b"])


def test_incomplete_rows_are_left_out_with_a_warning(tmp_path):
    path = tmp_path / "log.xlsx"
    rows = [(price, 1000 / price**2) for price in range(1, 7)] + [(7, "-"), (None, 3)]
    path.write_bytes(workbook_bytes({"read me": (["a"], []), "May": (["Price", "Sold"], rows)}))
    with pytest.warns(FileWarning, match=r"left out 2 of 8 rows .* the first in row 8"):
        assert fit(path, **COLUMNS).elasticity == pytest.approx(-2)


@pytest.fixture(scope="module")
def by_zone(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fit")
    rows = [
        (zone, price, 1000 * price**elasticity)
        for zone, elasticity in (("=1+1", -2), ("<b>Old Town", -1.25), ("flat", -0.5))
        for price in range(1, 9)
    ]
    (folder / "log.csv").write_text(csv_text(["zone", "price", "sold"], [*rows, ("new", 1, 1)]))
    result = run("fit", folder / "log.csv", *FLAGS, "--group", "zone", "--out", folder)
    assert "2 of the 4 groups have a usable curve" in " ".join(result.out.split())
    return folder


def test_each_group_gets_a_curve_that_a_market_takes(by_zone):
    found = json.loads((by_zone / "fit.json").read_text())
    assert [curve["elasticity"] for curve in found["curves"]] == pytest.approx([-2, -1.25, -0.5])
    assert (found["usable"], list(found["skipped"])) == (False, ["new"])
    with (by_zone / "curves.csv").open() as stream:
        assert [row["name"] for row in csv.DictReader(stream)] == ["'=1+1", "<b>Old Town"]
    start = 'holding_cost = 1\nlinks = [{ server = "cars", customer = "=1+1" }]\n'
    cars = '[servers.cars]\ncurve = "linear"\nintercept = 0\nslope = 1\n'
    pasted, named = by_zone / "pasted.toml", by_zone / "named.toml"
    pasted.write_text(start + cars + (by_zone / "curves.toml").read_text())
    named.write_text(f'{start}types = "curves.csv"\n{cars}')
    customers = load_market(pasted).customers
    assert customers == load_market(named).customers
    assert [(t.name, t.curve.exponent) for t in customers] == [
        ("=1+1", -0.5),
        ("<b>Old Town", -0.8),
    ]


@pytest.mark.slow
def test_plot_is_drawn_for_each_group(by_zone):
    with opened(by_zone / "fit.html") as page:
        assert page.locator(".scatterlayer .js-line").count() == 3
        assert "<b>Old Town" in page.locator("h2").all_text_contents()


@pytest.mark.parametrize(
    ("text", "flags", "cause"),
    [
        (SMALL.replace("sold", "sould"), "", 'no column "sold". Did you mean "sould"?'),
        (SMALL + "6,many\n", "", 'row 7: sold is "many"'),
        (SMALL + "6,-3\n", "", "row 7: sold is -3"),
        (SMALL + "0,3\n", "", "row 7: price is 0"),
        (SMALL + "inf,3\n", "", "row 7: price is inf"),
        ("price,sold\n", "", "no rows under the header"),
        ("price,sold\n1,2\n2,1\n", "", "too few rows"),
        ("price,sold\n" + "3,2\n3,1\n" * 3, "", "the price is always 3"),
        (SMALL, "--controls price", "named twice"),
        (SMALL, "--curve powr", 'Did you mean "power"?'),
        (SMALL, "--curve logit --max-rate 2", "stays under --max-rate"),
    ],
)
def test_bad_log_exits_2_with_its_cause(tmp_path, text, flags, cause):
    (tmp_path / "log.csv").write_text(text)
    result = run("fit", tmp_path / "log.csv", *FLAGS, *flags.split())
    assert result.code == 2
    assert cause in result.err


def test_missing_extra_gives_the_command_that_installs_it(monkeypatch):
    monkeypatch.setattr(fit_module, "find_spec", lambda name: None)
    with pytest.raises(InputError, match=r'pip install "\.\[fit\]"'):
        fit({}, **COLUMNS)
