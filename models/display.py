"""Showing an object in a notebook, and giving its tables as data frames."""

from __future__ import annotations

import html
import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from importlib.util import find_spec
from typing import Any

from adp.errors import InputError, check_choice
from adp.models.figures import figure, interval

Row = Mapping[str, Any]
Tables = Mapping[str, Sequence[Row]]

_LIBRARIES = ("pandas", "polars", "pyarrow")
_MOST_ROWS_SHOWN = 12


class Displayed(ABC):
    """Whatever has a summary and tables. Each subclass writes its own one-line `__repr__`."""

    @property
    @abstractmethod
    def summary(self) -> str:
        """The gist, in a few plain lines."""

    @property
    @abstractmethod
    def tables(self) -> Tables:
        """Each table's rows, the main table first. Column "x_error" is the half-width of "x"."""

    def to_frame(self, table: str | None = None, *, library: str | None = None) -> Any:
        """One of `tables` as a data frame.

        Args:
            table: The table's name. Default: the first.
            library: "pandas", "polars" or "pyarrow". Default: the first of those installed.

        Returns:
            That library's frame. A figure that does not exist is missing.

        Example:
            >>> import adp
            >>> adp.solve("link-linear").to_frame("types", library="polars")["name"].to_list()
            ['drivers', 'riders']
        """
        tables = self.tables
        name = next(iter(tables), "") if table is None else table
        check_choice("table", name, list(tables))
        columns = {key: _column(tables[name], key) for key in column_names(tables[name])}
        return frame_of(columns, library)

    def _repr_html_(self) -> str:
        notes = [f"Warning: {note}" for note in getattr(self, "warnings", ())]
        text = html.escape("\n".join([self.summary, *notes]))
        tables = [(name, rows) for name, rows in self.tables.items() if rows]
        shown = [_table_html(name, rows, at == 0) for at, (name, rows) in enumerate(tables)]
        # The classes keep a notebook from reading two currency signs as a formula.
        return (
            '<div class="tex2jax_ignore mathjax_ignore">'
            f'<pre style="white-space: pre-wrap">{text}</pre>{"".join(shown)}</div>'
        )


def frame_of(columns: Mapping[str, Any], library: str | None) -> Any:
    """A data frame of the named library, or of the first that is installed."""
    backend = _installed(library)
    import narwhals

    return narwhals.from_dict(dict(columns), backend=backend).to_native()


def rows_of(**columns: Iterable[Any]) -> list[Row]:
    """A table from its columns, which may be arrays."""
    lists = [getattr(column, "tolist", column.__iter__)() for column in columns.values()]
    return [dict(zip(columns, cells, strict=True)) for cells in zip(*lists, strict=True)]


def column_names(rows: Sequence[Row]) -> list[str]:
    """Every key that some row has, in order of first use."""
    return list(dict.fromkeys(key for row in rows for key in row))


def _installed(library: str | None) -> Any:
    if library is not None:
        check_choice("library of data frames", library, _LIBRARIES)
    for name in [library] if library else _LIBRARIES:
        if find_spec(name):
            return name
    raise InputError(
        f"A data frame needs {library or 'pandas or Polars'}, which is not installed. Run "
        f"`pip install {library or 'pandas'}`, or read the plain rows in `tables`."
    )


def _column(rows: Sequence[Row], key: str) -> list[Any]:
    """Cells of one type, as Polars wants them: a whole number beside a fraction is a float."""
    cells = [row.get(key) for row in rows]
    if any(isinstance(cell, str) for cell in cells):
        return [None if cell is None else str(cell) for cell in cells]
    if any(isinstance(cell, float) for cell in cells):
        return [None if cell is None or math.isnan(cell) else float(cell) for cell in cells]
    return cells


def _table_html(name: str, rows: Sequence[Row], is_open: bool) -> str:
    keys = column_names(rows)
    keys = [key for key in keys if not (key.endswith("_error") and key[:-6] in keys)]
    head = "".join(f"<th>{html.escape(key)}</th>" for key in keys)
    body = "".join(
        "<tr>" + "".join(f"<td>{html.escape(_cell(row, key))}</td>" for key in keys) + "</tr>"
        for row in rows[:_MOST_ROWS_SHOWN]
    )
    extent = f" (first {_MOST_ROWS_SHOWN} of {len(rows):,})" if len(rows) > _MOST_ROWS_SHOWN else ""
    return (
        f"<details{' open' * is_open}><summary>{html.escape(name)}{extent}</summary>"
        f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table></details>"
    )


def _cell(row: Row, key: str) -> str:
    value = row.get(key)
    if isinstance(value, float):
        return interval(value, row.get(f"{key}_error"))
    return figure(None) if value is None else str(value)
