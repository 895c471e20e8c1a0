"""Finding the family of a price formula, or else its marginal revenue, with SymPy."""

from __future__ import annotations

import operator
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import sympy

from adp.errors import InputError
from adp.models.market.formula import Op, interpret, parse
from adp.models.market.shapes import Form, Shape

RATE = sympy.Symbol("rate", positive=True)

_STEEPEST = 1000


def _power(base: Any, exponent: Any) -> Any:
    if exponent.is_number and not (exponent.is_real and abs(exponent) <= _STEEPEST):
        raise InputError(f"the formula has an exponent beyond ±{_STEEPEST}.")
    return base**exponent


def _tame(function: Callable[..., Any]) -> Callable[..., Any]:
    """Refuse the huge constants that terms such as rate/rate leave when they cancel."""

    def apply(*operands: Any) -> Any:
        result = function(*operands)
        if result.has(sympy.zoo, sympy.nan, sympy.oo, sympy.I) or any(
            abs(number) > 1e100 for number in result.atoms(sympy.Number)
        ):
            raise InputError("the formula is undefined or too large (over 1e100) at every rate.")
        return sympy.Float(result.evalf(17), 17) if result.is_number else result

    return apply


_OPERATIONS: dict[Op, Callable[..., Any]] = {
    Op.NUMBER: lambda number: sympy.Float(number, 17),
    Op.NEGATE: operator.neg,
    Op.SQRT: _tame(sympy.sqrt),
    Op.EXP: _tame(sympy.exp),
    Op.LOG: _tame(sympy.log),
    Op.TANH: _tame(sympy.tanh),
    Op.ADD: _tame(operator.add),
    Op.SUBTRACT: _tame(operator.sub),
    Op.MULTIPLY: _tame(operator.mul),
    Op.DIVIDE: _tame(lambda top, bottom: top * bottom**-1),
    Op.POWER: _tame(_power),
}


@lru_cache(maxsize=4096)
def analyse(formula: str) -> Shape:
    """A formula's shape: a family whose best response has a closed form, if it is in one.

    Otherwise the shape carries the marginal revenue, which the kernels invert numerically.
    """
    price = interpret(parse(formula), [RATE], _OPERATIONS)
    intercept, rest = price.as_independent(RATE, as_Add=True)
    factor, core = rest.as_independent(RATE, as_Add=False)
    base, exponent = core.as_base_exp()
    if base == RATE and exponent.is_number:
        form = Form.LINEAR if float(exponent) == 1 else Form.POWER
        return Shape(form, float(intercept), float(factor), float(exponent))
    if isinstance(core, sympy.log):
        inner, argument = core.args[0].as_independent(RATE, as_Add=False)
        if argument == RATE and inner > 0:
            return Shape(Form.LOG, float(intercept + factor * sympy.log(inner)), float(factor))
    marginal = price + RATE * price.diff(RATE)
    return Shape(Form.PROGRAM, price=formula, marginal=sympy.sstr(marginal, full_prec=False))
