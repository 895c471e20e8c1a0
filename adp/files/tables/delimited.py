"""Splitting CSV and TSV text into rows, and catching rows whose cells have slipped."""

from __future__ import annotations

import contextlib
import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence

from adp.errors import InputError
from adp.files.tables.cells import Cell, Row, caution, check_size, clean
from adp.files.tables.writer import unguarded

# How far down a header may be.
HEAD_ROWS = 200

_DELIMITERS = ",;\t|"
_DECLARED = re.compile(r'"?sep=(.)"?[,;\t ]*\n', re.IGNORECASE)
# Enough text for those rows, however wide the table.
_HEAD_CHARACTERS = 2**23


def split_rows(
    text: str, place: str, merit: Callable[[Sequence[Row]], tuple[int, ...]]
) -> tuple[str, list[Row]]:
    """The delimiter under which the first rows have the most `merit`, and all the rows."""
    delimiter, text = find_delimiter(text, merit)
    check_size(place, text.count("\n"), text.count(delimiter))
    # Strict parsing finds a quote that is never closed, but would also refuse a space after one.
    if '" ' in text:
        text = re.sub(rf'(?<![^\n{re.escape(delimiter)}]) *+("(?:[^"]++|"")*+") *', r"\1", text)
    rows: list[Row] = []
    try:
        rows.extend(_rows(text, delimiter, strict=True))
    except csv.Error:
        raise InputError(
            f"{place}, row {rows[-1].number + 1 if rows else 1}: a quotation mark is not closed, "
            'or a cell is far too long. Close the quote, and write a " inside quotes as "".'
        ) from None
    return delimiter, rows


def find_delimiter(text: str, merit: Callable[[Sequence[Row]], tuple[int, ...]]) -> tuple[str, str]:
    """The delimiter, and the text with any first line such as `sep=;` made blank."""
    if (declared := _DECLARED.match(text)) and declared[1] != '"':
        return declared[1], text[declared.end() - 1 :]
    head = text[:_HEAD_CHARACTERS]
    present = [mark for mark in _DELIMITERS if mark in head] or [","]
    return max(present, key=lambda mark: merit(first_rows(head, mark))), text


def first_rows(text: str, delimiter: str) -> list[Row]:
    """The rows among which a header may be. A stray quote ends them early, and is no error."""
    rows: list[Row] = []
    with contextlib.suppress(csv.Error):
        rows.extend(itertools.islice(_rows(text, delimiter, strict=False), HEAD_ROWS))
    return rows


def check_widths(place: str, header: Row, rows: Sequence[Row], delimiter: str) -> None:
    """Refuse rows with more cells than the header, whose values may stand in the wrong column."""
    width = len(header.cells)
    usual = Counter(len(row.cells) for row in rows).most_common(1)[0][0] if rows else width
    problems = [
        f"{place}, row {row.number}: {len(row.cells)} cells under a header of {width}. Put quotes "
        f"around any name or number that holds {delimiter!r}, or give the column a name."
        for row in rows
        if any(row.cells[width:])
        or (len(row.cells) > max(width, usual) and delimiter == "," and _has_split_number(row))
    ]
    if problems:
        raise InputError(*problems)
    if short := [row for row in rows if len(row.cells) < min(width, usual)]:
        others = f" (and {len(short) - 1:,} more)" if len(short) > 1 else ""
        caution(
            f"{place}, row {short[0].number}{others}: fewer cells than the other rows; the last "
            "ones were read as empty. Check that no cell is lost and the file is not cut short."
        )


def _has_split_number(row: Row) -> bool:
    pairs = itertools.pairwise(map(str, row.cells))
    return any(left[-1:].isdigit() and right[:1].isdigit() for left, right in pairs)


def _rows(text: str, delimiter: str, strict: bool) -> Iterator[Row]:
    reader = csv.reader(
        io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=strict
    )
    for number, fields in enumerate(reader, 1):
        cells: list[Cell] = [field and unguarded(clean(field)) for field in fields]
        if any(cells):
            yield Row(number, cells)
