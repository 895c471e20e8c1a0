"""A builder's model, changed in Pyomo, then solved by constraint generation in one call."""

from dataclasses import replace

import numpy as np
import pyomo.core as pyo
import pytest
from markets import ring

import adp
from adp import models
from adp.solvers.program import LinearProgram
from adp.toolkit import FiniteMDP, built_models, solve_model


@pytest.fixture(scope="module")
def link():
    return adp.fluid(replace(adp.load_market("link-linear"), queue_cap=12))


@pytest.fixture(scope="module")
def optimum(link):
    return adp.exact(link.market).profit


def quartic(link):
    return models.bias_lp(models.polynomial_basis(link, 12, 4))


def test_the_exact_lp_reaches_the_optimum_and_then_stands_alone(link, optimum):
    model = models.exact_lp(link)
    result = solve_model(model)
    assert (result.status, result.value_is_bound, result.warnings) == ("converged", True, ())
    assert [result.value, result.upper_bound] == pytest.approx([optimum] * 2, abs=1e-5)
    assert pyo.value(model.total_gain) == pytest.approx(result.objective)
    assert LinearProgram(model).solve().objective == pytest.approx(result.objective, abs=1e-5)


def test_every_solver_keeps_to_the_users_rows(link, solver):
    model = models.fluid_lp(link.market, tangents=2)
    model.road = pyo.Constraint(expr=model.flow[0] <= 0.7)
    assert solve_model(model, solver=solver).value == pytest.approx(2.52, abs=1e-5)


def test_the_policy_earns_the_optimum(link, optimum):
    policy = solve_model(models.exact_lp(link)).policy
    assert adp.simulate(link.market, policy).profit == pytest.approx(optimum, abs=0.01)


def test_a_row_on_the_weights_gives_the_bound_of_the_smaller_basis(link):
    model = quartic(link)
    model.quadratic = pyo.Constraint([2, 3], rule=lambda m, k: m.weight[k] == 0)
    result = solve_model(model)
    smaller = models.bias_lp(models.polynomial_basis(link, 12, 2))
    assert result.upper_bound == pytest.approx(solve_model(smaller).upper_bound, abs=1e-5)
    assert (result.value_is_bound, *result.weights[2:]) == (True, 0, 0)


def test_a_penalty_shrinks_the_weights_and_leaves_a_looser_bound(link):
    plain, model = solve_model(quartic(link)), quartic(link)
    model.size = pyo.Var(range(4))
    model.sizes = pyo.Constraint(
        range(4), [-1, 1], rule=lambda m, k, s: m.size[k] >= s * m.weight[k]
    )
    model.total_gain.expr += 0.5 * sum(model.size.values())
    result = solve_model(model)
    assert abs(result.weights).sum() < abs(plain.weights).sum()
    assert plain.upper_bound < result.upper_bound < result.value
    assert not result.value_is_bound and "no longer the bound" in result.warnings[0]
    assert pyo.value(model.size[1]) == pytest.approx(abs(result.weights[1]), abs=1e-5)


def test_a_fixed_gain_leaves_the_weights_to_the_users_objective(link):
    model = quartic(link)
    allowed = solve_model(model).objective + 0.1
    model.gain[0].fix(allowed)
    model.total_gain.deactivate()
    model.steep = pyo.Objective(expr=model.weight[1], sense=pyo.maximize)
    result = solve_model(model)
    assert result.status == "converged"
    assert result.upper_bound == pytest.approx(link.value + allowed * model.basis.sizes.loss)


def test_a_reward_in_the_objective_voids_its_value(link, optimum):
    model = quartic(link)
    model.total_gain.expr -= 1
    result = solve_model(model)
    assert result.value < optimum <= result.upper_bound
    assert not result.value_is_bound and "void" in result.warnings[0]


def test_cluster_rows_that_are_switched_off_cannot_fake_a_bound():
    basis = models.cluster_basis(adp.fluid(ring(4)))
    whole, model = solve_model(models.cluster_lp(basis), tolerance=1e-4), models.cluster_lp(basis)
    assert (whole.status, whole.value_is_bound, whole.cap) == ("converged", True, None)
    model.row.deactivate()
    result = solve_model(model, tolerance=1e-4)
    assert not result.value_is_bound
    assert result.upper_bound >= whole.upper_bound - 1e-3


def test_a_capacity_in_the_fluid_program_matches_its_closed_form(link):
    model = models.fluid_lp(link.market, tangents=2)
    assert solve_model(model).value == pytest.approx(3.125, abs=1e-5)
    model.road = pyo.Constraint(expr=model.flow[0] <= 0.7)
    result = solve_model(model)
    assert result.value == pytest.approx(0.7 * (5 - 2 * 0.7), abs=1e-5)
    assert (result.value_is_bound, result.upper_bound) == (False, pytest.approx(3.125))


def test_a_users_mdp_gives_the_rows_of_a_master_lp():
    walk = [[0.5, 0.5, 0], [0.5, 0, 0.5], [0, 0.5, 0.5]]
    mdp, model = FiniteMDP([walk], [0, 3, 6], [[0], [1], [2]]), models.master_lp(1)
    assert solve_model(model, mdp).upper_bound == pytest.approx(3, abs=1e-5)
    model.weight[0].fix(0)
    assert solve_model(model, mdp).upper_bound == pytest.approx(6)
    with pytest.raises(adp.InputError, match=r"master_lp\(1, "):
        solve_model(models.master_lp(2), mdp)


def test_a_slack_in_the_starting_rows_is_named(link):
    model = quartic(link)
    model.slack = pyo.Var(bounds=(0, 1))
    model.row[1].set_value(model.row[1].body + model.slack >= model.row[1].lower)
    assert solve_model(model).warnings[0].startswith("slack was put into")


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda m: m.add_component("c", pyo.Constraint(expr=m.gain[0] <= -50)), "infeasible"),
        (lambda m: m.total_gain.set_value(-m.gain[0]), "unbounded"),
        (lambda m: m.total_gain.set_value(m.weight[0] ** 2), "not linear"),
        (lambda m: delattr(m, "basis"), "which rows this model lacks"),
    ],
)
def test_a_model_with_no_answer_is_refused_with_its_cause(link, change, cause):
    model = quartic(link)
    change(model)
    with pytest.raises(adp.InputError, match=cause):
        solve_model(model)


def test_a_time_limit_is_reported(link):
    result = solve_model(quartic(link), time_limit=1e-9)
    assert (result.status, result.value, result.upper_bound) == ("time_limit", None, None)
    assert np.size(result.weights) == 0 and "No point" in result.summary


@pytest.mark.parametrize("suffix", [".lp", ".mps"])
def test_the_saved_lp_names_its_columns_and_rows(link, tmp_path, suffix):
    model, path = quartic(link), tmp_path / f"own{suffix}"
    model.flat = pyo.Constraint(expr=model.weight[0] == 0)
    solve_model(model.clone(), solver=adp.Solver(write_to=path))
    text = path.read_text().replace("(", "[")
    assert all(name in text for name in ("weight[3", "gain[0", "flat", "row[1", "generated[0"))


@pytest.mark.parametrize(
    ("problem", "options"),
    [
        ("link-linear", {"degree": 2, "queue_cap": 5, "hindsight": False}),
        (FiniteMDP([[[0.5, 0.5, 0], [0.5, 0, 0.5], [0, 0.5, 0.5]]], [0, 3, 9]), {"degree": 1}),
        pytest.param("help-desk", {"degree": 2, "queue_cap": 4}, marks=pytest.mark.slow),
        pytest.param("workshop", {"degree": 2, "time_limit": 5}, marks=pytest.mark.slow),
    ],
)
def test_every_lp_that_solve_builds_is_solved_again_and_obeys_a_new_row(problem, options):
    models = built_models(problem, **options)
    assert models
    for model in models.values():
        free = solve_model(model, tolerance=1e-4)
        assert free.status == "converged"
        objective = next(model.component_data_objects(pyo.Objective))
        worse = free.objective + 0.5 * objective.sense
        model.own = pyo.Constraint(expr=objective.expr == worse)
        held = solve_model(model, tolerance=1e-4)
        assert held.objective == pytest.approx(worse)
        assert (held.value - free.value) * objective.sense > 0


@pytest.mark.slow
def test_a_built_lp_gives_the_value_that_solve_reports():
    options = {"degree": 2, "queue_cap": 3, "states": "box"}
    model = built_models("help-desk", **options)["scaled degree 2, on a box"]
    assert solve_model(model).value == pytest.approx(adp.solve("help-desk", **options).master_value)
