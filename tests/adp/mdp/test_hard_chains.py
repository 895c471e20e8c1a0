"""Finite MDPs that are slow to mix, large, or written with penalties and rounded chances."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse import csr_array, eye_array, kron

from adp.errors import InputError
from adp.solvers.base import Solver
from adp.toolkit import FiniteMDP, Rows, solve_mdp


def line(up, down):
    """A birth-death chain that stays put where it would leave the line."""
    at = np.arange(len(up))
    targets = np.r_[np.minimum(at + 1, at[-1]), np.maximum(at - 1, 0), at]
    return csr_array((np.r_[up, down, 1 - up - down], (np.tile(at, 3), targets)))


def two_wells(depth):
    side = np.sign(np.arange(2 * depth + 1) - depth)
    return FiniteMDP([line(0.5 + side / 4, 0.5 - side / 4)], 0.5 + side / 2)


def assert_optimum(mdp, right):
    result = solve_mdp(mdp)
    assert (result.status, result.warnings) == ("converged", ())
    assert result.upper_bound == pytest.approx(right, rel=1e-6, abs=1e-7)
    assert mdp.average_reward(mdp.policy(result.weights)).max() == pytest.approx(right, abs=1e-7)


@pytest.mark.parametrize("depth", [15, 30, 500])
def test_two_wells_are_shared_equally_however_rarely_the_chain_crosses(depth):
    assert_optimum(two_wells(depth), 0.5)


def test_a_chain_beyond_the_range_of_floats_is_called_so():
    result = solve_mdp(two_wells(1000))
    assert result.status == "stalled"
    assert result.master_value <= 0.5 <= result.upper_bound
    with pytest.raises(InputError, match="floats cannot follow"):
        two_wells(1000).average_reward(np.zeros(2001, int))


def test_rare_moves_and_long_odds_match_their_closed_forms():
    assert_optimum(FiniteMDP([[[1 - 1e-14, 1e-14], [3e-14, 1 - 3e-14]]], [1, 0]), 0.75)
    ones = np.ones(5000)
    assert_optimum(FiniteMDP([line(0.3 * ones, 0.6 * ones)], -np.arange(5000)), -1)
    # Drawn to the middle, a gambler is ruined or rich only after some 3^40 steps.
    up = np.r_[0, [0.75] * 39, 0.6, [0.25] * 39, 0]
    ruin = FiniteMDP([line(up, np.where(up > 0, 1 - up, 0))], np.arange(81) == 80)
    assert ruin.average_reward(np.zeros(81, int))[[0, 40, 80]] == pytest.approx([0, 0.6, 1])


@pytest.mark.parametrize("basis", [None, "states", "cubic"])
def test_the_box_does_not_spoil_the_bound_of_a_fair_walk(basis):
    at, half = np.arange(400), np.full(400, 0.5)
    bases = {None: None, "states": eye_array(400), "cubic": at[:, None] ** [1, 2, 3]}
    assert_optimum(FiniteMDP([line(half, half)], -at, bases[basis]), -199.5)


@pytest.mark.parametrize("basis", [None, np.eye(30)], ids=["tabular", "by-lp"])
@pytest.mark.parametrize("penalty", [1e6, 1e12, 1e30])
def test_a_penalty_in_most_states_does_not_end_the_search_early(penalty, basis):
    rng = np.random.default_rng(1)
    chances, rewards = np.zeros((3, 30, 30)), rng.normal(size=(30, 3))
    chances[:2, :6, :6] = rng.dirichlet(np.ones(6), (2, 6))
    chances[:, 6:], chances[2] = rng.dirichlet(np.ones(30), (3, 24)), 1 / 30
    rewards[6:] -= penalty
    rewards[:6, 2] += 5  # A lure into the penalised states.
    safe = FiniteMDP(chances[:2, :6, :6], rewards[:6, :2])
    assert_optimum(FiniteMDP(chances, rewards, basis), solve_mdp(safe).upper_bound)


def test_a_forbidden_action_is_never_taken_and_needs_no_chances():
    run, replace = [[0.8, 0.2, 0], [0, 0.5, 0.5], [0, 0, 0]], [[1, 0, 0]] * 3
    table = np.array([[10, -np.inf], [7, -5], [-np.inf, -5]])
    by_move = np.repeat(table.T[:, :, None], 3, axis=2)
    by_move[0, 0, 2] = -np.inf  # On a move that cannot happen, it forbids nothing.
    for rewards, basis in ((table, None), (by_move, None), (table, np.eye(3))):
        assert_optimum(FiniteMDP([run, replace], rewards, basis), 7.5)
    with pytest.raises(InputError, match="action 1 in state 0"):
        FiniteMDP([run, replace], table).average_reward([1, 1, 1])


def test_an_oracle_may_forbid_a_row():
    class Switch:
        features, exhaustive = 1, True

        def rows(self):
            return self.oracle(None)

        def oracle(self, _):
            return Rows.of([3, 0, -np.inf], [[-1], [2], [np.nan]])

    assert solve_mdp(Switch()).upper_bound == pytest.approx(2)


@pytest.mark.parametrize(("states", "places"), [(3, 6), (3, 4), (7, 5), (90, 6)])
def test_chances_rounded_to_a_few_places_are_taken(states, places):
    chances = np.full((1, states, states), round(1 / states, places))
    assert_optimum(FiniteMDP(chances, np.arange(states)), (states - 1) / 2)


def test_two_long_queues_are_joined_at_the_shorter():
    ones, same = np.ones(101), eye_array(101)
    up, down = line(ones, 0 * ones), line(0 * ones, ones)
    serve = 0.3 * (kron(down, same) + kron(same, down))
    first, second = np.divmod(np.arange(101**2), 101)
    mdp = FiniteMDP([serve + 0.4 * kron(up, same), serve + 0.4 * kron(same, up)], -first - second)
    result = solve_mdp(mdp)
    assert (result.status, result.upper_bound) == ("converged", pytest.approx(-2.58373, abs=1e-5))
    near = (first != second) & (first + second < 40)
    assert_array_equal(mdp.policy(result.weights)[near], (second < first)[near])


def test_a_long_corridor_takes_far_fewer_rounds_than_it_has_states():
    ones, rewards = np.ones(1500), np.zeros((1500, 2))
    rewards[0, 0], rewards[-1, 1] = 0.005, 1
    result = solve_mdp(FiniteMDP([line(0 * ones, ones), line(0.35 * ones, 0.05 * ones)], rewards))
    assert (result.upper_bound, result.rounds < 50) == (pytest.approx(6 / 7), True)


def test_a_large_chain_with_no_structure_needs_no_factorisation(monkeypatch):
    monkeypatch.setattr("adp.core.multichain.ActionTable.chain", None)
    rng, origins = np.random.default_rng(0), np.repeat(np.arange(20_000), 4)
    chances = [
        csr_array((np.full(80_000, 0.25), (origins, rng.permutation(origins)))) for _ in "ab"
    ]
    rewards = rng.normal(size=20_000)  # Every state is entered alike, so it is visited alike.
    mdp = FiniteMDP(chances, np.c_[rewards, rewards - 50])
    assert_allclose(mdp.average_reward(np.zeros(20_000, int)), rewards.mean(), atol=1e-9)
    assert_optimum(mdp, rewards.mean())


def test_the_lp_of_a_tabular_mdp_can_be_saved(tmp_path):
    solve_mdp(two_wells(2), solver=Solver(write_to=tmp_path / "all.mps"))
    assert (tmp_path / "all.mps").read_text().count(" G row[") == 5
