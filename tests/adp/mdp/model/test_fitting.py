"""Policies that are fitted on sampled states."""

import pytest

import adp
from adp.mdp.model import fitting, problem, reachable

pytestmark = pytest.mark.slow


def routing(room, **settings):
    """Each job joins a fast or a slow server's queue."""

    def step(state, to_slow, event):
        fast = min(max(state[0] + (event == 0 and not to_slow) - (event == 1), 0), room)
        slow = min(max(state[1] + (event == 0 and to_slow) - (event == 2), 0), room)
        return (fast, slow), -sum(state)

    return adp.Model({"fast": 0, "slow": 0}, [0, 1], step, {0: 0.4, 1: 0.45, 2: 0.15}, **settings)


@pytest.fixture(autouse=True)
def little_work(monkeypatch):
    monkeypatch.setattr(problem, "PLAN", problem.WorkShares(usual_seconds=0.5))
    monkeypatch.setattr(fitting, "TUNING", fitting.FitTuning(bias_passes=3, rollout_passes=4))


@pytest.fixture
def unlisted(monkeypatch):
    monkeypatch.setattr(reachable, "MOST_STATES", 100)


def test_without_a_sweep_there_is_a_policy_and_plainly_no_bound(monkeypatch, tmp_path):
    model = routing(30, discount=0.9)
    optimum = adp.exact(model).profit
    monkeypatch.setattr(reachable, "MOST_STATES", 100)
    result = adp.solve(model, degree=2, workers=1)
    assert result.upper_bound is None
    assert "No bound was proved" in result.summary
    assert "more than 100 states" in " ".join(result.warnings)
    assert 1.02 * optimum <= result.profit <= optimum + 2 * result.profit_error
    result.policy.save(tmp_path / "policy.json")
    loaded = adp.load_policy(tmp_path, model)
    assert loaded.tables["actions"][:50] == result.policy.tables["actions"][:50]


def test_any_number_of_workers_gives_the_same_result(unlisted):
    one, three = (
        adp.solve(routing(30, horizon=20), degree=2, workers=workers) for workers in (1, 3)
    )
    assert one.policy.name == "degree-2 polynomial"
    assert (one.profit, one.policy.text()) == (three.profit, three.policy.text())


def test_features_are_fitted_and_are_needed_to_open_the_file(unlisted, tmp_path):
    model = routing(30)
    features = [lambda state: (state[0] ** 2, state[1] ** 2, state[0] * state[1]), sum]
    result = adp.solve(model, features=features)
    assert result.profit > 0.8 * max(result.baselines.values())
    result.save(tmp_path)
    for wrong in (None, features[::-1]):
        with pytest.raises(adp.InputError, match="Give the same ones"):
            adp.load_policy(tmp_path, model, features=wrong)
    assert adp.load_policy(tmp_path, model, features=features)((9, 0)) == 1


def test_a_poor_basis_gives_way_to_the_users_baseline():
    model = routing(30, baselines={"shorter": lambda state: int(state[0] > 2 * state[1] + 1)})
    result = adp.solve(model, features=[lambda state: state[0] % 2])
    assert result.policy.name == "shorter"
    assert "nothing that was tried did better" in result.summary


@pytest.mark.parametrize("criterion", [{}, {"horizon": 12}])
def test_compare_shows_bound_and_policy_by_degree_beside_the_optimum(criterion, tmp_path):
    result = adp.compare(routing(30, **criterion), degrees=[1, 2], out=tmp_path)
    low, high = result.rows
    assert low.upper_bound >= high.upper_bound >= result.optimum >= high.profit - 1e-9
    assert high.profit == pytest.approx(result.optimum, rel=0.03)
    assert high.policy((6, 0), time=6) in (0, 1)
    assert "Cost against degree" in result.page()
