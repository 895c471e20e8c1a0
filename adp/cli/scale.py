"""`adp scale`"""

from __future__ import annotations

from typing import Annotated

from typer import Option

from adp.cli import options
from adp.cli.output import deliver, print_table


def command(
    market: options.MarketName,
    etas: Annotated[
        str, Option(metavar="ETA,ETA", help="Multiply all arrival rates by each of these.")
    ] = "10,100,1000",
    time_limit: options.TimeLimit = None,
    resume: options.Resume = False,
    json: options.Json = False,
    out: options.Out = None,
    solver: options.Solver = "highs",
    solver_option: options.SolverOptions = None,
    holding_cost: options.HoldingCost = None,
    seed: options.Seed = 0,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    quiet: options.Quiet = False,
) -> None:
    """Measure how each policy's loss grows with the market, queue cap lifted."""
    from adp.cli.choices import chosen_solver
    from adp.report.scaling import scale_table
    from adp.report.study import table_text
    from adp.studies.scale import scale

    result = scale(
        options.open_market(market, holding_cost=holding_cost),
        options.number_list("--etas", etas),
        solver=chosen_solver(solver, solver_option),
        time_limit=time_limit,
        seed=seed,
        workers=workers,
        scheduler=scheduler,
        checkpoint=out and out / "checkpoint.json",
        resume=resume,
        progress=not quiet,
    )
    if not json:
        table = scale_table(result.to_json())
        print_table(table.header, table_text(table))
        print()
    deliver(result, json, out, quiet)
