"""One problem, stated in several ways, has one optimum, and reaches it through the same code."""

import numpy as np
import pytest

import adp
from adp.core import iteration
from adp.toolkit import FiniteMDP

CAP = 6
ARRIVES, SERVED = 0.4, 0.5


def as_process(**criterion):
    queues = {"jobs": {"holding_cost": 1, "cap": CAP}}
    events = {
        "arrive": {"rate": ARRIVES, "adds": "jobs", "reward": 7, "optional": True},
        "serve": {"rate": SERVED, "takes": "jobs"},
    }
    return adp.Process(queues, events, clock="steps", **criterion)


def as_arrays(**criterion):
    jobs = np.arange(CAP + 1)
    moves = [
        np.eye(CAP + 1, k=1) * ARRIVES * admit + np.eye(CAP + 1, k=-1) * SERVED for admit in (0, 1)
    ]
    chances = [move + np.diag(1 - move.sum(axis=1)) for move in moves]
    return FiniteMDP(
        chances, np.column_stack([-jobs, 7 * ARRIVES * (jobs < CAP) - jobs]), **criterion
    )


def as_model(**criterion):
    def step(state, admit, event):
        joins = admit * (event == 1) * (state[0] < CAP)
        return (max(state[0] + joins - (event == -1), 0),), 7 * joins - state[0]

    noise = {1: ARRIVES, -1: SERVED, 0: 1 - ARRIVES - SERVED}
    return adp.Model(start=(0,), actions=[0, 1], noise=noise, step=step, **criterion)


@pytest.fixture
def brackets(monkeypatch):
    """Counts the brackets that the engine's iteration computes."""
    calls = []
    bracket = iteration.bracket
    monkeypatch.setattr(iteration, "bracket", lambda *given: calls.append(1) or bracket(*given))
    return calls


def optimum(problem, brackets):
    brackets.clear()
    result = adp.exact(problem)
    assert brackets or result.criterion == "horizon"
    return result.profit


@pytest.mark.parametrize("criterion", [{}, {"discount": 0.9}, {"horizon": 12}], ids=str)
def test_a_queue_as_a_process_as_arrays_and_as_a_model(criterion, brackets):
    forms = (as_arrays, as_process, as_model)
    first, *others = (optimum(form(**criterion), brackets) for form in forms)
    assert others == pytest.approx([first, first], abs=1e-7)


def test_a_link_as_a_market_and_as_a_process(brackets):
    market = adp.load_market("link-linear", queue_cap=CAP)

    def side(own, other, word, intercept, slope):
        curve = {"curve": "linear", "intercept": intercept, "slope": slope, "max_rate": 5}
        return {"curve": curve | {"side": word}, "choices": [{"takes": other}, {"adds": own}]}

    process = adp.Process(
        {name: {"holding_cost": 0.05, "cap": CAP} for name in ("drivers", "riders")},
        {
            "driver": side("drivers", "riders", "server", 0, 1),
            "rider": side("riders", "drivers", "customer", 5, -1),
        },
    )
    assert optimum(process, brackets) == pytest.approx(optimum(market, brackets), abs=1e-6)
