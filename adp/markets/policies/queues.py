"""Queues as callers give them: by vector, by type name or by label, one state or many."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np

from adp.errors import InputError, suggestion
from adp.files.tables.cells import caution
from adp.markets.policies.labelled import labelled_states
from adp.models.arrays import Ints
from adp.models.limits import MAX_QUEUE
from adp.models.market.market import SIDE_NAMES, SIDE_WORDS, Market

TypeName = int | str | tuple[str, str]

_AMBIGUOUS = ""


class TypeNames:
    """Finds a type from its index, its name or a zone's, "server NAME", or ("server", NAME)."""

    def __init__(self, market: Market) -> None:
        self._market = market
        self._size = len(market.types)
        self._labels: dict[object, str] = {}
        for label in market.indices:
            side, name = label.split(" ", 1)
            self._labels[side, name] = label
            for key in (name, label):
                self._labels[key] = _AMBIGUOUS if key in self._labels else label
        self._has_numerals = any(key.isdecimal() for key in self.spellings)

    @property
    def spellings(self) -> list[str]:
        """All the text that names a type or a zone, with its side and without."""
        return [key for key in self._labels if isinstance(key, str)]

    def index(self, name: Any) -> int:
        """The type's place in a vector."""
        if type(name) is int and 0 <= name < self._size:
            return name
        return self._market.indices[self.label(name)]

    def label(self, name: Any) -> str:
        """The one spelling of a type or of a zone, such as "server 74"."""
        if isinstance(name, Integral) and not isinstance(name, bool):
            if 0 <= int(name) < self._size:
                return self._market.labels[int(name)]
            hint = f' Write the name as text, "{name}".' if str(name) in self._labels else ""
            raise InputError(
                f"There is no type {name}. Indices run from 0 to {self._size - 1}.{hint}"
            )
        label = self._labels.get(name) if isinstance(name, str | tuple) else None
        if label is None:
            word = " ".join(map(str, name)) if isinstance(name, tuple) else str(name)
            raise InputError(f"The market has no type {name!r}.{suggestion(word, self.spellings)}")
        if label == _AMBIGUOUS:
            raise InputError(
                f'"{name}" names two types. Write "server {name}" or "customer {name}", or a pair '
                f'such as ("server", "{name}").'
            )
        return label

    def queues(self, given: Any) -> Ints:
        """One state as a vector, or a batch as a matrix. A type not named has an empty queue."""
        if type(given) is np.ndarray and given.dtype == np.int64 and given.shape == (self._size,):
            # The usual case, in a microsecond. Read without its sign, a negative number is huge.
            vector = np.ascontiguousarray(given)
            if 0 <= vector[vector.view(np.uint64).argmax()] <= MAX_QUEUE:
                return vector
        if isinstance(given, Mapping):
            given = self._vector(_entries(given))
        elif isinstance(given, list | tuple) and given and hasattr(given[0], "items"):
            given = [
                self._vector(_entries(state))
                if isinstance(state, Mapping)
                else self._by_label(state)
                for state in given
            ]
        elif not isinstance(given, np.ndarray | list | tuple):
            given = self._by_label(given)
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
            raise _bad_length()
        return np.ascontiguousarray(array, np.int64)

    def _by_label(self, given: Any) -> Any:
        """A Series or a data frame as lists in the market's order. Anything else as it is."""
        found: Any = labelled_states(given)
        if found is None:
            return given
        is_batch = bool(found) and isinstance(found[0], list)
        states = [
            [(self._key(label), length) for label, length in state]
            for state in (found if is_batch else [found])
        ]
        labels = [label for label, _ in states[0]]
        if len(labels) == self._size and all(
            isinstance(label, str) and label not in self._labels for label in labels
        ):
            caution(
                f"None of the queues' labels, such as {labels[0]!r}, names a type, so they were "
                "read by position. Label them with policy.market.labels."
            )
            return given
        vectors = [self._vector(state) for state in states]
        return vectors if is_batch else vectors[0]

    def _key(self, label: Any) -> Any:
        """A frame's label as `index` takes it. A frame holds the zone "74" as the number 74."""
        if isinstance(label, tuple) and len(label) == 2:
            for side, name in (label, label[::-1]):
                if (word := str(side).casefold()) in SIDE_WORDS:
                    return SIDE_NAMES[SIDE_WORDS[word]], str(name)
        return str(label) if self._has_numerals and isinstance(label, Integral) else label

    def _vector(self, entries: Iterable[tuple[Any, Any]]) -> list[int]:
        vector = [0] * self._size
        seen: set[str] = set()
        for name, length in entries:
            if (label := self.label(name)) in seen:
                raise InputError(f"The queue of {name!r} is given twice. Keep one.")
            seen.add(label)
            if isinstance(length, bool) or not (isinstance(length, Real) and _is_length(length)):
                raise _bad_length()
            vector[self._market.indices[label]] += int(float(length))
        return vector


def _is_length(number: Any) -> bool:
    return bool(0 <= number <= MAX_QUEUE and number == int(number))


def _bad_length() -> InputError:
    return InputError(f"Each queue must be a whole number from 0 to {MAX_QUEUE:,}.")


def _entries(given: Mapping[Any, Any]) -> Iterator[tuple[Any, Any]]:
    """Names with their queues, from a flat mapping or from {"servers": …, "customers": …}."""
    for key, value in given.items():
        if isinstance(value, Mapping):
            side = str(key).removesuffix("s")
            yield from (((side, name), length) for name, length in value.items())
        else:
            yield key, value
