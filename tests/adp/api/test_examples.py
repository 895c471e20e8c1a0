import pytest
from support import run

from adp.api.opening import open_problem
from adp.examples import EXAMPLES, MODEL_EXAMPLES
from adp.examples.city import generate_city
from adp.markets.loading import load_market


def test_every_example_is_listed_and_copies_unchanged(tmp_path):
    assert [row["name"] for row in run("examples", "--json").json["examples"]] == list(EXAMPLES)
    assert run("examples", "--out", tmp_path).code == 0
    for name in EXAMPLES:
        assert load_market(tmp_path / f"{name}.toml") == load_market(name)
    assert run("examples", "erratum").out == (tmp_path / "erratum.toml").read_text("utf-8")


def test_a_process_is_listed_copied_and_taken_where_it_can_be(tmp_path):
    assert "workshop" in [row["name"] for row in run("examples", "--json").json["processes"]]
    assert run("examples", "help-desk", "--out", tmp_path).code == 0
    path = tmp_path / "help-desk.toml"
    assert run("check", path, "--queue-cap", 2, "--json").json["queue_cap"] == 2
    optimum = run("exact", path, "--queue-cap", 2, "--json").json
    assert optimum["profit"] == pytest.approx(optimum["upper_bound"], abs=1e-5)
    for words, cause in (
        (("fluid", path), "is a process, and a market is needed"),
        (("exact", path, "--fluid-prices"), "does not apply to a process"),
        (("examples", "workshop", "--workbook", tmp_path / "a.xlsx"), "has no workbook"),
        (("check", "workshp"), 'Did you mean "workshop"'),
    ):
        done = run(*words)
        assert (done.code, cause in done.err) == (2, True)


def test_a_model_is_listed_copied_as_python_and_taken_by_name(tmp_path):
    assert [row["name"] for row in run("examples", "--json").json["models"]] == list(MODEL_EXAMPLES)
    assert run("examples", "lost-sales", "--out", tmp_path).code == 0
    assert "adp.Model(" in (tmp_path / "lost_sales.py").read_text("utf-8")
    assert "has no workbook" in run("examples", "selling", "--workbook", tmp_path / "a.xlsx").err
    assert open_problem("selling", {}).criterion.horizon == 100


def test_workbook_to_fill_in_is_a_market(tmp_path):
    path = tmp_path / "new" / "market.xlsx"
    for _ in range(2):
        assert run("examples", "--workbook", path, "--json").json == {"files": [str(path)]}
    assert load_market(path) == load_market("three-regions")


def test_copy_never_replaces_a_users_work(tmp_path):
    path = tmp_path / "erratum.toml"
    path.write_text("mine")
    result = run("examples", "erratum", "--out", tmp_path)
    assert (result.code, path.read_text()) == (2, "mine")
    assert "a different file is already there" in result.err


def test_unknown_example_gets_the_nearest_name():
    result = run("examples", "citty")
    assert result.code == 2
    assert 'Did you mean "city"?' in result.err


@pytest.mark.parametrize("zones", [1, 3, 200])
def test_city_follows_its_seed_and_stays_sparse(zones):
    city = generate_city(zones)
    assert city == generate_city(zones) != generate_city(zones, seed=1)
    assert len(city.servers) == len(city.customers) == zones
    assert zones <= len(city.links) <= 6 * zones
