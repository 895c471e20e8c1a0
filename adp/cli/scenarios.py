"""`adp scenarios`"""

from __future__ import annotations

from typing import Annotated

from typer import Option

from adp.cli import options
from adp.cli.output import deliver


def command(
    market: options.MarketName,
    vary: Annotated[
        list[str],
        Option(
            metavar="KEY=A,B,C",
            help="demand_elasticity, supply_elasticity, demand or supply (a factor on volumes), or "
            "a market key such as patience. If repeated, every combination is solved.",
        ),
    ],
    min_matches: options.MinMatches = None,
    max_wait: options.MaxWait = None,
    objective: options.Objective = None,
    price_multiples: options.PriceMultiples = None,
    reprice_every: options.RepriceEvery = None,
    time_limit: options.TimeLimit = None,
    resume: options.Resume = False,
    json: options.Json = False,
    out: options.Out = None,
    solver: options.Solver = "highs",
    solver_option: options.SolverOptions = None,
    scale: options.Scale = 1.0,
    holding_cost: options.HoldingCost = None,
    queue_cap: options.QueueCap = None,
    seed: options.Seed = 0,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    quiet: options.Quiet = False,
) -> None:
    """Solve variants of a market, and see what its own policy loses in each."""
    from adp.cli.choices import chosen_solver
    from adp.files.atomic import writable_folder
    from adp.studies.scenarios import scenarios

    opened = options.open_market(market, scale, holding_cost, queue_cap)
    folder = out and writable_folder(out)
    result = scenarios(
        opened,
        vary,
        min_matches=options.rate_or_share(min_matches),
        max_wait=max_wait,
        objective=objective,
        price_multiples=options.multiples(price_multiples),
        reprice_every=reprice_every,
        solver=chosen_solver(solver, solver_option),
        time_limit=time_limit,
        seed=seed,
        workers=workers,
        scheduler=scheduler,
        checkpoint=folder and folder / "checkpoint.json",
        resume=resume,
        progress=not quiet,
    )
    deliver(result, json, folder, quiet)
