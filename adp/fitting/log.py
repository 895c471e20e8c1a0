"""A log of prices and quantities, as the arrays that a regression needs."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from adp.files.tables.cells import Cell, Row, Unreadable, caution, clean, quoted
from adp.files.tables.table import Table
from adp.models.arrays import Floats, Ints
from adp.models.errors import InputError
from adp.models.limits import MAX_CELLS, MAX_LEVELS, MAX_MAGNITUDE


@dataclass(frozen=True)
class Columns:
    """The names of the columns that play each part."""

    price: str
    quantity: str
    controls: Sequence[str] = ()
    instruments: Sequence[str] = ()
    exposure: str | None = None
    group: str | None = None

    @property
    def names(self) -> list[str]:
        """Every column that is read."""
        optional = filter(None, (self.exposure, self.group))
        return [self.price, self.quantity, *self.controls, *self.instruments, *optional]


@dataclass(frozen=True, eq=False)
class Sample:
    """The complete rows of one group. A column of words has become columns of 0 and 1."""

    prices: Floats
    quantities: Floats
    exposures: Floats
    controls: Floats
    instruments: Floats

    @property
    def rates(self) -> Floats:
        """Quantity per unit of exposure."""
        return self.quantities / self.exposures


def table_of(data: Mapping[Any, Any]) -> Table:
    """A table from columns by name, such as a dictionary or a data frame."""
    columns = [list(map(_cell, data[title])) for title in data]
    if len({len(column) for column in columns}) > 1:
        raise InputError("log: the columns differ in length. Give each a value for every row.")
    rows = [Row(at, list(cells)) for at, cells in enumerate(zip(*columns, strict=True), 1)]
    return Table("log", tuple(clean(str(title)) for title in data), rows, "")


def samples(table: Table, columns: Columns, needs_positive_price: bool) -> dict[str, Sample]:
    """Each group's sample, in order of first appearance. With no group, its name is empty."""
    reader = _Reader(table, columns)
    prices, quantities = reader.numbers(columns.price), reader.numbers(columns.quantity)
    exposures = reader.numbers(columns.exposure) if columns.exposure else np.ones(len(prices))
    # A period of no length in which nothing was sold says nothing, and is no mistake.
    exposures[(exposures == 0) & (quantities == 0)] = np.nan
    reader.refuse(columns.quantity, quantities, quantities < 0, "Give 0 or more.")
    reader.refuse(columns.exposure, exposures, exposures < 1 / MAX_MAGNITUDE, "Give more than 0.")
    if needs_positive_price:
        way_out = "A power curve needs positive prices: remove the row, or fit another curve."
        reader.refuse(columns.price, prices, prices <= 0, way_out)
    controls, instruments = reader.matrix(columns.controls), reader.matrix(columns.instruments)
    groups = reader.words(columns.group) if columns.group else [""] * len(prices)
    if reader.problems:
        raise InputError(*reader.problems)
    members: dict[str, list[int]] = {name: [] for name in groups if name or not columns.group}
    for at in reader.complete_rows().tolist():
        members[groups[at]].append(at)
    return {
        name: Sample(
            prices[rows], quantities[rows], exposures[rows], controls[rows], instruments[rows]
        )
        for name, rows in members.items()
    }


class _Reader:
    def __init__(self, table: Table, columns: Columns) -> None:
        found = table.require(columns.names)
        for column, count in Counter(found).most_common(1):
            if count > 1:
                raise InputError(
                    f"{table.place}: the column {quoted(table.header[column])} is named twice. "
                    "Give each column one part: price, quantity, control, instrument, exposure "
                    "or group."
                )
        self.table, self.columns = table, dict(zip(columns.names, found, strict=True))
        self.problems: list[str] = []
        self._read: dict[str, Floats] = {}

    def numbers(self, name: str) -> Floats:
        values = self.table.numbers(self.columns[name])
        self.problems.extend(
            f"{self.table.place_of(row)}: {name} {value.cause}"
            for row, value in zip(self.table.rows, values, strict=True)
            if isinstance(value, Unreadable)
        )
        array = np.array([value if isinstance(value, float) else math.nan for value in values])
        self.refuse(name, array, np.abs(array) > MAX_MAGNITUDE, "Give a finite number.")
        self._read[name] = array
        return array

    def words(self, name: str) -> list[str]:
        words = self.table.words(self.columns[name])
        self._read[name] = np.array([0.0 if word else math.nan for word in words])
        firsts: dict[str, str] = {}
        for word in dict.fromkeys(words):
            if (first := firsts.setdefault(word.casefold(), word)) != word:
                caution(f"{self.table.place}: {name} {quoted(word)} was read as {quoted(first)}.")
        return [firsts[word.casefold()] for word in words]

    def matrix(self, names: Sequence[str]) -> Floats:
        return np.column_stack([np.empty((len(self.table.rows), 0)), *map(self._block, names)])

    def refuse(self, name: str | None, values: Floats, wrong: Any, way_out: str) -> None:
        self.problems.extend(
            f"{self.table.place_of(self.table.rows[at])}: {name} is {values[at]:g}. {way_out}"
            for at in np.flatnonzero(wrong).tolist()
        )

    def complete_rows(self) -> Ints:
        table = self.table
        gaps = {name: np.isnan(values) for name, values in self._read.items()}
        incomplete = np.any(list(gaps.values()), axis=0)
        lacking = " or ".join(quoted(name) for name, gap in gaps.items() if gap.any())
        if incomplete.all():
            cause = (
                f"every row lacks {lacking}" if lacking else "there are no rows under the header"
            )
            raise InputError(f"{table.place}: {cause}. Add the data, or name other columns.")
        if lacking:
            caution(
                f"{table.place}: left out {incomplete.sum():,} of {len(incomplete):,} rows for "
                f"lack of {lacking}, the first in row {table.rows[incomplete.argmax()].number}."
            )
        return np.flatnonzero(~incomplete)

    def _block(self, name: str) -> Floats:
        kinds = Counter(map(type, self.table.numbers(self.columns[name])))
        # A slip among numbers must be reported, not turn the whole column into categories.
        if kinds[Unreadable] <= kinds[float]:
            return self.numbers(name)
        levels, codes = np.unique(self.words(name), return_inverse=True)
        most = min(MAX_LEVELS, MAX_CELLS // len(codes))
        if len(levels) > most:
            raise InputError(
                f"{self.table.place}: {quoted(name)} holds {len(levels):,} different words, and "
                f"each would need its own effect; the limit here is {most:,}. Use numbers, or "
                "fewer categories."
            )
        return np.eye(len(levels))[codes]


def _cell(value: object) -> Cell:
    if isinstance(value, int | float | np.number | np.bool_):
        return "" if value != value else float(value)
    text = clean(str(value))
    return "" if value is None or text in ("<NA>", "NaT") else text
