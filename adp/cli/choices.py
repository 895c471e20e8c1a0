"""From flags to the objects that the Python functions take."""

from __future__ import annotations

from pathlib import Path

from adp.cli.options import solver_options
from adp.solvers.base import Solver


def chosen_solver(name: str, pairs: list[str] | None, write_lp: Path | None = None) -> Solver:
    """The solver of `--solver`, `--solver-option` and `--write-lp`."""
    return Solver(name, solver_options(pairs), write_lp)
