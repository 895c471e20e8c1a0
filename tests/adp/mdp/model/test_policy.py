"""A model's policy, as it is called, read, saved and opened again."""

import csv
import json
from dataclasses import replace

import pytest
from support import run

import adp

pytestmark = pytest.mark.usefixtures("uncompiled")

SOURCE = """
import adp

def step(state, order, demand):
    stock, due = state
    left = max(stock - demand, 0)
    return (left + due, order), -left - {penalty} * max(demand - stock, 0)

print("loading")
model = adp.Model(
    {{"stock": 0, "=due": 0}}, range(3), step, {{0: 0.3, 1: 0.4, 2: 0.3}},
    allowed=lambda state, order: sum(state) + order <= 5,
    baselines={{"one": lambda state: 1}},
)
"""


def inventory(penalty=5):
    variables = {}
    exec(SOURCE.format(penalty=penalty), variables)
    return variables["model"]


def test_the_table_holds_the_action_of_every_state(tmp_path):
    policy = adp.exact(inventory()).policy
    rows = policy.to_frame(library="polars").rows()
    assert len(rows) == 15
    assert all(policy((stock, due)) == order for stock, due, order in rows)
    assert policy({"=due": 0, "stock": 0.0}) == policy([0, 0]) == 2
    policy.save(tmp_path / "table.csv")
    header, *cells = csv.reader((tmp_path / "table.csv").read_text().splitlines())
    assert header == ["stock", "'=due", "action"]
    assert [tuple(map(int, row)) for row in cells] == rows
    with pytest.raises(adp.InputError, match="a whole number for each of stock, =due"):
        policy((1,))


def test_the_heat_map_shows_the_actions():
    policy = adp.exact(inventory()).policy
    (chart,) = policy.charts()
    (trace,) = chart.figure["data"]
    assert trace["z"][0] == [policy((stock, 0)) for stock in range(6)]
    assert trace["z"][2][4:] == [None, None]


def test_any_two_of_more_variables_can_be_chosen():
    (chart,) = adp.exact(replace(inventory(), horizon=4)).policy.charts()
    buttons = chart.figure["layout"]["updatemenus"][0]["buttons"]
    assert [button["label"] for button in buttons] == [
        "time and stock",
        "time and =due",
        "stock and =due",
    ]


@pytest.mark.parametrize("name", ["constant", "myopic", "one"])
@pytest.mark.parametrize("horizon", [None, 3])
def test_a_saved_policy_is_the_same_policy(name, horizon, tmp_path):
    model = replace(inventory(), horizon=horizon)
    result = adp.simulate(model, name)
    result.policy.save(tmp_path / "policy.json")
    loaded = adp.load_policy(tmp_path / "policy.json", model)
    assert loaded((1, 1), time=2) == result.policy((1, 1), time=2)
    assert adp.simulate(model, loaded).profit == result.profit


def test_a_file_holds_no_code_and_refuses_a_model_that_has_changed(tmp_path):
    model = inventory()
    file = tmp_path / "policy.json"
    adp.exact(model).policy.save(file)
    assert "step" not in file.read_text()
    assert adp.load_policy(file, replace(inventory(), name="again"))((0, 0)) == 2

    def in_one_state(state, order, demand):
        target, reward = model.step(state, order, demand)
        return target, reward + 1e-4 * (state == (3, 1))

    changes = {
        "the rewards differ": [inventory(6), replace(model, step=in_one_state)],
        "their chances differ": [replace(model, noise={0: 0.4, 1: 0.3, 2: 0.3})],
        "actions differ": [replace(model, actions=range(4))],
        "discount was None": [replace(model, discount=0.9)],
        "Give the model too": [None],
    }
    for message, others in changes.items():
        for other in others:
            with pytest.raises(adp.InputError, match=message):
                adp.load_policy(file, other)


def test_an_altered_file_is_refused(tmp_path):
    data = json.loads(adp.exact(inventory()).policy.text())
    data["rule"]["actions"][0]["values"][0] = 99
    (tmp_path / "policy.json").write_text(json.dumps(data))
    with pytest.raises(adp.InputError, match="damaged"):
        adp.load_policy(tmp_path, inventory())


def test_a_rule_that_is_not_allowed_gives_way_with_a_warning():
    result = adp.simulate(inventory(), lambda state: 2)
    capped = adp.simulate(inventory(), lambda state: min(2, 5 - sum(state)))
    assert result.profit == capped.profit
    assert "nearest allowed" in result.warnings[0]
    assert not capped.warnings


def test_the_commands_take_a_file(tmp_path):
    file = tmp_path / "shop.py"
    file.write_text(SOURCE.format(penalty=5))
    solved = json.loads(run("solve", file, "--json", "--out", tmp_path / "out").out)
    assert (solved["name"], solved["criterion"]) == ("shop", "average")
    assert set(solved["baselines"]) == {"one", "constant", "myopic"}
    assert '"heatmap"' in (tmp_path / "out" / "report.html").read_text()
    again = run("simulate", f"{file}:model", "--policy", tmp_path / "out" / "policy.json", "--json")
    assert json.loads(again.out)["profit"] == pytest.approx(solved["profit"])
