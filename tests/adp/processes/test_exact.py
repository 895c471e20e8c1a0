from functools import cache

import pytest
from processes_by_hand import (
    criss_cross,
    optimum_by_hand,
    random_tables,
    single_queue,
    two_classes,
    two_classes_optimum,
)

import adp
from adp.processes.certificate import uncapped_bounds
from adp.runtime.job import Job

slow = pytest.mark.slow


@cache
def by_hand(seed, per=True):
    tables = random_tables(seed, per)
    return adp.Process(*tables), optimum_by_hand(*tables)


@pytest.mark.parametrize("seed", [*range(6), *(pytest.param(n, marks=slow) for n in range(6, 20))])
def test_the_optimum_is_that_of_an_independent_value_iteration(seed):
    process, optimum = by_hand(seed)
    result = adp.exact(process)
    assert result.status == "converged"
    assert result.profit == pytest.approx(optimum, abs=1e-6)
    assert result.lower_bound - 1e-7 <= optimum <= result.upper_bound + 1e-7


@pytest.mark.parametrize("method", ["value-iteration", "lp"])
@pytest.mark.parametrize("seed", range(2))
def test_every_method_finds_it(method, seed):
    process, optimum = by_hand(seed)
    result = adp.exact(process, method=method)
    assert (result.profit, result.upper_bound) == pytest.approx((optimum, optimum), abs=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_the_simulator_finds_what_the_optimal_policy_earns(seed):
    process, optimum = by_hand(seed)
    run = adp.simulate(process, adp.exact(process).policy, events=3e5, workers=1)
    assert abs(run.profit - optimum) < 2.5 * run.profit_error + 1e-6 < 0.1


@pytest.mark.parametrize("seed", [0, 1, *(pytest.param(n, marks=slow) for n in range(2, 8))])
def test_no_bound_is_below_the_optimum(seed):
    process, optimum = by_hand(seed, per=False)
    bounds = [found.bound for found in uncapped_bounds(process, Job(effort=0.2))]
    assert optimum - 1e-7 <= min(bounds) <= bounds[0] < float("inf")


@pytest.mark.parametrize(
    ("arrivals", "third", "jobs"),
    [
        (0.3, 1.5, 0.671),
        (0.3, 1, 0.843),
        pytest.param(0.6, 1.5, 2.084, marks=slow),
        pytest.param(0.6, 1, 2.829, marks=slow),
    ],
)
def test_criss_cross_has_the_optima_that_dai_and_gluzman_print(arrivals, third, jobs):
    result = adp.exact(criss_cross(arrivals, third))
    assert -result.profit == pytest.approx(jobs, abs=1e-3)
    assert result.capped
    assert "caps of" in result.warnings[0]


def test_one_link_written_as_a_process_has_the_optimum_of_the_market():
    def side(own, other, word, intercept, slope):
        curve = {"curve": "linear", "intercept": intercept, "slope": slope, "max_rate": 5}
        return {"curve": curve | {"side": word}, "choices": [{"takes": other}, {"adds": own}]}

    process = adp.Process(
        {name: {"holding_cost": 0.05, "cap": 30} for name in ("drivers", "riders")},
        {
            "driver": side("drivers", "riders", "server", 0, 1),
            "rider": side("riders", "drivers", "customer", 5, -1),
        },
    )
    assert adp.exact(process).profit == pytest.approx(2.92515, abs=1e-5)


def test_caps_grow_until_they_do_not_matter():
    assert adp.exact(single_queue(0.95)).profit == pytest.approx(-19, abs=0.01)
    assert adp.exact(two_classes()).profit == pytest.approx(two_classes_optimum(), abs=1e-3)


def test_states_that_are_never_reached_do_not_count():
    pairs = adp.Process(
        {"jobs": {"holding_cost": 1, "cap": 5}, "unused": {"holding_cost": -1, "cap": 3}},
        {"in": {"rate": 1, "adds": {"jobs": 2}}, "out": {"rate": 1, "takes": {"jobs": 2}}},
    )
    result = adp.exact(pairs)
    assert (result.status, result.states, result.profit) == ("converged", 3, pytest.approx(-2))


@pytest.mark.parametrize("cap", [None, 30])
def test_too_many_states_are_refused_with_a_way_out(cap):
    queues = {f"q{k}": {"holding_cost": 1, "cap": cap} for k in range(12)}
    events = {name: {"rate": 1, "adds": name, "optional": True} for name in queues}
    with pytest.raises(adp.InputError, match=r"--queue-cap 2 or less, or run `adp solve`"):
        adp.exact(adp.Process(queues, events))
