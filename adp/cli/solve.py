"""`adp solve`"""

from __future__ import annotations

from typing import Annotated, Any

from typer import Option

from adp.cli import options
from adp.cli.output import deliver


def command(
    market: options.SubjectName,
    basis: Annotated[
        str,
        Option(
            metavar="NAME", help="auto, polynomial, neighbourhood, ridge, cluster or separable."
        ),
    ] = "auto",
    degree: Annotated[
        int | None, Option(metavar="R", help="Degree of the basis; alone, it selects polynomial.")
    ] = None,
    oracle: Annotated[str, Option(metavar="NAME", help="auto, gradient or exhaustive.")] = "auto",
    states: Annotated[
        str, Option(metavar="NAME", help="What the master LP is fitted on: auto, box or sampled.")
    ] = "auto",
    radii: Annotated[
        str | None, Option(metavar="LIST", help="Radii of the neighbourhoods, as in 0,1,2,inf.")
    ] = None,
    feature: Annotated[
        list[str] | None,
        Option(
            "--feature",
            "--features",
            metavar="FORMULA",
            help="For a process: a basis function. May be repeated.",
        ),
    ] = None,
    hindsight: Annotated[
        bool | None,
        Option(
            "--hindsight/--no-hindsight",
            help="Also estimate a sampled bound. Default: where a certified gap remains.",
            show_default=False,
        ),
    ] = None,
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
    write_lp: options.WriteLp = None,
    scale: options.Scale = 1.0,
    holding_cost: options.HoldingCost = None,
    queue_cap: options.QueueCap = None,
    seed: options.Seed = 0,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    quiet: options.Quiet = False,
) -> None:
    """Find a policy, its profit, and a certified bound on every policy."""
    from adp.api.solve import solve
    from adp.cli.choices import chosen_solver, lp_written

    opened: Any = options.open_subject(market, scale, holding_cost, queue_cap)
    with lp_written(write_lp, "Name a basis, such as --basis ridge."):
        result = solve(
            opened,
            basis=basis,
            degree=degree,
            oracle=oracle,
            states=states,
            radii=radii,
            features=feature,
            hindsight=hindsight,
            min_matches=options.rate_or_share(min_matches),
            max_wait=max_wait,
            objective=objective,
            price_multiples=options.multiples(price_multiples),
            reprice_every=reprice_every,
            solver=chosen_solver(solver, solver_option, write_lp),
            time_limit=time_limit,
            seed=seed,
            workers=workers,
            scheduler=scheduler,
            checkpoint=out and out / "checkpoint.json",
            resume=resume,
            progress=not quiet,
        )
    deliver(result, json, out, quiet)
