"""One suite that every backend passes."""

import re
from concurrent.futures import ThreadPoolExecutor

import highspy
import numpy as np
import pytest
from numpy.testing import assert_allclose
from programs import INF, add, box, workshop
from scipy.optimize import linprog

from adp.errors import InputError
from adp.solvers.base import Solver, Status
from adp.solvers.errors import SolverError, SolverSetupError
from adp.solvers.program import LinearProgram
from adp.solvers.registry import require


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


@pytest.mark.parametrize("solver", ["highs", "gurobi", "glpk"], indirect=True)
def test_options_reach_the_solver(solver, tmp_path, capfd):
    trace = tmp_path / "trace.txt"
    key = {"highs": "log_file", "gurobi": "logfile", "glpk": "log"}[solver]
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


@pytest.mark.parametrize("solver", ["highs", "gurobi", "glpk"], indirect=True)
def test_a_log_that_cannot_be_opened_is_refused(solver, tmp_path, capfd):
    key = {"highs": "log_file", "gurobi": "LogFile", "glpk": "log"}[solver]
    for place in (tmp_path / "missing" / "solver.log", tmp_path):
        with pytest.raises(SolverSetupError, match=re.escape(str(place))):
            require(Solver(solver, {key: str(place)}))
    assert capfd.readouterr().out == ""


@pytest.mark.parametrize("size", [1e-7, 1e-10, 1e-13, 1e-30])
def test_a_tiny_row_or_objective_keeps_its_meaning(solver, size):
    program = LinearProgram(box([-size, size], 0, 50), solver)
    add(program, [[size, 0], [0, 2 * size]], [-INF, 6 * size], [size, INF])
    solution = program.solve()
    assert_allclose(solution.values, [1, 3])
    assert_allclose([solution.objective / size, *solution.duals], [2, -1, 0.5], rtol=1e-6)


def test_a_limit_that_solvers_take_for_infinity(solver):
    program = LinearProgram(box([-1, 0], 0, None), solver)
    add(program, [[1, 0]], [-INF], [1e21])
    with pytest.raises(InputError, match=r"generated\[0\].*infinity"):
        program.solve()
    with pytest.raises(InputError, match=r"x\[0\].*infinity"):
        LinearProgram(box([-1], 0, 1e30), solver).solve()
    add(program, [[1, 1]], [-1e100], [4])
    assert program.solve().objective == pytest.approx(-4)
    with pytest.raises(InputError, match="1e20 or more"):
        add(program, [[1, 0]], [1e21], [INF])


@pytest.mark.parametrize(("cost", "entry"), [([-1, 0], -1e-13), ([0, -1], 1e-13)])
def test_a_tiny_entry_is_honoured_or_refused_where_it_matters(solver, cost, entry):
    def solved(high):
        program = LinearProgram(box(cost, 0, high), solver)
        add(program, [[1, entry]], [-INF], [1])
        return program.solve()

    assert solved(10).objective == pytest.approx(cost[0] + 10 * cost[1])
    with pytest.raises(InputError, match=r'entry for "x\[1\]"'):
        solved(1e15)
