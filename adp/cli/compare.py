"""`adp compare`"""

from __future__ import annotations

from typing import Annotated

from typer import Option

from adp.cli import options
from adp.cli.output import deliver, print_table
from adp.errors import InputError


def command(
    market: options.SubjectName,
    degrees: Annotated[
        str | None,
        Option(metavar="R,R", help="Of the polynomial or neighbourhood basis. Default: 1,2,4."),
    ] = None,
    bases: Annotated[
        str, Option(metavar="NAME,NAME", help="Bases as in solve, such as polynomial,ridge.")
    ] = "",
    solvers: Annotated[
        str,
        Option("--solvers", "--solver", metavar="NAME,NAME", help="LP solvers; see `adp solvers`."),
    ] = "highs",
    states: Annotated[
        str, Option(metavar="NAME", help="What each master LP is fitted on: auto, box or sampled.")
    ] = "auto",
    time_limit: options.TimeLimit = None,
    resume: options.Resume = False,
    json: options.Json = False,
    out: options.Out = None,
    scale: options.Scale = 1.0,
    holding_cost: options.HoldingCost = None,
    queue_cap: options.QueueCap = None,
    seed: options.Seed = 0,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    quiet: options.Quiet = False,
) -> None:
    """Set degrees, bases and solvers side by side."""
    from adp.report.comparison import FORMULA_NOTE, comparison_table, formula_text
    from adp.report.study import table_text
    from adp.studies.compare import compare

    result = compare(
        options.open_subject(market, scale, holding_cost, queue_cap),
        None if degrees is None else _degrees(degrees),
        bases=_words(bases),
        solvers=_words(solvers),
        states=states,
        time_limit=time_limit,
        seed=seed,
        workers=workers,
        scheduler=scheduler,
        checkpoint=out and out / "checkpoint.json",
        resume=resume,
        progress=not quiet,
    ).placed(out)
    if not json:
        data = result.to_json()
        table = comparison_table(data)
        print_table(table.header, table_text(table), names=2)
        if formulas := formula_text(data):
            print(f"\nPrices in closed form. {FORMULA_NOTE}\n{formulas}")
        print()
    deliver(result, json, out, quiet)


def _degrees(text: str) -> list[int]:
    numbers = options.number_list("--degrees", text)
    if not all(number.is_integer() for number in numbers):
        raise InputError(f'--degrees: "{text}" is not a list of whole numbers such as 1,2,4.')
    return [int(number) for number in numbers]


def _words(text: str) -> list[str]:
    return [word.strip().lower() for word in text.split(",") if word.strip()]
