"""A log of prices and quantities, as the arrays that a regression needs."""

from __future__ import annotations

import itertools
import math
import unicodedata
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from adp.errors import InputError
from adp.files.markets.frames import frame_table
from adp.files.tables.cells import SEVERAL_VALUES, Cell, Row, Unreadable, caution, clean, quoted
from adp.files.tables.table import DataTable
from adp.markets.fitting.timing import duration, time_column
from adp.models.arrays import Flags, Floats, Ints
from adp.models.figures import figure
from adp.models.limits import MAX_CELLS, MAX_LEVELS, MAX_MAGNITUDE

_ANSWERS = {
    **dict.fromkeys(("true", "t", "yes", "y"), 1.0),
    **dict.fromkeys(("false", "f", "no", "n"), 0.0),
    "": math.nan,
}


@dataclass(frozen=True)
class PriceColumns:
    """The names of the columns that play each part."""

    price: str
    quantity: str
    controls: Sequence[str] = ()
    instruments: Sequence[str] = ()
    exposure: str | None = None
    group: str | None = None
    time: str | None = None
    time_unit: str = "hour"

    @property
    def names(self) -> list[str]:
        """Every column that is read."""
        optional = filter(None, (self.exposure, self.group, self.time))
        return [self.price, self.quantity, *self.controls, *self.instruments, *optional]


@dataclass(frozen=True, eq=False)
class Observations:
    """The complete rows of one group. A column of words has become columns of 0 and 1.

    `numeric` holds the controls that are numbers, and `free_shapes` names those among them that
    got more columns. Where each row is a request, `ceiling` is the rate of requests.
    """

    prices: Floats
    quantities: Floats
    exposures: Floats
    controls: Floats
    instruments: Floats
    numeric: Mapping[str, Floats]
    ceiling: float | None = None
    free_shapes: tuple[str, ...] = ()

    def select(self, rows: Flags | list[int]) -> Observations:
        """Some of the rows."""
        return replace(
            self,
            prices=self.prices[rows],
            quantities=self.quantities[rows],
            exposures=self.exposures[rows],
            controls=self.controls[rows],
            instruments=self.instruments[rows],
            numeric={name: values[rows] for name, values in self.numeric.items()},
        )

    @property
    def weights(self) -> Floats:
        """The exposures, scaled to average 1."""
        return np.asarray(self.exposures / self.exposures.mean())

    @property
    def rates(self) -> Floats:
        """Quantity per unit of exposure."""
        return self.quantities / self.exposures


def table_of(data: Any) -> DataTable:
    """A table from a data frame, or from a dictionary of columns."""
    if not isinstance(data, Mapping):
        return frame_table(data, "log")
    try:
        columns = [list(map(_cell, data[title])) for title in data]
    except TypeError:
        raise InputError("log: a column is no list. Give each a value for every row.") from None
    if len({len(column) for column in columns}) > 1:
        raise InputError("log: the columns differ in length. Give each a value for every row.")
    rows = [Row(at, list(cells)) for at, cells in enumerate(zip(*columns, strict=True), 1)]
    return DataTable("log", tuple(clean(str(title)) for title in data), rows, "")


def read_groups(
    table: DataTable, columns: PriceColumns, needs_positive_price: bool
) -> tuple[dict[str, Observations], PriceColumns]:
    """Each group's sample, in order of first appearance, and the columns that were used.

    With no group, the one sample's name is empty.
    """
    reader = _ColumnReader(table, columns)
    prices = reader.numbers(columns.price)
    quantities = reader.quantities(columns.quantity)
    exposures = reader.numbers(columns.exposure) if columns.exposure else np.ones(len(prices))
    # A period of no length in which nothing was sold says nothing, and is no mistake.
    exposures[(exposures == 0) & (quantities == 0)] = np.nan
    reader.refuse(columns.quantity, quantities, quantities < 0, "Give 0 or more.")
    reader.refuse(columns.exposure, exposures, exposures < 1 / MAX_MAGNITUDE, "Give more than 0.")
    if needs_positive_price:
        way_out = "A power curve needs positive prices: remove the row, or fit another curve."
        reader.refuse(columns.price, prices, prices <= 0, way_out)
    controls = reader.matrix(columns.controls)
    instruments = reader.matrix(columns.instruments)
    groups = reader.words(columns.group) if columns.group else [""] * len(prices)
    if reader.problems:
        raise InputError(*reader.problems)
    members: dict[str, list[int]] = {name: [] for name in groups if name or not columns.group}
    for at in reader.complete_rows().tolist():
        members[groups[at]].append(at)
    numeric = {name: reader.numeric[name] for name in columns.controls if name in reader.numeric}
    whole = Observations(prices, quantities, exposures, controls, instruments, numeric)
    found = {name: whole.select(rows) for name, rows in members.items()}
    are_requests = set(quantities[~np.isnan(quantities)].tolist()) == {0, 1}
    if columns.exposure or not (columns.time or are_requests):
        return found, columns
    time = columns.time or time_column(table, columns.quantity)
    length = duration(table, time, columns.time_unit)
    # A row that lacks a value is still a request, unless it lacks them all.
    is_timed = [text != "" for text in table.texts(table.require([time])[0])]
    counts = Counter(
        itertools.compress(groups, is_timed | ~np.isnan(prices) | ~np.isnan(quantities))
    )
    if not columns.time:
        caution(
            f"{table.place}: each row was taken for one request, timed by {quoted(time)}. Rates "
            f"are per {columns.time_unit}, over {figure(length, 3)} of them; see --time-unit."
        )
    for name, sample in found.items():
        rate = counts[name] / length
        shares = np.full(len(sample.prices), 1 / rate)
        found[name] = replace(sample, exposures=shares, ceiling=rate if are_requests else None)
    return found, replace(columns, time=time)


class _ColumnReader:
    def __init__(self, table: DataTable, columns: PriceColumns) -> None:
        found = table.require(columns.names)
        for column, count in Counter(found).most_common(1):
            if count > 1:
                raise InputError(
                    f"{table.place}: the column {quoted(table.header[column])} is named twice. "
                    "Give each column one part: price, quantity, control, instrument, exposure, "
                    "group or time."
                )
        self.table = table
        self.columns = dict(zip(columns.names, found, strict=True))
        self.problems: list[str] = []
        self.numeric: dict[str, Floats] = {}
        self._read: dict[str, Floats] = {}

    def quantities(self, name: str) -> Floats:
        texts = [str(text).casefold() for text in self.table.texts(self.columns[name])]
        if not _ANSWERS.keys() >= set(texts):
            return self.numbers(name)
        self._read[name] = np.array([_ANSWERS[text] for text in texts])
        return self._read[name]

    def numbers(self, name: str) -> Floats:
        values = self.table.numbers(self.columns[name])
        self.problems.extend(
            f"{self.table.place_of(row)}: {name} {value.cause}"
            for row, value in zip(self.table.rows, values, strict=True)
            if isinstance(value, Unreadable)
        )
        array = np.array([value if isinstance(value, float) else math.nan for value in values])
        self.refuse(name, array, np.abs(array) > MAX_MAGNITUDE, "Give a finite number.")
        self._read[name] = self.numeric[name] = array
        return array

    def words(self, name: str) -> list[str]:
        words = self.table.words(self.columns[name])
        self._read[name] = np.array([0.0 if word else math.nan for word in words])
        firsts: dict[str, str] = {}
        meant = {}
        for word in dict.fromkeys(words):
            folded = unicodedata.normalize("NFKC", word).casefold().rstrip(".")
            meant[word] = firsts.setdefault(folded, word) if folded else word
            if meant[word] != word:
                caution(
                    f"{self.table.place}: {name} {quoted(word)} was read as {quoted(meant[word])}."
                )
        return [meant[word] for word in words]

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
    if isinstance(value, list | tuple | np.ndarray):
        return SEVERAL_VALUES
    text = clean(str(value))
    return "" if value is None or text in ("<NA>", "NaT") else text
