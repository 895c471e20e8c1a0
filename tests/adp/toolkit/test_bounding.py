"""The toolkit: finite MDPs, the manual's continuous action, and what a user can get wrong."""

import itertools
import signal
import time

import numpy as np
import pytest
from numpy.polynomial.chebyshev import chebvander
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse import coo_array, csr_matrix

from adp.errors import InputError
from adp.solvers.base import Solver
from adp.toolkit import FiniteMDP, Rows, solve_mdp

STAY, SWAP = np.eye(2), np.eye(2)[::-1]


class Server:
    """A queue with room for 30, whose server picks any rate up to 8 at the cost of its square."""

    exhaustive = True

    def __init__(self, degree, room=30):
        self.features = degree
        self.queue = np.arange(room + 1)
        phi = chebvander(2 * self.queue / room - 1, degree)[:, 1:]
        self.arrival = phi[np.minimum(self.queue + 1, room)] - phi
        self.service = phi[np.maximum(self.queue - 1, 0)] - phi

    def rates(self, weights):
        return np.clip(self.service @ weights / 2, 0, 8)

    def rows(self):
        return Rows.none(self.features)

    def oracle(self, weights):
        rates = self.rates(weights)
        return Rows.of(-self.queue - rates**2, self.arrival + rates[:, None] * self.service)


def average_reward(rates):
    mass = np.append(np.cumprod(rates[:0:-1])[::-1], 1.0)
    return mass @ (-np.arange(len(rates)) - rates**2) / mass.sum()


@pytest.fixture
def server():
    return Server(4)


@pytest.fixture(scope="module")
def server_optimum():
    """Relative value iteration on the uniformised queue, with a grid of service rates."""
    queue, rates = np.arange(31), np.linspace(0, 8, 1601)[:, None]
    cost, bias = queue + rates**2, np.zeros(31)
    while True:
        steps = np.diff(bias)
        gains = (rates * np.append(0, -steps) - cost).max(axis=0) + np.append(steps, 0)
        if np.ptp(gains) < 1e-8:
            return gains.mean()
        bias += (gains - gains[0]) / 9


def random_mdp(seed, states=12, actions=3):
    rng = np.random.default_rng(seed)
    chances = rng.dirichlet(np.full(states, 0.3), size=(actions, states))
    return chances, rng.normal(size=(states, actions))


def optimum(chances, rewards):
    return solve_mdp(FiniteMDP(chances, rewards)).upper_bound


def relative_value_iteration(chances, rewards):
    peer = pytest.importorskip("mdptoolbox.mdp").RelativeValueIteration(chances, rewards, 1e-11)
    peer.run()
    return peer


@pytest.mark.parametrize("seed", range(2))
def test_a_tabular_basis_matches_pymdptoolbox(solver, seed):
    chances, rewards = random_mdp(seed)
    peer, mdp = relative_value_iteration(chances, rewards), FiniteMDP(chances, rewards)
    result = solve_mdp(mdp, solver=solver)
    assert (result.status, result.warnings) == ("converged", ())
    assert result.upper_bound == pytest.approx(peer.average_reward, abs=1e-6)
    assert_array_equal(mdp.policy(result.weights), peer.policy)
    assert_allclose(mdp.average_reward(peer.policy), peer.average_reward, atol=1e-9)


def test_the_forest_example_sparse_and_with_states_that_are_never_visited(solver):
    chances, rewards = pytest.importorskip("mdptoolbox.example").forest(60, is_sparse=True)
    mdp = FiniteMDP(chances, rewards)
    result = solve_mdp(mdp, solver=solver)
    # Wait for the first year of growth, which takes 1 / 0.9 steps, then cut for a reward of 1.
    expected = 1 / (1 / 0.9 + 1)
    assert result.upper_bound == pytest.approx(expected, abs=1e-6)
    assert_allclose(mdp.average_reward(mdp.policy(result.weights)), expected, atol=1e-9)


def test_every_form_of_the_arrays_gives_the_same_answer():
    chances, _ = random_mdp(3, states=4, actions=4)
    by_move = np.random.default_rng(3).normal(size=(4, 4, 4))
    table = (chances * by_move).sum(axis=2).T
    expected = relative_value_iteration(chances, by_move).average_reward

    def forms(stack):
        boxed = np.empty(len(stack), object)
        boxed[:] = [csr_matrix(matrix) for matrix in stack]
        return [stack, stack.tolist(), tuple(map(coo_array, stack)), boxed, np.float32(stack)]

    tables = [table, table.tolist(), csr_matrix(table), csr_matrix(table).todense()]
    for transitions, rewards in zip(itertools.cycle(forms(chances)), forms(by_move) + tables):
        assert optimum(transitions, rewards) == pytest.approx(expected, abs=1e-6)
    by_state = relative_value_iteration(chances, np.tile(table[:, :1], 4)).average_reward
    assert optimum(chances, table[:, 0]) == pytest.approx(by_state, abs=1e-6)


def test_closed_forms():
    assert optimum([[[1]], [[1]]], [[2, 5]]) == pytest.approx(5)
    assert optimum([SWAP], [1, 4]) == pytest.approx(2.5)  # periodic
    assert optimum([SWAP], [0, 0]) == 0
    assert optimum([[[0.9, 0.1], [0.4, 0.6]]], [-1, -6]) == pytest.approx(-2)
    assert optimum([SWAP, STAY], [[1, -1e9], [2, -1e9]]) == pytest.approx(1.5)  # a penalty


def test_several_recurrent_classes():
    mdp = FiniteMDP([[[1, 0, 0], [0.25, 0, 0.75], [0, 0, 1]]], [1, 100, 5])
    assert solve_mdp(mdp).upper_bound == pytest.approx(5)
    assert_allclose(mdp.average_reward([0, 0, 0]), [1, 4, 5], atol=1e-12)


def test_the_policy_leaves_a_trap_that_a_loose_bias_allows():
    # State 0 earns 1 for ever. State 1 may stay for 0.9, or pay 5 once to reach state 0.
    mdp = FiniteMDP([STAY, [[1, 0], [1, 0]]], [[1, 1], [0.9, -5]])
    loose = np.zeros(2)
    assert (mdp.oracle(loose).reward == [1, 0.9]).all()
    assert mdp.policy(loose)[1] == 1


@pytest.mark.parametrize("seed", range(10))
def test_the_policy_is_the_best_from_every_state_of_a_sparse_mdp(seed):
    rng = np.random.default_rng(seed)
    chances = np.eye(5)[rng.integers(5, size=(2, 2, 5))].mean(axis=0)
    chances[0] = np.eye(5)[rng.integers(5, size=5)]
    rewards = rng.normal(size=(5, 2))
    best = np.full(5, -np.inf)
    for policy in itertools.product(range(2), repeat=5):
        lazy = (np.eye(5) + chances[policy, range(5)]) / 2
        best = np.maximum(best, np.linalg.matrix_power(lazy, 4096) @ rewards[range(5), policy])
    mdp = FiniteMDP(chances, rewards)
    result = solve_mdp(mdp)
    assert result.upper_bound == pytest.approx(best.max(), abs=1e-6)
    assert_allclose(mdp.average_reward(mdp.policy(result.weights)), best, atol=1e-8)


def test_more_features_tighten_the_bound_down_to_the_optimum(solver):
    chances, rewards = random_mdp(4, states=6)
    basis = np.random.default_rng(4).normal(size=(6, 6)) * 100.0 ** np.arange(6)
    basis[:, 0] = 0.1
    bounds = []
    for count in (1, 3, 6):
        mdp = FiniteMDP(chances, rewards, basis[:, :count])
        result = solve_mdp(mdp, solver=solver)
        bias = mdp.bias(result.weights)
        assert result.upper_bound == pytest.approx((rewards.T + chances @ bias - bias).max())
        assert mdp.average_reward(mdp.policy(result.weights)).max() <= result.upper_bound + 1e-9
        bounds.append(result.upper_bound)
    assert bounds[0] == pytest.approx(rewards.max())  # a constant feature proves nothing
    assert bounds[0] > bounds[1] > bounds[2]
    assert bounds[2] == pytest.approx(optimum(chances, rewards), abs=1e-6)


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ((STAY, [0, 1]), r"shape \(A, S, S\)"),
        (([], [0, 1]), r"shape \(A, S, S\)"),
        ((csr_matrix(STAY), [0, 1]), r"shape \(A, S, S\)"),
        (([STAY, np.eye(3)], [0, 1]), r"P\[1\] has the shape \(3, 3\)"),
        (([STAY, [[1, 0], [0.5, 0.4]]], [0, 1]), r"P\[1\], row 1: the probabilities sum to 0.9"),
        (([[[1, 0], [1.5, -0.5]]], [0, 1]), r"P\[0\], row 1, column 1: .* -0.5"),
        (([csr_matrix([[np.nan, 1], [0, 1]])], [0, 1]), r"P\[0\] holds nan"),
        (([STAY], [0, 1, 2]), r"R has the shape \(3,\). Give R the shape \(2,\), \(2, 1\)"),
        (([STAY], 3), r"R has the shape \(\)"),
        (([STAY], [STAY, STAY]), "2 matrices for 1 actions"),
        (([STAY], [0, -np.inf]), "forbids every action in state 1"),
        (([STAY], [0, np.inf]), "R holds inf"),
        (([[[0.333] * 3] * 3], [1, 2, 3]), "sum to 0.999"),
        (([STAY, 0 * STAY], [[0, -np.inf], [0, 1]]), r"P\[1\], row 1: .* sum to 0\."),
        (([STAY], ["a", "b"]), "R is not an array of numbers"),
        (([STAY], [0, 1], [[1, 2]]), "a row for each of the 2 states"),
        (([STAY], [0, 1], [1, 2]), "basis has the shape"),
    ],
)
def test_bad_arrays(arrays, message):
    with pytest.raises(InputError, match=message):
        FiniteMDP(*arrays)


@pytest.mark.parametrize("policy", [[0], [0, 2], [0, -1], [0, 0.5]])
def test_a_bad_policy(policy):
    with pytest.raises(InputError, match="an action from 0 to 1"):
        FiniteMDP([STAY, SWAP], [0, 1]).average_reward(policy)


def test_an_oracle_brackets_the_optimum(server_optimum, solver):
    server = Server(8)
    result = solve_mdp(server, solver=solver)
    earned = average_reward(np.maximum.accumulate(server.rates(result.weights)))
    # The grid of the independent method costs up to (0.005 / 2)² of reward.
    assert earned - 1e-5 <= server_optimum <= result.upper_bound <= earned + 4e-4
    assert result.master_value == pytest.approx(result.upper_bound, abs=1e-5)


@pytest.mark.parametrize(("money", "pace"), [(1e6, 1), (1e-6, 1), (1, 1e6), (1e-6, 1e-6)])
def test_units_only_rescale_the_answer(server, money, pace):
    plain, oracle = solve_mdp(server), server.oracle

    def rescaled(weights):
        rows = oracle(weights * pace / money)
        return Rows.of(rows.reward * money, rows.drift * pace)

    server.oracle = rescaled
    assert solve_mdp(server).upper_bound / money == pytest.approx(plain.upper_bound, rel=1e-6)


def test_a_local_search_gives_no_bound(server):
    certified = solve_mdp(server)
    server.exhaustive = False
    result = solve_mdp(server)
    assert (result.status, result.upper_bound) == ("converged", None)
    assert result.master_value == pytest.approx(certified.upper_bound, abs=1e-5)


def test_a_false_promise_is_caught(server):
    server.rows = lambda: Rows.of([1.0], np.zeros((1, 4)))
    with pytest.raises(InputError, match=r"Server\.oracle\(\) is said to be exhaustive"):
        solve_mdp(server)


def test_a_binding_box_is_reported(server):
    free, held = solve_mdp(server), solve_mdp(server, box=0.5)
    assert held.upper_bound > free.upper_bound + 0.01
    assert "Raise box" in held.warnings[0]


def on_call(server, number, action):
    calls, oracle = itertools.count(1), server.oracle

    def watched(weights):
        if next(calls) == number:
            action()
        return oracle(weights)

    server.oracle = watched


def test_a_time_limit_before_the_first_round_still_gives_a_bound(server):
    on_call(server, 1, lambda: time.sleep(0.02))
    result = solve_mdp(server, time_limit=0.01)
    assert result.status == "time_limit"
    assert (result.upper_bound, result.rounds <= 1) == (0, True)
    assert "ended early" in result.warnings[0]


def test_ctrl_c_returns_the_best_so_far(server, server_optimum):
    # The first three calls, at the origin and two corners of the box, only set the scales.
    on_call(server, 6, lambda: signal.raise_signal(signal.SIGINT))
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        result = solve_mdp(server)
    finally:
        signal.signal(signal.SIGINT, before)
    assert (result.status, result.rounds) == ("interrupted", 3)
    rows = server.oracle(result.weights)
    assert result.upper_bound == pytest.approx((rows.reward + rows.drift @ result.weights).max())
    assert result.upper_bound >= server_optimum


def test_progress_and_the_saved_lp(server, tmp_path, capfd):
    result = solve_mdp(server, solver=Solver(write_to=tmp_path / "master.lp"), progress=True)
    out, err = capfd.readouterr()
    number, _, bound, *_ = err.splitlines()[-1].split()
    assert (out, int(number)) == ("", result.rounds)
    assert float(bound) == pytest.approx(result.upper_bound)
    assert (tmp_path / "master.lp").read_text().count(">=") == result.rows


@pytest.mark.parametrize(
    ("member", "value", "message"),
    [
        ("features", np.eye(4), "number of features"),
        ("features", 0, "number of features"),
        ("exhaustive", lambda: False, "True or False"),
        ("rows", lambda: None, r"Server\.rows\(\) returned NoneType"),
        ("oracle", lambda _: Rows.none(4), "returned no rows"),
        ("oracle", lambda _: Rows.of(0, np.ones((2, 3))), "each of the 4 features"),
        ("oracle", lambda _: Rows.of(np.nan, np.ones((2, 4))), "not finite"),
        ("oracle", lambda _: Rows.of(0, np.ones((2, 4)), 1), "part"),
    ],
)
def test_a_bad_description(server, member, value, message):
    setattr(server, member, value)
    with pytest.raises(InputError, match=message):
        solve_mdp(server)


def test_bad_arguments(server):
    with pytest.raises(InputError, match="FiniteMDP"):
        solve_mdp(([STAY], [0, 1]))
    for name in ("tolerance", "box", "time_limit"):
        with pytest.raises(InputError, match="positive number"):
            solve_mdp(server, **{name: -1})
