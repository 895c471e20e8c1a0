"""All the rows of a log as one query. Each file is read by its own columns and conventions."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from adp.errors import InputError, suggestion
from adp.files.tables.cells import keyword, quoted
from adp.files.tables.dates import AmbiguousDates, fixed_offset
from adp.markets.logs.database import Database, literal, open_database, unreadable
from adp.markets.logs.files import LogFile, expand_home, list_files, plain_file
from adp.markets.logs.layout import Layout, NoTrips
from adp.markets.logs.repeats import mark_repeats
from adp.markets.logs.source import Source
from adp.markets.logs.text import text_source, tidy_source
from adp.markets.logs.typed import FRAME, frame_source, parquet_source
from adp.markets.logs.values import Values, read_values

# In a folder, a file with such a name is part of the log if it has a log's columns.
_TABLE_NAME = re.compile(r"(?i)\.(parquet|parq|pq|csv|tsv|txt|xlsx|gz|bz2|xz|zip)(\.|$)|^part-\d+$")
_MOST_NAMED = 5


@dataclass(frozen=True, eq=False)
class LogRows:
    """`values.query` also has `file`, an index into `files`, and a flag `repeated`.

    `files` has the number of rows in each file, by its name.
    """

    database: Database
    values: Values
    files: dict[str, int]
    notes: list[str]


@dataclass(frozen=True, eq=False)
class _Part:
    source: Source
    values: Values
    rows: int

    @property
    def place(self) -> str:
        return self.source.file.place


@contextmanager
def open_rows(log: Any, layout: Layout) -> Iterator[LogRows]:
    """Read a file, a folder of files or a data frame."""
    if not isinstance(log, str | os.PathLike):
        with open_database(FRAME, []) as database:
            yield _read_all(database, [frame_source(database, log, layout)], layout, [])
        return
    files = list_files(log)
    root = expand_home(log)
    with open_database(str(root), [file.path for file in files]) as database:
        if root.is_dir():
            sources, notes = _open_folder(database, files, layout)
        else:
            sources = [_open_file(database, files[0], layout)]
            notes = []
        yield _read_all(database, sources, layout, notes)


def _open_file(database: Database, file: LogFile, layout: Layout) -> Source:
    import duckdb

    file = plain_file(file, database.new_path())
    if file.head(4) != b"PAR1":
        return text_source(database, file, layout)
    try:
        return parquet_source(database, file, layout)
    except duckdb.Error as error:
        raise unreadable(file.place, error) from None


def _open_folder(
    database: Database, files: Sequence[LogFile], layout: Layout
) -> tuple[list[Source], list[str]]:
    """The files that hold trips, and a warning that names the others."""
    sources = []
    left_out = []
    refusals = []
    for file in files:
        head = file.head(4)
        if not head or not (head == b"PAR1" or _TABLE_NAME.search(Path(file.place).name)):
            left_out.append(file.place)
            continue
        try:
            sources.append(_open_file(database, file, layout))
        except NoTrips as refusal:
            if refusal.has_some:
                raise
            left_out.append(file.place)
            refusals.append(refusal)
    if not sources:
        cause = f"{database.place}: the folder holds no .parquet, .csv or .xlsx file. Name the log."
        raise refusals[0] if refusals else InputError(cause)
    names = ", ".join(left_out[:_MOST_NAMED]) + ", ..." * (len(left_out) > _MOST_NAMED)
    note = f"Left out, as no tables with the columns of a trip log: {names}."
    return sources, [note] if left_out else []


def _read_all(
    database: Database, sources: Sequence[Source], layout: Layout, notes: list[str]
) -> LogRows:
    zone = _set_time_zone(database, sources, layout)
    parts = []
    undecided = []
    for source in sources:
        try:
            parts.append(_read(database, source, layout, zone, None))
        except AmbiguousDates:
            undecided.append(source)
    orders = {part.values.day_first for part in parts} - {None}
    day_first = orders.pop() if len(orders) == 1 else None
    parts += [_read(database, source, layout, zone, day_first) for source in undecided]
    filled = [part for part in parts if part.rows] or parts
    _check_agreement(filled, layout)
    notes = [*notes, *(note for part in parts for note in part.source.notes), *_differences(filled)]
    zones = "* REPLACE (origin::VARCHAR AS origin, destination::VARCHAR AS destination)"
    union = " UNION ALL ".join(
        f"SELECT {zones if len(parts) > 1 else '*'}, {index} AS file FROM {part.values.query}"
        for index, part in enumerate(parts)
    )
    files = {part.place: part.rows for part in parts}
    query, repeats = mark_repeats(database, f"({union})", files)
    values = replace(
        filled[0].values,
        query=query,
        offsets={offset for part in filled for offset in part.values.offsets},
        currency=next((part.values.currency for part in filled if part.values.currency), None),
        unread={role: cell for part in filled for role, cell in part.values.unread.items()},
        titles={role: title for part in filled[::-1] for role, title in part.values.titles.items()},
    )
    return LogRows(database, values, files, notes + repeats)


def _read(
    database: Database, source: Source, layout: Layout, zone: str | None, day_first: bool | None
) -> _Part:
    """Raw text is read again from a tidy copy, if DuckDB fails or a row goes missing."""
    import duckdb

    try:
        values = read_values(database, source, layout, zone, day_first)
        rows = database.rows(f"SELECT count(*) FROM {values.query}")[0][0]
        if source.lines in (None, rows):
            return _Part(source, values, rows)
    except duckdb.OutOfMemoryException:
        raise
    except duckdb.Error as error:
        if not source.is_raw_text:
            raise unreadable(source.file.place, error) from None
    return _read(database, tidy_source(database, source.file, layout), layout, zone, day_first)


def _set_time_zone(database: Database, sources: Sequence[Source], layout: Layout) -> str | None:
    """Make the database's clock the local one: as the user says, or else as the files do."""
    stored = {
        zone: source.file.place
        for source in sources
        if (zone := source.time_zone) and "/" in zone and not zone.endswith("UTC")
        if fixed_offset(zone) is None
    }
    if len(stored) > 1 and not layout.time_zone:
        clash = " and ".join(f"{place} in {zone}" for zone, place in list(stored.items())[:2])
        raise InputError(f"The files are in different time zones: {clash}. Add --time-zone.")
    wanted = layout.time_zone or next(iter(stored), None)
    if wanted is None:
        return None
    names = [name for (name,) in database.rows("SELECT name FROM pg_timezone_names()")]
    # A zone from a file may be given as the path of its rules, which ends in its name.
    ending = f"/{wanted}".casefold().rstrip("')")
    found = max((n for n in names if ending.endswith(f"/{n}".casefold())), key=len, default=None)
    if found:
        database.rows(f"SET TimeZone = {literal(found)}")
    elif layout.time_zone:
        hint = suggestion(wanted, names) or " Give a name such as America/New_York."
        raise InputError(f"--time-zone: there is no zone {quoted(wanted)}.{hint}")
    return found


def _check_agreement(parts: Sequence[_Part], layout: Layout) -> None:
    """Refuse files whose rows cannot be summed together."""
    bare = [part.place for part in parts if None in part.values.offsets]
    zoned = [part.place for part in parts if part.values.offsets - {None}]
    if bare and zoned and bare != zoned and not layout.time_zone:
        raise InputError(
            f"{zoned[0]}: its times have a time zone, and those of {bare[0]} have none, which is "
            "ambiguous. Add --time-zone, to say where those are."
        )
    paid = {"pay" in part.values.titles: part.place for part in parts}
    if len(paid) > 1:
        raise InputError(
            f"{paid[False]}: it has no column of pay, and {paid[True]} has one. Give --pay-share "
            "for all the files, or build from each kind apart."
        )
    signs = {part.values.currency: part.place for part in parts if part.values.currency}
    if len(signs) > 1:
        clash = " and ".join(f"{place} in {sign}" for sign, place in signs.items())
        raise InputError(f"The files are in different currencies: {clash}. Convert them to one.")


def _differences(parts: Sequence[_Part]) -> Iterator[str]:
    """Warnings of files that are read differently from the first."""
    first = parts[0]
    for other in parts[1:]:
        if pairs := [
            f"{quoted(title)} for {quoted(own)}"
            for role, title in other.values.titles.items()
            if keyword(own := first.values.titles.get(role, title)) != keyword(title)
        ]:
            yield (
                f"The files have different columns: {other.place} has {', '.join(pairs)} of "
                f"{first.place}. They were read as one log."
            )
            break
    orders = {part.values.day_first: part.place for part in parts}
    if True in orders and False in orders:
        yield f"Dates were read day first in {orders[True]}, and month first in {orders[False]}."
