"""A market's tables, from the data frames of any library that narwhals knows."""

from __future__ import annotations

from collections.abc import Collection
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

from adp.errors import InputError
from adp.files.markets.lists import join_cell
from adp.files.tables.cells import SEVERAL_VALUES, Cell, Row, check_size, clean, keyword
from adp.files.tables.table import DataTable, without_totals

_LIST_COLUMNS = ("prices", "zones")


def frame_table(frame: Any, part: str) -> DataTable:
    """The frame as a table whose rows are numbered by position, from 0."""
    import narwhals

    place = f"the frame of {part}"
    try:
        known = narwhals.from_native(frame)
    except TypeError:
        raise InputError(
            f"{part} is a {type(frame).__name__}. Give a pandas, Polars or PyArrow data frame."
        ) from None
    except narwhals.exceptions.DuplicateError:
        raise InputError(f"{place}: two columns have one name. Rename or remove one.") from None
    if isinstance(known, narwhals.LazyFrame):
        known = known.collect()
    index = narwhals.maybe_get_index(known)
    if index is not None and all(name not in (None, *known.columns) for name in index.names):
        known = narwhals.from_native(frame.reset_index())
    check_size(place, len(known), len(known) * len(known.columns))
    columns = [_cells(column) for column in known.iter_columns()]
    rows = [Row(number, list(cells)) for number, cells in enumerate(zip(*columns, strict=True))]
    header = tuple(clean(str(title)) for title in known.columns)
    filled = [row for row in rows if any(cell != "" for cell in row.cells)]
    return DataTable(place, header, without_totals(place, filled), "")


def _cells(column: Any) -> list[Cell]:
    takes_lists = keyword(str(column.name).partition("(")[0]) in _LIST_COLUMNS
    values = zip(column.to_list(), column.is_null().to_list(), strict=True)
    return [_cell(value, is_missing, takes_lists) for value, is_missing in values]


def _cell(value: object, is_missing: bool, takes_lists: bool) -> Cell:
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, Collection) and not isinstance(value, str | bytes):
        return join_cell(list(value)) if takes_lists else SEVERAL_VALUES
    if is_missing or value != value:
        return ""
    # A whole number stays text, since it may be a name with more digits than a float holds.
    if isinstance(value, Real | Decimal) and not isinstance(value, int):
        return float(value)
    return clean(str(value))
