"""Logs as cities publish them, and as data frames hold them."""

import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pytest

import adp
from tests.adp.markets.logs.generated import START, build, steady_log

LOG = steady_log()


@pytest.fixture(scope="module")
def types():
    return build(LOG, regions="none").market.types


def test_times_rounded_to_a_quarter_hour_link_the_same_zones():
    random = np.random.default_rng(0)
    origins = random.integers(6, size=3000)
    hops = random.choice([1, 3], 3000)
    starts = START + pd.to_timedelta(random.uniform(0, 4, 3000), "h")
    ends = starts + pd.to_timedelta(hops * random.uniform(4, 7, 3000), "min")
    times = {"time": starts.round("15min"), "end_time": ends.round("15min")}
    result = build(
        pd.DataFrame(times | {"origin": origins, "destination": (origins + hops) % 6, "fare": 9})
    )
    costs = {(int(k.server), int(k.customer)): k.match_cost for k in result.market.links}
    # A drive of 5.5 minutes keeps a customer waiting at 15 an hour.
    expected = {(zone, (zone + 1) % 6): pytest.approx(1.375, rel=0.3) for zone in range(6)}
    assert costs == expected | {(zone, zone): 0 for zone in range(6)}
    assert "rounded to 15 minutes" in " ".join(result.assumptions)


def test_a_trip_with_no_drop_off_is_still_demand(types):
    result = build(LOG.assign(destination=LOG.destination.where(LOG.index % 5 > 1)), regions="none")
    assert result.market.types == types
    assert "Kept 240 with no destination" in result.summary


@pytest.mark.parametrize("clock", ["%H:%M:%S", "%H%M%S", "%H%M", "%I:%M %p"])
def test_a_date_and_a_clock_in_two_columns_are_joined(types, clock):
    halves = {"pickup_date": LOG.time.dt.date, "pickup_time": LOG.time.dt.strftime(clock)}
    assert build(LOG.drop(columns="time").assign(**halves), regions="none").market.types == types


def test_new_yorks_unknown_zones_count_but_link_nothing():
    log = steady_log(600, 0.1, (74, 75, 264, 265))
    log["end"] = log.time + pd.Timedelta("5min")
    result = build(log.rename(columns={"origin": "PULocationID"}), regions="none")
    crossing = [(k.server, k.customer) for k in result.market.links if k.server != k.customer]
    assert (result.trips, crossing, result.market.currency) == (600, [("74", "75")], "$")
    assert "264 and 265" in " ".join(result.warnings)


def test_an_id_with_decimals_keeps_its_spelling(tmp_path):
    steady_log(zones=("5329.10", "5329.03", "5329")).to_csv(tmp_path / "log.csv", index=False)
    market = build(tmp_path / "log.csv", regions="none").market
    assert {kind.name for kind in market.customers} == {"5329.10", "5329.03", "5329"}


@pytest.mark.parametrize("zone", ["America/New_York", "Asia/Kolkata", "+02:00"])
def test_hours_of_the_day_follow_the_zone_of_the_times(zone):
    log = pd.concat([LOG, LOG[LOG.time.dt.hour == 8].assign(fare=20.0)])
    stamp = pd.Timestamp("2025-07-01", tz="Asia/Tokyo")
    market = build(log.assign(time=log.time.dt.tz_localize(zone), at=stamp), by="hour").market
    assert market.schedule.starts[market.schedule.volumes[:, 0].argmax()] == 8


def test_a_slump_at_the_end_is_kept_and_a_stray_date_is_not():
    slump = steady_log(96, 60).assign(time=lambda log: log.time + pd.Timedelta("10D"))
    stray = steady_log(2).assign(time=lambda log: log.time + pd.Timedelta("40D"))
    result = build(pd.concat([steady_log(7200, 2), slump, stray]))
    assert (result.hours, result.dropped) == (14 * 24 - 1, 2)


FRAMES = {
    "time index": LOG.set_index("time"),
    "unnamed time index": LOG.set_index("time").rename_axis(None),
    "two levels": LOG.set_index(["origin", "time"]),
    "reversed": LOG[::-1],
    "categories": LOG.astype({"origin": "category", "destination": "string", "fare": "Float64"}),
    "unused columns": LOG.assign(
        band=pd.cut(LOG.fare, 2), month=LOG.time.dt.to_period("M"), z=1j, path=[[1, "a"]] * 600
    ),
    "polars": pl.DataFrame({name: LOG[name].tolist() for name in LOG}),
    "lazy": pl.LazyFrame({name: LOG[name].tolist() for name in LOG}).with_columns(
        pl.col("origin").cast(pl.Categorical), path=pl.lit([1, 2])
    ),
}


@pytest.mark.parametrize("frame", FRAMES.values(), ids=FRAMES)
def test_any_frame_gives_the_plain_ones_market(types, frame):
    assert build(frame, regions="none").market.types == types


@pytest.mark.slow
def test_polars_needs_neither_pandas_nor_pyarrow():
    program = (
        "import sys; sys.modules.update(pandas=None, pyarrow=None); import adp, polars\n"
        "log = polars.DataFrame({'time': ['2025-06-02 08:00', '2025-06-02 09:00'], 'origin': 'A', "
        "'destination': 'A', 'fare': 9})\n"
        "print(adp.build(log, demand_elasticity=-2, supply_elasticity=1, holding_cost=5).trips)"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "2"


def test_an_array_in_a_cell_is_refused_with_its_column():
    with pytest.raises(adp.InputError, match='"fare" are lists'):
        build(FRAMES["polars"].with_columns(fare=pl.lit([1.0, 2.0])))
    with pytest.raises(adp.InputError, match='"origin" are lists'):
        build(LOG.assign(origin=[np.array([1, 2])] * 600))
    sides = {"name": ["a", "b"], "side": ["server", "customer"], "curve": "linear"}
    kinds = pd.DataFrame(sides | {"intercept": [0, 5], "slope": [np.array([1, 2]), -1]})
    with pytest.raises(adp.InputError, match="slope holds an array"):
        adp.market_from_frames(kinds, pd.DataFrame({"server": ["a"], "customer": ["b"]}))
    with pytest.raises(adp.InputError, match="fare holds an array"):
        adp.fit({"fare": [1, np.ones(2)], "trips": [3, 4]}, price="fare", quantity="trips")
