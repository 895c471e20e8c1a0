"""A user's MDP gets a true verdict, however its features are scaled."""

import json

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.polynomial.chebyshev import chebvander
from scipy.optimize import linprog
from scipy.stats import poisson

from adp.core.generation.driver import StopRule, run_to_end
from adp.core.generation.master import Master
from adp.core.generation.oracle import Separation
from adp.core.generation.tightening import MasterProblem, tighten
from adp.models.programs.master import master_lp
from adp.runtime.job import Job
from adp.toolkit import FiniteMDP, Rows, solve_mdp, solve_sampled

SPEEDS = np.array([0.2, 0.4, 0.6, 0.8])


def queue(size):
    """The controlled queue of de Farias and Van Roy."""
    lengths = np.arange(size)
    up = 0.2 * (lengths < size - 1)
    downs = [speed * (lengths > 0) for speed in SPEEDS]
    moves = [sp.diags([d[1:], (1 - up - d).clip(0), up[:-1]], [-1, 0, 1]).tocsr() for d in downs]
    return moves, -(lengths[:, None] + 60 * SPEEDS**3)


def powers(size, degree):
    return np.vander(np.arange(size, dtype=float), degree + 1, increasing=True)[:, 1:]


class Searched:
    """The same MDP through the protocol, whose features nothing scales beforehand."""

    exhaustive = True

    def __init__(self, moves, rewards, basis):
        self.features = basis.shape[1]
        self.all = Rows.of(rewards.T.ravel(), np.vstack([p @ basis - basis for p in moves]))

    def rows(self):
        return Rows.none(self.features)

    def oracle(self, weights):
        return self.all[np.argsort(-self.all.violations(weights, np.zeros(1)))[:20]]


@pytest.mark.parametrize("form", [FiniteMDP, Searched])
@pytest.mark.parametrize("degree", [4, 6, 10])
def test_plain_powers_reach_the_optimum_of_a_well_conditioned_lp(form, degree):
    moves, rewards = queue(100)
    rows = Searched(moves, rewards, chebvander(np.linspace(-1, 1, 100), degree)[:, 1:]).all
    left = np.column_stack([rows.drift.toarray(), -np.ones(len(rows))])
    best = linprog(np.eye(degree + 1)[-1], left, -rows.reward, bounds=(None, None)).fun
    result = solve_mdp(form(moves, rewards, powers(100, degree)))
    assert (result.status, result.upper_bound) == ("converged", pytest.approx(best, abs=1e-5))


@pytest.mark.parametrize("discount", [None, 0.98])
def test_on_a_long_queue_no_degree_is_looser_than_the_one_below(discount):
    moves, rewards = queue(5000)
    mdps = [FiniteMDP(moves, rewards, powers(5000, n), discount=discount) for n in range(2, 7)]
    results = [solve_mdp(mdp) for mdp in mdps]
    assert {result.status for result in results} == {"converged"}
    assert (np.diff([result.upper_bound for result in results]) < 0).all()


def test_indicators_of_rare_states_beside_repeated_features_still_converge():
    moves, rewards = queue(150)
    basis = np.hstack([np.eye(150), powers(150, 2), 2 * powers(150, 1)])
    result = solve_mdp(FiniteMDP(moves, rewards, basis))
    assert result.status == "converged"
    assert result.upper_bound == pytest.approx(solve_mdp(FiniteMDP(moves, rewards)).upper_bound)


def test_a_ruinous_policy_is_reported_beside_its_tight_bound(tmp_path):
    mdp = FiniteMDP(*queue(2000), powers(2000, 3))
    result = solve_mdp(mdp)
    assert result.upper_bound == pytest.approx(-2.82)
    assert result.policy_value == mdp.average_reward(mdp.policy(result.weights))[0] < -10
    assert "far below the bound" in result.warnings[0]
    assert "greedy policy" in result.summary
    result.save(tmp_path)
    assert json.loads((tmp_path / "result.json").read_text())["policy_value"] == result.policy_value
    assert len((tmp_path / "weights.csv").read_text().splitlines()) == 4


def test_a_round_that_changes_nothing_ends_the_run():
    class WithinTheSolversTolerance:
        def separate(self, candidate):
            return Separation(Rows.of(1e-7, [[0.0]]), 1.0, True, candidate.weights)

    master = Master(master_lp(1, Rows.of(0.0, [[0.0]])))
    master.add = lambda rows: None
    outcome = run_to_end(master, WithinTheSolversTolerance(), StopRule(Job().deadline), [].append)
    assert (outcome.status, outcome.last.number) == ("stalled", 2)


def test_two_lps_of_one_name_and_size_keep_their_own_checkpoints():
    job = Job()
    for drifts, least in (([[-1.0], [2.0]], 2.0), ([[-2.0], [1.0]], 1.0)):
        rows = Rows.of([3.0, 0.0], drifts)

        class Both:
            def separate(self, candidate, rows=rows):
                value = rows.violations(candidate.weights, np.zeros(1)).max()
                return Separation(rows, value, True, candidate.weights)

        problem = MasterProblem("LP", lambda: master_lp(1), Both(), 0, 1, True, content=drifts)
        assert tighten(problem, 1, job).bound == pytest.approx(least, abs=1e-5)


class LostSales:
    """Zipkin's problem with a lead time of 2, whose least cost is 6.09."""

    start = (0, 0)
    chances = (*poisson.pmf(np.arange(15), 5), poisson.sf(14, 5))

    def actions(self, state):
        return range(11)

    def features(self, state):
        return [state[0] ** i * state[1] ** j for i in range(4) for j in range(4 - i) if i + j]

    def outcomes(self, state, order):
        for demand, chance in enumerate(self.chances):
            left = max(state[0] - demand, 0)
            yield chance, -left - 9 * max(demand - state[0], 0), (left + state[1], order)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_the_sampled_lp_learns_to_order(seed):
    result = solve_sampled(LostSales(), steps=10_000, states=500, seed=seed)
    assert -result.reward < 1.05 * 6.09 + result.reward_error
    assert result.warnings == ()


def test_a_start_that_no_pass_improves_is_named():
    class Blind(LostSales):
        def features(self, state):
            return [1.0]

    result = solve_sampled(Blind(), steps=1000, states=50, passes=1)
    assert result.reward == pytest.approx(-45, rel=0.01)
    assert "No pass improved" in result.warnings[0]
