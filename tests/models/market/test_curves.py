import math

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from adp.models.market.curves import Exponential, Formula, Linear, Logit, Power
from adp.models.market.market import CUSTOMER, SERVER
from adp.models.market.response import Curves, table_row

# Each curve beside its price, written out from the definition of its kind.
CASES = {
    "linear demand": (Linear(5, -1, 4), CUSTOMER, lambda x: 5 - x),
    "linear supply": (Linear(0.5, 2, 4), SERVER, lambda x: 0.5 + 2 * x),
    "power demand": (Power(4, -0.5, 10), CUSTOMER, lambda x: 4 * x**-0.5),
    "power supply": (Power(2, 0.8, 10), SERVER, lambda x: 2 * x**0.8),
    "exponential demand": (Exponential(9, -0.5, 8), CUSTOMER, lambda x: -2 * np.log(x / 9)),
    "exponential supply": (Exponential(0.5, 0.4, 8), SERVER, lambda x: np.log(2 * x) / 0.4),
    "logit demand": (Logit(3, -0.7, 6), CUSTOMER, lambda x: (3 + np.log(6 / x - 1)) / 0.7),
    "logit supply": (Logit(-2, 0.5, 6), SERVER, lambda x: (2 - np.log(6 / x - 1)) / 0.5),
    "shifted power": (Formula("1 + 4 / sqrt(rate)", 9), CUSTOMER, lambda x: 1 + 4 * x**-0.5),
    "logarithm": (Formula("3 - 2 * ln(rate / 2)", 8), CUSTOMER, lambda x: 3 - 2 * np.log(x / 2)),
    "open demand": (Formula("8 / (1 + rate)", 5), CUSTOMER, lambda x: 8 / (1 + x)),
    "open supply": (
        Formula("exp(rate / 3) + sqrt(rate) + log(1 + rate) + tanh(rate / 9) + rate^2", 3),
        SERVER,
        lambda x: np.exp(x / 3) + np.sqrt(x) + np.log1p(x) + np.tanh(x / 9) + x**2,
    ),
}
every_curve = pytest.mark.parametrize(("curve", "side", "price"), CASES.values(), ids=CASES)
WORTHS = np.array([-30, -4.9, -2, -0.3, 0, 0.3, 2, 4.9, 12, 80], float)


def compiled(curve, side, job, points):
    kernels = Curves([table_row(curve.shape, side, curve.reach(side), curve.stretch)])
    return getattr(kernels, job)(np.reshape(points, (-1, 1)))[:, 0]


def inner_rates(curve):
    return curve.max_rate * np.array([1e-4, 0.03, 0.3, 0.7, 0.99])


@every_curve
def test_price_and_revenue_follow_the_definition(curve, side, price):
    rates = inner_rates(curve)
    assert curve.faults(side) == []
    assert compiled(curve, side, "price", rates) == pytest.approx(price(rates), rel=1e-12)
    assert compiled(curve, side, "revenue", rates) == pytest.approx(side * rates * price(rates))


@every_curve
def test_closed_type_has_no_price_and_no_revenue(curve, side, price):
    assert np.isnan(compiled(curve, side, "price", [0.0])).all()
    assert compiled(curve, side, "revenue", [0.0]) == [0]


@every_curve
def test_best_response_agrees_with_a_numerical_maximiser(curve, side, price):
    top = curve.max_rate
    rates, values = (compiled(curve, side, job, WORTHS) for job in ("response", "value"))
    for worth, rate, value in zip(WORTHS, rates, values, strict=True):
        best = minimize_scalar(
            lambda x, worth=worth: -x * (side * price(x) + worth),
            bounds=(0, top),
            options={"xatol": 1e-12},
        )
        assert rate == pytest.approx(best.x, abs=1e-6 * top)
        assert value == pytest.approx(-best.fun, rel=1e-6, abs=1e-8)


@every_curve
def test_worth_inverts_the_best_response(curve, side, price):
    rates = inner_rates(curve)
    worths = compiled(curve, side, "worth", rates)
    assert compiled(curve, side, "response", worths) == pytest.approx(rates, rel=1e-8)


@every_curve
def test_scaling_multiplies_the_rate_at_every_price(curve, side, price):
    large, rates = curve.scaled(10).scaled(25), inner_rates(curve)
    assert large.max_rate == 250 * curve.max_rate
    assert compiled(large, side, "price", 250 * rates) == pytest.approx(price(rates))
    assert compiled(large, side, "response", WORTHS) == pytest.approx(
        250 * compiled(curve, side, "response", WORTHS)
    )


@pytest.mark.parametrize(
    ("name", "worth", "rate"),
    [
        ("linear demand", -1, 2),
        ("linear supply", 4.5, 1),
        ("power demand", -1, 4),
        ("power supply", 3.6, 1),
        ("exponential demand", 0, 9 / math.e),
        ("exponential supply", 2.5, 0.5),
        ("logit demand", -1 / 0.7, 3),
        ("logit supply", 8, 3),
        ("open demand", -2, 1),
    ],
)
def test_best_response_meets_its_closed_form(name, worth, rate):
    curve, side, _ = CASES[name]
    assert compiled(curve, side, "response", [worth]) == pytest.approx([rate], rel=1e-12)


@every_curve
def test_extreme_worths_give_rates_within_the_range(curve, side, price):
    worths = np.array([-1e18, -1e6, 1e6, 1e18])
    rates = compiled(curve, side, "response", worths)
    assert rates == pytest.approx([0, 0, curve.max_rate, curve.max_rate], abs=1e-4)
    assert np.isfinite(compiled(curve, side, "value", worths)).all()


@pytest.mark.parametrize(
    ("curve", "side", "end"),
    [
        (Linear(6, -2), CUSTOMER, 3),
        (Exponential(9, -1), CUSTOMER, 9),
        (Formula("9 - rate^2"), CUSTOMER, 3),
        (Formula("1 / (4 - rate)^0.5"), SERVER, 4),
        (Power(4, -0.5), CUSTOMER, math.inf),
    ],
)
def test_curve_ends_where_its_price_does(curve, side, end):
    assert curve.end(side) == pytest.approx(end)


@pytest.mark.parametrize(
    ("curve", "side", "cause"),
    [
        (Linear(5, 1), CUSTOMER, "demand must fall"),
        (Linear(5, 0), SERVER, "supply must rise"),
        (Power(4, -1), CUSTOMER, "use a linear or logit curve"),
        (Power(-4, 1), SERVER, "scale is -4"),
        (Exponential(4, 0.1), CUSTOMER, "demand must fall"),
        (Logit(1, -1, 5), SERVER, "supply must rise"),
        (Logit(1, -1, None), CUSTOMER, "max_rate is None"),
        (Linear(math.nan, -1), CUSTOMER, "intercept is nan"),
        (Linear(5, -1, math.inf), CUSTOMER, "max_rate is too large"),
        (Linear(5, -1, 0), CUSTOMER, "max_rate is 0"),
        (Formula("1 + rate"), CUSTOMER, "does not fall"),
        (Formula("rate"), CUSTOMER, "does not fall"),
        (Formula("5 - rate", 3), SERVER, "does not rise"),
        (Formula("7"), CUSTOMER, "does not fall"),
        (Formula("1 / rate"), CUSTOMER, "no best price"),
        (Formula("exp(-rate)", 9), CUSTOMER, "not concave beyond a rate of 1.99"),
        (Formula("sqrt(2 - rate)", 9), CUSTOMER, "undefined"),
    ],
)
def test_curve_outside_the_assumptions_is_named(curve, side, cause):
    (fault,) = curve.faults(side)
    assert cause in fault


@pytest.mark.parametrize("top", [2.5, 9, 37, 400])
def test_suggested_max_rate_is_accepted(top):
    (fault,) = Formula("exp(-rate)", top).faults(CUSTOMER)
    suggested = float(fault.partition("max_rate = ")[2].partition(",")[0])
    assert 1.8 < suggested <= 2
    assert Formula("exp(-rate)", suggested).faults(CUSTOMER) == []
