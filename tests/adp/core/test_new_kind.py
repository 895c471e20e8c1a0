"""A kind of problem that the source has never heard of gets every job from the engine."""

import json

import numpy as np
import pytest
from scipy.sparse import csr_array

import adp
from adp.core.criterion import Criterion
from adp.core.listed.policy import ListedPolicy
from adp.core.listed.problem import ListedProblem
from adp.core.operator import Greedy, Moves, Operator
from adp.core.problem import Baseline

KEEP, FELL = 0, 1


class Growth(Operator):
    """A stand of trees is worth age². It grows a year older unless it is felled, or burns."""

    def __init__(self, ages, fire):
        self.size = ages
        self.ages = np.arange(ages)
        self.fire = fire

    def moves(self, actions, time=0):
        older = np.where(actions == FELL, 0, np.minimum(self.ages + 1, self.size - 1))
        places = np.tile(self.ages, 2), np.append(older, 0 * older)
        chances = np.repeat([1 - self.fire, self.fire], self.size)
        return Moves(1.0 * actions * self.ages**2, csr_array((chances, places), (self.size,) * 2))

    def greedy(self, bias, time=0):
        gains = np.array([self.follow(np.full(self.size, act), bias) for act in (KEEP, FELL)])
        return Greedy(bias, gains.max(axis=0), gains.argmax(axis=0))


class Forest(ListedProblem):
    noun = "forest"
    name = "Pines"
    criterion = Criterion(discount=0.9, in_steps=True)

    def build_operator(self):
        return Growth(ages=20, fire=0.1)

    def baselines(self):
        at_five = ListedPolicy((self.operator.ages >= 5).astype(int), "rotation")
        return {"rotation": Baseline("felling at five", lambda job: at_five)}


def felling_at(age):
    """The discounted total from bare ground, by a renewal argument."""
    survives = (0.9 * 0.9) ** age
    restarts = 0.9 * survives + 0.9 * 0.1 * (1 - survives) / (1 - 0.9 * 0.9)
    return survives * age**2 / (1 - restarts)


BEST = max(map(felling_at, range(20)))


def test_exact_and_simulate_agree_with_the_closed_form():
    assert adp.exact(Forest()).profit == pytest.approx(BEST)
    run = adp.simulate(Forest(), "rotation", events=400_000)
    assert abs(run.profit - felling_at(5)) < 2 * run.profit_error < 1


def test_solve_bounds_it_and_saves_a_policy_and_a_report(tmp_path):
    result = adp.solve(Forest(), out=tmp_path)
    assert result.profit == pytest.approx(result.upper_bound) == pytest.approx(BEST)
    assert "more than felling at five" in result.summary
    assert "felling at five" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert json.loads((tmp_path / "result.json").read_text())["criterion"] == "discounted"
    assert adp.simulate(Forest(), tmp_path / "policy.json").profit == pytest.approx(BEST)


def test_compare_shows_a_bound_for_each_degree(tmp_path):
    rows = adp.compare(Forest(), degrees=[1, 2, 6], workers=1, out=tmp_path).rows
    assert rows[0].upper_bound > rows[1].upper_bound > rows[2].upper_bound >= BEST - 1e-9
    assert (tmp_path / "report.html").exists()


def test_it_refuses_what_does_not_apply():
    with pytest.raises(adp.InputError, match="--hindsight does not apply to a forest"):
        adp.solve(Forest(), hindsight=True)
    with pytest.raises(adp.InputError, match="rotation"):
        adp.simulate(Forest(), "two-price")
