"""What the toolkit's results share: some weights, how their search ended, and saving."""

from __future__ import annotations

import math
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any

from adp.core.estimates import plain
from adp.errors import InputError
from adp.files.atomic import PathLike, json_text, write_folder
from adp.files.tables.writer import table_text
from adp.models.arrays import Floats
from adp.models.display import Displayed, Tables, column_names, rows_of


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class WeightsResult(Displayed):
    """The weights of a user's own features.

    Attributes:
        status: "converged", "time_limit", "interrupted", "stalled" or "round_limit".
        weights: The best that were found.
        seconds: The time taken.
        warnings: What a reader of the figures must know.
    """

    status: str
    weights: Floats
    seconds: float = 0.0
    warnings: tuple[str, ...] = ()

    @property
    def tables(self) -> Tables:
        """The weights, by feature."""
        return {"weights": rows_of(feature=range(len(self.weights)), weight=self.weights)}

    def to_json(self) -> dict[str, Any]:
        """The attributes as plain data."""
        values = {field.name: getattr(self, field.name) for field in fields(self) if field.repr}
        return values | {"weights": plain(self.weights), "warnings": list(self.warnings)}

    def save(self, folder: PathLike) -> None:
        """Write result.json, report.html and each table as CSV.

        Args:
            folder: Created if it is missing. The files are replaced together.
        """
        from adp.report.page import Table, render_page

        files = {f"{name}.csv": table_text(rows) for name, rows in self.tables.items()}
        sections = [
            Table(name.title(), column_names(rows), [list(row.values()) for row in rows])
            for name, rows in self.tables.items()
        ]
        page = render_page("Fitted weights", self.summary, sections, warnings=self.warnings)
        write_folder(
            folder, files | {"report.html": page, "result.json": json_text(self.to_json())}
        )


def check_positive(function: str, **values: object) -> None:
    """Raise unless each argument is a positive number."""
    for name, value in values.items():
        if not (isinstance(value, Real) and 0 < float(value) < math.inf):
            raise InputError(f"{function}: {name} is {value!r}; give a positive number.")
