"""A user's function as Numba can take it: with its helpers compiled, and its constants frozen."""

from __future__ import annotations

import dataclasses
import hashlib
import operator
from collections import namedtuple
from collections.abc import Hashable
from functools import cache, partial
from numbers import Real
from random import Random
from types import BuiltinFunctionType, CellType, FunctionType, ModuleType, SimpleNamespace
from typing import Any, NamedTuple

import numba
import numpy as np
from numba.extending import overload, register_jitable
from numba.np.unsafe.ndarray import to_fixed_tuple

from adp.mdp.model.interpreter import is_users_file
from adp.mdp.model.rewriting import nested_code, rewrite

#: Unlike the project's own kernels, users' code may allocate, and must raise as Python would.
OPTIONS = {"nogil": True, "boundscheck": True, "no_cfunc_wrapper": True}


class Untranslatable(Exception):
    """Code that Numba would accept, and that must not be compiled."""


class Translator:
    """Makes compiled copies of functions. The user's own objects are left as they are.

    A compiled tuple has a fixed length. `tuple(items)` gives one of a state's `width`, or with
    `as_lists` a list, which can be joined to tuples.
    """

    def __init__(self, width: int, as_lists: bool = False) -> None:
        self.as_tuple = _tuple_of(width)
        self._builtins = {"any": _any, "all": _all, "tuple": self.as_tuple}
        if as_lists:
            _let_lists_stand_for_tuples()
            del self._builtins["tuple"]
        self._copies: dict[FunctionType, Any] = {}
        #: All the code and the constants that went in. Equal inputs give equal machine code.
        self.inputs: list[Hashable] = [width, as_lists]

    def translate(self, value: Any, names: frozenset[str] = frozenset()) -> Any:
        """What compiled code should see for a value, of whose attributes it uses `names`."""
        self.inputs.append(_identity(value))
        if isinstance(getattr(value, "__self__", None), Random | np.random.RandomState):
            raise Untranslatable("it draws random numbers of its own")
        if isinstance(value, FunctionType) and is_users_file(value.__code__.co_filename):
            return self._copies.get(value) or self._copy(value)
        if isinstance(value, partial) and isinstance(value.func, FunctionType) and not value.args:
            return self._copy(value.func, value.keywords)
        if isinstance(getattr(value, "__wrapped__", None), FunctionType) and hasattr(
            value, "cache_info"
        ):
            return self.translate(value.__wrapped__)
        if isinstance(value, ModuleType):
            return self._module(value, names)
        if isinstance(value, list | range):
            return _sequence(value)
        if isinstance(value, dict) and value and all(isinstance(key, str) for key in value):
            return _record(value)
        if isinstance(value, dict) and value and all(isinstance(key, Real) for key in value):
            return _Lookup(np.array(list(value)), _sequence(list(value.values())))
        if isinstance(value, SimpleNamespace) or (
            dataclasses.is_dataclass(value) and not isinstance(value, type)
        ):
            used = {name: getattr(value, name) for name in sorted(names) if hasattr(value, name)}
            self.inputs += used
            fields = {name: self.translate(item) for name, item in used.items()}
            return namedtuple("Constants", fields, rename=True)(*fields.values())
        return value

    def _module(self, module: ModuleType, names: frozenset[str]) -> ModuleType:
        if "random" in module.__name__ or (module is np and "random" in names):
            raise Untranslatable("it draws random numbers of its own")
        path = getattr(module, "__file__", None)
        if not path or not is_users_file(path) or module.__name__ in ("math", "operator"):
            return module
        copy = ModuleType(module.__name__)
        for name in sorted(names & vars(module).keys()):
            setattr(copy, name, self.translate(vars(module)[name], names - {name}))
        return copy

    def _copy(self, function: FunctionType, keywords: dict[str, Any] | None = None) -> Any:
        self.inputs += [function.__code__, *(keywords or ())]
        code = rewrite(function)
        names = frozenset(name for part in nested_code(code) for name in part.co_names)
        cells = {name: CellType() for name in code.co_freevars}
        scope = {"__name__": function.__module__, **self._builtins}
        defaults = tuple(map(self.translate, _defaults(function, keywords or {})))
        copy = FunctionType(code, scope, function.__name__, defaults, tuple(cells.values()))
        compiled = numba.njit(no_cpython_wrapper=True, forceinline=True, **OPTIONS)(copy)
        if not keywords:
            self._copies[function] = compiled
        for name in sorted(names & function.__globals__.keys()):
            self.inputs.append(name)
            scope[name] = self.translate(function.__globals__[name], names)
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            cells[name].cell_contents = self.translate(cell.cell_contents, names)
        return compiled


def _identity(value: Any) -> Hashable:
    """What tells a constant from any other. For one that may have changed unseen, a new object."""
    if isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
        return str(value.dtype), value.shape, hashlib.sha256(value.tobytes()).digest()
    if value is None or isinstance(value, int | float | str | range):
        return type(value).__name__, repr(value)
    if isinstance(value, tuple | list | dict):
        items = value.items() if isinstance(value, dict) else value
        # A function in a container is not translated, and so not looked into.
        return type(value), *(object() if callable(x) else _identity(x) for x in items)
    if isinstance(value, FunctionType):
        return value.__code__
    if isinstance(value, ModuleType | BuiltinFunctionType | np.ufunc):
        return value
    is_looked_into = isinstance(value, partial | SimpleNamespace) or dataclasses.is_dataclass(value)
    return type(value) if is_looked_into and not isinstance(value, type) else object()


def _defaults(function: FunctionType, keywords: dict[str, Any]) -> list[Any]:
    """The defaults of the last parameters, with those that a `partial` sets."""
    parameters = function.__code__.co_varnames[: function.__code__.co_argcount]
    given = (
        dict(zip(parameters[::-1], (function.__defaults__ or ())[::-1], strict=False)) | keywords
    )
    if set(last := parameters[len(parameters) - len(given) :]) != given.keys():
        raise Untranslatable("a partial may set only the last parameters")
    return [given[name] for name in last]


def _sequence(items: Any) -> Any:
    """Numba takes no list as a constant: numbers become an array, and the rest a tuple."""
    try:
        array = np.array(items)
    except ValueError:
        return tuple(map(_sequence, items))
    is_numeric = array.dtype.kind in "bif" and not any(isinstance(x, tuple) for x in items)
    return array if is_numeric else tuple(items)


def _record(entries: dict[str, Any]) -> Any:
    """A dict of numbers as a record, which is also read as `record["key"]`."""
    if not all(isinstance(value, int | float) for value in entries.values()):
        return entries
    kinds = [(key, type(value)) for key, value in entries.items()]
    return np.array([tuple(entries.values())], kinds)[0]


class _Lookup(NamedTuple):
    """A dict whose keys are numbers."""

    keys: Any
    values: Any


@overload(operator.getitem, strict=False)  # type: ignore[untyped-decorator]
def _look_up(table: Any, key: Any) -> Any:
    def find(table: Any, key: Any) -> Any:
        for at in range(len(table.keys)):
            if table.keys[at] == key:
                return table.values[at]
        raise KeyError("the dict lacks this key")

    return find if getattr(table, "instance_class", None) is _Lookup else None


@cache
def _tuple_of(width: int) -> Any:
    """`tuple` for compiled code, where a tuple's length is fixed: it must be a state's."""

    def as_tuple(items: Any) -> Any:
        return tuple(items)

    def from_sequence(items: Any) -> Any:
        if len(items) != width:
            raise ValueError("tuple() was given a sequence of another length than a state")
        return to_fixed_tuple(np.asarray(items), width)

    @overload(as_tuple, strict=False)  # type: ignore[untyped-decorator]
    def choose(items: Any) -> Any:
        return (lambda items: items) if isinstance(items, numba.types.BaseTuple) else from_sequence

    return as_tuple


@cache
def _let_lists_stand_for_tuples() -> None:
    """Give a meaning to some code that Numba otherwise refuses."""
    types = numba.types

    def from_sequence(items: Any) -> Any:
        is_sequence = isinstance(items, types.List | types.Array)
        return (lambda items: [item for item in items]) if is_sequence else None  # noqa: C416

    def concatenate(first: Any, second: Any) -> Any:
        joined = list(first)
        for item in second:
            joined.append(item)
        return joined

    def join(first: Any, second: Any) -> Any:
        if isinstance(first, types.BaseTuple) and isinstance(second, types.List):
            return concatenate if len(first) else lambda first, second: second
        is_list = isinstance(first, types.List)
        return concatenate if is_list and isinstance(second, types.BaseTuple) else None

    overload(tuple, strict=False)(from_sequence)
    overload(operator.add, strict=False)(join)


@register_jitable  # type: ignore[untyped-decorator]
def _any(items: Any) -> bool:
    return len([1 for item in items if item]) > 0


@register_jitable  # type: ignore[untyped-decorator]
def _all(items: Any) -> bool:
    return len([1 for item in items if not item]) == 0
