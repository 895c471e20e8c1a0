"""A saved LP, as each solver's own reader takes it."""

import gc
import re
import subprocess

import highspy
import pyomo.core as pyo
import pytest
from programs import INF, add, box, workshop

from adp.solvers.program import LinearProgram


def value_read_by(solver, path):
    if solver == "highs":
        highs = highspy.Highs()
        highs.silent()
        assert highs.readModel(str(path)) != highspy.HighsStatus.kError
        highs.run()
        assert highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
        return highs.getObjectiveValue()
    if solver == "gurobi":
        import gurobipy

        with gurobipy.Env(params={"OutputFlag": 0}) as env, gurobipy.read(str(path), env) as model:
            model.optimize()
            return model.ObjVal
    answer = path.with_suffix(".answer")
    words = ["cbc", path, "solve", "solution", answer]
    if solver == "glpk":
        words = ["glpsol", "--lp" if path.suffix == ".lp" else "--freemps", path, "-o", answer]
    log = subprocess.run(words, check=True, capture_output=True, text=True).stdout
    assert "invalid" not in log.lower()
    pattern = r"OPTIMAL\s+Objective:.*= (\S+)|Optimal - objective value (\S+)"
    return float("".join(re.search(pattern, answer.read_text()).groups("")))


def with_added_rows():
    program = LinearProgram(workshop())
    add(program, [[0, 3, 0], [1, 1, 1], [0, 0, 0]], [1, -INF, -1], [9, INF, 1])
    return program, 3 * 4 + 5 * 3 + 7, -1


def with_awkward_names_and_bounds():
    model = pyo.ConcreteModel()
    model.free = pyo.Var(bounds=(None, -2))
    model.inflow = pyo.Var(["a b", "a-b", "é", "x" * 300, "p,1"], bounds=(-3, -1))
    model.e1 = pyo.Var()
    model.end = pyo.Var(bounds=(-4, 0))
    model.cost = pyo.Objective(expr=sum(model.inflow.values()) - model.free + model.e1 + model.end)
    model.st = pyo.Constraint(expr=model.e1 == -1 / 3)
    model.objective = pyo.Constraint(expr=model.free + model.e1 <= 5)
    return LinearProgram(model), -15 + 2 - 1 / 3 - 4, 1


def with_no_rows():
    return LinearProgram(box([1, 0, -2])), -3, 1


@pytest.mark.parametrize("suffix", [".lp", ".mps"])
@pytest.mark.parametrize("case", [with_added_rows, with_awkward_names_and_bounds, with_no_rows])
def test_every_solver_reads_the_same_lp(solver, case, suffix, tmp_path):
    program, value, sign_in_mps = case()
    program.write(tmp_path / f"model{suffix}")
    right = value * (sign_in_mps if suffix == ".mps" else 1)
    assert value_read_by(solver, tmp_path / f"model{suffix}") == pytest.approx(right)


@pytest.mark.parametrize(("name", "shape"), [("a.MPS", "{}[{}]"), ("a.lp", "{}({})")])
def test_columns_and_rows_keep_their_names(name, shape, tmp_path, capfd):
    program, _, _ = with_added_rows()
    gc.collect()
    program.drop_rows([0])
    (tmp_path / name).write_text("old")
    program.write(tmp_path / name)
    words = set(re.split(r"[\s:]+", (tmp_path / name).read_text()))
    assert {shape.format("make", "x"), shape.format("plant", 2), "assembly", "unused"} <= words
    assert shape.format("generated", 0) + "_upper" in words
    assert shape.format("plant", 1) not in words
    assert list(tmp_path.iterdir()) == [tmp_path / name]
    assert capfd.readouterr().out == ""
