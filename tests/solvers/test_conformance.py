"""One suite that every backend passes."""

import itertools
import os
import re
import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import highspy
import numpy as np
import pyomo.core as pyo
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import linprog
from scipy.sparse import csr_array, random_array

from adp.solvers.base import Solver, Status
from adp.solvers.errors import SolverError, SolverSetupError
from adp.solvers.program import LinearProgram
from adp.solvers.registry import require

INF = np.inf


def workshop(sign=1):
    """Maximise 3x + 5y + 7, or minimise its negative. The optimum is x = 2, y = 6."""
    model = pyo.ConcreteModel()
    model.make = pyo.Var(["x", "y"], bounds=(0, None))
    model.unused = pyo.Var(bounds=(2, 5))
    x, y = model.make.values()
    sense = pyo.maximize if sign > 0 else pyo.minimize
    model.profit = pyo.Objective(expr=sign * (3 * x + 5 * y + 7), sense=sense)
    model.plant = pyo.ConstraintList()
    model.plant.add(x <= 4)
    model.plant.add(2 * y + 1 <= 13)
    model.assembly = pyo.Constraint(expr=-3 * x - 2 * y >= -18)
    return model


def box(cost, low=-1.0, high=1.0):
    """Minimise cost·x over a box, with no rows."""
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(len(cost)), bounds=(low, high))
    model.cost = pyo.Objective(expr=pyo.quicksum(c * model.x[k] for k, c in enumerate(cost)))
    return model


def add(program, rows, lower, upper):
    program.add_rows(csr_array(np.array(rows, float)), np.array(lower), np.array(upper))


def hard_program(solver):
    """An LP that takes every solver many seconds, within Gurobi's restricted size."""
    rng = np.random.default_rng(0)
    program = LinearProgram(box(rng.normal(size=1_999)), solver)
    matrix = random_array((2_000, 1_999), density=0.01, rng=rng, data_sampler=rng.standard_normal)
    program.add_rows(matrix.tocsr(), np.full(2_000, -INF), rng.random(2_000))
    return program


@pytest.mark.parametrize("sign", [1, -1])
def test_optimum_and_duals_in_the_models_own_sense(solver, sign, capfd):
    model = workshop(sign)
    program = LinearProgram(model, solver)
    solution = program.solve()
    assert solution.status is Status.OPTIMAL
    assert solution.objective == pytest.approx(sign * 43)
    assert_allclose(solution.values[program.columns(model.make)], [2, 6])
    assert 2 <= solution.values[program.columns(model.unused)].item() <= 5
    assert_allclose(solution.duals[program.rows(model.plant)], [0, sign * 1.5], atol=1e-9)
    assert_allclose(solution.duals[program.rows(model.assembly)], [-sign])
    assert capfd.readouterr() == ("", "")


def test_duals_of_equal_ranged_free_and_empty_rows(solver):
    program = LinearProgram(box([2, 3, -5], -10, 10), solver)
    rows = [[1, 1, 1], [1, 0, 0], [0, 0, 0], [0, 2, 0], [0, 0, 4]]
    add(program, rows, [-INF, 1, -1, 2, -8], [INF, 1, 1, 6, 8])
    solution = program.optimum()
    assert_allclose(solution.values, [1, 1, 2])
    assert_allclose(solution.duals, [0, 2, 0, 1.5, -1.25], atol=1e-9)
    program.drop_rows([3, 0])
    assert_allclose(program.optimum().duals, [2, 0, -1.25], atol=1e-9)


def test_a_model_with_no_rows(solver):
    solution = LinearProgram(box([1, -2]), solver).optimum()
    assert solution.objective == pytest.approx(-3)
    assert solution.duals.shape == (0,)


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


def test_rounds_of_added_and_dropped_rows_match_a_fresh_solve(solver):
    rng = np.random.default_rng(1)
    cost = rng.normal(size=8)
    program = LinearProgram(box(cost), solver)
    matrix, upper = np.empty((0, 8)), np.empty(0)
    for _ in range(5):
        new, limits = rng.normal(size=(12, 8)), rng.random(12)
        add(program, new, np.full(12, -INF), limits)
        matrix, upper = np.vstack([matrix, new]), np.concatenate([upper, limits])
        solution = program.optimum()
        fresh = linprog(cost, matrix, upper, bounds=(-1, 1))
        # Far tighter than the eight digits of CBC's solution file.
        assert_allclose(solution.values, fresh.x, rtol=0, atol=1e-11)
        assert_allclose(solution.duals, fresh.ineqlin.marginals, atol=1e-6)
        dropped = rng.choice(len(upper), 5, replace=False)
        program.drop_rows(dropped)
        matrix, upper = np.delete(matrix, dropped, axis=0), np.delete(upper, dropped)
        assert program.row_count == len(upper)


def test_a_row_violated_by_less_than_the_usual_tolerance_still_binds(solver):
    program = LinearProgram(box([-1, -2], 0, 0.25), solver)
    program.optimum()
    add(program, [[1, 1]], [-INF], [0.5 - 3e-8])
    assert program.optimum().values.sum() == pytest.approx(0.5 - 3e-8, abs=3e-9, rel=0)


def test_time_limit(solver):
    program = hard_program(solver)
    assert program.optimum(time_limit=0).status is Status.TIME_LIMIT
    assert program.optimum(time_limit=0.05).status is Status.TIME_LIMIT
    # The limit was for that call only, and the time spent is not charged to this one.
    program.drop_rows(np.arange(1, program.row_count))
    assert program.optimum().status is Status.OPTIMAL


@pytest.mark.parametrize("solver", ["highs", "gurobi"], indirect=True)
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


@pytest.mark.parametrize("solver", ["highs", "gurobi"], indirect=True)
def test_a_long_solve_can_be_asked_to_stop(solver):
    asked = itertools.count()
    solution = hard_program(solver).optimum(stop=lambda: next(asked) > 5)
    assert solution.status is Status.TIME_LIMIT


def test_programs_in_several_threads(solver):
    def best(sign):
        return LinearProgram(workshop(sign), solver).optimum().objective

    with ThreadPoolExecutor(4) as pool:
        assert_allclose(list(pool.map(best, [1, -1, 1, -1])), [43, -43, 43, -43])


def test_optimum_saves_an_infeasible_lp_and_says_where(solver):
    program = LinearProgram(workshop(), solver)
    add(program, [[1, 1, 0]], [100], [INF])
    with pytest.raises(SolverError, match="infeasible, also from a cold start") as caught:
        program.optimum()
    saved = re.search(r"saved as (.*\.mps)", str(caught.value))[1]
    assert resolved(saved).getModelStatus() == highspy.HighsModelStatus.kInfeasible


def resolved(path):
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(str(path))
    highs.run()
    return highs


@pytest.mark.parametrize("name", ["model.lp", "model.MPS"])
def test_a_written_file_holds_the_added_rows(solver, name, tmp_path, capfd):
    program = LinearProgram(workshop(), solver)
    add(program, [[0, 3, 0]], [1], [9])
    (tmp_path / name).write_text("old")
    program.write(tmp_path / name)
    assert list(tmp_path.iterdir()) == [tmp_path / name]
    assert capfd.readouterr().out == ""
    copy = (tmp_path / name).rename(tmp_path / name.lower())
    assert resolved(copy).getObjectiveValue() == pytest.approx(3 * 4 + 5 * 3 + 7)


def test_options_reach_the_solver(solver, tmp_path, capfd):
    trace = tmp_path / "trace.txt"
    key = {"highs": "log_file", "gurobi": "logfile", "glpk": "log"}.get(solver)
    if solver == "cbc":  # it reads options before the LP, so none of them can leave a file
        rng = np.random.default_rng(2)
        program = LinearProgram(box(rng.normal(size=40)), Solver(solver, {"maxIterations": 9}))
        add(program, rng.normal(size=(80, 40)), np.full(80, -INF), rng.random(80))
        with pytest.raises(SolverError, match="no answer"):
            program.solve()
    else:
        LinearProgram(workshop(), Solver(solver, {key: str(trace)})).optimum()
        assert "optimal" in trace.read_text().lower()
    assert capfd.readouterr().out == ""


def test_a_bad_option_is_refused_by_name(solver, capfd):
    key = {"highs": "presolve", "gurobi": "Method", "glpk": "tmlim", "cbc": "maxIterations"}[solver]
    with pytest.raises(SolverSetupError, match="frobnicate"):
        require(Solver(solver, {"frobnicate": 3}))
    with pytest.raises(SolverSetupError, match="banana"):
        LinearProgram(workshop(), Solver(solver, {key: "banana"}))
    assert capfd.readouterr().out == ""
