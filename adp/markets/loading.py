"""Reading a market from a file or from data frames."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any, Literal

from adp.errors import InputError, suggestion
from adp.examples import EXAMPLES, example_file
from adp.files.atomic import PathLike
from adp.files.markets.draft import Draft
from adp.files.markets.entries import RawEntry
from adp.files.markets.frames import frame_table
from adp.files.markets.tables import add_table, workbook_draft
from adp.files.markets.toml import toml_draft
from adp.files.processes import PROCESS_EXAMPLES, is_process_source
from adp.files.tables.cells import clean
from adp.files.tables.decoding import read_bytes
from adp.files.tables.workbook import Workbook, is_workbook
from adp.models.market.market import Market


def load_market(
    source: PathLike,
    *,
    holding_cost: float | None = None,
    queue_cap: int | Literal["file"] | None = "file",
) -> Market:
    """Read a market, and check it. One `InputError` lists all that is wrong.

    Args:
        source: The path of a TOML file or an xlsx workbook, or the name of a bundled example.
        holding_cost: Use this holding cost for every type.
        queue_cap: Use this cap in place of the file's. None lifts it.

    Returns:
        The `Market`, with each `max_rate` that was left out filled in.

    Example:
        >>> import adp
        >>> adp.load_market("three-regions", queue_cap=4).queue_cap
        4
    """
    changes: dict[str, Any] = {} if holding_cost is None else {"holding_cost": holding_cost}
    if queue_cap != "file":
        changes["queue_cap"] = queue_cap
    try:
        return _load(source, changes)
    except InputError:
        if not is_process_source(source):
            raise
    raise InputError(
        f"{source} is a process, and a market is needed here. A process can be given to check, "
        "solve, exact, simulate and compare, or read with adp.load_process."
    )


def _load(source: PathLike, changes: dict[str, Any]) -> Market:
    path = _locate(os.fspath(source))
    if path is None:
        from adp.examples.city import generate_city

        return generate_city().changed(**changes)
    data = read_bytes(path)
    if is_workbook(data):
        draft = workbook_draft(Workbook(data, str(path)))
    elif path.suffix.lower() in (".csv", ".tsv"):
        raise InputError(
            f"{path}: one table is not a market. Name it in a TOML file, with "
            'types = "types.csv" and links = "links.csv", or use a workbook with both sheets.'
        )
    else:
        draft = toml_draft(data, path)
    return _fill_max_rates(draft.market(clean(path.stem), changes))


def market_from_frames(types: Any, links: Any, periods: Any = None, **settings: Any) -> Market:
    """Build a market from data frames with the columns of a market file's tables.

    Args:
        types: A pandas, Polars or PyArrow frame with `name`, `side`, `curve` and the curve's
            parameters, or `rate`, `price` and `elasticity`. A missing value is one left out.
        links: A frame with `server`, `customer` and perhaps `match_cost`.
        periods: A frame with `start`, `side`, `volume` and perhaps `name`. It needs a `cycle`.
        **settings: The keys of the whole market, such as `holding_cost`, `patience` and `name`.

    Returns:
        The `Market`. Errors count rows by position, from 0. `Market.to_frame` goes the other way.

    Example:
        >>> import adp, polars
        >>> types = polars.DataFrame({
        ...     "name": ["drivers", "riders"], "side": ["server", "customer"], "curve": "linear",
        ...     "rate": [100, 100], "price": [12, 20], "elasticity": [1.0, -1.5],
        ... })
        >>> links = polars.DataFrame({"server": ["drivers"], "customer": ["riders"]})
        >>> adp.market_from_frames(types, links, holding_cost=15, name="Town")
        <Market "Town": 1 server type, 1 customer type, 1 link>
    """
    given = {key: getattr(value, "tolist", lambda v=value: v)() for key, value in settings.items()}
    draft = Draft(
        RawEntry("settings", {k: value for k, value in given.items() if value is not None})
    )
    frames = {"types": types, "links": links} | ({} if periods is None else {"periods": periods})
    for part, frame in frames.items():
        with draft.reading(part):
            add_table(draft, part, frame_table(frame, part))
    return _fill_max_rates(draft.market("Market", {}))


def _fill_max_rates(market: Market) -> Market:
    if any(kind.curve.max_rate is None for kind in market.types):
        from adp.markets.fluid.solving import with_max_rates

        return with_max_rates(market)
    return market


def _locate(source: str) -> Path | None:
    """The file to read, or None for the example that is generated."""
    # A folder does not hide an example: results are often written to one named after it.
    if source in EXAMPLES and not Path(source).is_file():
        return example_file(source)
    if not any(mark in source for mark in "./\\") and not os.path.lexists(source):
        names = [*EXAMPLES, *PROCESS_EXAMPLES]
        near = suggestion(source, [*names, *(path.name for path in Path().glob("*.*"))])
        raise InputError(
            f"{source}: no such file or bundled example.{near} The examples are {', '.join(names)}."
        )
    return Path(source)
