"""Writing tables so that a spreadsheet takes no name for a formula."""

from __future__ import annotations

import csv
import io
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral, Real

Rows = Iterable[Sequence[object]]

# Text that already has apostrophes before the sign gets one more, so that reading undoes it exactly.
_FORMULA_START = re.compile(r"'*\s*[=+\-@]")


def csv_text(header: Sequence[str], rows: Rows) -> str:
    """A CSV table. None and NaN become empty cells, and floats read back exactly."""
    stream = io.StringIO()
    writer = csv.writer(stream, lineterminator="\n")
    for row in (header, *rows):
        cells = map(_plain, row)
        writer.writerow(_guarded(cell) if isinstance(cell, str) else cell for cell in cells)
    return stream.getvalue()


def workbook_bytes(sheets: Mapping[str, tuple[Sequence[str], Rows]]) -> bytes:
    """An xlsx workbook with a sheet for each name, header and rows."""
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell

    book = Workbook(write_only=True)
    for name, (header, rows) in sheets.items():
        sheet = book.create_sheet(name)
        for row in (header, *rows):
            cells = [WriteOnlyCell(sheet, _plain(value)) for value in row]
            for cell in cells:
                if isinstance(cell.value, str):
                    cell.data_type = "s"
            sheet.append(cells)
    stream = io.BytesIO()
    book.save(stream)
    return stream.getvalue()


def _guarded(text: str) -> str:
    return f"'{text}" if _FORMULA_START.match(text) else text


def _plain(value: object) -> str | int | float | None:
    if isinstance(value, Integral):
        return int(value)
    if isinstance(value, Real):
        return None if math.isnan(value) else float(value)
    return None if value is None else str(value)
