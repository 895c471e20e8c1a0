"""One file's rows as a query, with its columns named by what they hold."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from adp.markets.logs.database import literal
from adp.markets.logs.files import LogFile
from adp.markets.logs.layout import Layout, NoTrips


@dataclass(frozen=True)
class Source:
    """`query` has a column for each of `titles`, named by what it holds, and a flag `slipped`.

    A row has slipped if it has more cells than the header, so that none can be trusted.
    """

    file: LogFile
    query: str
    titles: dict[str, str]
    delimiter: str = ""
    #: The zone in which the writer of a Parquet file or a frame meant start times to be shown.
    time_zone: str | None = None
    #: Whether DuckDB parses the user's own text, in which case a tidy copy may do better.
    is_raw_text: bool = False
    #: For raw text with quotes, the rows that DuckDB finds unless a quote swallows some.
    lines: int | None = None
    notes: tuple[str, ...] = ()


def select_columns(
    file: LogFile, header: Sequence[str], cells: Sequence[str], layout: Layout
) -> tuple[dict[str, str], dict[str, str]]:
    """The title and the SQL of each column that is used, by what it holds.

    `cells` is the SQL for each of `header`. A folder's name gives only what no column does.
    """
    found = layout.locate(file.place, header)
    titles = {role: header[at] for role, at in found.items()}
    chosen = {role: cells[at] for role, at in found.items()}
    keys = list(file.partition)
    for role, at in layout.locate(file.place, keys).items():
        titles.setdefault(role, keys[at])
        chosen.setdefault(role, literal(file.partition[keys[at]]))
    if problems := layout.missing(file.place, header, titles):
        raise NoTrips(*problems, has_some="time" in titles or {"origin", "fare"} <= set(titles))
    return titles, chosen


def select_list(chosen: Mapping[str, str]) -> str:
    """The columns, as they stand after SELECT."""
    return ", ".join(f"{cell} AS {role}" for role, cell in chosen.items())
