"""Each fault of a model is named with its place."""

import itertools
import math
import random

import pytest
from scipy.stats import norm
from support import run

import adp
from adp.mdp.model import reachable


def walk(state, action, noise):
    return (min(state[0] + noise, 5),), -action


def model(step=walk, **changes):
    settings = {"start": {"stock": 0}, "actions": [0, 1], "noise": {0: 0.5, 1: 0.5}}
    return adp.Model(step=step, **settings | changes)


def failing(answer):
    """A step that gives `answer()` in state 3, under action 1 and noise 1."""
    return lambda *given: answer() if given == ((3,), 1, 1) else walk(*given)


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        (lambda: ((1, 2), 0), r"the next state \(1, 2\) has length 2"),
        (lambda: ((1.5,), 0), r"the next state \(1.5,\) is not all whole numbers"),
        (lambda: ((1,), math.nan), "the reward is nan"),
        (lambda: (1, 0), r"step returned \(1, 0\). Return the next state, as a tuple"),
        (lambda: ((2**40,), 0), "the next state .* has a number beyond"),
        (lambda: 1 / 0, r"step raised ZeroDivisionError .*test_errors.py, line \d+"),
        (lambda: ((1,), random.random()), "step returned .* so it is random"),
    ],
)
def test_a_fault_of_step_names_the_state_the_action_and_the_noise(answer, cause, uncompiled):
    with pytest.raises(adp.InputError, match=rf"\(stock=3\), action 1, noise 1: {cause}"):
        adp.check(model(failing(answer)))


@pytest.mark.slow
def test_compiled_code_names_a_fault_far_from_the_start():
    def step(state, action, noise):
        return (min(state[0] + noise, 900),), 1 / (state[0] + action + noise - 901)

    with pytest.raises(adp.InputError, match=r"stock=899\), action 1, noise 1: step raised Zero"):
        adp.exact(model(step))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"noise": {0: 0.5, 1: 0.4}}, "sum to 0.9"),
        ({"noise": lambda s, a: ((0, 1), (0.5, 0.5 - (s[0] == 2) / 4))}, r"=2\), action 0: .*0.75"),
        ({"noise": norm()}, "continuous"),
        ({"allowed": lambda state, action: state[0] < 4}, r"stock=4\): no action is allowed"),
        ({"actions": ["left", "right"]}, "'left' is not a finite number"),
        ({"start": (0.5,)}, "whole numbers"),
        ({"discount": 1.2}, "discount is 1.2"),
        ({"final": sum}, "Give `horizon` too"),
        ({"allowed": lambda state: True}, r"Give a function of \(state, action\)"),
        ({"discount": 0.9, "relevance": lambda state: 2 - state[0]}, "relevance is -3"),
        ({"baselines": {"mine": lambda state: 7}}, '"mine" takes the action 7'),
    ],
)
def test_other_faults(changes, message, uncompiled):
    with pytest.raises(adp.InputError, match=message):
        adp.check(model(**changes))


def test_a_step_that_remembers_its_calls_is_caught(uncompiled):
    calls = itertools.count()
    with pytest.raises(adp.InputError, match="random or remembers its calls"):
        adp.exact(model(lambda state, action, noise: ((next(calls) // 10,), 0)))


def test_endless_states_stop_exact_and_are_a_warning_of_check(uncompiled, monkeypatch):
    monkeypatch.setattr(reachable, "_MOST_IN_PYTHON", 300)
    endless = model(lambda state, action, noise: ((state[0] + noise,), 0))
    with pytest.raises(adp.InputError, match=r"more than 300 states .*stock 0 to 300.* cap"):
        adp.exact(endless)
    found = adp.check(endless)
    assert found.states is None
    assert "more than 300 states" in found.warnings[0]


@pytest.mark.slow
def test_an_endless_line_is_followed_to_the_cap_on_memory():
    with pytest.raises(adp.InputError, match="more than 8,000,000 states"):
        adp.exact(model(lambda state, action, noise: ((state[0] + noise,), 0)))


@pytest.mark.parametrize(
    ("text", "name", "message"),
    [
        ("x = (", "", "line 1"),
        ("\nimport nothing_such", "", "ModuleNotFoundError"),
        ("model = 3", "", '"model" is a int'),
        ("import adp\nmine = adp.Model((0,), [0], lambda s, a: (s, 1))", ":nine", "m.py:mine"),
    ],
)
def test_a_file_that_gives_no_model(text, name, message, tmp_path):
    (tmp_path / "m.py").write_text(text)
    done = run("check", f"{tmp_path / 'm.py'}{name}")
    assert done.code != 0
    assert message in done.err
    assert "Traceback" not in done.err
