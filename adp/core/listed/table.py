"""A policy as a table that people read: a data frame, or a CSV file."""

from __future__ import annotations

import os
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from adp.core.policy import SavedPolicy
from adp.errors import check_choice
from adp.files.atomic import PathLike, write_file
from adp.files.tables.writer import csv_text
from adp.models.display import Displayed, Row, Tables, frame_of

Columns = Mapping[str, NDArray[Any]]

#: Rows that are turned into Python's numbers at once.
_ROWS_AT_ONCE = 100_000


class TabledPolicy(SavedPolicy, Displayed):
    """A policy with a row for each state, and for each step if its actions depend on that."""

    @abstractmethod
    def columns(self) -> Columns:
        """The table, by column: the step, the state, and then the action."""

    @property
    def tables(self) -> Tables:
        """The one table, "actions"."""
        return {"actions": _Rows(self.columns())}

    def to_frame(self, table: str | None = None, *, library: str | None = None) -> Any:
        """The policy as a data frame.

        Args:
            table: "actions", the only one.
            library: "pandas", "polars" or "pyarrow". Default: the first of those installed.

        Returns:
            That library's frame, with a row for each state.
        """
        check_choice("table", table or "actions", ["actions"])
        return frame_of(self.columns(), library)

    @property
    def file_version(self) -> int:
        """The oldest version of the format that can hold this policy."""
        return 3

    def files(self) -> dict[str, str]:
        """What a result's folder holds of the policy, by file name."""
        return super().files() | {"policy.csv": numbers_csv(self.columns())}

    def save(self, path: PathLike) -> None:
        """Write the policy as JSON, which `adp.load_policy` opens, or as a table.

        Args:
            path: The file. One whose name ends in .csv gets the table.
        """
        is_table = os.fspath(path).lower().endswith(".csv")
        write_file(path, numbers_csv(self.columns()) if is_table else self.text())


def numbers_csv(columns: Columns) -> str:
    """A CSV table of numbers, which may have millions of rows."""
    line = ",".join(["%r"] * len(columns)) + "\n"
    parts = [csv_text(list(columns), [])]
    for first in range(0, len(_Rows(columns)), _ROWS_AT_ONCE):
        cells = (column[first : first + _ROWS_AT_ONCE].tolist() for column in columns.values())
        parts.append("".join(map(line.__mod__, zip(*cells, strict=True))))
    return "".join(parts)


@dataclass(frozen=True, eq=False)
class _Rows(Sequence[Row]):
    """Rows that are made as they are read."""

    columns: Columns

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))

    def __getitem__(self, at: Any) -> Any:
        if isinstance(at, slice):
            return [self[row] for row in range(len(self))[at]]
        return {name: column[at].item() for name, column in self.columns.items()}
