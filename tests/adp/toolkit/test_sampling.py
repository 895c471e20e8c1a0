"""The sampled LP on MDPs that are told one state at a time."""

import numpy as np
import pytest

from adp.errors import InputError
from adp.toolkit import FiniteMDP, solve_mdp, solve_sampled


class Server:
    """A queue that is served slowly for nothing, or quickly for a fee."""

    start = 0

    def __init__(self, money=1.0):
        self.money = money

    def actions(self, _):
        return [(0.35, 0), (0.6, 8)]

    def features(self, waiting):
        return [waiting, waiting**2, waiting == 0, 1]

    def law(self, waiting, action):
        speed, fee = action
        moves = [(0.3, 1), (speed, -min(waiting, 1)), (0.7 - speed, 0)]
        return [(chance, -self.money * (waiting + fee), waiting + by) for chance, by in moves]


class Listed(Server):
    outcomes = Server.law


class Stepped(Server):
    def step(self, waiting, action, random):
        draw = random.random()
        return self.law(waiting, action)[(draw > 0.3) + (draw > 0.3 + action[0])][1:]


@pytest.fixture(scope="module")
def truncated():
    chances, rewards = np.zeros((2, 60, 60)), np.zeros((60, 2))
    for waiting in range(60):
        for at, action in enumerate(Server().actions(waiting)):
            for chance, rewards[waiting, at], after in Server().law(waiting, action):  # noqa: B020
                chances[at, waiting, min(after, 59)] += chance
    return FiniteMDP(chances, rewards)


def exact_reward(truncated, result):
    return truncated.average_reward([int(result.policy(q)[1] > 0) for q in range(60)])[0]


@pytest.mark.parametrize("simulator", [Listed(), Listed(1e6), Listed(1e-6), Stepped()])
def test_the_policy_is_near_the_optimum_and_earns_what_is_reported(simulator, truncated):
    result = solve_sampled(simulator, steps=20_000, passes=3, draws=400)
    earned = exact_reward(truncated, result)
    assert (result.status, result.warnings) == ("converged", ())
    assert earned >= 1.03 * solve_mdp(truncated).upper_bound
    assert abs(result.reward - simulator.money * earned) <= 1.5 * result.reward_error
    assert not hasattr(result, "upper_bound")


def test_a_seed_fixes_the_result():
    runs = [solve_sampled(Stepped(), steps=1000, passes=1, seed=seed) for seed in (1, 1, 2)]
    assert runs[0].reward == runs[1].reward != runs[2].reward


def test_an_unstable_policy_is_called_so():
    class Swamped(Listed):
        def actions(self, _):
            return [(0.1, 0)]

    assert "may be unstable" in solve_sampled(Swamped(), steps=2000, passes=1).warnings[0]


def test_a_time_limit_is_reported():
    result = solve_sampled(Listed(), time_limit=1e-9)
    assert (result.status, result.reward) == ("time_limit", None)


@pytest.mark.parametrize(
    ("members", "options", "cause"),
    [
        ({"start": [0]}, {}, "cannot be a list"),
        ({"actions": lambda *_: []}, {}, "allows nothing in state 0"),
        ({"features": lambda _, q: [1.0] * (q + 1)}, {}, "same length"),
        ({"outcomes": lambda *_: [(0.5, 0, 0)]}, {}, "sum to 0.5"),
        ({"outcomes": lambda *_: [(1, 0)]}, {}, r"Give \(chance, reward, next state\)"),
        ({"outcomes": lambda *_: [(1, np.nan, 0)]}, {}, "reward nan"),
        ({}, {"tail": 1.5}, "between 0 and 1"),
        ({}, {"steps": 10}, "from 1000"),
        ({}, {"weights": [0]}, "4 finite numbers"),
        ({}, {"weights": "steep"}, "4 finite numbers"),
        ({}, {"seed": -1}, "seed"),
    ],
)
def test_a_slip_is_refused_with_its_cause(members, options, cause):
    with pytest.raises(InputError, match=cause):
        solve_sampled(type("Own", (Listed,), members)(), **options)


class Routing:
    """Each job joins a fast or a slow queue. At zero weights, none joins the slow one."""

    start = (0, 0)

    def actions(self, _):
        return [(1, 0), (0, 1)]

    def features(self, queues):
        fast, slow = queues
        return [fast, slow, fast**2, slow**2, fast * slow]

    def outcomes(self, queues, action):
        fast, slow = queues
        yield 0.35, -fast - slow, (fast + action[0], slow + action[1])
        yield 0.5, -fast - slow, (max(fast - 1, 0), slow)
        yield 0.15, -fast - slow, (fast, max(slow - 1, 0))


@pytest.mark.parametrize(("tail", "steps"), [(0.2, 10_000), (0.5, 20_000)])
def test_an_action_that_the_first_policy_never_takes_is_found(tail, steps):
    """In the second case the first fit is unstable, and the later ones must recover."""
    states, chances = list(np.ndindex(25, 12)), np.zeros((2, 300, 25, 12))
    for at, state in enumerate(states):
        for number, action in enumerate(Routing().actions(state)):
            for chance, _, (fast, slow) in Routing().outcomes(state, action):
                chances[number, at, min(fast, 24), min(slow, 11)] += chance
    listed = FiniteMDP(chances.reshape(2, 300, 300), -np.sum(states, axis=1))
    result = solve_sampled(Routing(), steps=steps, tail=tail)
    earned = listed.average_reward([result.policy(state)[1] for state in states])[0]
    assert earned >= 1.03 * solve_mdp(listed).upper_bound
