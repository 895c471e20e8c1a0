"""Who is waiting at a dispatcher, by type and in order of arrival."""

from __future__ import annotations

from collections import OrderedDict
from collections.abc import Sequence
from numbers import Integral
from typing import Any, Self

import numpy as np

from adp.errors import InputError
from adp.markets.serving.ordering import Id
from adp.models.arrays import Ints


class WaitingUnits:
    """`lines[k]` has the ids of type k, the longest waiting first. `types` gives each id's k."""

    def __init__(self, size: int) -> None:
        self.lines: list[OrderedDict[Id, None]] = [OrderedDict() for _ in range(size)]
        self.types: dict[Id, int] = {}

    @classmethod
    def from_data(cls, lines: Sequence[Sequence[Any]], size: int) -> Self:
        """From a list of ids for each of `size` types, as a dispatcher's file has them."""
        units = cls(size)
        for k, ids in zip(range(size), lines, strict=True):
            for id in map(checked_id, ids):
                if id in units.types:
                    raise InputError(f"the id {id!r} waits twice")
                units.add(k, id)
        return units

    @property
    def queues(self) -> Ints:
        """The length of each line."""
        return np.fromiter(map(len, self.lines), np.int64, len(self.lines))

    def add(self, k: int, id: Id) -> None:
        """Put a unit at the back of its line."""
        self.lines[k][id] = None
        self.types[id] = k

    def remove(self, id: Id) -> int:
        """Take a unit out of its line, and return its type."""
        k = self.types.pop(id)
        del self.lines[k][id]
        return k

    def take_first(self, k: int) -> Id:
        """Take out the unit of type k that has waited longest."""
        id = self.lines[k].popitem(last=False)[0]
        del self.types[id]
        return id


def checked_id(id: Any) -> Id:
    """An id as plain text or a plain integer."""
    if type(id) is int or isinstance(id, str):
        return id
    if isinstance(id, Integral) and not isinstance(id, bool):
        return int(id)
    raise InputError(f"The id is {id!r}. Give text or a whole number.")
