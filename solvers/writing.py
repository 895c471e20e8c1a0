"""Saving an LP as an LP or MPS file, whichever backend solves it."""

from __future__ import annotations

import re
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import highspy

from adp.solvers.errors import SolverSetupError
from adp.solvers.highs import loaded_highs

if TYPE_CHECKING:
    from adp.solvers.matrices import Matrices


def check_destination(path: Path) -> None:
    """Raise `SolverSetupError` unless an LP could be saved at `path`."""
    if path.suffix.lower() not in (".lp", ".mps"):
        raise SolverSetupError(f"{path}: unknown format for an LP. End the name in .lp or .mps.")
    try:
        if path.is_dir():
            raise IsADirectoryError(0, "it is a folder")
        tempfile.TemporaryFile(dir=path.parent).close()
    except OSError as error:
        raise _unwritable(path, error) from None


def write_lp(lp: Matrices, column_names: Sequence[str], path: Path) -> None:
    """Replace `path` in one step."""
    check_destination(path)
    highs = loaded_highs(lp, {"small_matrix_value": 1e-12, "large_matrix_value": "inf"})
    for column, name in enumerate(_portable(column_names)):
        highs.passColName(column, name)
    if lp.offset:  # readers refuse a constant in the objective, or disagree on its sign
        highs.changeObjectiveOffset(0.0)
        highs.addCol(lp.offset, 1.0, 1.0, 0, [], [])
        highs.passColName(len(lp.cost), "one")
    try:
        with tempfile.TemporaryDirectory(dir=path.parent, prefix=".") as folder:
            draft = Path(folder, f"model{path.suffix.lower()}")
            if highs.writeModel(str(draft)) == highspy.HighsStatus.kError:
                raise OSError(0, "HiGHS could not write it")
            draft.replace(path)
    except OSError as error:
        raise _unwritable(path, error) from None


def _portable(names: Sequence[str]) -> list[str]:
    """Distinct names that both formats allow, and that no reader takes for a keyword."""
    plain = [re.sub(r"[^A-Za-z0-9]+", "_", name).strip("_")[:200] for name in names]
    return [f"x{column}_{name}" for column, name in enumerate(plain)]


def _unwritable(path: Path, error: OSError) -> SolverSetupError:
    return SolverSetupError(
        f"{path}: cannot write here ({error.strerror}). Choose a place that you can write to."
    )
