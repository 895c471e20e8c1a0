"""The rows of a log in delimited text or in a workbook.

DuckDB reads ordinary UTF-8 as it stands. Anything else is first copied into such text.
"""

from __future__ import annotations

import csv
import itertools
import re
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from adp.errors import InputError
from adp.files.tables.cells import Row, Unreadable, as_text, clean, keyword
from adp.files.tables.decoding import decode, read_bytes
from adp.files.tables.delimited import find_delimiter, first_rows
from adp.files.tables.table import sheet_table
from adp.files.tables.workbook import Workbook, is_workbook
from adp.files.tables.writer import unguarded
from adp.markets.logs.database import Database, literal
from adp.markets.logs.files import LogFile
from adp.markets.logs.layout import Layout, NoTrips
from adp.markets.logs.source import Source, select_columns, select_list
from adp.models.limits import MAX_FILE_BYTES

_HEAD_BYTES = 2**16
_CHUNK_BYTES = 2**20
# A quoted cell that runs over more lines than this is taken for a quote that was never closed.
_LONGEST_CELL_LINES = 200


def text_source(database: Database, file: LogFile, layout: Layout) -> Source:
    """The file as DuckDB parses it, if it starts as ordinary text, and else a tidy copy."""
    head = file.head(_HEAD_BYTES)
    if len(head) == _HEAD_BYTES:
        head = head[: head.rfind(b"\n") + 1]
    if not _is_plain(head):
        return tidy_source(database, file, layout)
    delimiter, header = _find_header(decode(head, file.place), file.place, layout)
    source = _source(file, file.path, _texts(header), delimiter, header.number, layout)
    lines = _count_lines(file.path) - header.number if _has_quotes(file.path) else None
    notes = _cut_short(file, len(header.cells), delimiter)
    return replace(source, is_raw_text=True, lines=lines, notes=notes)


def tidy_source(database: Database, file: LogFile, layout: Layout) -> Source:
    """The rows of a workbook or of untidy text, by way of a tidy copy."""
    open_quotes: list[int] = []
    body: Iterable[Sequence[str]]
    if is_workbook(file.head(8)):
        book = Workbook(read_bytes(file.path, file.place), file.place)
        table = sheet_table(book, layout.keywords)
        delimiter = ""
        header = list(table.header)
        body = map(_texts, table.rows)
    else:
        lines = _lines(file)
        head = list(itertools.islice(lines, 1000))
        delimiter, row = _find_header("".join(head), file.place, layout)
        header = _texts(row)
        numbered = itertools.islice(enumerate(itertools.chain(head, lines), 1), row.number, None)
        body = _records(numbered, delimiter, len(header), open_quotes)
    copy = database.new_path()
    source = _source(file, copy, header, ",", 0, layout)
    with copy.open("w", encoding="utf-8", newline="") as stream:
        csv.writer(stream).writerows(body)
    notes: tuple[str, ...] = ()
    if open_quotes:
        others = f" (and {len(open_quotes) - 1:,} more)" if len(open_quotes) > 1 else ""
        notes = (
            f"{file.place}, line {open_quotes[0]}{others}: a quotation mark is not closed. It was "
            "left out, so that the rows after it are read.",
        )
    return replace(source, delimiter=delimiter, notes=notes)


def _is_plain(head: bytes) -> bool:
    """Whether the text starts as UTF-8 with ordinary lines and quotes, which DuckDB reads."""
    try:
        text = head.decode()
    except UnicodeDecodeError:
        return False
    return bool(text) and not re.search(r'\x00|\r(?!\n)|\A\s*```|[,;\t|] +"|" +[,;\t|]', text)


def _chunks(path: Path) -> Iterator[bytes]:
    with path.open("rb") as stream:
        while chunk := stream.read(_CHUNK_BYTES):
            yield chunk


def _has_quotes(path: Path) -> bool:
    return any(b'"' in chunk for chunk in _chunks(path))


def _tail(path: Path) -> bytes:
    with path.open("rb") as stream:
        stream.seek(max(path.stat().st_size - _HEAD_BYTES, 0))
        return stream.read()


def _count_lines(path: Path) -> int:
    """Blank lines at the end are not counted."""
    tail = _tail(path)
    trailing = tail.count(b"\n", len(tail.rstrip()))
    return sum(chunk.count(b"\n") for chunk in _chunks(path)) - trailing + 1


def _cut_short(file: LogFile, width: int, delimiter: str) -> tuple[str, ...]:
    """A warning, if the file stops in the middle of a row."""
    last = _tail(file.path).rpartition(b"\n")[2].strip(b"\r \x1a")
    if not last or last.count(delimiter.encode()) >= width - 1:
        return ()
    return (f"{file.place}: its last row is incomplete. Check that the file is not cut short.",)


def _lines(file: LogFile) -> Iterator[str]:
    if file.path.stat().st_size <= MAX_FILE_BYTES:
        text = decode(read_bytes(file.path, file.place), file.place)
        yield from (line[0] for line in re.finditer(r"[^\n]*\n|[^\n]+", text))
        return
    try:
        with file.path.open(encoding="utf-8-sig") as stream:
            yield from stream
    except UnicodeDecodeError:
        raise InputError(
            f"{file.place}: it is not UTF-8, and text in another encoding is read only up to "
            f"{MAX_FILE_BYTES >> 20} MB. Save it as UTF-8, or split it."
        ) from None


def _find_header(head: str, place: str, layout: Layout) -> tuple[str, Row]:
    """The delimiter, and the row that names most of a log's columns."""
    wanted = layout.keywords

    def merit(row: Row) -> tuple[int, int]:
        titles = {keyword(title) for title in _texts(row) if title}
        return len(wanted & titles), len(titles)

    delimiter, head = find_delimiter(head, lambda rows: max(map(merit, rows), default=(0, 0)))
    rows = first_rows(head, delimiter)
    if not rows:
        raise NoTrips(f"{place}: the log is empty. Give a header row, then a row for each trip.")
    return delimiter, max(rows, key=merit)


def _texts(row: Row) -> list[str]:
    return ["" if isinstance(cell, Unreadable) else as_text(cell) for cell in row.cells]


def _records(
    lines: Iterator[tuple[int, str]], delimiter: str, width: int, open_quotes: list[int]
) -> Iterator[list[str]]:
    """The cells of each row. The numbers of lines with an unclosed quote go to `open_quotes`.

    A quoted cell may span lines, but not two that each have as many cells as a whole row.
    """
    mark = re.escape(delimiter)
    cell = rf'(?: *"(?:[^"]++|"")*+"|(?! *"))[^{mark}\n]*+'
    leading_cells = re.compile(f"(?:{cell}{mark})*+")
    whole_row = re.compile(f"{leading_cells.pattern}{cell}\n?")
    ahead = deque[tuple[int, str]]()
    while found := ahead.popleft() if ahead else next(lines, None):
        number, record = found
        if '"' in record and not whole_row.fullmatch(record):
            ahead.extend(itertools.islice(lines, _LONGEST_CELL_LINES - len(ahead)))
            for joined, text in enumerate(_continuations(record, ahead, delimiter, width), 1):
                if whole_row.fullmatch(text):
                    record = text
                    ahead = deque(itertools.islice(ahead, joined, None))
                    break
            else:
                open_quotes.append(number)
                while not whole_row.fullmatch(record):
                    sound = leading_cells.match(record).end()  # type: ignore[union-attr]
                    record = record[:sound] + record[sound:].replace('"', "", 1)
        try:
            cells = next(csv.reader([record], delimiter=delimiter, skipinitialspace=True), [])
        except csv.Error:  # A cell is past the csv module's limit of length.
            cells = record.split(delimiter)
        yield [text and unguarded(clean(text)) for text in cells]


def _continuations(
    record: str, ahead: Iterable[tuple[int, str]], delimiter: str, width: int
) -> Iterator[str]:
    """The record with one more line each time, until two of its lines look like whole rows."""
    full_lines = int(record.count(delimiter) >= width - 1)
    for _, line in ahead:
        full_lines += line.count(delimiter) >= width - 1
        if full_lines > 1:
            return
        record += line
        yield record


def _source(
    file: LogFile, path: Path, header: list[str], delimiter: str, skipped: int, layout: Layout
) -> Source:
    cells = [f"c{at}" for at in range(len(header))]
    titles, chosen = select_columns(file, header, cells, layout)
    columns = ", ".join(f"{cell}: 'VARCHAR'" for cell in (*cells, "extra"))
    rows = (
        f"read_csv({literal(path)}, auto_detect = false, header = false, skip = {skipped}, "
        f"columns = {{{columns}}}, delim = {literal(delimiter)}, quote = '\"', escape = '\"', "
        "compression = 'none', null_padding = true, strict_mode = false, hive_partitioning = false)"
    )
    # Trimming is slow, and only a line of spaces needs it.
    used = " OR ".join(f"{cell} <> ''" for cell in cells[1:] if cell in chosen.values())
    filled = f"CASE WHEN {used or 'false'} THEN true ELSE trim(c0) <> '' END"
    query = f"SELECT {select_list(chosen)}, trim(extra) <> '' AS slipped FROM {rows} WHERE {filled}"
    return Source(file, query, titles, delimiter)
