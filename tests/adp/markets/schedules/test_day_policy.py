"""A scheduled policy as users hold it."""

import json
from functools import cache

import numpy as np
import pytest
from markets import link_day
from support import run

import adp
from adp.markets.policies.policy import Part, Policy
from adp.markets.policies.rules.neighbourhood import NeighbourhoodRule
from adp.markets.schedules.environment import Environment
from adp.markets.schedules.look_ahead import look_ahead
from adp.models.bases.windowed import neighbourhood_basis
from adp.runtime.job import Job


@cache
def steered():
    environment = Environment.of(link_day(), Job())
    rule = NeighbourhoodRule.greedy(neighbourhood_basis(environment.mean, 2, (0,)))
    blind = Policy(environment.mean, (Part(np.arange(2), rule),), "neighbourhood")
    return next(look_ahead(environment.plan, blind, Job().deadline))


def test_slots_tile_every_cycle():
    policy, time = steered(), 24_000.0
    for start in policy.starts:
        assert policy.at(time) is policy.at(start) is policy.at(start - 24 + 1e-9)
        time = policy.until(time)
    assert time == pytest.approx(24_024)


def test_a_plan_never_leaves_a_pair_waiting_on_one_link():
    policy = steered()
    assert all(policy.at(start).match([1, 1], 1) == [(0, 1)] for start in policy.starts)


def test_a_saved_policy_quotes_the_same(tmp_path):
    steered().save(tmp_path / "policy.json")
    loaded = adp.load_policy(tmp_path, link_day())
    for time in (0, 7.3, 12, 23.99):
        states = [[0, 0], [6, 0], [0, 3]]
        assert np.array_equal(loaded.at(time).prices(states), steered().at(time).prices(states))
    with pytest.raises(adp.InputError, match="another market"):
        loaded.check(link_day(swing=0.4))


@pytest.mark.parametrize("key", ["starts", "stage_of", "stages", "course", "duals"])
def test_a_damaged_file_is_refused(tmp_path, key):
    document = json.loads(steered().text())
    document[key] = document["flows"]
    (tmp_path / "policy.json").write_text(json.dumps(document))
    with pytest.raises(adp.InputError, match="damaged"):
        adp.load_policy(tmp_path)


def test_it_needs_a_time():
    with pytest.raises(adp.InputError, match=r"policy\.at\(time\)"):
        steered().prices({})
    with pytest.raises(adp.InputError, match="Give a number"):
        steered().at(float("nan"))


@pytest.mark.slow
def test_solve_comes_near_the_known_optimum(tmp_path):
    result = adp.solve(link_day(), out=tmp_path, workers=1)
    assert result.profit == pytest.approx(2.84834, abs=0.003)
    assert 2.84834 <= result.upper_bound < result.fluid_bound < 2.96
    assert result.baselines["blind"] == pytest.approx(2.772, abs=0.005)
    assert result.profit + result.loss == pytest.approx(result.fluid_bound)
    morning, evening = result.tables["periods"]
    assert morning["servers_admitted"] > morning["matches"]
    assert evening["servers_admitted"] < evening["matches"]
    assert "Through the cycle" in (tmp_path / "report.html").read_text()
    (tmp_path / "queues.csv").write_text("name,side,queue\n")
    asked = ("--queues", tmp_path / "queues.csv", "--time", 13, "--json")
    assert run("quote", tmp_path / "policy.json", *asked).json["prices"]
