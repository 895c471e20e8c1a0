import numpy as np
import pytest
from support import shared

import adp
from adp.markets.logs.calibration import Behaviour, served_rates, servers_needed
from adp.markets.logs.fidelity import mismatches
from adp.models.market.fields import Observed
from tests.adp.markets.logs.generated import build, city_log, steady_log


@pytest.mark.parametrize(("trips", "servers"), [(0.5, 5.4), (2, 2.3), (20, 1.16), (64, 1.05)])
def test_a_region_alone_needs_the_known_number_of_servers(trips, servers):
    customers = np.array([trips / 0.9])
    needed = servers_needed(customers, np.ones((1, 1)), np.array([0.9]), Behaviour())
    assert needed[0] / trips == pytest.approx(servers, abs=0.05 if trips < 10 else 0.005)


def test_the_closed_form_is_the_birth_death_chain():
    waiting = np.arange(-200, 200)
    up = 7 + np.maximum(-waiting[:-1], 0) / 2.0
    down = 5 + np.maximum(waiting[1:], 0) / 0.25
    chances = np.exp(np.append(0, np.cumsum(np.log(up / down))))
    served = (7 * chances[waiting < 0].sum() + 5 * chances[waiting > 0].sum()) / chances.sum()
    found = served_rates(np.array([7.0]), np.array([5.0]), Behaviour(0.9, 0.25, 2.0))
    assert found[0] == pytest.approx(served, rel=1e-9)


def assert_reproduces(market, origins, hours):
    """Today's prices, simulated afresh, against counts taken from the log itself."""
    run = adp.simulate(market, "today", events=400_000, seed=5, workers=1).evaluation
    totals = [term.mean for term in (run.matches, run.cash.revenue, run.cash.pay)]
    assert totals == pytest.approx(list(market.observed), rel=0.05)
    assert market.observed.matches == pytest.approx(len(origins) / hours, rel=0.02)
    served = run.match_rates.mean[market.sides > 0]
    for kind, rate in zip(market.customers, served, strict=True):
        trips = np.isin(origins.astype(str), [kind.name, *kind.zones]).sum()
        assert trips < 0.01 * len(origins) or rate == pytest.approx(trips / hours, rel=0.15)


@pytest.mark.parametrize(
    "keywords",
    [
        {},
        pytest.param({"by": "hour"}, marks=pytest.mark.slow),
        pytest.param({"regions": "none", "served_share": 0.7}, marks=pytest.mark.slow),
        pytest.param({"regions": 5, "patience": 0.05}, marks=pytest.mark.slow),
    ],
    ids=str,
)
def test_todays_prices_reproduce_one_way_flows_thin_zones_and_rush_hours(keywords):
    log = city_log(1, zones=30, hourly=200, days=4)
    result = build(log, **keywords)
    assert result.links > result.regions > 1
    assert_reproduces(result.market, log.origin.to_numpy(), 96)


def test_todays_prices_reproduce_a_month_of_green_taxis():
    import duckdb

    path = shared("data/trip-logs/green_tripdata_2025-11.parquet")
    origins = duckdb.read_parquet(str(path)).filter("fare_amount > 0").fetchnumpy()["PULocationID"]
    assert_reproduces(build(path).market, origins, 720)


def test_a_thin_zone_joins_the_nearest_and_keeps_its_name():
    log = steady_log(3000, 1, zones=("A", "B"))
    thin = steady_log(60, 50, zones=("Hill", "Hill")).assign(destination=["A", "B"] * 30)
    log = log.merge(thin, how="outer")
    minutes = np.where((log.origin == "Hill") & (log.destination == "B"), 10, 30)
    log["end_time"] = log.time + minutes.astype("timedelta64[m]")

    def regions(**keywords):
        return {kind.name: kind.zones for kind in build(log, **keywords).market.customers}

    assert regions() == regions(regions=2) == {"A": (), "B": ("Hill",)}
    assert regions(regions="none").keys() == {"A", "B", "Hill"}
    assert list(regions(regions=1).values()) in ([("B", "Hill")], [("A", "Hill")])


def test_a_thin_log_is_asked_whether_it_is_a_sample():
    sample = steady_log(100, 100)
    assert "Is the log a sample? Then give --sample-share" in build(sample).warnings[0]
    scaled = build(sample.drop(columns="fare"), sample_share=0.01, flat_fare=10, served_share=0.8)
    assert scaled.observed == pytest.approx((60.6, 606, 424.2), rel=1e-3)
    assert sum(k.curve.today.rate for k in scaled.market.customers) == pytest.approx(75.76, 1e-3)
    assert not scaled.warnings


@pytest.mark.parametrize(
    "keywords",
    [
        {"regions": 0},
        {"regions": "few"},
        {"patience": 0},
        {"served_share": 90},
        {"sample_share": 0},
        {"flat_fare": -1},
    ],
    ids=str,
)
def test_a_bad_setting_is_refused_under_its_flag(keywords):
    with pytest.raises(adp.InputError, match="--" + next(iter(keywords)).replace("_", "-")):
        build(steady_log(), **keywords)


def test_a_mismatch_is_named_only_past_its_tolerance():
    market = build(steady_log(), regions="none").market
    log = Observed(100, 1000, 700)
    trips = np.array([89.5, 10, 0.5])
    assert not mismatches(market, log, Observed(96, 1040, 700), trips, np.array([87, 9, 0]))
    assert mismatches(market, log, Observed(100, 1000, 650), trips, np.array([92, 8, 0])) == [
        "pay 7.1% below the log's",
        'trips from "Hôtel" 20.0% below the log\'s',
    ]
