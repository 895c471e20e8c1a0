"""Checking, before work starts, the files that a solve is to write."""

from __future__ import annotations

from pathlib import Path

from adp.disk import check_writable
from adp.errors import InputError
from adp.solvers.errors import SolverSetupError


def check_destination(path: Path) -> None:
    """Raise `SolverSetupError` unless an LP could be saved at `path`."""
    if path.suffix.lower() not in (".lp", ".mps"):
        raise SolverSetupError(f"{path}: unknown format for an LP. End the name in .lp or .mps.")
    try:
        check_writable(path)
    except InputError as error:
        raise SolverSetupError(str(error)) from None


def check_output_file(option: str, name: object) -> None:
    """Raise `SolverSetupError` unless the solver can open the file that an option names."""
    path = Path(str(name))
    try:
        if path.is_file():
            path.open("ab").close()
        elif name != "":
            check_writable(path)
    except (InputError, OSError) as error:
        raise SolverSetupError(f'Solver option "{option}": {error}') from None
