"""`adp simulate`"""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from adp.cli import options
from adp.cli.output import deliver, print_table
from adp.models.figures import interval

if TYPE_CHECKING:
    from adp.markets.results.simulated import SimulationResult


def command(
    market: options.SubjectName,
    policy: Annotated[
        str | None,
        Option(
            metavar="NAME|FILE",
            help="A saved policy, fluid, two-price (the default) or today. For a process: c-mu, "
            "last-buffer-first, longest-queue or threshold.",
        ),
    ] = None,
    actual: Annotated[
        str | None,
        Option(metavar="MARKET2", help="The volumes or curves as they turn out."),
    ] = None,
    adapt: Annotated[bool, Option("--adapt", help="Learn the volumes from the arrivals.")] = False,
    matching: Annotated[
        str | None, Option(metavar="NAME", help="max-weight, modified, priority or random.")
    ] = None,
    buffer: Annotated[
        int | None, Option(metavar="Q", help="The queue at which the fluid policy closes a type.")
    ] = None,
    threshold: Annotated[
        int | None, Option(metavar="T", help="The queue above which two-price cuts a rate.")
    ] = None,
    cut: Annotated[float | None, Option(metavar="X", help="The drop in rate above it.")] = None,
    events: Annotated[
        float | None, Option(metavar="N", help="Simulate about this many arrivals.")
    ] = None,
    time_limit: options.TimeLimit = None,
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
    """Evaluate a policy. Parameters that are left out are tuned."""
    from adp.api.simulate import simulate
    from adp.cli.choices import chosen_solver
    from adp.files.atomic import writable_folder

    changes = scale, holding_cost, queue_cap
    opened: Any = options.open_subject(market, *changes)
    folder = out and writable_folder(out)
    result = simulate(
        opened,
        policy,
        actual=None if actual is None else options.open_market(actual, *changes),
        adapt=adapt,
        matching=matching,
        buffer=buffer,
        threshold=threshold,
        cut=cut,
        events=events,
        solver=chosen_solver(solver, solver_option),
        time_limit=time_limit,
        seed=seed,
        workers=workers,
        scheduler=scheduler,
        progress=not quiet,
    )
    if opened.noun == "market" and result.stable and not json:
        _print_types(result)
    deliver(result, json, folder, quiet)


def _print_types(result: SimulationResult) -> None:
    columns = (result.queue_lengths, result.waiting_times, result.match_rates)
    print_table(
        ("type", "queue", "waiting time", "match rate"),
        (
            (label, *(interval(column.mean[k], column.error[k]) for column in columns))
            for k, label in enumerate(result.market.labels)
        ),
    )
    print()
