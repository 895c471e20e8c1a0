"""Reading a market from a file."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any, Literal

from adp.errors import InputError, suggestion
from adp.examples import EXAMPLES, example_file
from adp.files.atomic import PathLike
from adp.files.markets.tables import workbook_draft
from adp.files.markets.toml import toml_draft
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
    """The market in a TOML file or an xlsx workbook, or the bundled example of that name.

    `holding_cost` replaces that of every type, and `queue_cap` the file's cap, with None for no
    cap. Both apply before the market is checked. One `InputError` lists all that is wrong.
    """
    changes: dict[str, Any] = {} if holding_cost is None else {"holding_cost": holding_cost}
    if queue_cap != "file":
        changes["queue_cap"] = queue_cap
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
    market = draft.market(clean(path.stem), changes)
    if any(kind.curve.max_rate is None for kind in market.types):
        from adp.fluid_program.solving import with_max_rates

        return with_max_rates(market)
    return market


def _locate(source: str) -> Path | None:
    """The file to read, or None for the example that is generated."""
    # A folder does not hide an example: results are often written to one named after it.
    if source in EXAMPLES and not Path(source).is_file():
        return example_file(source)
    if not any(mark in source for mark in "./\\") and not os.path.lexists(source):
        near = suggestion(source, [*EXAMPLES, *(path.name for path in Path().glob("*.*"))])
        raise InputError(
            f"{source}: no such file or bundled example.{near} "
            f"The examples are {', '.join(EXAMPLES)}."
        )
    return Path(source)
