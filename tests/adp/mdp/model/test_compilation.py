"""Ordinary Python is compiled, and what is not still runs."""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np
import pytest

import adp
from adp.core.polynomial import Polynomial

COSTS = [1, 4]
PRICE = 2.0


@dataclass
class Room:
    size: int


def clipped(value, room):
    return min(max(value, 0), room)


def test_helpers_and_constants_are_compiled_and_a_change_in_them_is_seen(monkeypatch):
    room = Room(3)

    def step(state, action, noise):
        stock = clipped(state[0] + action[0] - noise[0], room.size)
        cost = sum(COSTS[at] * action[at] for at in range(2))
        return (stock,), PRICE * noise[1] - cost

    model = adp.Model((0,), [(0, 0), (1, 0), (0, 1)], step, [{0: 0.5, 1: 0.5}, {1: 0.5, 3: 0.5}])
    found = adp.check(model)
    assert (found.compiled, found.states, found.warnings) == (True, 4, ())
    result = adp.exact(model)
    assert (result.profit, result.policy((1,))) == (pytest.approx(4), (0, 0))
    monkeypatch.setitem(globals(), "PRICE", 3.0)
    changed = adp.exact(model)
    assert (changed.profit, changed.warnings) == (pytest.approx(6), [])


WASTE = {0: 0.0, 2: 1.5}


@pytest.mark.slow
def test_lists_stars_and_dicts_are_compiled():
    def step(state, order, demand):
        oldest, *rest = state
        left = [max(stock - demand, 0) for stock in rest]
        return (*left, order), -WASTE[oldest // 2 * 2]

    found = adp.check(adp.Model((0, 0, 0), [0, 2], step, {0: 0.5, 2: 0.5}))
    assert (found.compiled, found.states) == (True, 8)


def test_what_cannot_be_compiled_runs_with_a_notice_of_the_line_and_the_cost():
    def step(state, action):
        reward = float(Fraction(action, 4))
        return state, reward

    result = adp.exact(adp.Model((0,), [1, 3], step))
    assert result.profit == 0.75
    (notice,) = result.warnings
    assert f"test_compilation.py, line {step.__code__.co_firstlineno + 1}" in notice
    assert "times slower" in notice


@pytest.mark.parametrize("saturates", [False, True])
def test_a_polynomial_has_one_value_however_it_is_evaluated(saturates):
    random = np.random.default_rng(0)
    points = np.repeat(random.integers(9, size=(70, 5), dtype=np.int32), 70, axis=0)
    points[:, [1, 4]] = random.integers(9, size=(len(points), 2))
    polynomial = Polynomial.around(points, 3, saturates)
    weights = random.normal(size=polynomial.size)
    matrix = polynomial.matrix(points)
    z = (points - points.mean(axis=0)) / points.std(axis=0)
    np.testing.assert_allclose(matrix[:, 7], z[:, 0] * z[:, 1], atol=1e-12)
    for groups in (None, np.arange(0, len(points) + 1, 70)):
        values = polynomial.values(weights, points, groups)
        np.testing.assert_allclose(values, matrix @ weights, atol=1e-10)
