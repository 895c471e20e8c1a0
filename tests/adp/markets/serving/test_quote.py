import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from support import run

from adp.api.exact import exact
from adp.api.quote import quote
from adp.core.listed.policy import ListedPolicy
from adp.errors import InputError
from adp.files.markets.writer import save_market
from adp.files.tables.table import read_table
from adp.files.tables.writer import workbook_bytes
from adp.markets.fluid.solving import quick_fluid
from adp.markets.loading import load_market
from adp.markets.methods.baselines import two_price_policy
from adp.markets.serving.queue_file import read_queues
from adp.markets.serving.quoting import Match
from adp.models.dynamics.process import Process
from adp.models.market.curves import Formula, Linear
from adp.models.market.market import Link, Market, Type
from adp.runtime.job import Job

# Two separate links, each with a fluid rate of 1.25, which drops to 0.75 above a queue of 2.
MARKET = Market(
    [Type("north", Linear(0, 1, 5)), Type("=cars", Linear(0, 1, 5))],
    [Type("north", Linear(5, -1, 5)), Type("Old Town", Formula("5 - rate", 5))],
    [Link("north", "north"), Link("=cars", "Old Town")],
    holding_cost=0.05,
    queue_cap=10,
)
QUEUES, PRICES = [3, 0, 0, 4], [0.75, 1.25, 3.75, 4.25]


@pytest.fixture(scope="module")
def policy(tmp_path_factory):
    path = tmp_path_factory.mktemp("quote") / "policy.json"
    two_price_policy(quick_fluid(MARKET), Job(), threshold=2, cut=0.5).save(path)
    return path


@pytest.fixture
def quoted(policy, tmp_path):
    def ask(data, *flags):
        path = tmp_path / "queues"
        path.write_bytes(data.encode() if isinstance(data, str) else data)
        return run("quote", policy, "--queues", path, *flags)

    return ask


LAYOUTS = {
    "labels": "type,queue\nserver north,3\nOld Town,4\n",
    "sides": "Queues at noon\nName;Side;Queue\nNORTH;supply;3,0\nold town;Customer;4\n",
    "wide": "server north,Old_Town\n3,4\n",
    "vector": "[3, 0, 0, 4]",
    "names": '{"servers": {"north": 3}, "Old Town": 4}',
    "workbook": workbook_bytes({"a": (["type", "queue"], [("server north", 3), ("Old Town", 4)])}),
}


@pytest.mark.parametrize("data", LAYOUTS.values(), ids=LAYOUTS)
def test_every_layout_gives_the_same_prices(quoted, data):
    found = quoted(data, "--json").json
    assert np.ravel(found["queues"]).tolist() == QUEUES
    assert np.ravel(found["prices"]) == pytest.approx(PRICES)


def test_table_with_no_rows_means_empty_queues_and_says_so(quoted):
    result = quoted("type,queue\n", "--json")
    assert result.json["queues"] == [0, 0, 0, 0]
    assert "every queue is 0" in result.err


def test_row_of_queues_is_not_taken_for_numbered_types(tmp_path):
    market = Market([Type("1", Linear(0, 1))], [Type("2", Linear(5, -1))], [], holding_cost=1)
    path = tmp_path / "queues.csv"
    path.write_text("2,1\n1,2\n")
    assert read_queues(path, market).queues.tolist() == [[2, 1]]
    path.write_text("zone,queue\n1,2\n2,0\n")
    with pytest.raises(InputError, match='no column "type"'):
        read_queues(path, market)


def test_batch_keeps_its_states_apart(quoted):
    long = quoted("state,type,queue\nam,=cars,3\npm,Old Town,4\n", "--json").json
    assert long == quoted("state,=cars,Old Town\nam,3,0\npm,0,4\n", "--json").json
    assert (long["states"], long["queues"]) == (["am", "pm"], [[0, 3, 0, 0], [0, 0, 0, 4]])


def test_queue_far_past_the_cap_closes_its_type(quoted):
    assert quoted('{"Old Town": 1000000}', "--json").json["prices"][3] is None
    assert "closed" in quoted('{"Old Town": 1000000}').out


def test_arrival_is_matched_before_prices_are_set(policy, quoted):
    result = quote(policy, {"=cars": 1, "Old Town": 3}, arrival="=cars")
    assert result.matches == [Match("=cars", "Old Town")]
    assert result.queues.tolist() == [0, 0, 0, 2]
    assert result.prices[3] == pytest.approx(3.75)
    batch = quoted("=cars,Old Town,arrival\n1,0,=cars\n1,1,Old Town\n", "--json").json
    assert batch["matches"] == [{"server": "=cars", "customer": "Old Town", "state": 1}]
    assert "No match" in quoted("[1, 0, 0, 0]", "--arrival", "server north").out


def test_written_table_keeps_names_as_text_and_reads_back(quoted, tmp_path):
    first, path = quoted(str(QUEUES), "--out", tmp_path, "--json").json, tmp_path / "quote.csv"
    assert "\n'=cars,server,0," in path.read_text()
    assert read_table(path, ["type"]).words(0) == [kind.name for kind in MARKET.types]
    assert quoted(path.read_text(), "--json").json == first


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("type,queue\nOld Twon,1\n", "row 2: The market has no type 'Old Twon'. Did you mean"),
        ("type,queue\nnorth,1\n", 'Write "server north" or "customer north"'),
        ("type,queue\n=cars,1\n=cars,2\n", "also in row 2"),
        ("type,queue\n=cars,-1\n", "row 2: queue is -1"),
        ("type,queue\n=cars,1.5\n", "row 2: queue is 1.5"),
        ("type,queue\n=cars,\n", "row 2: queue is missing"),
        ("type,length\n=cars,1\n", 'no column "queue"'),
        ("a,b\n1,2\n", "found no queues"),
        ("zone,waiting\nOld Town,2\n=cars,1\n", "found no queues"),
        ("type,queue\n,1\n", "row 2: type is missing"),
        ("[1, 2]", "must be 4 numbers"),
        ('{"=cars": 1, "=cars": 2}', "given twice"),
        ('{"=cars": 1', "not valid JSON"),
    ],
)
def test_bad_queues_exit_2_with_place_and_cause(quoted, tmp_path, text, cause):
    result = quoted(text)
    assert result.code == 2
    assert result.err.startswith(f"error: {tmp_path / 'queues'}")
    assert cause in result.err


def test_policy_is_refused_for_another_market(quoted, tmp_path):
    save_market(MARKET, tmp_path / "m.toml")
    assert quoted(str(QUEUES), "--market", tmp_path / "m.toml").code == 0
    result = quoted(str(QUEUES), "--market", tmp_path / "m.toml", "--queue-cap", 9)
    assert result.code == 2
    assert "queue_cap: the policy has 10, the market 9" in result.err


def test_quoting_loads_no_solver(policy):
    script = (
        "import sys; from adp import quote; quote(sys.argv[1], [0, 0, 0, 0]); "
        "print(sorted({'pyomo', 'sympy', 'highspy', 'gurobipy'} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-c", script, policy], text=True) == "[]\n"


def test_a_process_is_quoted_from_json_or_a_table(tmp_path):
    policy = exact("help-desk").policy
    policy.save(tmp_path / "policy.json")
    for text in ('{"seniors": 6}', "name;queue\nseniors;6\n", "name,queue\nsenior,6\n"):
        (tmp_path / "queues").write_text(text)
        done = run("quote", tmp_path, "--queues", tmp_path / "queues")
        if "seniors" in text:
            assert done.out.strip() == policy.actions({"seniors": 6}).summary
    assert (done.code, 'Did you mean "seniors"?' in done.err) == (2, True)
    assert "policy of a market" in run("quote", tmp_path, "--stream").err


def test_a_policy_for_a_horizon_needs_the_time(tmp_path):
    ListedPolicy(np.array([[0, 1], [2, 0]]), "by hand").save(tmp_path / "policy.json")
    (tmp_path / "state.json").write_text("0")
    asked = ("quote", tmp_path, "--queues", tmp_path / "state.json", "--time")
    assert run(*asked, 1, "--json").json == {"state": 0, "time": 1, "action": 2}
    assert "since the start" in run(*asked, "17:30").err
    assert "--arrival does not apply" in run(*asked, 1, "--arrival", "x").err
    policy = exact("help-desk").policy
    policy = replace(policy, process=Process(**policy.process.description | {"horizon": 5}))
    assert quote(policy, {"seniors": 6}, time="2.5") == policy.actions({"seniors": 6}, 2.5)
    for time, cause in ((None, "Say for when"), (6, "to the horizon, 5")):
        with pytest.raises(InputError, match=cause):
            quote(policy, {}, time=time)


def test_a_column_of_remarks_is_left_out_but_a_misspelt_type_is_not(tmp_path):
    market = load_market("link-linear")
    (tmp_path / "queues.csv").write_text("riders,Remarks\n3,rain\n")
    with pytest.warns(UserWarning, match='"Remarks" names no type'):
        assert read_queues(tmp_path / "queues.csv", market).queues.tolist() == [[0, 3]]
    (tmp_path / "queues.csv").write_text("riders,driver\n3,1\n")
    with pytest.raises(InputError, match='Did you mean "drivers"'):
        read_queues(tmp_path / "queues.csv", market)
