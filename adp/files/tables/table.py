"""The one table reader, behind types, links, queues and logs."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Collection, Container, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from adp.errors import InputError, suggestion
from adp.files.tables.cells import Cell, Row, Unreadable, as_text, caution, clean, keyword, quoted
from adp.files.tables.decoding import decode, read_bytes
from adp.files.tables.delimited import HEAD_ROWS, check_widths, split_rows
from adp.files.tables.numbers import Ambiguous, currencies, decimal_marks, is_unit_sign, read_number
from adp.files.tables.workbook import Workbook, is_workbook

_UNIT = re.compile(r"[(\[][^()\[\]]*[)\]]$")
_TOTAL = re.compile(r"(grand|sub)?totals?|sum|summe|gesamt|totale|合计|合計|итого")
_MOST_LISTED = 15


@dataclass(frozen=True)
class DataTable:
    """Named columns over rows of data. `delimiter` is empty for a sheet of a workbook."""

    place: str
    header: tuple[str, ...]
    rows: Sequence[Row]
    delimiter: str

    def find(self, name: str) -> int | None:
        """The column so named: exactly, or else apart from case, spacing and a unit in brackets."""
        found = self.columns_called(name)
        if len(found) > 1:
            raise InputError(
                f"{self.place}: columns {found[0] + 1} and {found[1] + 1} are both called "
                f"{quoted(name)}. Rename or remove one."
            )
        return found[0] if found else None

    def columns_called(self, name: str) -> list[int]:
        """All the columns that `find` would have to choose among."""
        keys = zip(self._columns, (clean(name), keyword(name), keyword(name)), strict=True)
        return next((columns[key] for columns, key in keys if key in columns), [])

    def require(self, names: Iterable[str]) -> list[int]:
        """The columns so named, all of which must be there."""
        found = [(name, self.find(name)) for name in names]
        spare = [title for k, title in enumerate(self.header) if k not in dict(found).values()]
        titles = [quoted(title) for title in self.header if title]
        listed = ", ".join(titles[:_MOST_LISTED]) + ", ..." * (len(titles) > _MOST_LISTED)
        if problems := [
            f"{self.place}: no column {quoted(name)}.{suggestion(name, spare)} The header has "
            f"{listed}. Name one of these, or add or rename a column."
            for name, column in found
            if column is None
        ]:
            raise InputError(*problems)
        return [column for _, column in found if column is not None]

    def place_of(self, row: Row) -> str:
        """A row's place in a message."""
        return f"{self.place}, row {row.number}"

    def texts(self, column: int) -> list[str | Unreadable]:
        """A column of names or keywords."""
        cells = self._cells(column)
        return [cell if isinstance(cell, Unreadable) else as_text(cell) for cell in cells]

    def words(self, column: int) -> list[str]:
        """A column of names or keywords, all of which must be readable."""
        texts = self.texts(column)
        if problems := [
            f"{self.place_of(row)}: {self.header[column]} {text.cause}"
            for row, text in zip(self.rows, texts, strict=True)
            if isinstance(text, Unreadable)
        ]:
            raise InputError(*problems)
        return [text for text in texts if isinstance(text, str)]

    def numbers(self, column: int) -> list[float | Unreadable | None]:
        """A column of numbers, with None where a value is left out."""
        cells = self._cells(column)
        if len(signs := currencies(cells)) > 1:
            raise InputError(
                f"{self.place}: column {quoted(self.header[column])} mixes currencies "
                f"({', '.join(sorted(signs))}). Convert them to one."
            )
        values = [read_number(cell) for cell in cells]
        doubtful = next((value for value in values if isinstance(value, Ambiguous)), None)
        marks = (decimal_marks(cells) or self._marks) if doubtful else frozenset()
        if doubtful and not marks and self.delimiter == ",":
            # Where the comma is the decimal mark, spreadsheets put semicolons between cells.
            marks = frozenset(".")
            if "," in doubtful.text:
                caution(
                    f"{self.place}, column {quoted(self.header[column])}: {quoted(doubtful.text)} "
                    f"was read as {doubtful.by_mark['.']:g}. If its comma is a decimal mark, "
                    "write a point instead."
                )
        return [value.settled(marks) if isinstance(value, Ambiguous) else value for value in values]

    def _cells(self, column: int) -> list[Cell]:
        return [row.cell(column) for row in self.rows]

    @cached_property
    def _marks(self) -> frozenset[str]:
        return decimal_marks(cell for row in self.rows for cell in row.cells)

    @cached_property
    def _columns(self) -> list[dict[str, list[int]]]:
        """The columns by exact title, by keyword, and by keyword without a unit."""
        levels: list[dict[str, list[int]]] = [defaultdict(list) for _ in range(3)]
        for column, title in enumerate(self.header):
            for level, key in zip(levels, _spellings(title), strict=True):
                if key:
                    level[key].append(column)
        return levels


def read_table(path: Path, columns: Collection[str], sheet: str | None = None) -> DataTable:
    """The table in a CSV, TSV or xlsx file. Its header is the row that names most of `columns`."""
    return parse_table(read_bytes(path), str(path), columns, sheet)


def parse_table(data: bytes, place: str, columns: Collection[str], sheet: str | None) -> DataTable:
    """The same for a file that is already read, since a pipe can be read only once."""
    if is_workbook(data):
        return sheet_table(Workbook(data, place), columns, sheet)
    wanted = set(map(keyword, columns))
    delimiter, rows = split_rows(
        decode(data, place), place, lambda head: _find_header(head, wanted)[0]
    )
    return _make_table(place, rows, wanted, delimiter)


def sheet_table(book: Workbook, columns: Collection[str], sheet: str | None = None) -> DataTable:
    """The table on the sheet so named, or else on the one sheet whose header fits best."""
    wanted = set(map(keyword, columns))
    title = book.find(sheet) if sheet else None
    if title is None:
        merits = {
            name: _find_header(book.rows(name, HEAD_ROWS), wanted)[0][0] for name in book.titles
        }
        best = [name for name in book.titles if merits[name] == max(merits.values())]
        sheets = ", ".join(map(quoted, book.titles))
        if sheet and (len(best) != 1 or merits[best[0]] < 2):
            raise InputError(
                f"{book.place}: no sheet {quoted(sheet)}.{suggestion(sheet, book.titles)} "
                f"The sheets are {sheets}. Add or rename one."
            )
        if len(best) != 1:
            raise InputError(
                f"{book.place}: cannot tell which of the sheets {sheets} holds the table. "
                "Name it with --sheet."
            )
        title = best[0]
        if sheet and len(book.titles) > 1:
            caution(f"{book.place}: no sheet {quoted(sheet)}, so {quoted(title)} was read for it.")
    return _make_table(book.place_of(title), book.rows(title), wanted, "")


def _make_table(place: str, rows: list[Row], wanted: set[str], delimiter: str) -> DataTable:
    if not rows:
        raise InputError(f"{place}: the table is empty. Give a header row, then the data.")
    (matches, _), start = _find_header(rows, wanted)
    header = rows[start]
    body = rows[start + 1 :]
    if body and _is_units(body[0]):
        caution(f"{place}, row {body.pop(0).number}: taken for a row of units, and left out.")
    body = without_totals(place, body, wanted)
    if delimiter and matches:
        check_widths(place, header, body, delimiter)
    titles = tuple("" if isinstance(cell, Unreadable) else as_text(cell) for cell in header.cells)
    return DataTable(place, titles, body, delimiter)


def without_totals(place: str, rows: list[Row], titles: Container[str] = ()) -> list[Row]:
    """The rows, less any that sum the others. A label among `titles` is a column's, not a sum's."""
    if totals := [row.number for row in rows if _is_total(row, titles)]:
        others = f" (and {len(totals) - 1:,} more)" if len(totals) > 1 else ""
        caution(f"{place}, row {totals[0]}{others}: taken for a row of totals, and left out.")
        return [row for row in rows if not _is_total(row, titles)]
    return rows


def unit_of(title: str) -> str:
    """The unit in brackets that ends a column's title, if there is one."""
    unit = _UNIT.search(title)
    return unit[0][1:-1] if unit else ""


def _spellings(title: str) -> list[str]:
    return [title, keyword(title), keyword(_UNIT.sub("", title))]


def _find_header(rows: Sequence[Row], wanted: set[str]) -> tuple[tuple[int, int], int]:
    """The merit and the index of the first row that names most of the wanted columns.

    If no row names any, the widest one serves to tell the user what the columns are.
    """
    best = (0, 0)
    start = 0
    for index, row in enumerate(rows[:HEAD_ROWS]):
        titles = [as_text(cell) for cell in row.cells if not isinstance(cell, Unreadable)]
        named = wanted.intersection(key for title in titles for key in _spellings(title)[1:])
        merit = (len(named), len(set(titles) - {""}))
        if merit[0] > best[0] or (not best[0] and merit > best):
            best = merit
            start = index
        if len(named) == len(wanted):
            break
    return best, start


def _is_units(row: Row) -> bool:
    filled = [cell for cell in row.cells if read_number(cell) is not None]
    return bool(filled) and all(
        isinstance(cell, str)
        and (
            is_unit_sign(cell) or (_UNIT.match(cell) and isinstance(read_number(cell), Unreadable))
        )
        for cell in filled
    )


def _is_total(row: Row, wanted: Container[str]) -> bool:
    filled = (cell for cell in row.cells if cell != "")
    label = next(filled)
    return (
        isinstance(label, str)
        and _TOTAL.fullmatch(label.casefold().replace(" ", "").rstrip(":")) is not None
        and keyword(label) not in wanted
        and not any(
            isinstance(cell, str) and isinstance(read_number(cell), Unreadable) for cell in filled
        )
    )
