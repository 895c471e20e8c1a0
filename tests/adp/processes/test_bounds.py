import itertools
import math

import numpy as np
import pytest
from processes_by_hand import criss_cross, random_tables, single_queue

import adp
from adp.models.dynamics.process_kernel import act
from adp.models.dynamics.process_modes import clock_modes
from adp.models.programs.process import GAIN, ONE, CertificateRows, Patch
from adp.processes.box import ProcessBox
from adp.processes.certificate import _solve, checked_gain, uncapped_bounds
from adp.processes.classes import iterate_by_classes
from adp.processes.optimum import first_box, grow, table_bound
from adp.processes.priorities import priority_rule
from adp.runtime.job import Job
from adp.solvers.base import Solver


def without_caps(seed, per=False):
    queues, events = random_tables(seed, per)
    # Nothing but the arrival is forced to add, so that the load can be carried.
    events = {k: e | {"optional": True} if k.startswith("event") else e for k, e in events.items()}
    return adp.Process({k: q | {"cap": 3 if k == "c" else None} for k, q in queues.items()}, events)


def gains_in(process, bias, states):
    """T, by the kernel that policies use."""
    scores = np.column_stack(
        [bias((states + step).clip(0)) - bias(states) for step in process.steps]
    )
    flows, rewards = act(process.dynamics, states, scores)
    return rewards + (flows * scores).sum(axis=1)


def test_the_quadratic_bound_is_exact_on_one_queue(solver):
    [found] = uncapped_bounds(single_queue(0.8), Job(solver=Solver(solver)), degree=2)
    assert -4 <= found.bound < -4 + 1e-3


def test_richer_terms_tighten_the_bound_on_criss_cross():
    quadratic, single, paired = (
        -b.bound for b in uncapped_bounds(criss_cross(0.9, 1), Job(effort=0.002))
    )
    assert quadratic == pytest.approx(9.9, abs=1e-4)
    assert 11 < single < paired < 15.228


@pytest.mark.parametrize("seed", range(6))
def test_the_bias_of_a_certificate_keeps_the_gain_below_it_in_every_state(seed):
    process, patches = (
        without_caps(seed),
        [Patch(((0,), (0, 1)), (2, 3)), Patch(((1,),), (2,), (1,))],
    )
    rows = CertificateRows(
        process.holding_costs, process.caps, process.steps, clock_modes(process), patches
    )
    _, values = _solve(rows, Job())
    known = np.where(np.arange(len(values)) == ONE, 0, values)

    def bias(states):
        extended = np.column_stack([np.ones(len(states)), states])
        h = ((states @ known[rows.quadratic]) * extended).sum(axis=1)
        for patch, table in zip(patches, rows.tables, strict=True):
            totals = [states[:, group].sum(axis=1) for group in patch.groups]
            at = np.ravel_multi_index(totals, np.add(patch.levels, 1), mode="clip")
            h += (known[table[at]] * extended).sum(axis=1)
        return h

    levels = [[n for n in (*range(14), 50, 1000) if n <= cap] for cap in process.caps]
    assert (
        gains_in(process, bias, np.array(list(itertools.product(*levels)))).max()
        <= values[GAIN] + 1e-5
    )


def test_columns_that_break_the_rows_prove_no_false_bound():
    process, spare = single_queue(0.5), np.array([1e-6])
    rows = CertificateRows(1 - spare, process.caps, process.steps, clock_modes(process), [])
    _, values = _solve(rows, Job())
    assert checked_gain(rows, values, spare, process) == pytest.approx(-1, abs=1e-5)
    for noise in np.random.default_rng(0).normal(size=(200, len(values))):
        assert checked_gain(rows, values + 0.05 * noise, spare, process) >= -1


@pytest.mark.parametrize("seed", range(6))
def test_the_states_that_a_box_lists_stand_for_all_longer_queues(seed):
    process = without_caps(seed, per=seed % 2).changed(holding_cost=10)
    box = ProcessBox(process, np.array([3, 2, 1])[: len(process.queues)])
    bias = np.random.default_rng(seed).normal(size=box.size) / 10
    grid, listed = box.grid(bias), box.greedy(bias).gains
    levels = [[n for n in (*range(9), 1000) if n <= cap] for cap in process.caps]
    states = np.array(list(itertools.product(*levels)))
    gains = gains_in(process, lambda states: grid[tuple(np.minimum(states, box.limits).T)], states)
    cells = np.minimum(states, box.limits)
    assert box.holds_beyond(bias)
    for cell, gain in enumerate(listed):
        own = np.minimum(box.states[box.cells == cell][0], box.limits)
        assert gains[(cells == own).all(axis=1)].max() == pytest.approx(gain)


def bound_by_table(process):
    start = priority_rule(process, "threshold")
    return table_bound(
        grow(process, first_box(process, 1000), start, 1000, 1e-7, Job()), Job()
    ).bound


def test_a_table_proves_a_bound_where_waiting_units_leave():
    def pool(reward):
        leave = {"rate": 0.5, "per": "jobs", "takes": "jobs", "reward": reward}
        events = {"arrive": {"rate": 2, "adds": "jobs"}, "leave": leave}
        return adp.Process({"jobs": {"holding_cost": 1}}, events)

    assert -6 <= bound_by_table(pool(-1)) < -6 + 1e-4
    # A flat bias would let a long queue earn without end, so nothing is claimed.
    assert bound_by_table(pool(5)) == math.inf


def test_a_table_bounds_a_discounted_total_tightly():
    """From 10 jobs, the mean length is 4 + 6·exp(−t/2)."""
    leave = {"rate": 0.5, "per": "jobs", "takes": "jobs"}
    events = {"arrive": {"rate": 2, "adds": "jobs"}, "leave": leave}
    process = adp.Process({"jobs": {"holding_cost": 1, "start": 10}}, events, discount=1 / math.e)
    assert -8 <= bound_by_table(process) < -8 + 1e-3


def test_a_slope_that_is_short_is_paid_for_up_to_the_cap():
    """With no bias and no gain, only the slope's row fails. A full store earns 5."""
    process = adp.Process({"a": {"holding_cost": -1, "cap": 5}}, {"in": {"rate": 1, "adds": "a"}})
    rows = CertificateRows(
        process.holding_costs, process.caps, process.steps, clock_modes(process), []
    )
    assert checked_gain(rows, np.zeros(rows.matrix.shape[1]), np.zeros(1), process) == 5


def test_the_last_cell_ends_with_the_value_of_its_best_state():
    queues = {"a": {"final_value": 2, "cap": 9}}
    process = adp.Process(queues, {"in": {"rate": 1, "adds": "a"}}, horizon=1)
    assert ProcessBox(process, np.array([2])).final().tolist() == [0, 2, 18]


def test_a_rare_way_to_a_better_class_is_not_bounded_away():
    events = {
        "move": {"rate": 1e-9, "adds": "rich", "optional": True},
        "tick": {"rate": 1},
    }
    process = adp.Process({"rich": {"holding_cost": -1, "cap": 1}}, events)
    box = ProcessBox(process, process.caps)
    brackets = list(iterate_by_classes(box, box.greedy(np.zeros(2))))
    assert (brackets[0].lower, brackets[-1].lower) == (0, pytest.approx(1))
    assert min(bracket.upper for bracket in brackets) == pytest.approx(1)
