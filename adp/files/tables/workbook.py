"""The rows of an xlsx workbook's sheets, as a spreadsheet would show them."""

from __future__ import annotations

import bisect
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date, time, timedelta
from typing import Any

from adp.errors import InputError
from adp.files.tables.cells import Cell, Row, Unreadable, check_size, clean, keyword
from adp.models.limits import MAX_PACKING_RATIO, MAX_UNPACKED_BYTES

# Up to this size unpacked, a workbook may be packed at any ratio.
_SMALL_BYTES = 2**24
_UNCALCULATED = Unreadable(
    "is a formula with no saved result. Open the workbook in a spreadsheet and save it again."
)


def is_workbook(data: bytes) -> bool:
    """Whether the bytes are a zip archive, as xlsx is, whatever the file is called."""
    return data.startswith(b"PK\x03\x04")


class Workbook:
    """An open workbook. A sheet is parsed only when its rows are asked for."""

    def __init__(self, data: bytes, place: str) -> None:
        self.place = place
        with self._reading():
            with zipfile.ZipFile(io.BytesIO(data)) as archive:
                self._check_packing(archive, len(data))
                self._never_calculated = "xl/workbook.xml" in archive.namelist() and bool(
                    re.search(rb'fullCalcOnLoad="(1|true)"', archive.read("xl/workbook.xml"))
                )
            from openpyxl import load_workbook

            self._book: Any = load_workbook(io.BytesIO(data), read_only=True, keep_links=False)
            self.titles: list[str] = [sheet.title for sheet in self._book.worksheets]

    def find(self, *names: str) -> str | None:
        """The title of the first sheet with one of these names, in any letter case."""
        exact = [title for title in self.titles if title in names]
        loose = [
            title for name in names for title in self.titles if keyword(title) == keyword(name)
        ]
        return next(iter(exact + loose), None)

    def place_of(self, title: str) -> str:
        """A sheet's place in a message."""
        return f"{self.place}, sheet {clean(title)}"

    def rows(self, title: str, most: int | None = None) -> list[Row]:
        """The sheet's rows that are not empty, or the first `most` of them."""
        rows: list[Row] = []
        size = 0
        with self._reading():
            sheet = self._book[title]
            parser = self._parser(sheet)
            for seen, (number, found) in enumerate(parser.parse(), 1):
                filled = {
                    raw["column"] - 1: cell for raw in found if (cell := _cell(raw, sheet)) != ""
                }
                width = max(filled, default=-1) + 1
                size += max(width, len(found))
                check_size(self.place_of(title), seen, size)
                if filled:
                    rows.append(Row(number, [filled.get(column, "") for column in range(width)]))
                if len(rows) == most:
                    break
            if parser.merged_cells:
                self._fill_merged(
                    rows, [area.bounds for area in parser.merged_cells.mergeCell], title
                )
        return rows

    def _parser(self, sheet: Any) -> Any:
        # The public row iterator trusts the size that a sheet declares, hides merged cells, and
        # shows a formula with no result as an empty cell. The parser beneath it does none of these.
        from openpyxl.worksheet._reader import FORMULA_TAG, VALUE_TAG, WorkSheetParser

        # Programs that cannot calculate store 0 for every formula, and ask for a calculation.
        calculated = not self._never_calculated
        no_results = (None,) if calculated else (None, 0)

        class Parser(WorkSheetParser):
            def parse_cell(self, element: Any) -> Any:
                raw: Any = super().parse_cell(element)
                is_formula = element.find(FORMULA_TAG) is not None
                # A formula whose result is empty text has an empty value, which is not none.
                is_empty_text = (
                    element.get("t") == "str" and element.find(VALUE_TAG) is not None and calculated
                )
                if is_formula and raw["value"] in no_results and not is_empty_text:
                    raw["value"] = _UNCALCULATED
                return raw

        return Parser(
            sheet._get_source(),
            sheet._shared_strings,
            data_only=True,
            epoch=self._book.epoch,
            date_formats=self._book._date_formats,
            timedelta_formats=self._book._timedelta_formats,
        )

    def _fill_merged(
        self, rows: list[Row], areas: list[tuple[int, int, int, int]], title: str
    ) -> None:
        """Give every cell of a merged area the value that the area shows."""
        numbers = [row.number for row in rows]
        width = max((len(row.cells) for row in rows), default=0)
        size = 0
        for left, top, right, bottom in areas:
            inside = rows[bisect.bisect_left(numbers, top) : bisect.bisect_right(numbers, bottom)]
            end = min(right, width)
            size += len(inside) * end
            check_size(self.place_of(title), 0, size)
            if inside and inside[0].number == top and (value := inside[0].cell(left - 1)) != "":
                for row in inside:
                    row.cells.extend([""] * (end - len(row.cells)))
                    row.cells[left - 1 : end] = [value] * (end - left + 1)

    def _check_packing(self, archive: zipfile.ZipFile, packed: int) -> None:
        if "[Content_Types].xml" not in archive.namelist():
            raise InputError(
                f"{self.place}: this is a zip archive, or an OpenDocument or Numbers file. "
                "Save it as xlsx or CSV."
            )
        # zipfile never yields more than the size declared, so the declaration can be trusted.
        unpacked = sum(member.file_size for member in archive.infolist())
        if unpacked > min(MAX_UNPACKED_BYTES, max(_SMALL_BYTES, MAX_PACKING_RATIO * packed)):
            raise InputError(
                f"{self.place}: the workbook unpacks to {unpacked >> 20:,} MB; the limit is "
                f"{MAX_UNPACKED_BYTES >> 20} MB, and {MAX_PACKING_RATIO} times its own size. "
                "Save the sheets that are needed as CSV."
            )

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            with warnings.catch_warnings():
                # They concern styles and extensions that saving would drop; nothing is saved.
                warnings.filterwarnings("ignore", module="openpyxl")
                yield
        except (InputError, MemoryError):
            raise
        except Exception as error:  # A damaged part can raise nearly anything inside openpyxl.
            raise InputError(
                f"{self.place}: the workbook is damaged, cut short or not xlsx. Open it in a "
                "spreadsheet and save it again as xlsx."
            ) from error


def _cell(raw: dict[str, Any], sheet: Any) -> Cell:
    value = raw["value"]
    if value is None or isinstance(value, Unreadable):
        return value or ""
    if raw["data_type"] == "e":
        return Unreadable(f"holds the spreadsheet error {value}. Mend the cell's formula.")
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, str):
        from openpyxl.utils.escape import unescape

        return clean(unescape(value) if "_x00" in value else value)
    if isinstance(value, date | time | timedelta):
        return str(value).removesuffix(" 00:00:00")
    if isinstance(value, int) and raw["style_id"]:
        from openpyxl.cell.read_only import ReadOnlyCell

        # Postcodes are stored as numbers, and get their leading zeros from the format.
        shown = ReadOnlyCell(sheet, **raw).number_format or ""
        if len(shown) > 1 and not shown.strip("0"):
            return str(value).zfill(len(shown))
    return float(value)
