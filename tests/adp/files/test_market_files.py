import re
import warnings
from dataclasses import replace
from pathlib import Path

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import run, shared

from adp.errors import InputError
from adp.files.markets.writer import save_market
from adp.files.tables.cells import FileWarning
from adp.files.tables.writer import workbook_bytes
from adp.markets.loading import load_market
from adp.models.market.curves import Exponential, Formula, Linear, Logit, Power
from adp.models.market.market import Link, Market, Type

pytestmark = pytest.mark.filterwarnings("error::adp.files.tables.cells.FileWarning")

TOML = """\
name = "Town"
holding_cost = 0.05
queue_cap = 100
links = [{ server = "cars", customer = "riders", match_cost = 0.5 }]

[servers.cars]
curve = "power"
scale = 1
exponent = 0.5
max_rate = 10

[customers.riders]
curve = "linear"
intercept = 5
slope = -1
max_rate = 5
"""
TABLES = {
    "m.toml": TOML.partition("links")[0] + 'types = "types.csv"\nlinks = "links.csv"\n',
    "types.csv": "name,side,curve,intercept,slope,scale,exponent,max_rate\n"
    "cars,server,power,,,1,0.5,10\nriders,customer,linear,5,-1,,,5\n",
    "links.csv": "server,customer,match_cost\ncars,riders,0.5\n",
}
TOWN = Market(
    [Type("cars", Power(1, 0.5, 10))],
    [Type("riders", Linear(5, -1, 5))],
    [Link("cars", "riders", 0.5)],
    holding_cost=0.05,
    queue_cap=100,
    name="Town",
)
DEMAND = 'curve = "linear"\nintercept = 5\nslope = -1'


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def written(files):
    for name, data in files.items():
        Path(name).write_bytes(data.encode() if isinstance(data, str) else data)
    return next(iter(files))


def town_sheets():
    tables = {part: TABLES[f"{part}.csv"].splitlines() for part in ("types", "links")}
    return {
        part.title(): (header.split(","), [row.split(",") for row in rows])
        for part, (header, *rows) in tables.items()
    }


def demand(formula):
    return DEMAND, f"curve = 'formula'\nformula = '{formula}'"


SPELLINGS = {
    "clean": TOML,
    "notepad": TOML.replace("\n", "\r\n").encode("utf-16"),
    "curly quotes and minus": re.sub('"(.*?)"', r"“\1”", TOML).replace("-1", "−1"),
    "letter case": TOML.replace("max_rate", "Max-Rate").replace('"linear"', '" Linear "'),
    "numbers in quotes": TOML.replace("0.05", '"0,05"').replace("= 100", "= 100.0"),
    "code fence": f"```toml\n{TOML}```\n",
}


@pytest.mark.parametrize("data", SPELLINGS.values(), ids=SPELLINGS)
def test_toml_reads_the_same_however_it_was_typed(data):
    assert load_market(written({"m.toml": data})) == TOWN


def test_tables_are_found_beside_the_market_file(tmp_path, monkeypatch):
    types = TABLES["types.csv"].replace(",", ";").replace(".", ",").replace("server", "SUPPLY")
    written(TABLES | {"types.csv": types})
    monkeypatch.chdir(tmp_path.parent)
    assert load_market(tmp_path / "m.toml") == TOWN


@pytest.mark.parametrize(
    "sheet",
    [
        (("Name", "Town"), [("Holding cost", 0.05), ("Queue cap", 100)]),
        (("name", "holding_cost", "queue_cap"), [("Town", 0.05, 100)]),
    ],
    ids=["down", "across"],
)
def test_workbook_is_a_market_file(sheet):
    book = workbook_bytes(town_sheets() | {"Settings": sheet})
    assert load_market(written({"m.xlsx": book})) == TOWN


def test_flags_stand_in_for_a_workbook_without_settings():
    path = written({"Town.xlsx": workbook_bytes(town_sheets())})
    assert 'no holding_cost for "cars"' in run("check", path).err
    assert load_market(path, holding_cost=0.05, queue_cap=100) == TOWN


@pytest.mark.parametrize(
    ("old", "new", "line", "cause"),
    [
        ('"power"', "power", 7, "Put text in double quotes"),
        ("0.05", "0,05", 2, "decimal point"),
        ('server = "cars"', 'server = "car"', 4, 'unknown server "car". Did you mean "cars"?'),
        ("slope", "slop", 15, 'unknown key "slop". Did you mean "slope"?'),
        ("queue_cap", "colour", 3, 'unknown key "colour"'),
        ('"linear"', '"liner"', 13, 'Did you mean "linear"?'),
        ("[customers.riders]", "[servers.cars]", 12, "duplicate name"),
        ("}]", '}, { server = "cars", customer = "riders" }]', 4, "duplicate link"),
        ("slope = -1", "slope = 1", 12, "demand must fall"),
        (*demand("1 + rate"), 12, "the price does not fall"),
        (*demand("exp(-rate)"), 12, "revenue is not concave"),
        (*demand('__import__("os")'), 12, "not arithmetic"),
        (*demand("9**9**9**9"), 12, "too large"),
        ("match_cost = 0.5", "match_cost = -0.5", 4, "match_cost is negative"),
        ("0.05", "-0.05", 2, "holding_cost is negative"),
        ("queue_cap = 100", "queue_cap = 0", 3, "queue_cap is 0"),
        ("queue_cap = 100", "queue_cap = 2.5", 3, "whole number"),
        ("intercept = 5", "intercept = nan", 14, "intercept is NaN"),
        ("intercept = 5", "intercept = inf", 12, "intercept is too large"),
        ("intercept = 5", "intercept = true", 14, "not a number"),
        ("intercept = 5\n", "", 12, "intercept is missing"),
        ("scale = 1", "scale = 1\nslope = 2", 6, "slope does not belong"),
    ],
)
def test_bad_market_exits_2_with_place_and_cause(old, new, line, cause):
    result = run("check", written({"m.toml": TOML.replace(old, new)}))
    assert (result.code, result.out) == (2, "")
    (problem,) = result.err.splitlines()
    assert problem.startswith(f"error: m.toml, line {line}")
    assert cause in problem


def test_all_errors_of_all_tables_come_at_once():
    types = TABLES["types.csv"] + "cars,server,power,,,1,1,9\nvans,customer,power,,,4,-4.5,x\n"
    links = TABLES["links.csv"] + "cars,rider,NaN\n"
    with pytest.raises(InputError) as caught:
        load_market(written(TABLES | {"types.csv": types, "links.csv": links}))
    starts = [
        "links.csv, row 3: match_cost is NaN",
        'links.csv, row 3: unknown customer "rider". Did you mean "riders"?',
        'types.csv, row 4, "cars": duplicate server name (first at types.csv, row 2',
        'types.csv, row 5, "vans": max_rate is "x"',
        'types.csv, row 5, "vans": revenue does not rise',
    ]
    for problem, start in zip(sorted(caught.value.problems), starts, strict=True):
        assert problem.startswith(start)


def test_misspelt_column_is_refused_and_a_foreign_one_is_named():
    with pytest.raises(InputError, match=r'"match_cots"\. Did you mean "match_cost"'):
        load_market(written(TABLES | {"links.csv": "server,customer,match_cots\ncars,riders,1"}))
    links = "server,customer,match_cost,km\ncars,riders,0.5,3"
    with pytest.warns(FileWarning, match='ignored the column "km"'):
        assert load_market(written(TABLES | {"links.csv": links})) == TOWN


@pytest.mark.parametrize(
    ("files", "source", "cause"),
    [
        (TABLES, "n.toml", 'n.toml: no such file. Did you mean "m.toml"?'),
        (TABLES, "types.csv", "one table is not a market"),
        (TABLES, "link-liner", 'Did you mean "link-linear"?'),
        (TABLES, ".", "cannot read it"),
        ({"m.toml": ""}, "m.toml", "the file is empty"),
        ({"m.toml": "version = 4\n" + TOML}, "m.toml", "upgrade adp"),
        ({"m.toml": "a = " + "[" * 5000}, "m.toml", "nests too deeply"),
        ({"m.xlsx": workbook_bytes({"a": (["b"], [])})}, "m.xlsx", 'no sheet "types"'),
    ],
)
def test_file_that_is_no_market_is_refused(files, source, cause):
    written(files)
    result = run("check", source)
    assert result.code == 2
    assert cause in result.err


@pytest.mark.parametrize(("limit", "count"), [("MAX_TYPES", "2 types"), ("MAX_LINKS", "1 links")])
def test_market_past_the_limits_is_refused(monkeypatch, limit, count):
    monkeypatch.setattr(f"adp.models.market.faults.{limit}", 0)
    with pytest.raises(InputError, match=f"{count}; the limit is 0"):
        load_market(written(TABLES))


@pytest.mark.parametrize("path", ["m.toml", "m.xlsx"])
def test_saved_market_reads_back_unchanged(path):
    market = Market(
        [Type("=1+1", Power(0.1 + 0.2, 0.5, 10), 2.0), Type("007", Logit(-2, 0.5, 6))],
        [Type('São "P" \\', Exponential(9, -0.5, 8)), Type("007", Formula("-log(rate)", 1))],
        [Link("=1+1", "007", 0.25), Link("007", 'São "P" \\')],
        holding_cost=1e-7,
        name="=A1",
    )
    save_market(market, path)
    assert load_market(path) == market
    if path.endswith("xlsx"):
        book = openpyxl.load_workbook(path)
        assert all(cell.data_type != "f" for sheet in book for row in sheet for cell in row)


def test_scaled_formula_is_saved_at_its_scale():
    market = replace(TOWN, customers=[Type("riders", Formula("8 / (1 + rate)", 5))]).scaled(10)
    save_market(market, "m.toml")
    assert load_market("m.toml").curves.price([10, 30]) == pytest.approx([1, 2])


def test_check_describes_isolated_types_parts_and_default_rates():
    market = Market(
        [Type(name, Linear(0, 1)) for name in "abc"],
        [Type(name, Linear(5, -1)) for name in "ab"],
        [Link("a", "a"), Link("b", "b")],
        holding_cost=1,
    )
    save_market(market, "m.toml")
    found = run("check", "m.toml", "--json", "--scale", 2, "--queue-cap", 7).json
    keys = ("servers", "customers", "links", "components", "isolated", "queue_cap")
    assert [found[key] for key in keys] == [3, 2, 2, 2, ["server c"], 7]
    assert found["max_rates"] == pytest.approx([25, 25, 25, 10, 10])
    assert "Isolated, so closed: server c" in run("check", "m.toml").out


def test_market_where_no_trade_pays_is_valid():
    text = re.sub("max_rate.*", "", TOML).replace("match_cost = 0.5", "match_cost = 9")
    assert run("check", written({"m.toml": text}), "--json").json["max_rates"] == [1, 1]


def test_new_york_is_read_in_full():
    found = run("check", shared("markets/nyc/pickup.toml"), "--json").json
    assert (found["servers"], found["customers"], found["links"]) == (261, 261, 1477)


PIECES = [*"[]{}=,;.\"'#\n\t\\-0é", "", "nan", "1e999", "links", "servers", "true", "[[a]]"]


@settings(max_examples=400)
@given(
    st.sampled_from([("m.toml", TOML), *TABLES.items()]),
    st.lists(st.tuples(st.integers(0, 150), st.sampled_from(PIECES)), min_size=1, max_size=3),
)
def test_any_edit_gives_a_market_or_a_clean_error(file, edits):
    name, words = file[0], re.findall(r"\w+|.", file[1], re.DOTALL)
    for at, piece in edits:
        words[at % len(words)] = piece
    path = written(TABLES | {name: "".join(words)})
    with warnings.catch_warnings(action="ignore", category=FileWarning):
        try:
            market = load_market(path)
        except InputError as error:
            assert all(re.match(r"\S.*: .*[.?]$", problem) for problem in error.problems)
        else:
            save_market(market, "again.toml")
            assert load_market("again.toml") == market
