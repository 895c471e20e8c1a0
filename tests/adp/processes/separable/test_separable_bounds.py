"""The ladder's bounds against independent optima, and against each other."""

from itertools import pairwise

import numpy as np
import pytest
from processes_by_hand import optimum_by_hand, random_keys, single_queue

import adp
from adp.models import separable_lp
from adp.models.programs.separable_fluid import FluidProgram
from adp.models.programs.separable_split import Split
from adp.processes.separable import stationary, timeline
from adp.processes.separable.dual import Dual
from adp.processes.separable.fluid import solve_fluid
from adp.processes.separable.polynomial import QueueOracle, solve_master
from adp.processes.separable.tables import tightest_tables
from adp.processes.separable.tuning import SeparableTuning
from adp.runtime.job import Job
from adp.solvers.program import LinearProgram

QUICK = Job(effort=1e-9)
SLOW = pytest.mark.slow


def seeds(quick, all_told):
    return [seed if seed < quick else pytest.param(seed, marks=SLOW) for seed in range(all_told)]


def table_bound(process, job=QUICK):
    return tightest_tables(Split(process), job).bound


def lp_bound(process, degree):
    return solve_master(QueueOracle(Split(process), degree), Job())[0].bound


def complete_lp(process, degree=None):
    return LinearProgram(separable_lp(process, degree)).solve().objective


@pytest.mark.parametrize("seed", seeds(8, 32))
def test_no_bound_lies_below_the_optimum(seed):
    keys = random_keys(seed)
    process = adp.Process(**keys)
    least = optimum_by_hand(**keys) - 1e-6
    assert least <= table_bound(process, Job(effort=3e-3)) < np.inf
    assert least <= solve_fluid(process, Job()).bound < np.inf
    dual = Dual(Split(process))
    assert least <= dual.bound(np.random.default_rng(seed).normal(size=dual.origin.shape))


@pytest.mark.parametrize("seed", [5, *(pytest.param(s, marks=SLOW) for s in (0, 1, 4, 6, 19))])
def test_each_rung_is_no_looser_than_the_last(seed):
    keys = random_keys(seed)
    process = adp.Process(**keys)
    rungs = [solve_fluid(process, Job()).bound, *(lp_bound(process, d) for d in (1, 2, None))]
    for looser, tighter in pairwise([*rungs, optimum_by_hand(**keys)]):
        assert tighter <= looser + 1e-5 * (1 + abs(looser))


@pytest.mark.parametrize("seed", [0, 5, *(pytest.param(s, marks=SLOW) for s in (1, 4, 8, 9, 15))])
def test_generated_rows_reach_the_optimum_of_the_complete_lp(seed):
    """That LP draws tangents to each curve, which puts it a little higher."""
    process = adp.Process(**random_keys(seed))
    for degree in (1, None):
        assert lp_bound(process, degree) == pytest.approx(complete_lp(process, degree), rel=0.02)


@pytest.mark.parametrize("seed", range(8))
def test_the_gradient_is_that_of_the_smoothed_value(seed):
    dual = Dual(Split(adp.Process(**random_keys(seed))))
    point, way = np.random.default_rng(seed).uniform(0.1, 0.3, (2, *dual.origin.shape))
    slope = (dual.evaluate(point, 0.5)[1] * way).sum()
    above, below = (dual.evaluate(point + step * way, 0.5)[0] for step in (1e-4, -1e-4))
    assert (above - below) / 2e-4 == pytest.approx(slope, rel=1e-2, abs=1e-4)


def seats(count, fares, **keys):
    events = {
        f"fare {fare}": {"rate": rate, "takes": "seats", "reward": fare, "optional": True}
        for fare, rate in fares.items()
    }
    return {"queues": {"seats": {"start": count, "cap": count}}, "events": events} | keys


@pytest.mark.parametrize("clock", ["steps", "continuous"])
@pytest.mark.parametrize(
    "ends", [{"horizon": 20}, {"discount": 0.9}, {"horizon": 20, "discount": 0.9}]
)
def test_the_table_of_a_single_queue_is_exact(clock, ends):
    keys = seats(5, {100: 0.5, 300: 0.2}, clock=clock, **ends)
    optimum = optimum_by_hand(**keys)
    process = adp.Process(**keys)
    assert optimum - 1e-6 <= table_bound(process, Job()) <= optimum * 1.0002
    assert optimum - 1e-6 <= table_bound(process) <= optimum * 1.05


@pytest.mark.parametrize("ends", [{"discount": 0.9}, {"horizon": 6, "discount": 0.7}])
def test_a_polynomial_of_full_degree_is_exact_for_a_single_queue(ends):
    keys = seats(2, {100: 0.5, 300: 0.2}, clock="steps", **ends)
    keys["events"]["cancel"] = {"rate": 0.2, "adds": "seats", "reward": -50}
    assert lp_bound(adp.Process(**keys), 2) == pytest.approx(optimum_by_hand(**keys), rel=1e-5)


def test_the_bound_holds_though_the_stationary_tables_are_unsolved(monkeypatch):
    monkeypatch.setattr(stationary, "_MOST_NEWTON_STEPS", 0)
    keys = seats(40, {100: 0.5}, clock="steps", discount=0.99)
    monkeypatch.setattr(timeline, "TUNING", SeparableTuning(most_early_steps=1))
    assert table_bound(adp.Process(**keys)) >= optimum_by_hand(**keys)


def test_the_error_of_long_time_steps_is_added_to_the_bound(monkeypatch):
    """Arrivals make the value convex in the time left, so Euler's steps fall short of it."""
    monkeypatch.setattr(timeline, "TUNING", SeparableTuning(fewest_steps=1))
    queues = {"stock": {"cap": 3, "holding_cost": -1}}
    events = {"arrive": {"rate": 0.2, "adds": "stock"}}
    optimum = optimum_by_hand(queues, events, horizon=2)
    assert optimum <= table_bound(adp.Process(queues, events, horizon=2)) <= 1.2 * optimum


def test_the_fluid_lp_fills_the_seats_from_the_highest_fare_down():
    process = adp.Process(**seats(5, {100: 0.5, 300: 0.2}, horizon=20))
    plan = solve_fluid(process, Job())
    assert plan.bound == pytest.approx(4 * 300 + 100)
    assert plan.rule.marginal_values(process, process.start) == pytest.approx([100])


def test_wrong_duals_only_loosen_the_fluid_bound():
    for seed in range(4):
        process = adp.Process(**random_keys(seed))
        program = FluidProgram(process, stretches=2)
        solution = LinearProgram(program.model()).solve()
        assert program.bound(solution.duals) == pytest.approx(solution.objective)
        for row in range(0, len(solution.duals), 3):
            for change in (-1, 1):
                duals = solution.duals + change * (np.arange(len(solution.duals)) == row)
                assert program.bound(duals) >= solution.objective - 1e-9


def test_a_queue_without_a_cap_is_bounded_by_its_closed_form():
    assert table_bound(single_queue(0.5)) == pytest.approx(-1)
    assert -1 <= lp_bound(single_queue(0.5), 2) < -0.7


def test_a_table_that_stops_short_still_bounds_a_queue_that_outgrows_it():
    """600 units come in the mean, and a table ends after 256."""
    events = {"arrive": {"rate": 600, "adds": "stock"}}
    kept = adp.Process({"stock": {"final_value": 2}}, events, horizon=1)
    assert table_bound(kept) == pytest.approx(1200)
    costly = adp.Process({"stock": {"holding_cost": 1}}, events, horizon=1)
    assert -300 <= table_bound(costly) <= -190


@pytest.mark.parametrize("ends", [{"horizon": 1}, {"discount": 0.5}])
def test_a_queue_that_earns_beyond_its_table_proves_nothing(ends):
    events = {"arrive": {"rate": 600, "adds": "stock"}}
    events["rent"] = {"rate": 0.01, "per": "stock", "reward": 1}
    earning = adp.Process({"stock": {}}, events, **ends)
    assert table_bound(earning) == np.inf
    with pytest.raises(adp.InputError, match="Give it a cap"):
        separable_lp(earning, 1)


def test_a_rate_that_no_table_can_follow_proves_nothing():
    events = {
        "arrive": {"rate": 600, "adds": "fans"},
        "buy": {"rate": 0.01, "per": "fans", "takes": "seats", "reward": 1},
    }
    process = adp.Process({"fans": {"holding_cost": 1}, "seats": {"start": 9}}, events, horizon=1)
    assert table_bound(process) == np.inf


def test_whittles_bound_for_equal_machines():
    """Two repairers mend 2 machines in a unit of time, and each then works for 4."""
    queues = {f"m{at}": {"cap": 1, "start": 1, "holding_cost": -1} for at in range(20)}
    events = {f"break {name}": {"rate": 0.25, "takes": name} for name in queues}
    events |= {f"mend {name}": {"rate": 1, "adds": name, "resource": "crew"} for name in queues}
    process = adp.Process(queues, events, servers={"crew": 2})
    assert 8 <= table_bound(process, Job()) <= 8.01
    assert solve_fluid(process, Job()).bound >= 8 - 1e-9
    assert complete_lp(process) == pytest.approx(8)


@pytest.mark.parametrize("ends", [{}, {"discount": 0.8}, {"horizon": 3}])
def test_a_fixed_fleet_is_bounded_by_the_cars_that_it_has(ends):
    queues = {"idle": {"start": 3, "cap": 3}, "busy": {"cap": 3}}
    events = {
        "hire": {"rate": 50, "takes": "idle", "adds": "busy", "reward": 1, "optional": True},
        "return": {"rate": 1, "per": "busy", "takes": "busy", "adds": "idle"},
    }
    process = adp.Process(queues, events, **ends)
    # Erlang's loss formula gives the average, since states with other totals are never reached.
    blocked = 50**3 / 6 / (1 + 50 + 50**2 / 2 + 50**3 / 6)
    optimum = optimum_by_hand(queues, events, **ends) if "horizon" in ends else None
    optimum = optimum or (adp.exact(process).profit if ends else 50 * (1 - blocked))
    for bound in (table_bound(process, Job(effort=0.01)), solve_fluid(process, Job()).bound):
        assert optimum - 1e-6 <= bound <= 1.1 * optimum
