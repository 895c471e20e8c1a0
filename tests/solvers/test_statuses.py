"""Every backend, driven into every status."""

import itertools
import os
import signal
import threading

import numpy as np
import pyomo.core as pyo
import pytest
from programs import INF, add, box, hard_program, workshop
from scipy.optimize import linprog

from adp.solvers import generic, highs
from adp.solvers.base import Solver, Status
from adp.solvers.errors import SolverError
from adp.solvers.program import LinearProgram

#: Solvers that are sent each LP as a file take a second or more over these tests.
slow_from_files = pytest.mark.parametrize(
    "solver",
    ["highs", "gurobi", *(pytest.param(name, marks=pytest.mark.slow) for name in ("glpk", "cbc"))],
    indirect=True,
)


def test_infeasible_until_the_row_is_dropped(solver):
    program = LinearProgram(workshop(), solver)
    add(program, [[1, 1, 0]], [100], [INF])
    solution = program.solve()
    assert solution.status is Status.INFEASIBLE
    assert np.isnan([solution.objective, *solution.values, *solution.duals]).all()
    program.drop_rows([3])
    assert program.solve().objective == pytest.approx(43)


def test_unbounded_until_a_row_is_added(solver):
    program = LinearProgram(box([-1, -1], 0, None), solver)
    assert program.solve().status is Status.UNBOUNDED
    add(program, [[1, -1]], [-INF], [1])
    assert program.solve().status is Status.UNBOUNDED
    add(program, [[0, 1]], [-INF], [2])
    assert program.solve().objective == pytest.approx(-5)


@slow_from_files
def test_time_limit(solver):
    program = hard_program(solver)
    assert program.optimum(time_limit=0).status is Status.TIME_LIMIT
    assert program.optimum(time_limit=0.05).status is Status.TIME_LIMIT
    # The limit was for that call only, and the time spent is not charged to this one.
    program.drop_rows(np.arange(1, program.row_count))
    assert program.optimum().status is Status.OPTIMAL


@slow_from_files
def test_ctrl_c_stops_a_long_solve_and_leaves_the_program_usable(solver, capfd):
    program = hard_program(solver)
    press = threading.Timer(0.1, os.kill, (os.getpid(), signal.SIGINT))
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            press.start()
            program.solve()
    finally:
        press.cancel()
        signal.signal(signal.SIGINT, before)
    # Had the solve run on to its end, this one would find the optimum waiting.
    assert program.solve(time_limit=0.05).status is Status.TIME_LIMIT
    program.drop_rows(np.arange(1, program.row_count))
    assert program.solve().status is Status.OPTIMAL
    assert capfd.readouterr().out == ""


@slow_from_files
def test_a_long_solve_can_be_asked_to_stop(solver):
    asked = itertools.count()
    solution = hard_program(solver).optimum(stop=lambda: next(asked) > 5)
    assert solution.status is Status.TIME_LIMIT


def test_a_free_direction_without_a_feasible_point_is_infeasible(solver):
    program = LinearProgram(box([0, -2, -1], 0, None), solver)
    add(program, [[-2, -1, 2], [-1, 0, 2], [1, 2, -2]], [-INF] * 3, [0, 0, -1])
    assert program.solve().status is Status.INFEASIBLE


def test_limits_that_cross_and_rows_that_are_empty(solver):
    assert LinearProgram(box([1], 2, 1), solver).solve().status is Status.INFEASIBLE
    for entry, lower, upper in ((1, 0.5, 0.25), (0, 1, INF)):
        program = LinearProgram(box([1]), solver)
        add(program, [[entry]], [lower], [upper])
        assert program.solve().status is Status.INFEASIBLE


def test_a_model_with_no_variable(solver):
    model = pyo.ConcreteModel()
    model.cost = pyo.Objective(expr=7)
    assert LinearProgram(model, solver).solve().objective == 7


@slow_from_files
def test_small_whole_number_programs_get_the_status_that_duality_gives(solver):
    rng, met = np.random.default_rng(3), set()
    for _ in range(14):
        cost, rows, limits = (rng.integers(-2, 3, shape) for shape in (3, (3, 3), 3))
        program = LinearProgram(box(cost.tolist(), 0, None), solver)
        add(program, rows, [-INF] * 3, limits)
        primal, dual = (
            linprog([0, 0, 0], a, b).success for a, b in ((rows, limits), (-rows.T, cost))
        )
        right = "infeasible" if not primal else "optimal" if dual else "unbounded"
        assert program.solve().status == right
        met.add(right)
    assert len(met) == 3


@slow_from_files
def test_the_solvers_own_time_limit(solver):
    option = {"highs": "time_limit", "gurobi": "TimeLimit", "cbc": "sec", "glpk": "tmlim"}[solver]
    program = hard_program(Solver(solver, {option: 1 if solver == "glpk" else 0.1}))
    assert program.solve().status is Status.TIME_LIMIT


@pytest.mark.parametrize("solver", ["glpk"], indirect=True)
@pytest.mark.parametrize("start", ["feasible", "infeasible"])
def test_the_point_at_which_glpk_is_stopped_is_no_verdict(solver, start, monkeypatch):
    monkeypatch.setattr(generic.GenericBackend, "check", lambda *_: "")
    program = LinearProgram(box([-1, -1], 0, 9), Solver(solver, {"tmlim": 0, "std": True}))
    add(program, [[1, 2], [2, 1]], [-INF if start == "feasible" else 3] * 2, [6, 6])
    assert program.solve().status is Status.TIME_LIMIT


@pytest.mark.parametrize("solver", ["highs", "gurobi", "cbc"], indirect=True)
def test_a_limit_on_iterations_is_a_failure(solver):
    options = {
        "highs": {"simplex_iteration_limit": 5, "ipm_iteration_limit": 1},
        "gurobi": {"IterationLimit": 5, "Method": 1},
        "cbc": {"maxIterations": 9},
    }
    rng = np.random.default_rng(2)
    program = LinearProgram(box(rng.normal(size=40)), Solver(solver, options[solver]))
    add(program, rng.normal(size=(80, 40)), np.full(80, -INF), rng.random(80))
    with pytest.raises(SolverError, match="no answer"):
        program.solve()


@pytest.mark.parametrize("method", ["ipm", "pdlp"])
def test_every_method_of_highs_can_be_stopped(method, capfd):
    asked = itertools.count()
    program = hard_program(Solver("highs", {"solver": method}))
    assert program.solve(stop=lambda: next(asked) > 2).status is Status.TIME_LIMIT
    assert capfd.readouterr().out == ""


@pytest.mark.slow
def test_a_long_first_order_solve_comes_back_from_its_process(monkeypatch, capfd):
    monkeypatch.setattr(highs, "_SECONDS_BEFORE_CHILD", 1e-9)
    solution = LinearProgram(workshop(), Solver("highs", {"solver": "pdlp"})).solve()
    assert solution.objective == pytest.approx(43)
    assert capfd.readouterr().out == ""
