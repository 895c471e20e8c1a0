"""A market's types, links, periods and settings, from tables and workbooks."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence

from adp.errors import InputError
from adp.files.markets.draft import Draft, check_count
from adp.files.markets.entries import FIELDS, TABLES, RawEntry, misspelt, names_of
from adp.files.tables.cells import Cell, Row, Unreadable, as_text, caution, keyword, quoted
from adp.files.tables.numbers import read_number
from adp.files.tables.table import DataTable, sheet_table, unit_of
from adp.files.tables.workbook import Workbook
from adp.models.market.curves import PARAMETERS, Today
from adp.models.market.fields import Field, seconds_in

_PERCENT = ("%", "in %", "percent", "per cent", "pct")
#: If no bare number under "volume (%)" is larger than this, they are multiples after all.
_MOST_MULTIPLE = 10
_REQUIRED = {
    "types": ("name", "side", "curve"),
    "links": ("server", "customer"),
    "periods": ("start", "side", "volume"),
}
_PER = re.compile(r".*(/|\bper\b)", re.IGNORECASE)
_REMARKS = {"note", "notes", "comment", "comments", "description", "assumptions"}


def workbook_draft(book: Workbook) -> Draft:
    """The records on the sheets `types`, `links` and, if they are there, `settings`, `periods`."""
    draft = _settings_draft(book)
    parts = ["types", "links"]
    if not draft.settings.lacks("cycle"):
        parts.append("periods")
    elif title := book.find("periods"):
        caution(f"{book.place_of(title)}: ignored, since the settings have no cycle.")
    for part in parts:
        with draft.reading(part):
            add_table(draft, part, sheet_table(book, names_of(part), part))
    return draft


def add_table(draft: Draft, part: str, table: DataTable) -> None:
    """Add a record to one of the draft's parts for each row of the table."""
    if part != "periods":
        check_count(table.place, part, len(table.rows))
    columns = _columns(table, part, draft)
    if not table.rows:
        message = f"{table.place}: there are no {part} under the header. Add a row for each."
        if part != "links":
            raise InputError(message)
        caution(message)
    cells = [_cells(table, key, column, draft.time_unit) for key, column in columns.items()]
    overruled = []
    for row, *values in zip(table.rows, *cells, strict=True):
        given = {k.name: v for k, v in zip(columns, values, strict=True) if v not in (None, "")}
        if given.keys() & PARAMETERS and given.keys() & Today._fields:
            given = {key: value for key, value in given.items() if key not in Today._fields}
            overruled.append(row)
        name = given.get("name")
        named = f", {quoted(name)}" if name and isinstance(name, str) else ""
        draft.records[part].append(RawEntry(table.place_of(row) + named, given))
    if overruled:
        others = f" (and {len(overruled) - 1:,} more)" if len(overruled) > 1 else ""
        caution(
            f"{table.place_of(overruled[0])}{others}: ignored rate, price and elasticity, since "
            "the curve has its own parameters. Empty those to use them."
        )


def _cells(table: DataTable, key: Field, column: int, time_unit: str | None) -> Sequence[object]:
    if key.kind in ("text", "side", "curve", "names"):
        return table.texts(column)
    if key.kind == "numbers":
        return [row.cell(column) for row in table.rows]
    numbers = table.numbers(column)
    if unit_of(table.header[column]).casefold() in _PERCENT:
        return _percentages(table, key, column, numbers)
    own = seconds_in(_PER.sub("", unit_of(table.header[column])))
    market = seconds_in(time_unit)
    if key.unit.endswith("/time") and own and market and own != market:
        caution(
            f"{table.place}: {quoted(table.header[column])} was read as per {time_unit}, the "
            "market's time_unit. Convert the column, or correct its title."
        )
    if key.unit != "time":
        return numbers
    if own and not market:
        caution(
            f"{table.place}: {quoted(table.header[column])} was read in the same unit of time as "
            "the rates. Set the market's time_unit to have it converted."
        )
    factor = own / market if own and market else 1.0
    # Text that is no number may yet be a time, such as 07:30 or 5 min.
    return [
        number * factor if isinstance(number, float) else _as_time(number, text)
        for number, text in zip(numbers, table.texts(column), strict=True)
    ]


def _percentages(
    table: DataTable, key: Field, column: int, numbers: Sequence[object]
) -> list[object]:
    """The numbers under a title such as "volume (%)". Only a volume can be a percentage."""
    place = f"{table.place}: {quoted(table.header[column])}"
    if key.name != "volume":
        caution(f"{place} was read as plain numbers, since {key.name} is no percentage.")
        return list(numbers)
    # A cell with its own sign, such as 200%, is a multiple already.
    bare = {
        at: number
        for at, (number, row) in enumerate(zip(numbers, table.rows, strict=True))
        if isinstance(number, float) and "%" not in str(row.cell(column))
    }
    if bare and max(bare.values()) <= _MOST_MULTIPLE:
        # A workbook stores a cell that shows 200% as 2.
        caution(f"{place} holds such small numbers that they were read as multiples: 2 as 200%.")
        return list(numbers)
    return [bare[at] / 100 if at in bare else number for at, number in enumerate(numbers)]


def _as_time(number: Unreadable | None, text: str | Unreadable) -> object:
    is_time = isinstance(text, str) and (":" in text or text[-1:].isalpha())
    return text if is_time else number


def _columns(table: DataTable, part: str, draft: Draft) -> dict[Field, int]:
    """Each key's column.

    Each version ignored every column but its own. So a file marked with one ignores the newer
    columns, and in a file with no version a near miss of their names is no error.
    """
    fields = {key.name: key for key in FIELDS[part]}
    known = names_of(part, draft.version) if part == "types" and draft.version else tuple(fields)
    strict = names_of(part, 1) if part == "types" and not draft.version else known
    if part == "types" and _all_have_parameters(table):
        known = tuple(key for key in known if key not in Today._fields)
    columns = {key: found for key in known if (found := table.find(key)) is not None}
    ignored = []
    for column, title in enumerate(table.header):
        if column in columns.values() or not title or keyword(title) in _REMARKS:
            continue
        place = f"{table.place}: ignored the column {quoted(title)}"
        spare = fields.keys() - columns
        exact = next((key for key in fields if column in table.columns_called(key)), None)
        if twin := next((key for key in columns if keyword(key) == keyword(title)), None):
            draft.problems.append(f"{table.place}: two columns are called {twin}. Remove one.")
        elif exact in spare and all(row.cell(column) == "" for row in table.rows):
            continue
        elif exact in spare and exact in Today._fields and draft.version != 1:
            caution(f"{place}, since each curve has its own parameters.")
        elif exact and exact in spare:
            caution(
                f"{place}, since the file is marked version {draft.version:g}. "
                f"Set version to {fields[exact].version} to use it."
            )
        elif meant := misspelt(title, (key for key in strict if key in spare and key in known)):
            draft.problems.append(
                f'{table.place}: unknown column {quoted(title)}. Did you mean "{meant}"? '
                "If not, give it a name less like that."
            )
            columns[meant] = column
        elif meant := misspelt(title, (key for key in known if key in spare)):
            caution(f'{place}. Did you mean "{meant}"?')
        else:
            ignored.append(quoted(title))
    table.require(key for key in _REQUIRED[part] if key not in columns)
    if ignored:
        caution(
            f"{table.place}: ignored the column {', '.join(ignored[:10])}. "
            f"The columns that count are {', '.join(known)}."
        )
    return {fields[key]: column for key, column in columns.items()}


def _all_have_parameters(table: DataTable) -> bool:
    columns = [column for key in PARAMETERS for column in table.columns_called(key)]
    return all(
        any(read_number(row.cell(column)) is not None for column in columns) for row in table.rows
    )


def _settings_draft(book: Workbook) -> Draft:
    title = book.find("settings", "market")
    if title is None:
        if others := [name for name in book.titles if keyword(name) not in {*TABLES, *_REMARKS}]:
            caution(
                f"{book.place}: no settings were read from {', '.join(map(quoted, others))}. If "
                'one of these sheets holds name, holding_cost or queue_cap, call it "settings".'
            )
        return Draft(RawEntry(book.place, {}))
    place = book.place_of(title)
    found = list(_settings(book.rows(title)))
    places = {key: f"{place}, row {row.number}" for row, key, _ in found}
    draft = Draft(RawEntry(place, {key: value for _, key, value in found}, places))
    if len(places) < len(found):
        draft.problems.append(f"{place}: duplicate setting. Give each of them once.")
    return draft


def _settings(rows: Sequence[Row]) -> Iterator[tuple[Row, str, Cell]]:
    """Settings written down a column with their values beside, or across with values below."""
    for index, row in enumerate(rows):
        keys = [column for column, cell in enumerate(row.cells) if _is_setting(cell)]
        if not keys:
            continue
        first = keys[0]
        below = rows[index + 1 : index + 2]
        if below and not _is_setting(below[0].cell(first)) and _runs_across(row, keys):
            pairs = [(below[0], row, column, column) for column in range(first, len(row.cells))]
        else:
            pairs = [(other, other, first, first + 1) for other in rows[index:]]
        for value_row, key_row, key_column, value_column in pairs:
            key = key_row.cell(key_column)
            value = value_row.cell(value_column)
            if not isinstance(key, Unreadable) and key != "" and value != "":
                yield value_row, as_text(key), value
        return


def _runs_across(row: Row, keys: list[int]) -> bool:
    return len(keys) > 1 or row.cell(keys[0] + 1) == ""


def _is_setting(cell: Cell) -> bool:
    # The newer keys count only when spelt right, or a heading such as "unit" would be one.
    return isinstance(cell, str) and (
        keyword(cell) in map(keyword, names_of("settings"))
        or misspelt(cell, names_of("settings", 1)) is not None
    )
