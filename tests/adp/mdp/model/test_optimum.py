"""Models against printed optima, and against a solver that is written out here."""

import numpy as np
import pytest
from scipy.optimize import linprog
from scipy.stats import poisson

import adp
from adp.mdp.model import chain, operator, store
from adp.mdp.model.state_set import StateSet

CRITERIA = {
    "average": {},
    "discounted": {"discount": 0.8},
    "horizon": {"horizon": 5, "discount": 0.9},
}
METHODS = ["policy-iteration", "value-iteration", "lp"]


def random_model(seed, criterion, size=8, actions=3):
    """A model on a grid, often with several recurrent classes, and its optimum from the start."""
    random = np.random.default_rng(seed)
    targets = random.integers(size, size=(size, actions, 2))
    targets[random.random(size) < 0.2] = random.integers(size)
    rewards = random.normal(size=targets.shape)
    allowed = (random.random((size, actions)) < 0.7) | np.eye(actions, dtype=bool)[0]
    last = random.normal(size=size)
    settings = CRITERIA[criterion]

    def step(state, action, noise):
        place = (2 * state[0] + state[1], action, noise)
        return divmod(targets[place], 2), rewards[place]

    final = (lambda state: last[2 * state[0] + state[1]]) if criterion == "horizon" else None
    is_allowed = lambda state, action: allowed[2 * state[0] + state[1], action]  # noqa: E731
    model = adp.Model(
        (0, 1), range(actions), step, {0: 0.3, 1: 0.7}, allowed=is_allowed, final=final, **settings
    )
    chances = np.einsum("sant,n->sat", np.eye(size)[targets], [0.3, 0.7])
    means = np.where(allowed, rewards @ [0.3, 0.7], -np.inf)
    if criterion == "average":  # The multichain LP of Puterman, section 9.3.
        drift = (chances - np.eye(size)[:, None])[allowed]
        own = np.eye(size)[np.nonzero(allowed)[0]]
        rows = np.block([[drift, 0 * drift], [-own, drift]])
        limits = np.append(0 * means[allowed], -means[allowed])
        return model, linprog(np.eye(2 * size)[1], rows, limits, bounds=(None, None)).fun
    values = last
    for _ in range(settings.get("horizon", 200)):
        values = (means + settings["discount"] * chances @ values).max(axis=1)
    return model, values[1]


def lost_sales(lead_time, penalty, **settings):
    def step(state, order, demand):
        due = (*state[1:], order)
        left = max(state[0] - demand, 0)
        return (left + due[0], *due[1:]), -left - penalty * max(demand - state[0], 0)

    def allowed(state, order):
        return sum(state) + order <= 15 + 5 * lead_time

    return adp.Model((0,) * lead_time, range(16), step, poisson(5), allowed=allowed, **settings)


@pytest.mark.parametrize("seeds", [range(3), pytest.param(range(3, 20), marks=pytest.mark.slow)])
@pytest.mark.parametrize("criterion", CRITERIA)
def test_random_models_agree_with_an_independent_solver(criterion, seeds, uncompiled):
    for seed in seeds:
        model, optimum = random_model(seed, criterion)
        result = adp.exact(model, method=METHODS[seed % 3])
        assert (result.status, result.criterion) == ("converged", criterion)
        assert result.profit == pytest.approx(optimum, abs=1e-8)
        assert result.lower_bound <= optimum <= result.upper_bound
        fitted = adp.solve(model, degree=1 + seed % 2, states="box")
        assert fitted.upper_bound >= optimum - 1e-10
        assert max(fitted.baselines.values()) - 1e-8 <= fitted.profit <= optimum + 1e-8


@pytest.mark.slow
@pytest.mark.parametrize("criterion", ["average", "discounted"])
def test_intervals_cover_the_true_value(criterion):
    model = lost_sales(2, 9, **CRITERIA[criterion])
    best = adp.exact(model)
    runs = [adp.simulate(model, best.policy, events=8000, seed=seed) for seed in range(40)]
    # At 95%, fewer than 34 of 40 happens three times in a thousand.
    assert sum(abs(run.profit - best.profit) <= run.profit_error for run in runs) >= 34
    assert max(run.profit_error for run in runs) < 0.05 * abs(best.profit)


def test_lost_sales_has_zipkins_optimum_and_the_known_bounds():
    model = lost_sales(2, 4)
    result = adp.solve(model)
    assert result.profit == pytest.approx(-4.395, abs=5e-4)
    assert result.upper_bound == pytest.approx(result.profit, abs=1e-6)
    assert "costs 4.395" in result.summary
    assert "is cut to the values from 0 to 27" in " ".join(result.warnings)
    assert result.baselines["myopic"] == pytest.approx(-20)
    assert result.compared["constant"].policy.parameters == {"action": 4}


def test_recomputed_transitions_on_any_workers_give_the_same_optimum(monkeypatch):
    model = lost_sales(2, 4)
    kept = adp.exact(model, workers=1)
    monkeypatch.setattr(store, "_BLOCK", 2000)
    monkeypatch.setattr(store, "MOST_KEPT", 1000)
    monkeypatch.setattr(chain, "MOST_KEPT", 1000)
    monkeypatch.setattr(operator, "_FEW_STATES", 0)
    one, three = (adp.exact(model, workers=workers) for workers in (1, 3))
    assert (one.profit, one.policy.text()) == (three.profit, three.policy.text())
    assert one.profit == pytest.approx(kept.profit, abs=1e-9)


def test_the_lps_duals_are_the_shares_of_time(uncompiled):
    def step(state, repair, wear):
        return ((0,), -3) if repair else ((min(state[0] + wear, 2),), -2 * state[0] ** 2)

    machine = adp.Model((0,), [0, 1], step, {0: 0.5, 1: 0.5})
    expected = pytest.approx({((0,), 0): 2 / 3, ((1,), 1): 1 / 3})
    assert adp.exact(machine, method="lp").occupancy == expected
    assert adp.solve(machine, degree=2, states="box").occupancy == expected


@pytest.mark.parametrize("method", METHODS)
def test_a_model_may_depend_on_the_time_and_grow_until_its_horizon(method, uncompiled):
    model = adp.Model(
        {"saved": 0},
        lambda state, time: range(time + 2),
        lambda state, amount, time: ((state[0] + amount,), -amount * (time + 1)),
        horizon=3,
        final=lambda state: 2.5 * state[0],
    )
    result = adp.exact(model, method=method)
    assert result.profit == pytest.approx(1.5 * 1 + 0.5 * 2)
    assert [result.policy((0,), time=time) for time in range(3)] == [1, 2, 0]
    with pytest.raises(adp.InputError, match="cannot be reached from the start at time 0"):
        result.policy((1,), time=0)
    assert adp.solve(model, degree=1, states="box").upper_bound == pytest.approx(2.5, abs=1e-6)


@pytest.mark.slow
def test_the_discounted_queue_has_the_figures_of_de_farias_and_van_roy():
    assert adp.exact("discounted-queue").weighted_profit == pytest.approx(-389.26, abs=0.01)
    result = adp.solve("discounted-queue", degree=3)
    assert result.weighted_bound == pytest.approx(-352.28, abs=0.01)
    assert result.weighted_profit > -390.1
    rows = adp.solve("discounted-queue", degree=6, states="box").search.attempts
    for bounds in ([row.bound for row in rows[:6]], [r.details.weighted_bound for r in rows[6:]]):
        assert np.diff(bounds).max() <= 1e-9


@pytest.mark.slow
def test_a_slowly_mixing_chain_is_solved_without_factoring():
    def step(state, idle, event):
        queue = event // 2
        change = 1 if event % 2 else idle - 1
        first, second = (min(max(state[at] + change * (at == queue), 0), 59) for at in range(2))
        return (first, second), -sum(state)

    result = adp.exact(adp.Model((0, 0), [1, 0], step, {0: 0.26, 1: 0.24, 2: 0.26, 3: 0.24}))
    shares = (0.24 / 0.26) ** np.arange(60)
    assert result.status == "converged"
    assert result.profit == pytest.approx(-2 * shares @ np.arange(60) / shares.sum(), abs=1e-7)


@pytest.mark.parametrize("spread", [5, 10**6])
def test_a_set_numbers_its_states_whether_dense_or_scattered(spread):
    random = np.random.default_rng(0)
    parts = [random.integers(-n * spread, n * spread, (300, 2), np.int32) for n in range(1, 9)]
    found = StateSet(parts[0])
    for part in parts[:-1]:
        found.add(part)
    numbers = {
        state: at for at, state in enumerate(dict.fromkeys(map(tuple, np.vstack(parts[:-1]))))
    }
    asked = np.vstack(parts)
    assert found.find(asked).tolist() == [numbers.get(tuple(state), -1) for state in asked]
