"""Queues as callers give them: by vector or by type name, one state or many."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from numbers import Integral
from typing import Any

import numpy as np

from adp.models.arrays import Ints
from adp.models.errors import InputError, suggestion
from adp.models.limits import MAX_QUEUE
from adp.models.market.market import SIDE_NAMES, Market

_AMBIGUOUS = -1


class TypeNames:
    """Finds a type from its index, its name, "server NAME", or ("server", NAME)."""

    def __init__(self, market: Market) -> None:
        self._size = len(market.types)
        self._index: dict[object, int] = {}
        for k, (kind, side) in enumerate(zip(market.types, market.sides.tolist(), strict=True)):
            self._index[SIDE_NAMES[side], kind.name] = k
            for key in (kind.name, market.labels[k]):
                self._index[key] = _AMBIGUOUS if key in self._index else k

    def index(self, name: Any) -> int:
        """The type's place in a vector."""
        if isinstance(name, Integral) and not isinstance(name, bool):
            if 0 <= int(name) < self._size:
                return int(name)
            raise InputError(f"There is no type {name}. Indices run from 0 to {self._size - 1}.")
        index = self._index.get(name) if isinstance(name, str | tuple) else None
        if index is None:
            known = (key for key in self._index if isinstance(key, str))
            hint = suggestion(
                " ".join(map(str, name)) if isinstance(name, tuple) else str(name), known
            )
            raise InputError(f"The market has no type {name!r}.{hint}")
        if index == _AMBIGUOUS:
            raise InputError(
                f'"{name}" names two types. Write "server {name}" or "customer {name}", or a pair '
                f'such as ("server", "{name}").'
            )
        return index

    def queues(self, given: Any) -> Ints:
        """One state as a vector, or a batch as a matrix. A type not named has an empty queue."""
        if isinstance(given, Mapping):
            given = self._vector(given)
        elif isinstance(given, list | tuple) and given and isinstance(given[0], Mapping):
            given = [
                self._vector(state) if isinstance(state, Mapping) else state for state in given
            ]
        try:
            array = np.asarray(given)
        except (ValueError, OverflowError):
            array = np.asarray(None)
        if array.ndim not in (1, 2) or array.shape[-1] != self._size:
            raise InputError(
                f"Queues must be {self._size} numbers (servers first, then customers), rows of "
                f"that many, or a mapping from type names; got the shape {array.shape}."
            )
        kind = array.dtype.kind
        if not (
            (kind in "iu" or (kind == "f" and (array == np.rint(array)).all()))
            and array.min(initial=0) >= 0
            and array.max(initial=0) <= MAX_QUEUE
        ):
            raise InputError(f"Each queue must be a whole number from 0 to {MAX_QUEUE:,}.")
        return np.ascontiguousarray(array, np.int64)

    def _vector(self, given: Mapping[Any, Any]) -> list[Any]:
        vector: list[Any] = [0] * self._size
        seen: set[int] = set()
        for name, length in _entries(given):
            k = self.index(name)
            if k in seen:
                raise InputError(f"The queue of {name!r} is given twice. Keep one.")
            seen.add(k)
            vector[k] = None if isinstance(length, bool) else length
        return vector


def _entries(given: Mapping[Any, Any]) -> Iterator[tuple[Any, Any]]:
    """Names with their queues, from a flat mapping or from {"servers": …, "customers": …}."""
    for key, value in given.items():
        if isinstance(value, Mapping):
            side = str(key).removesuffix("s")
            yield from (((side, name), length) for name, length in value.items())
        else:
            yield key, value
