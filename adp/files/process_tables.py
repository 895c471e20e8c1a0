"""A process's queues, events and periods, from CSV tables or the sheets of a workbook."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from adp.errors import InputError
from adp.files.markets.entries import misspelt
from adp.files.tables.cells import Unreadable, as_text, caution, keyword, quoted
from adp.files.tables.numbers import Ambiguous, read_number
from adp.files.tables.table import DataTable, sheet_table, unit_of
from adp.files.tables.workbook import Workbook
from adp.files.toml_file import KeyPath
from adp.models.dynamics.process_parts import MAX_EVENTS, MAX_QUEUES, QUEUE_KEYS, check_count
from adp.models.dynamics.process_timing import PERIOD_KEYS
from adp.models.market.curves import PARAMETERS

_CURVE_COLUMNS = ("curve", "side", *PARAMETERS, "max_rate")
_JUMP_COLUMNS = ("takes", "adds", "reward", "chance")
#: The columns of each table.
COLUMNS = {
    "queues": ("name", *QUEUE_KEYS),
    "events": (
        *("name", "rate", "per", "optional", "resource", "choice"),
        *_JUMP_COLUMNS,
        *_CURVE_COLUMNS,
    ),
    "periods": PERIOD_KEYS,
}
_NAME_COLUMNS = ("name", "event", "per", "resource", "takes", "adds")
_TEXT_COLUMNS = (*_NAME_COLUMNS, "optional", "choice", "curve", "side")
_SETTINGS = ("name", "version", "horizon", "discount", "clock", "servers")
_REMARKS = ("note", "notes", "comment", "comments", "description")
_BLANKS = ("", "-", "–", "—", "n/a", "none", "null", "nan")
_TRUTHS = dict.fromkeys(("true", "yes", "y", "1", "x", "wahr", "vrai"), True)
_TRUTHS |= dict.fromkeys(("false", "no", "n", "0", "falsch", "faux"), False)
#: "2 parts", "2 x parts", "parts: 2" and "parts * 2".
_COUNTED = (
    re.compile(r"(?P<count>\d+)(\s*[×*]\s*|\s*x\s+|\s+)(?P<name>.+)"),
    re.compile(r"(?P<name>.+?)(\s*[:=×*]\s*|\s+x\s*)(?P<count>\d+)"),
)
_MOST_FAULTS = 60


@dataclass
class ProcessDraft:
    """The arguments of a `Process` as tables gave them, with their places and their faults."""

    keys: dict[str, Any] = field(default_factory=dict)
    places: dict[KeyPath, str] = field(default_factory=dict)
    problems: list[str] = field(default_factory=list)
    #: The place of the table of periods, and its rows' numbers, which are too many for `places`.
    period_rows: tuple[str, Any] = ("", ())

    def place(self, keys: KeyPath) -> str | None:
        """Where a path of keys stands, if it came from a table."""
        table, numbers = self.period_rows
        if table and keys[:1] == ("periods",) and len(keys) > 1:
            return f"{table}, row {numbers[int(keys[1])]}"
        paths = (keys[:end] for end in range(len(keys), 0, -1))
        return next((self.places[path] for path in paths if path in self.places), None)

    def add_table(self, part: str, table: DataTable) -> None:
        """Read one of `COLUMNS`. Queues must come before events, whose cells name them."""
        self.places[(part,)] = table.place
        if part != "periods":
            check_count(table.place, part[:-1], len(table.rows), _LIMITS[part])
        columns = self._columns(part, table)
        if part == "periods":
            self.period_rows = table.place, np.array([row.number for row in table.rows])
            self.keys[part] = columns
            if not table.rows:
                caution(f"{table.place}: there are no periods under the header.")
        elif not table.rows:
            raise InputError(
                f"{table.place}: there are no {part} under the header. Add a row each."
            )
        else:
            rows = [
                {key: cells[at] for key, cells in columns.items() if cells[at] is not None}
                for at in range(len(table.rows))
            ]
            self.add_rows(part, rows, [table.place_of(row) for row in table.rows])

    def add_rows(self, part: str, rows: Sequence[Mapping[str, Any]], places: Sequence[str]) -> None:
        """Queues or events, each with its `name`. An event has a row for each outcome or choice."""
        groups: dict[str, list[tuple[dict[str, Any], str]]] = {}
        for row, place in zip(rows, places, strict=True):
            name = row.get("name")
            is_further = part == "events" and ("chance" in row or "choice" in row)
            if name is None and is_further and groups and "rate" not in row:
                name = next(reversed(groups))
            if not isinstance(name, str):
                self.problems.append(f"{place}: name is missing. Give each {part[:-1]} a name.")
            elif name in groups and not is_further:
                ways = ", or give each row a chance or a choice" if part == "events" else ""
                self.problems.append(f"{place}: {quoted(name)} is there twice. Rename one{ways}.")
            else:
                keys = {key: value for key, value in row.items() if key != "name"}
                groups.setdefault(name, []).append((keys, place))
                self.places.setdefault((part, name), place)
        self.keys[part] = {
            name: self._event(name, own) if part == "events" else own[0][0]
            for name, own in groups.items()
        }

    def _event(self, name: str, rows: Sequence[tuple[dict[str, Any], str]]) -> dict[str, Any]:
        queues = self.keys.get("queues")
        queues = queues if isinstance(queues, Mapping) else {}
        has_chances = any("chance" in row for row, _ in rows)
        ways = "outcomes" if has_chances else "choices" if "choice" in rows[-1][0] else None
        event: dict[str, Any] = {ways: []} if ways else {}
        for at, (row, place) in enumerate(rows):
            if has_chances and "choice" in row:
                self.problems.append(f"{place}: an event has chances or choices. Remove one kind.")
            row.pop("choice", None)
            for key in ("takes", "adds"):
                if isinstance(row.get(key), str):
                    row[key] = read_counts(row[key], queues)
            if isinstance(word := row.get("optional"), str):
                row["optional"] = _TRUTHS.get(word.casefold(), word)
            if ways:
                event[ways].append({key: row.pop(key) for key in _JUMP_COLUMNS if key in row})
                self.places["events", name, ways, at] = place
            for key, value in row.items():
                if key not in event:
                    event[key] = value
                elif event[key] != value:
                    self.problems.append(
                        f"{place}: {key} differs from the first row of {quoted(name)}. It holds "
                        "for the whole event, so give it once."
                    )
        if isinstance(event.get("curve"), str):
            event["curve"] = {key: event.pop(key) for key in _CURVE_COLUMNS if key in event}
        return event

    def _columns(self, part: str, table: DataTable) -> dict[str, list[Any]]:
        """Each column's values by its key, with None for an empty cell."""
        known = COLUMNS[part]
        found = {key: at for key in known if (at := table.find(key)) is not None}
        # A column of names may be headed by what it names.
        if "name" in known and "name" not in found and (at := table.find(part[:-1])) is not None:
            found["name"] = at
        ignored = []
        for at, title in enumerate(table.header):
            if at in found.values() or keyword(title) in ("", *_REMARKS):
                continue
            if meant := misspelt(title, (key for key in known if key not in found)):
                self.problems.append(
                    f'{table.place}: unknown column {quoted(title)}. Did you mean "{meant}"? '
                    "If not, give it a name less like that."
                )
                found[meant] = at
            elif keyword(title) in map(keyword, found):
                self.problems.append(f"{table.place}: two columns are called {quoted(title)}.")
            else:
                ignored.append(quoted(title))
        table.require(
            key for key in (known if part == "periods" else known[:1]) if key not in found
        )
        if ignored:
            caution(
                f"{table.place}: ignored the column {', '.join(ignored[:10])}. "
                f"The columns that count are {', '.join(known)}."
            )
        return {key: self._cells(table, key, at) for key, at in found.items()}

    def _cells(self, table: DataTable, key: str, column: int) -> list[Any]:
        values: list[Any]
        if key in _TEXT_COLUMNS:
            names = self.keys.get("queues") or ()
            blanks = {""} if key in ("name", "event") else set(_BLANKS).difference(names)
            values = [None if str(text).lower() in blanks else text for text in table.texts(column)]
        else:
            values = table.numbers(column)
            if "%" in unit_of(table.header[column]):
                self.problems.append(
                    f"{table.place}: {quoted(table.header[column])} is headed as a percentage. "
                    "Remove that, and write each cell as 0.25 or 25%."
                )
        for at, value in enumerate(values):
            if not isinstance(value, Unreadable):
                continue
            row = table.rows[at]
            values[at] = None
            is_no_cap = key == "cap" and keyword(str(row.cell(column))) == "unbounded"
            if not is_no_cap and len(self.problems) < _MOST_FAULTS:
                self.problems.append(f"{table.place_of(row)}: {key} {value.cause}")
        return values


_LIMITS = {"queues": MAX_QUEUES, "events": MAX_EVENTS}


def read_counts(text: str, names: Collection[str] = ()) -> dict[str, int]:
    """From a cell such as "seats; 2 meals". One of the `names` is never taken apart."""
    if text in names:
        return {text: 1}
    for mark in ";|,+":
        if len(items := [item.strip() for item in text.split(mark) if item.strip()]) > 1:
            counts: dict[str, int] = {}
            for item in items:
                for name, count in read_counts(item, names).items():
                    counts[name] = counts.get(name, 0) + count
            return counts
    text = text.strip(";|, ")
    for match in (pattern.fullmatch(text[:500]) for pattern in _COUNTED):
        if match and text not in names and (match["name"] in names or not names):
            return {match["name"]: int(match["count"])}
    return {text: 1}


def workbook_draft(book: Workbook) -> ProcessDraft:
    """From the sheets `queues` and `events`, and if they are there, `periods` and `settings`."""
    draft = ProcessDraft()
    if title := book.find("settings", "process"):
        for key, value, place in _settings(book, title, draft.problems):
            if key in draft.keys:
                draft.problems.append(f"{place}: {key} is there twice. Remove one.")
            draft.keys[key] = value
            draft.places[(key,)] = place
    for part, columns in COLUMNS.items():
        if part != "periods" or book.find(part):
            draft.add_table(part, sheet_table(book, columns, part))
    known = (*COLUMNS, "settings", "process", *_REMARKS)
    if others := [quoted(name) for name in book.titles if keyword(name) not in known]:
        caution(
            f"{book.place}: ignored the sheet {', '.join(others)}. The sheets that count are "
            "queues, events, periods and settings."
        )
    return draft


def _settings(book: Workbook, title: str, problems: list[str]) -> Iterator[tuple[str, Any, str]]:
    """Settings written down a column with their values beside, or across with values below."""
    rows = book.rows(title)
    for at, row in enumerate(rows):
        place = f"{book.place_of(title)}, row {row.number}"
        filled = [column for column, cell in enumerate(row.cells) if cell != ""]
        keys = [column for column in filled if keyword(str(row.cell(column))) in _SETTINGS]
        is_across = len(keys) > 1 or (keys == filled and len(rows) == at + 2)
        if is_across and at + 1 < len(rows):
            pairs = [(row.cell(column), rows[at + 1].cell(column)) for column in filled]
        else:
            pairs = [(row.cell(filled[0]), row.cell(filled[0] + 1))]
        for word, cell in pairs:
            key = keyword(str(word))
            if key not in _SETTINGS and cell != "" and keyword(str(cell)) != "value":
                meant = misspelt(str(word), _SETTINGS)
                hint = f'Did you mean "{meant}"?' if meant else f"Give {', '.join(_SETTINGS)}."
                problems.append(f"{place}: unknown setting {quoted(word)}. {hint}")
            elif key in _SETTINGS and isinstance(cell, Unreadable):
                problems.append(f"{place}: {key} {cell.cause}")
            elif key in _SETTINGS and not isinstance(cell, Unreadable) and cell != "":
                yield key, _setting(key, cell), place
        if is_across:
            return


def _setting(key: str, cell: str | float) -> Any:
    if key == "servers":
        return read_counts(cell) if isinstance(cell, str) else cell
    number = None if key in ("name", "clock") else read_number(cell)
    if isinstance(number, Ambiguous) and number.text.startswith("0."):
        number = number.by_mark["."]
    return number if isinstance(number, float) else as_text(cell)
