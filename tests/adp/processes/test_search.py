import json

import numpy as np
import pytest
from processes_by_hand import (
    criss_cross,
    crossing_flows,
    random_tables,
    single_queue,
    two_classes,
    two_classes_optimum,
)

import adp
from adp.core.pipeline import solve_alone
from adp.files.atomic import json_text
from adp.processes import methods
from adp.processes.basis import ProcessBasis
from adp.processes.evaluation import Care, evaluate
from adp.processes.priorities import priority_rule
from adp.processes.problem import ProcessProblem
from adp.processes.tuning import improvements, tune
from adp.runtime.job import Job
from adp.runtime.workers import open_workers

QUICK = Job(effort=0.03)


def greedy(process, degree, features=None, **options):
    problem = ProcessProblem(process)
    return solve_alone(problem, problem.request(degree=degree, features=features, **options), QUICK)


def test_the_simulator_agrees_with_the_closed_form_of_a_priority_queue():
    run = adp.simulate(two_classes(), "c-mu", events=1e6, workers=1)
    assert abs(run.profit - two_classes_optimum()) < 2 * run.profit_error < 0.01
    assert run.evaluation.queue_lengths.mean[0] == pytest.approx(0.25, rel=0.03)
    assert run.evaluation.event_rates.mean == pytest.approx([0.4, 0.36] * 2, rel=0.02)
    assert "costs 1.1" in run.summary


@pytest.mark.slow
def test_the_seed_alone_decides_the_result():
    def profit(seed, workers):
        with open_workers(workers) as pool:
            job, process = Job(seed, pool, effort=0.02), criss_cross(0.6, 1)
            rule = tune(
                process,
                next(improvements(process, priority_rule(process, "c-mu"), job))[-1],
                0,
                job,
            )
            return evaluate(process, rule, job, care=Care(1e6, 0.002)).profit

    assert profit(1, 1) == profit(1, 2) != profit(2, 1)


def test_an_unstable_rule_is_reported_and_has_no_profit():
    run = adp.simulate(crossing_flows(), "last-buffer-first", events=1e6, workers=1)
    assert (run.status, run.stable) == ("unstable", False)
    assert json.loads(json_text(run.to_json()))["profit"] is None
    assert "unstable" in run.summary


def test_a_process_that_comes_to_rest_earns_what_it_does_there():
    store = adp.Process({"a": {"holding_cost": 2, "cap": 3}}, {"fill": {"rate": 1, "adds": "a"}})
    assert adp.simulate(store, events=1e4, workers=1).profit == pytest.approx(-6)
    assert adp.solve(store, workers=1).profit == pytest.approx(-6)


@pytest.mark.parametrize("name", ["help-desk", "priced-stock"])
def test_a_small_process_is_solved_to_its_optimum(name):
    result = adp.solve(name, workers=1)
    assert result.status == "converged"
    assert result.profit == pytest.approx(adp.exact(name).profit)
    assert 0 <= result.gap < 1e-5
    assert result.profit > result.baselines["threshold"] > 0.95 * result.profit


def test_a_higher_degree_tightens_the_bound_on_a_box():
    process = adp.load_process("help-desk").changed(queue_cap=6)
    optimum, results = (
        adp.exact(process).profit,
        [greedy(process, d, states="box") for d in (1, 2, 4)],
    )
    bounds = [result.upper_bound for result in results]
    assert bounds[0] > bounds[1] > bounds[2] >= optimum >= max(r.profit for r in results) - 1e-9
    assert bounds[2] < 1.02 * optimum


def test_the_gradient_oracle_reaches_the_same_value_and_certifies_nothing():
    process = adp.load_process("help-desk").changed(queue_cap=6)
    climbed, searched = (greedy(process, 2, oracle=name) for name in ("gradient", "exhaustive"))
    assert climbed.master_value == pytest.approx(searched.upper_bound, rel=0.01)
    assert climbed.upper_bound is None


def test_sampled_states_give_a_policy_near_the_optimum():
    result = greedy(adp.load_process("priced-stock"), 2, states="sampled")
    assert 0.98 * 10.8925 < result.profit < 10.8926 < result.upper_bound


def test_own_features_count_as_formulas_and_as_functions():
    process = adp.Process(*random_tables(1)).changed(queue_cap=3)
    products = ["a^2", "a * b", "min(b, 1)"]
    functions = [lambda q: q["a"] ** 2, lambda q: q["a"] * q["b"], lambda q: np.minimum(q["b"], 1)]
    plain, typed, coded = (
        greedy(process, 1, own, states="box") for own in (None, products, functions)
    )
    assert typed.upper_bound == pytest.approx(coded.upper_bound)
    assert adp.exact(process).profit <= typed.upper_bound < plain.upper_bound - 1e-3


@pytest.mark.parametrize(("degree", "limit"), [(2, 1000), (3, 5)])
def test_a_basis_gives_its_rule_the_differences_of_its_bias(degree, limit):
    process, random = criss_cross(0.6, 1), np.random.default_rng(0)
    basis, states = (
        ProcessBasis(process, degree, [], np.full(3, limit)),
        random.integers(1, 6, (30, 3)),
    )
    weights = random.normal(size=basis.size)
    found = basis.rule(weights, states).scores(process, states)
    assert found == pytest.approx(basis.changes(states) @ weights, abs=1e-9)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"features": "job^2"}, 'no queue "job". Did you mean "jobs"'),
        ({"features": "log(jobs)"}, "undefined or too large at jobs = 0"),
        ({"features": "jobs.real"}, "not arithmetic"),
        ({"features": "open('x')"}, "not arithmetic"),
        ({"features": [lambda q: q[0]]}, "it failed"),
        ({"features": [3]}, "Give a formula"),
        ({"features": ["jobs"] * 600}, "the limit is 500"),
        ({"basis": "ridge"}, "for markets"),
        ({"radii": "0,1"}, "does not apply to a process"),
    ],
)
def test_a_bad_request_is_refused(options, message):
    with pytest.raises(adp.InputError, match=message):
        adp.solve(single_queue(), **options)


def test_a_resumed_run_repeats_no_simulation(tmp_path, monkeypatch):
    first = adp.solve("priced-stock", out=tmp_path, workers=1)
    monkeypatch.delattr("adp.processes.resuming.evaluate")
    second = adp.solve("priced-stock", out=tmp_path, resume=True, workers=1)
    assert (second.profit, second.baselines) == (first.profit, first.baselines)
    assert "The price of sell" in (tmp_path / "report.html").read_text()
    with pytest.raises(adp.InputError, match="other settings"):
        adp.solve("priced-stock", out=tmp_path, resume=True, scale=2)


def test_a_run_with_no_time_still_has_a_policy_and_a_bound():
    result = adp.solve(criss_cross(0.6, 1), time_limit=1e-3, workers=1)
    assert result.status == "time_limit"
    assert result.profit >= max(result.baselines.values())
    assert result.upper_bound >= -2.829


@pytest.mark.slow
def test_tuning_beats_the_usual_rules_where_one_of_them_is_unstable(monkeypatch):
    monkeypatch.setattr(methods, "first_box", lambda *_: None)
    problem = ProcessProblem(crossing_flows())
    result = problem.solve(problem.request(), Job(effort=0.15))
    assert result.baselines["last-buffer-first"] == -np.inf
    optimum = adp.exact(crossing_flows(), queue_cap=18).profit
    assert result.upper_bound > result.profit > (max(result.baselines.values()) + optimum) / 2
