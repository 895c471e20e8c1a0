"""From flags to the objects that the Python functions take."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from adp.cli.options import solver_options
from adp.cli.output import warn
from adp.solvers.base import Solver


def chosen_solver(name: str, pairs: list[str] | None, write_lp: Path | None = None) -> Solver:
    """The solver of `--solver`, `--solver-option` and `--write-lp`."""
    return Solver(name, solver_options(pairs), write_lp)


@contextmanager
def lp_written(path: Path | None, advice: str) -> Iterator[None]:
    """Warn if `--write-lp` was given and the work inside needed no LP."""

    def stamp() -> int | None:
        return path.stat().st_mtime_ns if path and path.exists() else None

    before = stamp()
    yield
    if path and stamp() == before:
        warn([f"--write-lp: no LP was solved, so {path} was not written. {advice}"])
