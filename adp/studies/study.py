"""What the results of all studies share."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from adp.files.atomic import PathLike, json_text, write_folder
from adp.files.tables.writer import table_text
from adp.models.display import Displayed
from adp.runtime.status import worst_status
from adp.solvers.errors import SolverError
from adp.studies.runner import CUT_SHORT, FAILED, Record

_MOST_CELLS_NAMED = 4


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Study(Displayed):
    """`status` is "converged", "partial" when some cell failed, or what ended the work early."""

    seconds: float = 0.0

    def __post_init__(self) -> None:
        self._check_any_stands(self.records)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.status}: {len(self.records):,} cells>"

    @property
    @abstractmethod
    def records(self) -> Sequence[Record]:
        """One for each cell."""

    @abstractmethod
    def page(self) -> str:
        """The HTML of report.html."""

    @property
    def status(self) -> str:
        """How the study ended."""
        statuses = [record.status for record in self.records]
        worst = worst_status(statuses)
        return "partial" if FAILED in statuses and worst not in CUT_SHORT else worst

    @property
    def warnings(self) -> list[str]:
        """What a reader of the figures must know. A note that cells share is given once."""
        cells: dict[str, list[str]] = {}
        for record in self.records:
            for note in record.warnings:
                worded = f"Failed. {note}" if record.status == FAILED else note
                cells.setdefault(worded, []).append(record.label)
        notes = [f"{_listed(labels)}: {note}" for note, labels in cells.items()]
        if unfinished := sum(record.status in CUT_SHORT for record in self.records):
            cause = "Ctrl-C" if self.status == "interrupted" else "A time limit"
            notes.append(
                f"{cause} left {unfinished:,} of {len(self.records):,} cells unfinished. If this "
                "run had --out, the same command with --resume continues it."
            )
        return notes

    def to_json(self) -> dict[str, Any]:
        """The result as `--json` prints it."""
        return {"status": self.status, "seconds": self.seconds, "warnings": self.warnings}

    def save(self, folder: PathLike) -> None:
        """Write result.json, report.html and each table as CSV."""
        write_folder(folder, self._files())

    def _files(self) -> dict[str, str]:
        files = {f"{stem}.csv": table_text(rows) for stem, rows in self.tables.items()}
        return files | {"report.html": self.page(), "result.json": json_text(self.to_json())}

    def _check_any_stands(self, records: Sequence[Record]) -> None:
        if all(record.status == FAILED for record in records):
            raise SolverError("No cell of the study gave a result.\n" + "\n".join(self.warnings))


def _listed(labels: Sequence[str]) -> str:
    others = len(labels) - _MOST_CELLS_NAMED
    return "; ".join(labels[:_MOST_CELLS_NAMED]) + (f" and {others:,} more" if others > 0 else "")
