"""What `LinearProgram` does whichever backend it has."""

import dataclasses

import numpy as np
import pyomo.core as pyo
import pytest
from numpy.testing import assert_allclose
from scipy.sparse import csr_array

from adp.errors import InputError
from adp.solvers.base import Approach, Solver, Status
from adp.solvers.errors import SolverError, SolverSetupError
from adp.solvers.highs import HighsBackend
from adp.solvers.program import LinearProgram


@pytest.fixture
def model():
    model = pyo.ConcreteModel()
    model.z = pyo.Var([3, 1, 2], bounds=(0, 10))
    model.a = pyo.Var()
    model.total = pyo.Objective(expr=sum(model.z.values()), sense=pyo.maximize)
    model.cap = pyo.Constraint([3, 1], rule=lambda m, k: 2 * m.z[k] <= k)
    model.last = pyo.Constraint(expr=model.z[2] + model.a <= 9)
    model.a.fix(4)
    return model


def spoil(monkeypatch, attempts, **changes):
    """Make HiGHS answer wrongly on these attempts. Returns the list of attempts made."""
    made, honest = [], HighsBackend.solve

    def solve(self, seconds, attempt, stop):
        solution = honest(self, seconds, attempt, stop)
        if self._lp.upper.max() != 10 or not self._lp.cost.any():  # An LP that checks a verdict.
            return solution
        made.append(attempt)
        return dataclasses.replace(solution, **changes) if attempt in attempts else solution

    monkeypatch.setattr(HighsBackend, "solve", solve)
    return made


def test_columns_follow_the_declaration_and_a_fixed_variable_keeps_its_value(model):
    program = LinearProgram(model, "highs")
    assert program.columns(model.a) == slice(3, 4)
    assert_allclose(program.optimum().values, [1.5, 0.5, 5, 4])


def test_deactivated_and_dropped_rows_move_the_later_ones_up(model):
    model.cap[3].deactivate()
    program = LinearProgram(model, "highs")
    assert (program.rows(model.cap), program.rows(model.last)) == (slice(0, 1), slice(1, 2))
    program.drop_rows([0])
    assert (program.rows(model.cap), program.rows(model.last)) == (slice(0, 0), slice(0, 1))
    with pytest.raises(IndexError):
        program.drop_rows([1])


def test_repeated_entries_of_a_row_are_summed(model):
    program = LinearProgram(model, "highs")
    program.add_rows(csr_array(([1.0, 3.0], [2, 2], [0, 2]), shape=(1, 4)), [-np.inf], [8.0])
    assert program.optimum().values[2] == pytest.approx(2)


@pytest.mark.parametrize(("entry", "limit"), [(np.nan, 1), (np.inf, 1), (1, np.nan), (1e30, 1)])
def test_an_unusable_row_is_refused_and_changes_nothing(model, entry, limit):
    program = LinearProgram(model, "highs")
    with pytest.raises(SolverError, match="units"):
        program.add_rows(csr_array([[entry, 0, 0, 0]], dtype=float), [-np.inf], [limit])
    assert program.row_count == len(program.optimum().duals) == 3


def test_a_model_that_is_no_lp_is_refused(model):
    model.square = pyo.Constraint(expr=model.z[1] ** 2 <= 1)
    with pytest.raises(SolverSetupError, match='"square" is not linear'):
        LinearProgram(model, "highs")
    model.square.deactivate()
    model.count = pyo.Var(within=pyo.Integers)
    with pytest.raises(SolverSetupError, match='"count" is not continuous'):
        LinearProgram(model, "highs")
    model.total.deactivate()
    with pytest.raises(SolverSetupError, match="0 active objectives"):
        LinearProgram(model, "highs")


@pytest.mark.parametrize(
    "changes",
    [
        {"status": Status.FAILED},
        {"status": Status.INFEASIBLE},
        {"values": np.array([1.501, 0.5, 5, 4])},
        {"values": np.array([-0.001, 0.5, 5, 4])},
        {"values": np.full(4, np.nan)},
    ],
)
@pytest.mark.parametrize("failures", [1, 2])
def test_a_wrong_answer_is_retried_cold(model, monkeypatch, changes, failures):
    made = spoil(monkeypatch, list(Approach)[:failures], **changes)
    program = LinearProgram(model, "highs")
    assert_allclose(program.optimum().values, [1.5, 0.5, 5, 4])
    assert made == list(Approach)[: failures + 1]


def test_a_lasting_failure_is_saved_and_raised(model, monkeypatch):
    spoil(monkeypatch, list(Approach), values=np.array([2.0, 0.5, 5, 4]))
    with pytest.raises(SolverError, match=r"breaks the LP's rows.*saved as .*failed\.mps"):
        LinearProgram(model, "highs").solve()


def test_the_check_is_relative_to_the_size_of_a_row(model, monkeypatch):
    model.last.set_value(1e9 * model.z[2] <= 5e9)
    made = spoil(monkeypatch, list(Approach), values=np.array([1.5, 0.5, 5 + 1e-9, 4]))
    LinearProgram(model, "highs").solve()
    assert made == [Approach.WARM]


def test_highs_solves_warm_and_with_a_limit_per_call():
    rng = np.random.default_rng(0)
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(150), bounds=(-1, 1))
    model.cost = pyo.Objective(expr=sum(model.x.values()))
    program = LinearProgram(model, Solver("highs", {"threads": 1}))
    program.add_rows(csr_array(rng.normal(size=(300, 150))), np.full(300, -np.inf), np.ones(300))
    first = program.optimum()
    program.drop_rows(np.flatnonzero(first.duals == 0))
    assert program.optimum().objective == pytest.approx(first.objective)
    highs = program._backend._highs
    assert highs.getInfo().simplex_iteration_count == 0
    spent = highs.getRunTime()
    program.optimum(time_limit=100)
    assert highs.getOptionValue("time_limit")[1] > 100 + spent / 2


@pytest.mark.parametrize(
    ("name", "cause"), [("a.txt", ".lp or .mps"), ("absent/a.lp", "cannot write here")]
)
def test_a_bad_place_for_the_lp(model, tmp_path, name, cause):
    with pytest.raises(SolverSetupError, match=cause):
        LinearProgram(model, "highs").write(tmp_path / name)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("solver", ["gurobi"], indirect=True)
def test_past_gurobis_restricted_licence(model, solver, capfd):
    from adp.solvers.gurobi import licence_is_restricted

    if not licence_is_restricted():
        pytest.skip("this Gurobi has a full licence")
    program = LinearProgram(model, solver)
    program.add_rows(csr_array(np.ones((2_500, 4))), np.zeros(2_500), np.full(2_500, np.inf))
    with pytest.raises(SolverSetupError, match=r"2,503 constraints.*restricted.*--solver highs"):
        program.solve()
    assert capfd.readouterr().out == ""


def test_what_an_lp_cannot_express_is_refused_until_it_is_deactivated(model):
    from pyomo.gdp import Disjunction

    for component in (
        pyo.SOSConstraint(var=model.z, sos=1),
        Disjunction(expr=[[model.z[1] <= 0], [model.z[2] <= 0]]),
    ):
        model.part = pyo.Block()
        model.part.extra = component
        with pytest.raises(InputError, match=r"part\.extra.*Only linear"):
            LinearProgram(model)
        model.part.deactivate()
        assert LinearProgram(model).solve().objective == pytest.approx(7)
        model.del_component("part")


def test_a_reference_adds_no_column_and_no_row(model):
    model.backwards = pyo.Reference([model.z[2], model.z[3]])
    model.again = pyo.Reference(model.cap[:])
    program = LinearProgram(model)
    assert (program.column_count, program.row_count) == (4, 3)
    solution = program.solve()
    assert_allclose(solution.values[program.columns(model.backwards)], [5, 1.5])
    assert_allclose(solution.values[program.columns(model.z[1])], [0.5])
    assert_allclose(solution.duals[program.rows(model.again)], [0.5, 0.5])


def test_a_variable_of_an_inactive_block_is_still_a_column(model):
    model.part = pyo.Block()
    model.part.y = pyo.Var(bounds=(0, 2))
    model.tie = pyo.Constraint(expr=model.z[2] <= model.part.y)
    model.part.deactivate()
    assert LinearProgram(model).solve().objective == pytest.approx(4)


def test_a_missing_value_is_named(model):
    model.price = pyo.Param(mutable=True)
    model.budget = pyo.Constraint(expr=model.price * model.z[1] <= 1)
    with pytest.raises(InputError, match='"budget" cannot be read'):
        LinearProgram(model)
    with pytest.raises(InputError, match="create_instance"):
        LinearProgram(pyo.AbstractModel())
