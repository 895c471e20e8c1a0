"""Writing tables so that a spreadsheet takes no name for a formula."""

from __future__ import annotations

import csv
import io
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral, Real
from typing import Any

Records = Iterable[Sequence[object]]

# Text with apostrophes before the sign gets one more, so that reading undoes the guard exactly.
_FORMULA_START = re.compile(r"'*\s*[=+\-@]")
_COLUMN_WIDTH = 18


def csv_text(header: Sequence[str], rows: Records) -> str:
    """A CSV table. None and NaN become empty cells, and floats read back exactly."""
    stream = io.StringIO()
    writer = csv.writer(stream, lineterminator="\n")
    for row in (header, *rows):
        cells = map(_plain, row)
        writer.writerow(_guard(cell) if isinstance(cell, str) else cell for cell in cells)
    return stream.getvalue()


def table_text(rows: Sequence[Mapping[str, Any]]) -> str:
    """A CSV table from rows by column name. A cell that a row lacks is empty."""
    header = list(dict.fromkeys(key for row in rows for key in row))
    return csv_text(header, ([row.get(key) for key in header] for row in rows))


def workbook_bytes(sheets: Mapping[str, tuple[Sequence[str], Records]]) -> bytes:
    """An xlsx workbook with a sheet for each name, header and rows."""
    from openpyxl import Workbook
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    book = Workbook(write_only=True)
    for name, (header, rows) in sheets.items():
        sheet = book.create_sheet(name)
        sheet.freeze_panes = "A2"
        titles = [_sheet_cell(sheet, title) for title in header]
        for column, title in enumerate(titles, 1):
            title.font = Font(bold=True)
            sheet.column_dimensions[get_column_letter(column)].width = _COLUMN_WIDTH
        sheet.append(titles)
        for row in rows:
            sheet.append([_sheet_cell(sheet, _plain(value)) for value in row])
    stream = io.BytesIO()
    book.save(stream)
    return stream.getvalue()


def unguarded(text: str) -> str:
    """A CSV cell without the apostrophe that kept it from being a formula."""
    return text[1:] if text.startswith("'") and _FORMULA_START.match(text) else text


def _sheet_cell(sheet: Any, value: str | float | None) -> Any:
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

    if value is None:
        return None
    # Given the float itself, openpyxl would write 16 digits, one too few to read it back.
    text = ILLEGAL_CHARACTERS_RE.sub("", str(value))
    cell = WriteOnlyCell(sheet, text)
    cell.data_type = "s" if isinstance(value, str) or math.isinf(value) else "n"
    if cell.data_type == "s" and _FORMULA_START.match(text):
        cell.quotePrefix = True  # Keeps it text when the user edits the cell, too.
    return cell


def _guard(text: str) -> str:
    return f"'{text}" if _FORMULA_START.match(text) else text


def _plain(value: object) -> str | int | float | None:
    if isinstance(value, Integral):
        return int(value)
    if isinstance(value, Real):
        return None if math.isnan(value) else float(value)
    return None if value is None else str(value)
