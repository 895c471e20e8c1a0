"""Arithmetic typed by a user, read through a whitelist and never executed as Python."""

from __future__ import annotations

import ast
import math
import warnings
from collections.abc import Callable, Mapping
from enum import IntEnum
from functools import lru_cache
from typing import Any, TypeVar

import numpy as np

from adp.errors import InputError, suggestion
from adp.models.arrays import Floats
from adp.models.limits import MAX_FORMULA_DEPTH, MAX_FORMULA_LENGTH

T = TypeVar("T")


class Op(IntEnum):
    """An instruction of a postfix program. Those from ADD on take two operands."""

    NUMBER = 0
    VARIABLE = 1
    NEGATE = 2
    SQRT = 3
    EXP = 4
    LOG = 5
    TANH = 6
    ADD = 7
    SUBTRACT = 8
    MULTIPLY = 9
    DIVIDE = 10
    POWER = 11


Program = tuple[tuple[Op, float], ...]

_FUNCTIONS = {"sqrt": Op.SQRT, "exp": Op.EXP, "log": Op.LOG, "ln": Op.LOG, "tanh": Op.TANH}
_CONSTANTS = {"e": math.e, "pi": math.pi}
_BINARY: dict[type, Op] = {
    ast.Add: Op.ADD,
    ast.Sub: Op.SUBTRACT,
    ast.Mult: Op.MULTIPLY,
    ast.Div: Op.DIVIDE,
    ast.Pow: Op.POWER,
}
_NUMPY: dict[Op, Callable[..., Any]] = {
    Op.NUMBER: np.float64,
    Op.NEGATE: np.negative,
    Op.SQRT: np.sqrt,
    Op.EXP: np.exp,
    Op.LOG: np.log,
    Op.TANH: np.tanh,
    Op.ADD: np.add,
    Op.SUBTRACT: np.subtract,
    Op.MULTIPLY: np.multiply,
    Op.DIVIDE: np.divide,
    Op.POWER: np.power,
}
_TYPOGRAPHY = str.maketrans({"^": "**", "−": "-", "–": "-", "×": "*", "·": "*", "÷": "/"})
_LARGEST_CONSTANT = 1e100


@lru_cache(maxsize=4096)
def parse(text: str, variable: str = "rate", derived: bool = False) -> Program:
    """The program for `text`. A `derived` formula, such as a derivative, may be larger."""
    longest = MAX_FORMULA_LENGTH * (100 if derived else 1)
    if len(text) > longest:
        raise InputError(f"the formula has {len(text):,} characters; the limit is {longest:,}.")
    source = " ".join(text.translate(_TYPOGRAPHY).split()).removeprefix("=").strip()
    try:
        if "#" in source:
            raise SyntaxError
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            tree = ast.parse(source, mode="eval")
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise _not_arithmetic(source, variable) from None
    return _translate(tree.body, variable, MAX_FORMULA_DEPTH * (2 if derived else 1))


def interpret(program: Program, variable: T, operations: Mapping[Op, Callable[..., Any]]) -> T:
    """Run a program in any algebra: floats, arrays or symbols."""
    stack: list[T] = []
    for op, number in program:
        if op is Op.VARIABLE:
            stack.append(variable)
        elif op is Op.NUMBER:
            stack.append(operations[op](number))
        elif op >= Op.ADD:
            right = stack.pop()
            stack.append(operations[op](stack.pop(), right))
        else:
            stack.append(operations[op](stack.pop()))
    return stack[0]


def evaluate(program: Program, points: Floats) -> Floats:
    """The program's values at `points`: NaN or infinite where it is undefined."""
    with np.errstate(all="ignore"):
        return interpret(program, points, _NUMPY) + np.zeros_like(points)


def _translate(node: ast.expr, variable: str, depth_left: int) -> Program:
    if depth_left == 0:
        raise InputError(f"the formula nests deeper than {MAX_FORMULA_DEPTH} levels. Simplify it.")
    match node:
        case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
            return _number(value)
        case ast.Name(id=name) if name.lower() == variable:
            return ((Op.VARIABLE, 0.0),)
        case ast.Name(id=name) if name.lower() in _CONSTANTS:
            return _number(_CONSTANTS[name.lower()])
        case ast.Name(id=name):
            raise InputError(
                f'the formula has the unknown name "{name}". Its only variable is "{variable}".'
                + suggestion(name, [variable, *_FUNCTIONS])
            )
        case ast.UnaryOp(op=ast.UAdd(), operand=operand):
            return _translate(operand, variable, depth_left - 1)
        case ast.UnaryOp(op=ast.USub(), operand=operand):
            op, operands = Op.NEGATE, [operand]
        case ast.BinOp(left=left, op=sign, right=right) if type(sign) in _BINARY:
            op, operands = _BINARY[type(sign)], [left, right]
        case ast.Call(func=ast.Name(id=name), args=[operand], keywords=[]) if (
            name.lower() in _FUNCTIONS
        ):
            op, operands = _FUNCTIONS[name.lower()], [operand]
        case ast.Call(func=ast.Name(id=name)) if name.lower() not in _FUNCTIONS:
            raise InputError(
                f'the formula is not arithmetic: "{name}" is none of {", ".join(_FUNCTIONS)}. '
                "Write it with these and + - * / ^."
            )
        case _:
            raise _not_arithmetic("", variable)
    steps = [step for part in operands for step in _translate(part, variable, depth_left - 1)]
    program = (*steps, (op, 0.0))
    if all(step is Op.NUMBER for step, _ in steps):
        # Folding in floating point keeps 9**9**9**9 from ever reaching exact arithmetic.
        return _number(float(evaluate(program, np.zeros(1))[0]))
    return program


def _number(value: float) -> Program:
    if not abs(value) <= _LARGEST_CONSTANT:
        raise InputError(
            "the formula holds a constant that is undefined or too large (over 1e100)."
        )
    return ((Op.NUMBER, float(value)),)


def _not_arithmetic(source: str, variable: str) -> InputError:
    shown = f" {source[:60]!r}" if source else ""
    return InputError(
        f'the formula{shown} is not arithmetic. Use numbers with a decimal point, "{variable}", '
        f"+ - * / ^, brackets, and {', '.join(_FUNCTIONS)}."
    )
