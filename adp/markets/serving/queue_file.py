"""The queues now waiting, from a table or from JSON."""

from __future__ import annotations

import json
import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from adp.errors import InputError
from adp.files.tables.cells import Unreadable, caution, keyword, quoted
from adp.files.tables.decoding import decode, read_bytes
from adp.files.tables.table import DataTable, parse_table
from adp.files.tables.workbook import is_workbook
from adp.markets.policies.queues import TypeNames
from adp.models.arrays import Ints
from adp.models.limits import MAX_CELLS, MAX_QUEUE
from adp.models.market.market import SIDE_NAMES, SIDE_WORDS, Market

T = TypeVar("T")

_COLUMNS = ("type", "name", "side", "queue", "state", "arrival")
_JSON_START = re.compile(r"\s*(\{|\[\s*[\[\]{\d-])")


@dataclass(frozen=True, eq=False)
class QueueBatch:
    """One state as a vector, or a batch as a matrix. `states` and `arrivals` go by row."""

    queues: Ints
    states: list[str] | None = None
    arrivals: list[int | None] | None = None


def read_queues(path: Path, market: Market, sheet: str | None = None) -> QueueBatch:
    """The queues in a long table, a wide table or JSON. A type not named has an empty queue."""
    data = read_bytes(path)
    place = str(path)
    if (text := _json_text(path, data)) is not None:
        return QueueBatch(_from_json(text, place, TypeNames(market).queues))
    names = [*_COLUMNS, *TypeNames(market).spellings]
    # Where types are called 1, 2 and so on, a row of queues must not pass for the header.
    names = [name for name in names if not name.isdecimal()]
    reader = _TableReader(parse_table(data, place, names, sheet), market)
    waiting = reader.read()
    if reader.problems:
        raise InputError(*reader.problems)
    return waiting


def read_state(path: Path, convert: Callable[[Any], T], sheet: str | None = None) -> T:
    """One state of a process, from JSON or a table of `name` and `queue`, through `convert`."""
    data = read_bytes(path)
    place = str(path)
    if (text := _json_text(path, data)) is not None:
        return _from_json(text, place, convert)
    table = parse_table(data, place, _COLUMNS, sheet)
    names, lengths = table.require(["name" if table.find("type") is None else "type", "queue"])
    pairs = list(zip(table.words(names), table.numbers(lengths), strict=True))
    for row, (_, length) in zip(table.rows, pairs, strict=True):
        if length is None or isinstance(length, Unreadable):
            raise InputError(f"{table.place_of(row)}: queue is no number. Give a whole one.")
    try:
        return convert(once_each(pairs))
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def _json_text(path: Path, data: bytes) -> str | None:
    if is_workbook(data):
        return None
    text = decode(data, str(path))
    return text if path.suffix.lower() == ".json" or _JSON_START.match(text) else None


def _from_json(text: str, place: str, convert: Callable[[Any], T]) -> T:
    try:
        return convert(json.loads(text, object_pairs_hook=once_each))
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
    except json.JSONDecodeError as error:
        raise InputError(
            f"{place}, line {error.lineno}, column {error.colno}: this is not valid JSON "
            f"({error.msg}). Check the quotes, commas and brackets there."
        ) from None
    except (RecursionError, ValueError):
        raise InputError(
            f"{place}: a value nests too deeply or has too many digits. Simplify it."
        ) from None


def once_each(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """A JSON object, unless it repeats a key."""
    for key, count in Counter(key for key, _ in pairs).most_common(1):
        if count > 1:
            raise InputError(f"{quoted(key)} is given twice. Keep one.")
    return dict(pairs)


class _TableReader:
    def __init__(self, table: DataTable, market: Market) -> None:
        self.table = table
        self.market = market
        self.names = TypeNames(market)
        self.problems: list[str] = []
        self._spellings: dict[str, set[str]] = {}
        for name in self.names.spellings:
            self._spellings.setdefault(_loose(name), set()).add(name)

    def read(self) -> QueueBatch:
        titles = set(map(keyword, self.table.header))
        is_long = titles & {"type", "name", "side"} or self.table.find("queue") is not None
        # A market may have a type called "side", which then heads a column of a wide table.
        if is_long and not all(_loose(title) in self._spellings for title in self.table.header):
            return self._long()
        return self._wide()

    def _long(self) -> QueueBatch:
        table = self.table
        key = "name" if table.find("name") is not None and table.find("type") is None else "type"
        _, queue = table.require([key, "queue"])
        if not table.rows:
            caution(f"{table.place}: there are no rows under the header, so every queue is 0.")
        names, sides, states = (self._words(title) for title in (key, "side", "state"))
        order = {state: at for at, state in enumerate(dict.fromkeys(states or [""]))}
        queues = self._zeros(len(order))
        seen: dict[tuple[int, str], int] = {}
        for at, (row, length) in enumerate(zip(table.rows, table.numbers(queue), strict=True)):
            place = table.place_of(row)
            state = order[states[at]] if states else 0
            label = self._label(place, names[at], sides[at] if sides else "")
            count = self._count(place, "queue", length)
            if label is None:
                continue
            if (first := seen.setdefault((state, label), row.number)) != row.number:
                self.problems.append(
                    f"{place}: {quoted(label)} is also in row {first}. Keep one, "
                    'or tell the states apart in a column "state".'
                )
            queues[state, self.market.indices[label]] += count
        return QueueBatch(queues, list(order)) if states else QueueBatch(queues[0])

    def _wide(self) -> QueueBatch:
        table = self.table
        seen = set()
        queues = self._zeros(len(table.rows))
        extra = [key for key in ("state", "arrival") if key not in self._spellings]
        for column, title in enumerate(table.header):
            if not title or keyword(title) in extra or self._is_remark(column):
                continue
            if (label := self._label(f"{table.place}, column {column + 1}", title)) is None:
                continue
            if label in seen:
                self.problems.append(f"{table.place}: two columns hold {quoted(title)}. Keep one.")
            seen.add(label)
            lengths = zip(table.rows, table.numbers(column), strict=True)
            counts = [self._count(table.place_of(row), title, n) for row, n in lengths]
            queues[:, self.market.indices[label]] += np.array(counts, np.int64)
        if not (seen and table.rows) or self._lacks_header():
            raise InputError(
                *([] if self._lacks_header() else self.problems[:5]),
                f'{table.place}: found no queues. Give the columns "type" and "queue" with a row '
                "for each type, or a column for each type with a row for each state.",
            )
        states, arrivals = (
            self._words(key) if key in extra else [] for key in ("state", "arrival")
        )
        labels = [
            self._label(table.place_of(row), name) if name else None
            for row, name in zip(table.rows, arrivals, strict=False)
        ]
        found = [self.market.indices[label] if label else None for label in labels]
        return QueueBatch(queues, states or None, found or None)

    def _is_remark(self, column: int) -> bool:
        """Whether a column of a wide table names no type and holds no number."""
        title = self.table.header[column]
        cells = self.table.numbers(column)
        if _loose(title) in self._spellings or any(isinstance(cell, float) for cell in cells):
            return False
        caution(f"{self.table.place}: the column {quoted(title)} names no type, and was left out.")
        return True

    def _lacks_header(self) -> bool:
        """Whether a name and its queue were taken for the header, for want of a known one."""
        return any(t.isdecimal() and t not in self._spellings for t in self.table.header)

    def _zeros(self, states: int) -> Ints:
        if states * len(self.market.types) > MAX_CELLS:
            raise InputError(
                f"{self.table.place}: {states:,} states of {len(self.market.types):,} types are "
                f"over the limit of {MAX_CELLS:,} queues. Split the batch."
            )
        return np.zeros((states, len(self.market.types)), np.int64)

    def _words(self, title: str) -> list[str]:
        column = self.table.find(title)
        return [] if column is None else self.table.words(column)

    def _label(self, place: str, name: str, side: str = "") -> str | None:
        if not name:
            self.problems.append(f"{place}: type is missing. Give a name from the market file.")
            return None
        if side and keyword(side) not in SIDE_WORDS:
            self.problems.append(f"{place}: side is {quoted(side)}. Give server or customer.")
            return None
        word = SIDE_NAMES[SIDE_WORDS[keyword(side)]] if side else ""
        label = f"{word} {name}".strip()
        # Without this, a table that has both full labels and a side column would be refused.
        if _loose(label) not in self._spellings and _loose(name).startswith(f"{word} "):
            label = name
        spellings = self._spellings.get(_loose(label), set())
        try:
            return self.names.label(min(spellings) if len(spellings) == 1 else label)
        except InputError as error:
            hint = "" if spellings or "?" in str(error) else " Use a name from the market file."
            self.problems.append(f"{place}: {error}{hint}")
            return None

    def _count(self, place: str, title: str, length: float | Unreadable | None) -> int:
        if isinstance(length, float) and length.is_integer() and 0 <= length <= MAX_QUEUE:
            return int(length)
        if length is None:
            cause = "is missing. Write 0 for an empty queue."
        elif isinstance(length, Unreadable):
            cause = length.cause
        else:
            cause = f"is {length:g}. Give a whole number from 0 to {MAX_QUEUE:,}."
        self.problems.append(f"{place}: {title} {cause}")
        return 0


def _loose(name: str) -> str:
    return " ".join(name.casefold().replace("_", " ").split())
