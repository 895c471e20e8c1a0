"""The keys of version 2, in every format, and what keeps version 1 from misreading them."""

import json
import re
import subprocess
import sys
import tomllib
import zipfile
from dataclasses import replace

import openpyxl
import pytest
from markets import linear_link
from support import ROOT

import adp
from adp import Linear, Link, Logit, Market, Power, Type
from adp.files.stored.market import market_data, market_from_data
from adp.files.tables.cells import FileWarning
from adp.models.market.schedule import Period

FULL = Market(
    [
        Type("cars", Power.through(10, 12, 1.2, 30), min_price=11, patience=0.25),
        Type("vans", Linear(1, 2, 9), fixed_price=14, patience=float("inf")),
    ],
    [Type("riders", Logit.through(10, 20, -2, 25), 3, max_price=24, abandonment_cost=2)],
    [Link("cars", "riders"), Link("vans", "riders", 0.5)],
    holding_cost=15,
    patience=0.1,
    abandonment_cost=0.5,
    time_unit="hour",
    currency="€",
    cycle=24,
    periods=[Period(0, "customer", 0.5), Period(7.5, "server", 2, "cars")],
)
ONE_KEY = {
    "patience": linear_link(patience=3, queue_cap=2),
    "own cost": linear_link({"abandonment_cost": 1}, queue_cap=2),
    "floor": linear_link({"min_price": 1}, queue_cap=2),
    "currency": linear_link(currency="$", queue_cap=2),
    "today": replace(linear_link(queue_cap=2), servers=[Type("s", Linear.through(1, 1, 1, 5))]),
}
TYPES = """name,side,curve,intercept,slope,max_rate,{}
s,server,linear,0,1,5,{}
c,customer,linear,5,-1,5,
"""


def with_table(folder, column, value, head=""):
    (folder / "types.csv").write_text(TYPES.format(column, value))
    links = 'links = [{ server = "s", customer = "c" }]'
    (folder / "m.toml").write_text(f'{head}\nholding_cost = 1\ntypes = "types.csv"\n{links}')
    return adp.load_market(folder / "m.toml")


@pytest.mark.parametrize("name", ["m.toml", "m.xlsx"])
def test_every_key_is_saved_and_read_back(name, tmp_path):
    adp.save_market(FULL, tmp_path / name)
    assert adp.load_market(tmp_path / name) == FULL


def test_every_key_travels_inside_a_policy():
    again = market_from_data(json.loads(json.dumps(market_data(FULL))))
    assert market_data(again) == market_data(FULL)
    for name in ("leaving_rates", "abandonment_costs", "min_prices", "max_prices"):
        assert getattr(again, name).tolist() == getattr(FULL, name).tolist()


@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_every_key_comes_from_data_frames(library):
    pytest.importorskip(library)
    frames = [FULL.to_frame(part, library=library) for part in ("types", "links", "periods")]
    keys = ("holding_cost", "patience", "abandonment_cost", "time_unit", "currency", "cycle")
    assert adp.market_from_frames(*frames, **{key: getattr(FULL, key) for key in keys}) == FULL
    with pytest.raises(adp.InputError, match='frame of links, row 1: unknown server "vans"'):
        adp.market_from_frames(frames[0][::2], frames[1], holding_cost=1)


def test_only_a_file_with_a_new_key_is_marked_2(tmp_path):
    for market in (linear_link(queue_cap=2), *ONE_KEY.values()):
        adp.save_market(market, tmp_path / "m.toml")
        stored = json.loads(adp.exact(market).policy.text())
        versions = {tomllib.loads((tmp_path / "m.toml").read_text())["version"], stored["version"]}
        assert versions == {1 + (market in ONE_KEY.values())}


@pytest.mark.slow
def test_the_first_release_refuses_every_file_with_a_new_key(tmp_path):
    archive = subprocess.run(["git", "archive", "45eb594"], cwd=ROOT, capture_output=True)
    if archive.returncode:
        pytest.skip("the checkout does not hold the first release")
    pytest.importorskip("pydantic")
    subprocess.run(["tar", "-x", "-C", tmp_path], input=archive.stdout, check=True)
    for name, market in (ONE_KEY | {"plain": linear_link(queue_cap=2)}).items():
        adp.save_market(market, tmp_path / f"saved {name}.toml")
        adp.save_market(market, tmp_path / f"saved {name}.xlsx")
        adp.exact(market).policy.save(tmp_path / f"saved {name}.json")
    code = """import adp, contextlib, pathlib
for path in sorted(pathlib.Path().glob("saved *")):
    with contextlib.suppress(adp.InputError):
        (adp.load_policy if path.suffix == ".json" else adp.load_market)(path)
        print(path.stem)"""
    opened = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True)
    assert opened.splitlines() == ["saved plain"] * 3


def test_a_new_column_counts_unless_the_file_is_marked_1(tmp_path):
    assert with_table(tmp_path, "patience", 4).leaving_rates.tolist() == [0.25, 0]
    with pytest.warns(FileWarning, match="marked version 1"):
        assert not with_table(tmp_path, "patience", 4, "version = 1").is_impatient


def test_a_stray_price_beside_a_curves_own_parameters_is_ignored(tmp_path):
    with pytest.warns(FileWarning, match='ignored the column "price"'):
        assert with_table(tmp_path, "price", 7).servers[0].curve == Linear(0, 1, 5)


@pytest.mark.parametrize(
    ("column", "value"), [("patience", "15 min"), ("patience", "0:15"), ("Patience (minutes)", 15)]
)
def test_a_span_of_time_is_converted_to_the_markets_unit(column, value, tmp_path):
    assert with_table(tmp_path, column, value, 'time_unit = "hour"').servers[0].patience == 0.25


@pytest.mark.parametrize("kind", ['t="str"', 't="n"', ""])
def test_a_workbook_formula_with_no_saved_value_is_refused(kind, tmp_path):
    adp.save_market(linear_link(), tmp_path / "m.xlsx")
    book = openpyxl.load_workbook(tmp_path / "m.xlsx")
    book["links"]["C2"] = "=1+1"
    book.save(tmp_path / "m.xlsx")
    cell = f'<c r="C2" {kind}><f>1+1</f></c>'.encode()
    with (
        zipfile.ZipFile(tmp_path / "m.xlsx") as old,
        zipfile.ZipFile(tmp_path / "n.xlsx", "w") as new,
    ):
        for name in old.namelist():
            new.writestr(name, re.sub(rb'<c r="C2"[^>]*><f>1\+1</f>.*?</c>', cell, old.read(name)))
    with pytest.raises(adp.InputError, match=r"match_cost.*formula"):
        adp.load_market(tmp_path / "n.xlsx")


def test_a_frame_may_end_in_totals_and_a_rate_in_another_unit_is_pointed_out():
    import polars

    types = polars.DataFrame(
        {
            "name": ["drivers", "riders", "Total"],
            "side": ["server", "customer", None],
            "curve": ["power", "linear", None],
            "Rate (per day)": [48, 48, 96],
            "price": [9, 15, None],
            "elasticity": [1, -2, None],
        }
    )
    links = polars.DataFrame({"server": ["drivers"], "customer": ["riders"]})
    with pytest.warns(FileWarning) as caught:
        market = adp.market_from_frames(types, links, holding_cost=1, time_unit="hour")
    totals, unit = (str(warning.message) for warning in caught)
    assert "row of totals" in totals and "was read as per hour" in unit
    assert [kind.name for kind in market.types] == ["drivers", "riders"]
