"""A `FiniteMDP` under each criterion, from arrays or from a Gymnasium table, in every job."""

import numpy as np
import pytest

import adp
from adp.toolkit import FiniteMDP, solve_mdp

RUN = [[0.8, 0.2], [0, 1]]
REPLACE = [[1, 0], [1, 0]]
REWARDS = [[10, -5], [0, -5]]
#: Reaching the goal pays 1 and ends the episode, though the goal's own row would go on paying.
CORRIDOR = {
    0: {0: [(0.5, 0, 0.0, False), (0.5, 1, 0.0, False)], 1: [(1.0, 0, 0.0, False)]},
    1: {0: [(1.0, 2, 1.0, True)], 1: [(1.0, 0, 0.0, False)]},
    2: {0: [(1.0, 2, 5.0, False)]},
}


def random_mdp(seed):
    random = np.random.default_rng(seed)
    return random.dirichlet(np.full(6, 0.3), (3, 6)), random.normal(size=(6, 3))


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(("discount", "horizon"), [(0.9, None), (None, 7), (0.8, 4)])
def test_each_criterion_equals_plain_value_iteration(seed, discount, horizon):
    chances, rewards = random_mdp(seed)
    values = np.zeros(6)
    for _ in range(horizon or 400):
        values = (rewards.T + (discount or 1) * chances @ values).max(axis=0)
    criterion = {"discount": discount, "horizon": horizon, "start": seed}
    mdp = FiniteMDP(chances, rewards, **criterion)
    assert adp.exact(mdp).profit == pytest.approx(values[seed], abs=1e-8)
    if horizon is None:
        for basis in (None, np.eye(6)):
            bounded = solve_mdp(FiniteMDP(chances, rewards, basis, **criterion))
            assert bounded.upper_bound == pytest.approx(values[seed], abs=1e-5)
            assert bounded.policy_value == pytest.approx(values[seed], abs=1e-8)


def test_every_job_takes_it_and_its_policy_is_saved(tmp_path):
    mdp = FiniteMDP([RUN, REPLACE], REWARDS, basis=[[0], [1]])
    result = adp.solve(mdp, out=tmp_path)
    assert (result.profit, result.upper_bound) == (pytest.approx(7.5), pytest.approx(7.5))
    assert adp.load_policy(tmp_path, mdp)(1) == 1
    run = adp.simulate(mdp, tmp_path / "policy.json", events=20_000)
    assert abs(run.profit - 7.5) < 2 * run.profit_error < 0.5
    assert adp.simulate(mdp, [0, 0]).profit == mdp.value([0, 0]) == pytest.approx(0)
    rows = adp.compare(mdp, degrees=[1], workers=1).to_json()["rows"]
    assert [row["upper_bound"] for row in rows] == pytest.approx([7.5, 7.5], abs=1e-5)
    assert adp.check(mdp).to_json()["states"] == 2


@pytest.mark.parametrize(
    ("criterion", "value"),
    [({"discount": 0.5}, 1 / 3), ({"horizon": 3}, 0.75), ({}, 1 / 3), ({"start": 1}, 1.0)],
)
def test_a_gymnasium_episode_ends_or_starts_again(criterion, value):
    assert adp.exact(FiniteMDP(CORRIDOR, **criterion)).profit == pytest.approx(value)


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: FiniteMDP([RUN], [1, 0], start=2), "start is 2"),
        (lambda: FiniteMDP([RUN], [1, 0], discount=1.5), "discount is 1.5"),
        (lambda: FiniteMDP([RUN], [1, 0], horizon=2.5), "whole number of steps"),
        (lambda: FiniteMDP(np.array([RUN])), "Give FiniteMDP transitions and rewards"),
        (lambda: FiniteMDP({0: {0: [(1.0, 3, 0, False)]}}), r"P\[0\]\[0\] leads to 3"),
        (lambda: FiniteMDP({0: {0: [(1.0, 0)]}}), r"P\[0\]\[0\] holds"),
        (lambda: FiniteMDP({1: {0: []}}), "no state 0"),
        (lambda: solve_mdp(FiniteMDP([RUN], [1, 0], horizon=3)), "adp.exact"),
        (lambda: adp.solve(FiniteMDP([RUN], [1, 0]), queue_cap=3), "--queue-cap does not apply"),
        (lambda: adp.simulate(FiniteMDP([RUN], [1, 0]), "two-price"), "myopic"),
    ],
)
def test_a_fault_is_named(build, cause):
    with pytest.raises(adp.InputError, match=cause):
        build()
