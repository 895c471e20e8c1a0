"""Arithmetic typed by a user, read through a whitelist and never executed as Python."""

from __future__ import annotations

import ast
import math
import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from enum import IntEnum
from functools import lru_cache
from typing import Any, NamedTuple, TypeVar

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
    ABS = 7
    ADD = 8
    SUBTRACT = 9
    MULTIPLY = 10
    DIVIDE = 11
    POWER = 12
    MIN = 13
    MAX = 14


#: Each step has a number: its value for NUMBER, and which one for VARIABLE.
Program = tuple[tuple[Op, float], ...]

_FUNCTIONS = {"sqrt": Op.SQRT, "exp": Op.EXP, "log": Op.LOG, "ln": Op.LOG, "tanh": Op.TANH}
#: A price must be smooth, so only a feature may use these.
_KINKED = {"abs": Op.ABS, "min": Op.MIN, "max": Op.MAX}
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
    Op.ABS: np.abs,
    Op.MIN: np.minimum,
    Op.MAX: np.maximum,
}
_TYPOGRAPHY = str.maketrans({"^": "**", "−": "-", "–": "-", "×": "*", "·": "*", "÷": "/"})
_LARGEST_CONSTANT = 1e100


class _Vocabulary(NamedTuple):
    """The names that a formula may use. `noun` is what a message calls its variables."""

    variables: Mapping[str, int]
    functions: Mapping[str, Op]
    noun: str


_OF_A_PRICE = _Vocabulary({"rate": 0}, _FUNCTIONS, '"rate"')


@lru_cache(maxsize=4096)
def parse(text: str, derived: bool = False) -> Program:
    """The program for a price in `rate`. A `derived` one, such as a derivative, may be larger."""
    if derived:
        return _parse(text, _OF_A_PRICE, 100 * MAX_FORMULA_LENGTH, 2 * MAX_FORMULA_DEPTH)
    return _parse(text, _OF_A_PRICE, MAX_FORMULA_LENGTH, MAX_FORMULA_DEPTH)


@lru_cache(maxsize=4096)
def parse_feature(text: str, queues: tuple[str, ...]) -> Program:
    """The program for a function of these queues. An underscore stands for any odd character."""
    spelled = {re.sub(r"\W|^(?=\d)", "_", name): at for at, name in enumerate(queues)}
    variables = spelled | {name: at for at, name in enumerate(queues)}
    vocabulary = _Vocabulary(variables, _FUNCTIONS | _KINKED, "the queues' names")
    return _parse(text, vocabulary, MAX_FORMULA_LENGTH, MAX_FORMULA_DEPTH)


def interpret(
    program: Program, variables: Sequence[T], operations: Mapping[Op, Callable[..., Any]]
) -> T:
    """Run a program in any algebra: floats, arrays or symbols."""
    stack: list[T] = []
    for op, number in program:
        if op is Op.VARIABLE:
            stack.append(variables[int(number)])
        elif op is Op.NUMBER:
            stack.append(operations[op](number))
        elif op >= Op.ADD:
            right = stack.pop()
            stack.append(operations[op](stack.pop(), right))
        else:
            stack.append(operations[op](stack.pop()))
    return stack[0]


def evaluate(program: Program, *variables: Floats) -> Floats:
    """The program's values for arrays of its variables: NaN or infinite where it is undefined."""
    with np.errstate(all="ignore"):
        return interpret(program, variables, _NUMPY) + np.zeros_like(variables[0])


def _parse(text: str, vocabulary: _Vocabulary, longest: int, deepest: int) -> Program:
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
        raise _not_arithmetic(source, vocabulary) from None
    return _translate(tree.body, vocabulary, deepest)


def _translate(node: ast.expr, vocabulary: _Vocabulary, depth_left: int) -> Program:
    if depth_left == 0:
        raise InputError(f"the formula nests deeper than {MAX_FORMULA_DEPTH} levels. Simplify it.")
    functions = vocabulary.functions
    match node:
        case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
            return _number(value)
        case ast.Name(id=name):
            return _look_up(name, vocabulary)
        case ast.UnaryOp(op=ast.UAdd(), operand=operand):
            return _translate(operand, vocabulary, depth_left - 1)
        case ast.UnaryOp(op=ast.USub(), operand=operand):
            op = Op.NEGATE
            operands = [operand]
        case ast.BinOp(left=left, op=sign, right=right) if type(sign) in _BINARY:
            op = _BINARY[type(sign)]
            operands = [left, right]
        case ast.Call(func=ast.Name(id=name)) if name.lower() not in functions:
            raise InputError(
                f'the formula is not arithmetic: "{name}" is none of {", ".join(functions)}. '
                "Write it with these and + - * / ^."
            )
        case ast.Call(func=ast.Name(id=name), args=[_, *others] as operands, keywords=[]) if bool(
            others
        ) == (functions[name.lower()] >= Op.ADD):
            op = functions[name.lower()]
        case _:
            raise _not_arithmetic("", vocabulary)
    steps = [step for part in operands for step in _translate(part, vocabulary, depth_left - 1)]
    program = (*steps, *[(op, 0.0)] * max(len(operands) - 1, 1))
    if all(step is Op.NUMBER for step, _ in steps):
        # Folding in floating point keeps 9**9**9**9 from ever reaching exact arithmetic.
        return _number(float(evaluate(program, np.zeros(1))[0]))
    return program


def _look_up(name: str, vocabulary: _Vocabulary) -> Program:
    variables = vocabulary.variables
    for spelling in (name, name.lower()):
        if spelling in variables:
            return ((Op.VARIABLE, float(variables[spelling])),)
    if name.lower() in _CONSTANTS:
        return _number(_CONSTANTS[name.lower()])
    if vocabulary is _OF_A_PRICE:
        raise InputError(
            f'the formula has the unknown name "{name}". Its only variable is "rate".'
            + suggestion(name, [*variables, *vocabulary.functions])
        )
    hint = suggestion(name, variables) or f" The queues are {', '.join(variables)}."
    raise InputError(f'there is no queue "{name}".{hint}')


def _number(value: float) -> Program:
    if not abs(value) <= _LARGEST_CONSTANT:
        raise InputError(
            "the formula holds a constant that is undefined or too large (over 1e100)."
        )
    return ((Op.NUMBER, float(value)),)


def _not_arithmetic(source: str, vocabulary: _Vocabulary) -> InputError:
    shown = f" {source[:60]!r}" if source else ""
    return InputError(
        f"the formula{shown} is not arithmetic. Use numbers with a decimal point, "
        f"{vocabulary.noun}, + - * / ^, brackets, and {', '.join(vocabulary.functions)}."
    )
