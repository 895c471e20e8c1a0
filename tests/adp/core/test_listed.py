"""A problem that gives only its arrays, against LPs and recursions that are written out here."""

import numpy as np
import pytest
from scipy.optimize import linprog

import adp
from adp.core.criterion import Criterion
from adp.core.listed.arrays import TableOperator
from adp.core.listed.problem import ListedProblem
from adp.core.multichain import ActionTable

CRITERIA = {"average": (None, None), "discounted": (0.9, None), "horizon": (0.95, 4)}


class Arrays(ListedProblem):
    def __init__(self, criterion, seed=0, states=9, actions=3):
        random = np.random.default_rng(seed)
        self.chances = random.dirichlet(np.full(states, 0.4), (actions, states))
        self.rewards = random.normal(size=(actions, states))
        self.last = random.normal(size=states)
        self.criterion = Criterion(*CRITERIA[criterion], in_steps=True)

    def build_operator(self):
        return TableOperator(ActionTable.of(self.rewards, np.vstack(self.chances)), 2, self.last)

    def best_bound(self, basis):
        """The least bound that the basis proves. With a feature for each state, the optimum."""
        discount = self.criterion.discount or 1.0
        own = np.vstack([basis] * len(self.rewards))
        onward = discount * np.vstack(self.chances) @ basis
        rewards = self.rewards.ravel()
        if steps := self.criterion.horizon:
            matrix = np.kron(np.eye(steps, k=1), onward) - np.kron(np.eye(steps), own)
            last = rewards + discount * np.vstack(self.chances) @ self.last
            rewards = np.concatenate([*[rewards] * (steps - 1), last])
            cost = np.kron(np.eye(steps)[0], basis[2])
        elif self.criterion.discount:
            matrix, cost = onward - own, basis[2]
        else:
            matrix = np.column_stack([-np.ones(len(own)), onward - own])
            cost = np.eye(matrix.shape[1])[0]
        return linprog(cost, matrix, -rewards, bounds=(None, None)).fun


@pytest.mark.parametrize("method", ["policy-iteration", "value-iteration", "lp"])
@pytest.mark.parametrize("criterion", CRITERIA)
def test_exact_methods_find_the_optimum(criterion, method):
    problem = Arrays(criterion)
    optimum = problem.best_bound(np.eye(9))
    result = adp.exact(problem, method=method)
    assert result.status == "converged"
    assert result.profit == pytest.approx(optimum, abs=1e-8)
    assert result.lower_bound <= optimum <= result.upper_bound


@pytest.mark.parametrize("degree", [1, 3])
@pytest.mark.parametrize("criterion", CRITERIA)
def test_the_master_lp_proves_what_its_basis_can(criterion, degree):
    problem = Arrays(criterion, seed=degree)
    result = adp.solve(problem, degree=degree)
    expected = problem.best_bound(np.vander(np.arange(9.0), degree + 1))
    assert result.status == "converged"
    assert result.upper_bound == pytest.approx(expected, abs=1e-5)
    assert result.profit >= max(result.baselines.values()) - 1e-9
    total = {"average": 1, "discounted": 10, "horizon": 4}[criterion]
    assert result.occupancy.sum() == pytest.approx(total)


def test_features_alone_are_the_basis():
    problem = Arrays("discounted")
    result = adp.solve(problem, features=[lambda state: state % 2, np.arange(9) > 4])
    basis = np.column_stack([np.ones(9), np.arange(9) % 2, np.arange(9) > 4])
    assert result.upper_bound == pytest.approx(problem.best_bound(basis), abs=1e-5)
    with pytest.raises(adp.InputError, match=r"features\[0\] must give each of the 9 states"):
        adp.solve(problem, features=[[1, 2]])


@pytest.mark.parametrize("criterion", CRITERIA)
def test_a_saved_policy_earns_the_same_in_a_simulation(criterion, tmp_path):
    problem = Arrays(criterion)
    result = adp.solve(problem)
    result.save(tmp_path)
    run = adp.simulate(problem, adp.load_policy(tmp_path, problem), events=20_000)
    assert abs(run.profit - result.profit) < 2 * run.profit_error
    assert (tmp_path / "policy.csv").read_text().splitlines()[0].endswith("state,action")


def test_compare_sets_each_degree_beside_the_optimum():
    problem = Arrays("average")
    bounds = [row.upper_bound for row in adp.compare(problem, [1, 2, 8]).rows]
    assert bounds == sorted(bounds, reverse=True)
    assert bounds[-1] == pytest.approx(problem.best_bound(np.eye(9)), abs=1e-5)
