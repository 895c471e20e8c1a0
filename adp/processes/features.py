"""A user's own features of the queues, given as formulas or as Python functions."""

from __future__ import annotations

import ast
import functools
import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from adp.errors import InputError, suggestion
from adp.models.arrays import Floats, Ints
from adp.models.limits import MAX_FORMULA_DEPTH, MAX_FORMULA_LENGTH

#: A function gets each queue's lengths as an array, by name, and returns an array.
FeatureLike = str | Callable[[Mapping[str, Floats]], Any]

_OF_ONE = {"sqrt": np.sqrt, "exp": np.exp, "log": np.log, "tanh": np.tanh, "abs": np.abs}
_OF_MANY = {"min": np.minimum, "max": np.maximum}
_SIGNS: dict[type, Any] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}


@dataclass(frozen=True, eq=False)
class Feature:
    """One feature of the queues `names`. A formula is walked as a tree, and never run as Python."""

    given: FeatureLike
    names: tuple[str, ...]

    @property
    def label(self) -> str:
        """The formula, or the function's name."""
        given = self.given
        return given[:80] if isinstance(given, str) else getattr(given, "__name__", repr(given))

    def at(self, states: Ints) -> Floats:
        """Its value in each state."""
        queues = dict(zip(self.names, states.T.astype(np.float64), strict=True))
        try:
            with np.errstate(all="ignore"):
                given = self.given
                found = self._formula(given, queues) if isinstance(given, str) else given(queues)
            values = np.broadcast_to(np.asarray(found, np.float64), len(states))
        except InputError:
            raise
        except (TypeError, ValueError, KeyError, IndexError, AttributeError) as error:
            raise self._fault(
                f"it failed ({type(error).__name__}: {error}). It gets an array of lengths for "
                'each queue, as in `lambda q: np.minimum(q["jobs"], 3)`, and must return one array.'
            ) from error
        if not (sound := np.abs(values) < 1e150).all():
            state = ", ".join(map("{} = {}".format, self.names, states[np.argmin(sound)]))
            raise self._fault(
                f"it is undefined or too large at {state}. Make it finite for all queues, as "
                "log(1 + q) is."
            )
        return values

    def _fault(self, cause: str) -> InputError:
        return InputError(f'Feature "{self.label}": {cause}')

    def _formula(self, text: str, queues: Mapping[str, Floats]) -> Any:
        if len(text) > MAX_FORMULA_LENGTH:
            raise self._fault(f"it has over {MAX_FORMULA_LENGTH:,} characters. Shorten it.")
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                tree = ast.parse(
                    text.replace("^", "**").replace("−", "-").strip(), mode="eval"
                ).body
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            tree = ast.Tuple([])
        spelled = {re.sub(r"\W|^(?=\d)", "_", name): own for name, own in queues.items()}
        return self._value(tree, spelled | dict(queues), MAX_FORMULA_DEPTH)

    def _value(self, node: ast.expr, queues: Mapping[str, Floats], depth: int) -> Any:
        def values(*nodes: ast.expr) -> list[Any]:
            return [self._value(inner, queues, depth - 1) for inner in nodes]

        match node if depth else None:
            case ast.Constant(value=int() | float() as number) if abs(number) < 1e150:
                return np.float64(number)
            case ast.Name(id=name) if name in queues:
                return queues[name]
            case ast.Name(id=name):
                hint = suggestion(name, queues) or f" The queues are {', '.join(self.names)}."
                raise self._fault(f'there is no queue "{name}".{hint}')
            case ast.UnaryOp(op=sign, operand=operand) if type(sign) in _SIGNS:
                return _SIGNS[type(sign)](*values(operand))
            case ast.BinOp(left=left, op=sign, right=right) if type(sign) in _SIGNS:
                return _SIGNS[type(sign)](*values(left, right))
            case ast.Call(func=ast.Name(id=name), args=[only], keywords=[]) if name in _OF_ONE:
                return _OF_ONE[name](*values(only))
            case ast.Call(func=ast.Name(id=name), args=[_, _, *_] as all_) if name in _OF_MANY:
                return functools.reduce(_OF_MANY[name], values(*all_))
        raise self._fault(
            "this is not arithmetic. Use numbers, the queues' names, + - * / ^, brackets, and "
            f"{', '.join([*_OF_MANY, *_OF_ONE])}."
        )


def read_features(
    given: FeatureLike | Sequence[FeatureLike] | None, names: Sequence[str]
) -> list[Feature]:
    """The features, each tried on a few states."""
    listed = given if isinstance(given, list | tuple) else [] if given is None else [given]
    features = []
    for one in listed:
        one = one.given if isinstance(one, Feature) else one
        if not (isinstance(one, str) or callable(one)):
            raise InputError(f"A feature is {one!r}. Give a formula as text, or a function.")
        features.append(Feature(one, tuple(names)))
        features[-1].at(np.zeros((2, len(names)), np.int64))
    return features
