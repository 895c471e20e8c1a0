import gzip
from datetime import datetime, timedelta

import duckdb
import numpy as np
import pytest
from support import run, shared

import adp
from adp.files.tables.writer import workbook_bytes

CURVES = {"demand_elasticity": -2, "supply_elasticity": 1.5, "holding_cost": 6, "regions": "none"}
FLAGS = [f"--{key.replace('_', '-')}={value}" for key, value in CURVES.items()]
HEADER = ("time", "origin", "destination", "fare")
# In 48 hours, three trips start at Port for 1,200 on average, and one at Hill for 8.5.
TRIPS = [
    (datetime(2025, 3, 13, 20, 0), "Port", "Hill", 1400.0),
    (datetime(2025, 3, 12, 8, 0), "Port", "Port", 1000.5),
    (datetime(2025, 3, 14, 8, 0), "Hill", "Port", 8.5),
    (datetime(2025, 3, 12, 15, 30), "Port", "Port", 1199.5),
]


def text(time=str, fare=str, delimiter=",", trips=TRIPS, header=HEADER):
    rows = [header, *((time(at), start, end, fare(paid)) for at, start, end, paid in trips)]
    return "".join(delimiter.join(row) + "\n" for row in rows)


@pytest.fixture
def build(tmp_path):
    def built(data, **keywords):
        path = tmp_path / "log [1]'s.csv"
        path.write_bytes(data.encode() if isinstance(data, str) else data)
        return adp.build(path, **CURVES | keywords)

    return built


def todays(kinds):
    return {kind.name: (kind.curve.today.rate, kind.curve.today.price) for kind in kinds}


def check(result):
    assert (result.trips, result.hours, result.zones) == (4, 48, 2)
    assert result.account.first == datetime(2025, 3, 12, 8)
    assert todays(result.market.customers) == {
        "Hill": pytest.approx((1 / 48 / 0.9, 8.5), rel=1e-5),
        "Port": pytest.approx((3 / 48 / 0.9, 1200), rel=1e-5),
    }
    assert list(result.market.todays_prices[:2]) == pytest.approx([0.7 * 8.5, 0.7 * 1200])
    assert result.observed == pytest.approx((4 / 48, 3608.5 / 48, 0.7 * 3608.5 / 48), rel=1e-5)


SPELLINGS = {
    "iso": text(),
    "american": text(lambda at: f"{at:%m/%d/%Y %I:%M %p}", lambda paid: f'"${paid:,.2f}"'),
    "german": text(
        lambda at: f"{at:%d.%m.%Y %H:%M}",
        lambda paid: f"{paid:_.2f} €".replace(".", ",").replace("_", "."),
        ";",
    ),
    "words": text(lambda at: f'"{at:%a, %d %b %Y %H:%M:%S} +0100"'),
    "utc": text(lambda at: f"{at:%Y-%m-%dT%H:%M:%S.000Z}"),
    "seconds": text(lambda at: str(int((at - datetime(1970, 1, 1)).total_seconds()))),
    "spreadsheet": text(lambda at: str((at - datetime(1899, 12, 30)) / timedelta(days=1))),
    "titled": "\ufeffTrips in March\r\n\r\n" + text(delimiter="\t").replace("\n", "\r\n"),
    "utf-16": text().encode("utf-16"),
    "gzip": gzip.compress(text().encode(), mtime=0),
    "names": text(header=("Pickup Time", "From", "To", "Price")).replace("Hill,Port", "Hill, port"),
    "workbook": workbook_bytes({"trips": (HEADER, [(str(t[0]), *t[1:]) for t in TRIPS])}),
}


@pytest.mark.parametrize("data", SPELLINGS.values(), ids=SPELLINGS)
def test_every_spelling_gives_the_same_market(build, data):
    check(build(data))


def test_parquet_a_folder_and_a_frame_give_it_too(tmp_path):
    (tmp_path / "log.csv").write_text(text())
    rows = duckdb.read_csv(str(tmp_path / "log.csv"))
    rows.write_parquet(str(tmp_path / "all.parquet"))
    (tmp_path / "parts").mkdir()
    for zone in ("Port", "Hill"):
        rows.filter(f"origin = '{zone}'").write_parquet(str(tmp_path / "parts" / f"{zone}.parquet"))
    for log in (tmp_path / "all.parquet", tmp_path / "parts", rows.df()):
        check(adp.build(log, **CURVES))


def test_each_dropped_row_is_counted_under_its_reason(build):
    dirt = (
        "2025-03-13 09:00,Port,Port,-3\n2025-03-13 09:00,Port,Port,0\n"
        "2025-03-13 09:00,Port,Port,free\n2025-03-13 09:00,N/A,Port,5\nsoon,Port,Port,5\n"
        "2025-03-13 09:00,Port,Port,99999999\n2025-03-13 09:00,Port,Upper,Hill,5\n"
        "2009-01-01 00:03,Port,Port,5\n"
    )
    result = build(text() + dirt)
    check(result)
    assert (result.dropped, sorted(result.account.reasons.values())) == (8, [1] * 6 + [2])
    for words in ('"free"', '"soon"', "outside 2025-03-12 to 2025-03-14", "more cells"):
        assert words in result.summary
    assert "67% of the rows were dropped" in result.warnings[0]


def test_a_clock_change_counts_the_hours_that_passed(build):
    header = "time,end_time,origin,destination,fare\n"
    rows = "2025-11-01 12:00,2025-11-01 12:10,A,A,5\n2025-11-02 01:55,2025-11-02 01:05,A,A,5\n"
    rows += "2025-11-02 12:00,2025-11-02 12:10,A,A,5\n"
    bare, placed = build(header + rows), build(header + rows, time_zone="america/new_york")
    assert (bare.trips, bare.hours, placed.trips, placed.hours) == (3, 24, 3, 25)
    marked = build(text(trips=[]) + "2025-11-01 12:00-04:00,A,A,5\n2025-11-02 12:00-05:00,A,A,5")
    assert marked.hours == 25


def test_a_date_that_could_be_either_needs_a_flag(build):
    data = text(trips=[]) + "01/02/2025 08:00,1,1,5\n02/02/2025 08:00,1.0,01,5\n"
    with pytest.raises(adp.InputError, match=r"01/02/2025.*ambiguous.*--day-first"):
        build(data)
    assert build(data, day_first=True).hours == 24
    result = build(data, day_first=False)
    assert (result.hours, result.zones) == (31 * 24, 1)


def test_short_trips_link_their_zones_at_the_cost_of_the_wait(build, tmp_path):
    rows = [
        f"2025-03-03 {hour:02}:00,2025-03-03 {hour:02}:{minutes:02},{start},{end},9,4"
        for hour in range(6)
        for start, end, minutes in (("A", "B", 5), ("B", "C", 30), ("C", "A", 30))
    ]
    data = "\n".join(["time,end_time,origin,destination,fare,pay", *rows])

    def crossing(result):
        links = result.market.links
        return {(k.server, k.customer): k.match_cost for k in links if k.server != k.customer}

    assert crossing(build(data)) == {("A", "B"): 0.5}
    assert build(data).market.servers[0].curve.today.price == 4
    (tmp_path / "near.csv").write_text("zone_a,zone_b,match_cost\nb,C,2\nC,Z,1\n")
    listed = build(data, links=tmp_path / "near.csv")
    assert crossing(listed) == {("B", "C"): 2, ("C", "B"): 2}
    assert '"Z"' in listed.warnings[0]


def test_by_hour_follows_the_day_and_keeps_the_mean(build):
    starts = [datetime(2025, 3, 3) + timedelta(minutes=20 * n) for n in range(72 * 30 + 1)]
    trips = [(at, "A", "A", 9) for at in starts for _ in range(4 if at.hour >= 18 else 1)]
    market = build(text(trips=trips), by="hour").market
    expected = np.where(np.arange(24) >= 18, 4, 1) / 1.75
    assert market.cycle == 24
    assert market.schedule.volumes[:, 1] == pytest.approx(expected, rel=0.02)
    assert market.customers[0].curve.today.rate == pytest.approx(3 * 1.75 / 0.9, rel=1e-3)


@pytest.mark.parametrize("name", ["market.toml", "market.xlsx"])
def test_the_saved_market_reads_back(tmp_path, name):
    (tmp_path / "log.csv").write_text(text(fare=lambda paid: f"£{paid}"))
    found = run("build", tmp_path / "log.csv", "--out", tmp_path / name, *FLAGS, "--json").json
    counts = {"trips": 4, "dropped": 0, "hours": 48, "zones": 2, "links": 2}
    assert {key: found[key] for key in counts} == counts
    market = adp.load_market(tmp_path / name)
    assert (market.time_unit, market.currency) == ("hour", "£")
    assert market.customers[1].curve.today == (0.0694444, 1200, -2)
    assert name.endswith("xlsx") or "# The elasticities were given" in (tmp_path / name).read_text()


@pytest.mark.parametrize(
    ("data", "flags", "cause"),
    [
        (text(header=("time", "origin", "zone", "fare")), (), '"time", "origin", "zone", "fare"'),
        (text(), ("--fare", "fair"), '"fare"'),
        (text(trips=[]), (), "no rows"),
        ("", (), "empty"),
        ("PAR1 and no more", (), "cannot read it"),
        (text(lambda at: f"{at:%Y-%m-%d}"), (), "no times of day"),
        (text(trips=TRIPS[:1]), (), "one moment"),
        (text() + "2025-03-13 10:00+02:00,A,A,5", (), "--time-zone"),
        (text(), ("--time-zone", "Europe/Pariss"), "Europe/Paris"),
        (text(), ("--since", "2026-01-01"), "It covers 2025-03-12 to 2025-03-14"),
        (text(), ("--demand-elasticity", 2), "negative"),
        (text(), ("--pay-share", 70), "such as 0.7"),
        (text(), ("--by", "day"), "hour"),
        (text(trips=TRIPS[1::2]), ("--by", "hour"), "whole day"),
    ],
    ids=lambda value: value[:12] if isinstance(value, str) else "",
)
def test_bad_input_names_its_cause_and_writes_nothing(tmp_path, data, flags, cause):
    (tmp_path / "log").write_text(data)
    done = run("build", tmp_path / "log", "--out", tmp_path / "market.toml", *FLAGS, *flags)
    assert (done.code, done.out) == (2, "")
    assert cause in done.err
    assert not (tmp_path / "market.toml").exists()


@pytest.mark.slow
def test_a_month_of_green_taxis_builds_with_no_column_flags():
    result = adp.build(shared("data/trip-logs/green_tripdata_2025-11.parquet"), **CURVES)
    assert (result.trips, result.dropped, round(result.hours)) == (46_282, 630, 720)
    assert todays(result.market.customers)["74"] == pytest.approx((16.67 / 0.9, 15.08), abs=0.01)
