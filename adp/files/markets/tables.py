"""A market's types, links and settings, from tables and workbooks."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from adp.files.markets.draft import Draft, check_count
from adp.files.markets.entries import LinkEntry, Record, Settings, TypeEntry, misspelt
from adp.files.tables.cells import Cell, Row, Unreadable, as_text, caution, keyword, quoted
from adp.files.tables.table import Table, sheet_table
from adp.files.tables.workbook import Workbook
from adp.models.errors import InputError

COLUMNS = {"types": tuple(TypeEntry.model_fields), "links": tuple(LinkEntry.model_fields)}

_REQUIRED = {"types": ("name", "side", "curve"), "links": ("server", "customer")}
_TEXT_COLUMNS = {"name", "side", "curve", "formula", "server", "customer"}
_REMARKS = {"note", "notes", "comment", "comments", "description"}


def workbook_draft(book: Workbook) -> Draft:
    """The records on the sheets `types`, `links` and, if there is one, `settings`."""
    draft = Draft(Record(book.place, {}))
    if title := book.find("settings", "market"):
        place = book.place_of(title)
        found = list(_settings(book.rows(title)))
        places = {key: f"{place}, row {row.number}" for row, key, _ in found}
        if len(places) < len(found):
            draft.problems.append(f"{place}: duplicate setting. Give each of them once.")
        draft.settings = Record(place, {key: value for _, key, value in found}, places)
    elif others := [name for name in book.titles if keyword(name) not in {*COLUMNS, *_REMARKS}]:
        caution(
            f"{book.place}: no settings were read from {', '.join(map(quoted, others))}. If one "
            'of these sheets holds name, holding_cost or queue_cap, call it "settings".'
        )
    for part in COLUMNS:
        with draft.reading(part):
            add_table(draft, part, sheet_table(book, COLUMNS[part], part))
    return draft


def add_table(draft: Draft, part: str, table: Table) -> None:
    """Add a record to the draft's "types" or "links" for each row of the table."""
    check_count(table.place, part, len(table.rows))
    columns = _columns(table, part, draft.problems)
    if not table.rows:
        message = f"{table.place}: there are no {part} under the header. Add a row for each."
        if part == "types":
            raise InputError(message)
        caution(message)
    cells = [
        table.texts(column) if key in _TEXT_COLUMNS else table.numbers(column)
        for key, column in columns.items()
    ]
    records = draft.types if part == "types" else draft.links
    for row, *values in zip(table.rows, *cells, strict=True):
        given = {k: value for k, value in zip(columns, values, strict=True) if value is not None}
        name = given.get("name")
        named = f", {quoted(name)}" if name and isinstance(name, str) else ""
        records.append(Record(table.place_of(row) + named, given))


def _columns(table: Table, part: str, problems: list[str]) -> dict[str, int]:
    columns = {key: found for key in COLUMNS[part] if (found := table.find(key)) is not None}
    ignored = []
    for column, title in enumerate(table.header):
        if column in columns.values() or not title or keyword(title) in _REMARKS:
            continue
        if twin := next((key for key in columns if keyword(key) == keyword(title)), None):
            problems.append(f"{table.place}: two columns are called {twin}. Remove one.")
        elif meant := misspelt(title, (key for key in COLUMNS[part] if key not in columns)):
            problems.append(
                f'{table.place}: unknown column {quoted(title)}. Did you mean "{meant}"? '
                "If not, give it a name less like that."
            )
            columns[meant] = column
        else:
            ignored.append(quoted(title))
    table.require(key for key in _REQUIRED[part] if key not in columns)
    if ignored:
        caution(
            f"{table.place}: ignored the column {', '.join(ignored[:10])}. "
            f"The columns that count are {', '.join(COLUMNS[part])}."
        )
    return columns


def _settings(rows: Sequence[Row]) -> Iterator[tuple[Row, str, Cell]]:
    """Settings written down a column with their values beside, or across with values below."""
    for index, row in enumerate(rows):
        keys = [column for column, cell in enumerate(row.cells) if _is_setting(cell)]
        if not keys:
            continue
        first, below = keys[0], rows[index + 1 : index + 2]
        if below and not _is_setting(below[0].cell(first)) and _runs_across(row, keys):
            pairs = [(below[0], row, column, column) for column in range(first, len(row.cells))]
        else:
            pairs = [(other, other, first, first + 1) for other in rows[index:]]
        for value_row, key_row, key_column, value_column in pairs:
            key, value = key_row.cell(key_column), value_row.cell(value_column)
            if not isinstance(key, Unreadable) and key != "" and value != "":
                yield value_row, as_text(key), value
        return


def _runs_across(row: Row, keys: list[int]) -> bool:
    return len(keys) > 1 or row.cell(keys[0] + 1) == ""


def _is_setting(cell: Cell) -> bool:
    return isinstance(cell, str) and misspelt(cell, Settings.model_fields) is not None
