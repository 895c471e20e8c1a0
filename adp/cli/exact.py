"""`adp exact`"""

from __future__ import annotations

from typing import Annotated

from typer import Option

from adp.cli import options
from adp.cli.output import deliver


def command(
    market: options.SubjectName,
    method: Annotated[
        str, Option(metavar="NAME", help="policy-iteration, value-iteration or lp.")
    ] = "policy-iteration",
    fluid_prices: Annotated[
        bool,
        Option(
            "--fluid-prices", help="Hold prices at the fluid policy's; optimise matching alone."
        ),
    ] = False,
    time_limit: options.TimeLimit = None,
    json: options.Json = False,
    out: options.Out = None,
    solver: options.Solver = "highs",
    solver_option: options.SolverOptions = None,
    write_lp: options.WriteLp = None,
    scale: options.Scale = 1.0,
    holding_cost: options.HoldingCost = None,
    queue_cap: options.QueueCap = None,
    workers: options.Workers = None,
    quiet: options.Quiet = False,
) -> None:
    """Compute the true optimum of a problem whose states can be listed."""
    from adp.api.exact import exact
    from adp.cli.choices import chosen_solver, lp_written
    from adp.files.atomic import writable_folder

    opened = options.open_subject(market, scale, holding_cost, queue_cap)
    folder = out and writable_folder(out)
    with lp_written(write_lp, "Use --method lp."):
        result = exact(
            opened,
            method=method,
            fluid_prices=fluid_prices,
            solver=chosen_solver(solver, solver_option, write_lp),
            time_limit=time_limit,
            workers=workers,
            progress=not quiet,
        )
    deliver(result, json, folder, quiet)
