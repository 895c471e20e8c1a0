"""`adp reproduce`"""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

from typer import Option

from adp.cli import options
from adp.cli.output import deliver


def command(
    out: Annotated[
        Path, Option(metavar="DIR", help="Write the CSV files and report.html to this folder.")
    ] = Path("reproduction"),
    time_limit: options.TimeLimit = None,
    resume: options.Resume = False,
    json: options.Json = False,
    solver: options.Solver = "highs",
    solver_option: options.SolverOptions = None,
    seed: options.Seed = 0,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    quiet: options.Quiet = False,
) -> None:
    """Recompute the paper's tables and figures, beside the printed values."""
    from adp.cli.choices import chosen_solver
    from adp.studies.reproduce import reproduce

    result = reproduce(
        solver=chosen_solver(solver, solver_option),
        time_limit=time_limit,
        seed=seed,
        workers=workers,
        scheduler=scheduler,
        checkpoint=out / "checkpoint.json",
        resume=resume,
        progress=not quiet,
    )
    deliver(result, json, out, quiet)
