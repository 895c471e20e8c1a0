"""The rows of a log whose columns have types: a Parquet file or a data frame."""

from __future__ import annotations

import base64
import re
import struct
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from adp.errors import InputError
from adp.files.tables.cells import quoted
from adp.markets.logs.database import Database, identifier, literal
from adp.markets.logs.files import LogFile
from adp.markets.logs.layout import Layout
from adp.markets.logs.source import Source, select_columns, select_list

FRAME = "the data frame"

# The number that Arrow's Schema.fbs gives the type Timestamp.
_ARROW_TIMESTAMP = 10


def parquet_source(database: Database, file: LogFile, layout: Layout) -> Source:
    """The rows of a Parquet file."""
    path = literal(file.path)
    stored = database.rows(
        f"SELECT value FROM parquet_kv_metadata({path}) WHERE key = 'ARROW:schema'"
    )
    zones = _arrow_time_zones(stored[0][0]) if stored else {}
    rows = f"read_parquet({path}, hive_partitioning = false)"
    return _source(database, file, rows, zones, layout)


def frame_source(database: Database, frame: Any, layout: Layout) -> Source:
    """The rows of a pandas, Polars or Arrow table. Only the columns that are used are touched."""
    import narwhals

    if narwhals.dependencies.is_pandas_dataframe(frame):
        return _pandas_source(database, frame, layout)
    try:
        known = narwhals.from_native(frame).lazy()
    except (TypeError, AttributeError):
        raise InputError(
            f"The log is a {type(frame).__name__}. Give a path or a data frame."
        ) from None
    # Handing the frame itself to DuckDB would need PyArrow.
    file = LogFile(database.new_path(), FRAME)
    header = known.collect_schema().names()
    titles, _ = select_columns(file, header, header, layout)
    known.select(*dict.fromkeys(titles.values())).sink_parquet(str(file.path))
    return parquet_source(database, file, layout)


def _pandas_source(database: Database, frame: Any, layout: Layout) -> Source:
    import pandas as pd  # type: ignore[import-untyped, unused-ignore]

    file = LogFile(Path(), FRAME)
    header = [str(title) for title in frame.columns]
    columns = [frame.iloc[:, at] for at in range(len(header))]
    for level, name in enumerate(frame.index.names):
        values = frame.index.get_level_values(level)
        is_times = isinstance(values, pd.DatetimeIndex | pd.PeriodIndex)
        if name is None and is_times and "time" not in layout.locate(FRAME, header):
            name = "time"
        if name is not None and str(name) not in header:
            header.append(str(name))
            columns.append(values.to_series())
    titles, _ = select_columns(file, header, header, layout)
    used = {title: _simple_column(columns[header.index(title)], title) for title in titles.values()}
    zones = {
        title: str(column.dtype.tz).removeprefix("dateutil/")
        for title, column in used.items()
        if isinstance(column.dtype, pd.DatetimeTZDtype)
    }
    database.connection.register("frame", pd.DataFrame(used))
    return _source(database, file, "frame", zones, layout)


def _simple_column(column: Any, title: str) -> Any:
    """A fresh copy of a pandas column, as times, numbers or text, which DuckDB reads."""
    import pandas as pd

    column = column.reset_index(drop=True).copy()
    if isinstance(column.dtype, pd.PeriodDtype):
        return column.dt.to_timestamp()
    if isinstance(column.dtype, pd.SparseDtype):
        column = column.sparse.to_dense()
    if isinstance(column.dtype, pd.ArrowDtype | pd.CategoricalDtype):
        column = column.astype(object).infer_objects()
    if column.dtype.kind in "iufMm":
        return column
    if pd.api.types.infer_dtype(column) == "mixed" and column.map(pd.api.types.is_list_like).any():
        raise _nested(FRAME, title)
    return column.astype(str).astype(object).where(column.notna(), None)


def _source(
    database: Database, file: LogFile, rows: str, zones: Mapping[str, str], layout: Layout
) -> Source:
    types = database.types(f"SELECT * FROM {rows}")
    titles, chosen = select_columns(file, list(types), list(map(identifier, types)), layout)
    for title in titles.values():
        if re.search(r"\]$|^STRUCT|^MAP", types.get(title, "")):
            raise _nested(file.place, title)
    query = f"SELECT {select_list(chosen)}, false AS slipped FROM {rows}"
    return Source(file, query, titles, time_zone=zones.get(titles["time"]))


def _nested(place: str, title: str) -> InputError:
    return InputError(
        f"{place}: the cells of {quoted(title)} are lists or records. Give one value in each, and "
        "a row for each trip."
    )


def _arrow_time_zones(encoded: bytes) -> dict[str, str]:
    """Each column's time zone, from the schema that Arrow writers store in a Parquet file.

    Parquet itself keeps only UTC. The schema is a FlatBuffer, laid out by Arrow's Schema.fbs.
    """

    def number(form: str, at: int) -> int:
        return int(struct.unpack_from(form, data, at)[0])

    def follow(at: int) -> int:
        return at + number("<I", at)

    def slot(table: int, index: int) -> int:
        """Where a table keeps a field; 0 if the field is left out."""
        directory = table - number("<i", table)
        entry = 4 + 2 * index
        offset = number("<H", directory + entry) if entry < number("<H", directory) else 0
        return offset and table + offset

    def text(at: int) -> str:
        start = follow(at)
        return data[start + 4 : start + 4 + number("<I", start)].decode()

    zones = {}
    try:
        data = base64.b64decode(encoded)
        message = follow(8 if data.startswith(b"\xff" * 4) else 4)
        fields = follow(slot(follow(slot(message, 2)), 1))
        for index in range(number("<I", fields)):
            field = follow(fields + 4 + 4 * index)
            is_timestamp = number("<B", slot(field, 2)) == _ARROW_TIMESTAMP
            if is_timestamp and (zone := slot(follow(slot(field, 3)), 1)):
                zones[text(slot(field, 0))] = text(zone)
    except (struct.error, ValueError):
        return {}
    return zones
