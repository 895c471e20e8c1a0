"""Starts, horizons, discounts, servers, clocks and periods, through every job."""

import json
import math
from functools import cache

import numpy as np
import pytest
from processes_by_hand import optimum_by_hand, random_keys
from scipy.stats import poisson

import adp
from adp.core.horizon import HorizonTuning
from adp.core.iteration import METHODS
from adp.core.pipeline import solve_alone
from adp.processes.certificate import uncapped_bounds
from adp.processes.optimum import BoxTuning
from adp.processes.problem import ProcessProblem
from adp.runtime.job import Job


def seeds(quick, total):
    """Each run of 8 seeds has every clock and criterion."""
    return [*range(quick), *(pytest.param(n, marks=pytest.mark.slow) for n in range(quick, total))]


@cache
def by_hand(seed):
    keys = random_keys(seed)
    return adp.Process(**keys), optimum_by_hand(**keys)


def solved(process, **options):
    problem = ProcessProblem(process)
    return solve_alone(problem, problem.request(**options), Job(effort=0.003))


def assert_brackets(result, optimum, width=1e-4):
    assert result.status == "converged"
    assert result.profit == pytest.approx(optimum, abs=width)
    assert result.lower_bound - 2e-7 <= optimum <= result.upper_bound + 2e-7
    assert result.upper_bound - result.lower_bound < width * max(abs(optimum), 1)


@pytest.mark.parametrize("seed", seeds(8, 200))
def test_exact_equals_an_independent_solver_and_no_bound_is_below_it(seed, monkeypatch):
    process, optimum = by_hand(seed)
    monkeypatch.setattr("adp.core.horizon.TUNING", HorizonTuning(aim=5e-5))
    assert_brackets(adp.exact(process, method=METHODS[seed // 8 % 3]), optimum, 5e-4)
    for attempt in uncapped_bounds(process, Job(effort=1e-6)):
        assert attempt.bound >= optimum - 2e-7


@pytest.mark.parametrize("seed", seeds(8, 24))
def test_solve_and_the_simulator_find_the_optimum(seed):
    process, optimum = by_hand(seed)
    result = solved(process)
    assert result.profit == pytest.approx(optimum, abs=1e-4)
    assert optimum - 2e-7 <= result.upper_bound < optimum + 1e-4
    run = adp.simulate(process, result.policy, events=5e4, workers=1)
    assert abs(run.profit - optimum) < 2.5 * run.profit_error + 1e-4
    for key in ("queue_lengths", "event_rates"):
        ours, exact = getattr(run.evaluation, key), getattr(result.evaluation, key)
        assert (np.abs(ours.mean - exact.mean) < 3 * ours.error + 2e-3).all()


@pytest.mark.parametrize("seed", [5, 6, 7])
def test_the_exact_lp_reaches_the_optimum_by_itself(seed):
    process, optimum = by_hand(seed)
    assert adp.exact(process, method="lp").master_value == pytest.approx(optimum, abs=1e-3)


@pytest.mark.parametrize("seed", [1, 5])
def test_a_polynomial_bounds_a_discounted_total(seed):
    process, optimum = by_hand(seed)
    linear, full = (solved(process, degree=degree, states="box") for degree in (1, 6))
    assert linear.upper_bound > full.upper_bound >= optimum - 2e-7
    assert full.upper_bound == pytest.approx(optimum, abs=1e-3)
    sampled = solved(process, degree=2, states="sampled")
    assert sampled.profit > (optimum + max(sampled.baselines.values())) / 2


def test_the_bracket_of_a_continuous_horizon_holds_a_closed_form():
    """Gallego and van Ryzin: n units, and demand a·exp(−price), earn log Σ (a·t/e)^k / k!."""
    curve = {"curve": adp.Exponential(10, -1, max_rate=10), "side": "customer"}
    sale = adp.Process({"a": {"start": 5}}, {"sell": {"curve": curve, "takes": "a"}}, horizon=3)
    mean = 10 * 3 / math.e
    assert_brackets(adp.exact(sale), mean + poisson.logcdf(5, mean), 2e-5)


def test_coarse_pieces_and_short_sums_still_bracket_the_optimum(monkeypatch):
    rough = HorizonTuning(first_pieces=2, aim=1, tolerance=1, bound_tail=0.3)
    monkeypatch.setattr("adp.core.horizon.TUNING", rough)
    for seed in (2, 3, 10):
        process, optimum = by_hand(seed)
        result = adp.exact(process)
        assert result.lower_bound < optimum < result.upper_bound


def pool(**keys):
    leave = {"rate": 0.5, "per": "jobs", "takes": "jobs"}
    events = {"arrive": {"rate": 2, "adds": "jobs"}, "leave": leave}
    return adp.Process({"jobs": {"holding_cost": 1, "start": 30}}, events, **keys)


def test_totals_need_no_cap():
    """The mean length is 4 + 26·exp(−t/2)."""
    assert adp.exact(pool(horizon=3)).profit == pytest.approx(-12 - 52 * (1 - math.exp(-1.5)))
    optimum = -4 / 0.1 - 26 / 0.6
    assert adp.exact(pool(discount=math.exp(-0.1))).profit == pytest.approx(optimum)
    assert optimum <= solved(pool(discount=math.exp(-0.1))).upper_bound < optimum + 1e-2


@pytest.mark.parametrize("final_value", [-1, 3])
def test_a_queue_that_only_grows_is_bounded_over_a_horizon(final_value, monkeypatch):
    monkeypatch.setattr("adp.processes.methods._DISTORTION", 1e9)  # The first caps are too low.
    monkeypatch.setattr("adp.processes.optimum.TUNING", BoxTuning(most_doubled=1))
    queues = {"a": {"final_value": final_value}}
    result = solved(adp.Process(queues, {"in": {"rate": 2, "adds": "a"}}, horizon=10))
    assert result.upper_bound is None or result.upper_bound >= 20 * final_value


@pytest.mark.parametrize("method", METHODS)
def test_the_start_decides_an_average_where_there_is_no_way_back(method):
    def venture(sure):
        gamble = [{"chance": 0.25, "adds": "won"}, {"chance": 0.75, "adds": "lost"}]
        events = {
            "gamble": {"rate": 1, "takes": "cash", "outcomes": gamble, "optional": True},
            "save": {"rate": 2, "takes": "cash", "adds": "saved", "optional": True},
        }
        incomes = {"cash": 0, "won": 8, "lost": -1, "saved": sure}
        queues = {name: {"holding_cost": -income, "cap": 1} for name, income in incomes.items()}
        queues["cash"]["start"] = 1
        return adp.Process(queues, events)

    assert_brackets(adp.exact(venture(1), method=method), 1.25)
    assert_brackets(adp.exact(venture(1.5), method=method), 1.5)


def test_a_fixed_fleet_is_solved_on_the_states_that_it_reaches():
    """Round a ring of n equal stops, k cars keep each busy k/(k + n − 1) of the time."""
    stops = [f"stop {n}" for n in range(14)]
    queues = {name: {"start": 3 * (name == stops[0])} for name in stops}
    events = {
        name: {"rate": 1, "takes": name, "adds": after, "reward": 1}
        for name, after in zip(stops, np.roll(stops, -1).tolist(), strict=True)
    }
    result = adp.exact(adp.Process(queues, events))
    assert (result.states, result.capped) == (math.comb(16, 3), False)
    assert_brackets(result, 14 * 3 / 16)
    with pytest.raises(adp.InputError, match="cannot reach these queues"):
        result.policy.actions({"stop 0": 3, "stop 1": 3})


@pytest.mark.parametrize(("servers", "least"), [(2, 1.5), (3, 3.0)])
def test_the_bound_without_caps_lets_every_server_work(servers, least):
    queues = {name: {"holding_cost": 1} for name in "abc"}
    events = {f"in {name}": {"rate": 0.5, "adds": name} for name in queues}
    events |= {f"do {name}": {"rate": 1, "takes": name, "resource": "crew"} for name in queues}
    process = adp.Process(queues, events, servers={"crew": servers})
    [found] = uncapped_bounds(process, Job(), degree=2)
    optimum = adp.exact(process, queue_cap=20).profit
    assert optimum - 1e-3 <= found.bound < -least + 1e-3


def test_a_policy_over_a_horizon_is_saved_with_its_times(tmp_path):
    """Littlewood: sell the last seat cheaply only once a dear customer is unlikely enough."""
    events = {
        "cheap": {"rate": 0.5, "takes": "seats", "reward": 50, "optional": True},
        "dear": {"rate": 0.1, "takes": "seats", "reward": 100},
    }
    flight = adp.Process({"seats": {"start": 1}}, events, horizon=20, clock="steps")
    adp.exact(flight, out=tmp_path)
    assert json.loads((tmp_path / "policy.json").read_text())["version"] == 3
    assert json.loads((tmp_path / "result.json").read_text())["criterion"] == "horizon"
    policy = adp.load_policy(tmp_path, flight)
    assert policy.marginal_values([1], time=18) == pytest.approx({"seats": 35})
    decisions = [adp.quote(policy, [1], time=time).decisions["cheap"] for time in (0, 16, 17, 19)]
    assert decisions == ["off", "off", "on", "on"]
    later = adp.Process({"seats": {"start": 1}}, events, horizon=30, clock="steps")
    with pytest.raises(adp.InputError, match="counts down to a horizon of 20"):
        adp.simulate(later, policy)


def test_a_horizon_that_is_cut_short_claims_no_bound():
    for seed in (2, 6):
        result = adp.exact(by_hand(seed)[0], time_limit=1e-9)
        assert (result.status, result.upper_bound) == ("time_limit", math.inf)
        assert result.profit <= by_hand(seed)[1] + 1e-9
