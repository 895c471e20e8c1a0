"""A log's rows as a query, from Parquet, CSV, a workbook or a data frame."""

from __future__ import annotations

import base64
import csv
import glob
import gzip
import re
import zlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from adp.errors import InputError
from adp.files.tables.cells import Row, Unreadable, as_text, keyword
from adp.files.tables.decoding import decode, read_bytes
from adp.files.tables.delimited import HEAD_ROWS, split_rows
from adp.files.tables.table import sheet_table
from adp.files.tables.workbook import Workbook, is_workbook
from adp.markets.logs.database import Database, identifier, literal
from adp.markets.logs.layout import Layout

_HEAD_BYTES = 2**16
_GZIP = b"\x1f\x8b"


@dataclass(frozen=True)
class Source:
    """`query` has a column for each of `titles`, named by what it holds, and a flag `slipped`.

    A row has slipped if it has more cells than the header, so that none can be trusted.
    """

    query: str
    titles: dict[str, str]
    delimiter: str = ""
    #: The zone in which the writer of a Parquet file meant its instants to be shown.
    time_zone: str | None = None
    #: Whether DuckDB parses the user's own text, in which case `rewritten` may do better.
    is_raw_text: bool = False


def frame_source(database: Database, frame: Any, layout: Layout) -> Source:
    """The rows of a pandas, Polars or Arrow table."""
    database.connection.register("frame", frame)
    zones = re.findall(r"\b[A-Z]\w+/[\w/+-]+", str(list(getattr(frame, "dtypes", []))))
    return _typed(database, "frame", layout, zones)


def file_source(database: Database, path: Path, layout: Layout) -> Source:
    """The rows of a file, or of all the Parquet files in a folder."""
    if path.is_dir():
        return _parquet(database, sorted(path.rglob("*.parquet")), layout)
    head = _head(path, database.place)
    if head.startswith(b"PAR1"):
        return _parquet(database, [path], layout)
    if is_zipped := head.startswith(_GZIP):
        head = _head(path, database.place, is_zipped)
    if len(head) == _HEAD_BYTES:
        head = head[: head.rfind(b"\n") + 1]
    if not _is_plain(head):
        return rewritten(database, path, layout)
    try:
        delimiter, rows, at = _split(decode(head, database.place), database.place, layout)
    except InputError:
        return rewritten(database, path, layout)
    reading = f"skip = {rows[at].number}, compression = {'gzip' if is_zipped else 'none'!r}"
    query, titles = _delimited(database.place, path, _texts(rows[at]), delimiter, reading, layout)
    return Source(query, titles, delimiter, is_raw_text=True)


def rewritten(database: Database, path: Path, layout: Layout) -> Source:
    """The rows of a workbook or of untidy text, by way of the table reader and a tidy copy."""
    place, data = database.place, read_bytes(path)
    body: Sequence[Row]
    if is_workbook(data):
        table = sheet_table(Workbook(data, place), layout.keywords)
        delimiter, header, body = "", list(table.header), table.rows
    else:
        delimiter, rows, at = _split(decode(data, place), place, layout)
        header, body = _texts(rows[at]), rows[at + 1 :]
    copy = database.scratch / "tidy.csv"
    with copy.open("w", encoding="utf-8", newline="") as stream:
        csv.writer(stream).writerows(map(_texts, body))
    query, titles = _delimited(place, copy, header, ",", "skip = 0", layout)
    return Source(query, titles, delimiter)


def _head(path: Path, place: str, is_zipped: bool = False) -> bytes:
    try:
        with gzip.open(path) if is_zipped else path.open("rb") as stream:
            return stream.read(_HEAD_BYTES)
    except (OSError, EOFError, zlib.error) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{place}: cannot read it ({cause}). Name a readable file.") from None


def _is_plain(head: bytes) -> bool:
    """Whether the text starts as UTF-8 with ordinary lines and quotes, which DuckDB reads."""
    try:
        text = head.decode()
    except UnicodeDecodeError:
        return False
    return bool(text) and not re.search(r'\x00|\r(?!\n)|\A\s*```|[,;\t|] +"|" +[,;\t|]', text)


def _split(text: str, place: str, layout: Layout) -> tuple[str, list[Row], int]:
    """The delimiter, the rows, and the index of the header among them."""
    wanted = layout.keywords

    def merit(row: Row) -> tuple[int, int]:
        titles = {keyword(title) for title in _texts(row) if title}
        return len(wanted & titles), len(titles)

    delimiter, rows = split_rows(text, place, lambda head: max(map(merit, head), default=(0, 0)))
    if not rows:
        raise InputError(f"{place}: the log is empty. Give a header row, then a row for each trip.")
    return delimiter, rows, max(range(min(len(rows), HEAD_ROWS)), key=lambda at: merit(rows[at]))


def _texts(row: Row) -> list[str]:
    return ["" if isinstance(cell, Unreadable) else as_text(cell) for cell in row.cells]


def _delimited(
    place: str, path: Path, header: list[str], delimiter: str, reading: str, layout: Layout
) -> tuple[str, dict[str, str]]:
    found, width = layout.find(place, header), len(header)
    columns = ", ".join(f"c{at}: 'VARCHAR'" for at in range(width + 1))
    rows = (
        f"read_csv({_paths([path])}, auto_detect = false, header = false, {reading}, "
        f"columns = {{{columns}}}, delim = {literal(delimiter)}, quote = '\"', escape = '\"', "
        "null_padding = true, strict_mode = false, hive_partitioning = false)"
    )
    chosen = ", ".join(f"c{at} AS {role}" for role, at in found.items())
    filled = " OR ".join(f"c{at} <> ''" for at in found.values())
    query = f"SELECT {chosen}, trim(c{width}) <> '' AS slipped FROM {rows} WHERE {filled}"
    return query, {role: header[at] for role, at in found.items()}


def _parquet(database: Database, files: list[Path], layout: Layout) -> Source:
    if not files:
        raise InputError(f"{database.place}: the folder holds no .parquet file. Name the log.")
    stored = database.rows(
        f"SELECT value FROM parquet_kv_metadata({_paths(files[:1])}) WHERE key = 'ARROW:schema'"
    )
    schema = base64.b64decode(stored[0][0]).decode("latin-1") if stored else ""
    zones = re.findall(r"\x00([A-Z][a-z]+/[A-Za-z_/-]+)\x00", schema)
    rows = f"read_parquet({_paths(files)}, union_by_name = {len(files) > 1})"
    return _typed(database, rows, layout, zones)


def _typed(database: Database, rows: str, layout: Layout, zones: list[str]) -> Source:
    header = list(database.types(f"SELECT * FROM {rows}"))
    titles = {role: header[at] for role, at in layout.find(database.place, header).items()}
    chosen = ", ".join(f"{identifier(title)} AS {role}" for role, title in titles.items())
    query = f"SELECT {chosen}, false AS slipped FROM {rows}"
    return Source(query, titles, time_zone=zones[0] if len(set(zones)) == 1 else None)


def _paths(paths: Iterable[Path]) -> str:
    """DuckDB takes a path for a pattern, so its wildcards are escaped."""
    return "[" + ", ".join(literal(glob.escape(str(path))) for path in paths) + "]"
