"""Arguments and flags that several commands share."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Argument, Option

from adp.errors import InputError
from adp.models.limits import MAX_MAGNITUDE, MAX_QUEUE

if TYPE_CHECKING:
    from adp.core.problem import Problem
    from adp.models.market.market import Market
    from adp.runtime.settings import Settings

MarketName = Annotated[
    str, Argument(metavar="MARKET", help="A market file, or the name of a bundled example.")
]
SubjectName = Annotated[
    str,
    Argument(
        metavar="PROBLEM", help="A market or process file, model.py[:name], or a bundled example."
    ),
]
Json = Annotated[bool, Option("--json", help="Print the result as JSON.")]
Quiet = Annotated[bool, Option("--quiet", help="Show no progress.")]
Out = Annotated[Path | None, Option(metavar="DIR", help="Write the result's files to this folder.")]
Solver = Annotated[str, Option(metavar="NAME", help="LP solver; see `adp solvers`.")]
SolverOptions = Annotated[
    list[str] | None,
    Option("--solver-option", metavar="KEY=VALUE", help="Passed to the solver. May be repeated."),
]
WriteLp = Annotated[
    Path | None, Option(metavar="FILE", help="Save the final LP as FILE, ending in .lp or .mps.")
]
Scale = Annotated[float, Option(metavar="ETA", help="Multiply all arrival rates.")]
HoldingCost = Annotated[
    float | None, Option(metavar="S", help="Use this holding cost for every type.")
]
QueueCap = Annotated[
    str | None, Option(metavar="Q", help="Close a type at this queue length; `none` lifts the cap.")
]
MinMatches = Annotated[
    str | None,
    Option(metavar="M", help="Least rate of matches, or a share of the observed, as in 100%."),
]
MaxWait = Annotated[
    float | None, Option(metavar="W", help="Most that customers may wait on average.")
]
Objective = Annotated[str | None, Option(metavar="NAME", help="profit or welfare.")]
PriceMultiples = Annotated[
    str | None,
    Option(metavar="LIST", help="The only prices, as multiples of today's, as in 0.9,1,1.1."),
]
RepriceEvery = Annotated[
    float | None, Option(metavar="T", help="The time between changes of price.")
]
Seed = Annotated[int, Option(metavar="N", min=0, help="Seed of all random numbers.")]
Workers = Annotated[
    int | None, Option(metavar="N", min=1, help="Local threads. Default: one per core.")
]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="Run on the Dask scheduler at this address.")
]
TimeLimit = Annotated[
    float | None, Option(metavar="S", help="Stop after this many seconds with the best so far.")
]
Resume = Annotated[bool, Option("--resume", help="Continue from the checkpoint in --out.")]


def open_market(
    name: str, scale: float = 1.0, holding_cost: float | None = None, queue_cap: str | None = None
) -> Market:
    """Load MARKET and apply the flags that change it."""
    from adp.markets import opening

    with file_warnings():
        return opening.open_market(name, _changes(scale, holding_cost, queue_cap))


def open_subject(
    name: str, scale: float = 1.0, holding_cost: float | None = None, queue_cap: str | None = None
) -> Problem:
    """The same, for a command that takes any kind of problem."""
    from adp.api.opening import open_problem

    with file_warnings():
        return open_problem(name, _changes(scale, holding_cost, queue_cap))


def _changes(scale: float, holding_cost: float | None, queue_cap: str | None) -> Settings:
    if holding_cost is not None and not 0 <= holding_cost <= MAX_MAGNITUDE:
        raise InputError(f"--holding-cost: {holding_cost:g} is no cost. Give a number, 0 or more.")
    cap: int | Literal["file"] | None = "file" if queue_cap is None else _queue_cap(queue_cap)
    return {"scale": scale, "holding_cost": holding_cost, "queue_cap": cap}


@contextmanager
def file_warnings() -> Iterator[None]:
    """Print the reader's warnings as plain lines, also when reading ends in an error."""
    from adp.cli.output import warn
    from adp.files.tables.cells import FileWarning

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", FileWarning)
        try:
            yield
        finally:
            warn(dict.fromkeys(str(warning.message) for warning in caught))


def number_list(flag: str, text: str) -> list[float]:
    """The numbers of a comma-separated flag."""
    try:
        return [float(word) for word in text.split(",")]
    except ValueError:
        raise InputError(f'{flag}: "{text}" is not a list of numbers such as 1,2,4.') from None


def rate_or_share(text: str | None) -> float | str | None:
    """A number, or else the text as it is, for the market to read or refuse."""
    return None if text is None else _number_or_text(text)


def multiples(text: str | None) -> list[float] | None:
    """The numbers of --price-multiples."""
    return None if text is None else number_list("--price-multiples", text)


def solver_options(pairs: list[str] | None) -> dict[str, str | int | float]:
    """The KEY=VALUE flags as a mapping, with numbers read as numbers."""
    options: dict[str, str | int | float] = {}
    for pair in pairs or []:
        key, equals, value = pair.partition("=")
        if not (key and equals):
            raise InputError(f'--solver-option: "{pair}" has no value. Write KEY=VALUE.')
        options[key.strip()] = _number_or_text(value.strip())
    return options


def _number_or_text(text: str) -> str | int | float:
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return text


def _queue_cap(text: str) -> int | None:
    if text.strip().lower() == "none":
        return None
    if text.strip().isdecimal() and 1 <= float(text) <= MAX_QUEUE:
        return int(text)
    raise InputError(
        f'--queue-cap: "{text}" is neither a whole number from 1 to {MAX_QUEUE:,} nor "none".'
    )
