"""`adp fit`"""

from __future__ import annotations

import csv
import textwrap
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from adp.cli import options
from adp.cli.output import print_json, print_table


def command(
    log: Annotated[Path, Argument(metavar="LOG", help="Prices and quantities: CSV, TSV or xlsx.")],
    price: Annotated[str, Option(metavar="COL", help="The column of prices.")],
    quantity: Annotated[str, Option(metavar="COL", help="The column of quantities.")],
    curve: Annotated[
        str, Option(metavar="KIND", help="linear, power, exponential or logit.")
    ] = "power",
    side: Annotated[str, Option("--side", metavar="SIDE", help="demand or supply.")] = "demand",
    controls: Annotated[
        list[str] | None, Option(metavar="A,B", help="Other columns that move the quantity.")
    ] = None,
    instruments: Annotated[
        list[str] | None,
        Option(metavar="A,B", help="Columns that move the quantity only through the price."),
    ] = None,
    exposure: Annotated[
        str | None, Option(metavar="COL", help="The length of time that each row covers.")
    ] = None,
    time: Annotated[
        str | None, Option(metavar="COL", help="When each row happened, for a log of requests.")
    ] = None,
    time_unit: Annotated[
        str, Option(metavar="UNIT", help="With --time: second, minute, hour, day or week.")
    ] = "hour",
    group: Annotated[
        str | None, Option(metavar="COL", help="Fit one curve for each value of this column.")
    ] = None,
    max_rate: Annotated[
        float | None,
        Option(
            metavar="RATE", help="The curve's max_rate. A logit curve's is otherwise estimated."
        ),
    ] = None,
    name: Annotated[
        str | None, Option("--name", metavar="NAME", help="The type's name in the market file.")
    ] = None,
    sheet: Annotated[
        str | None, Option(metavar="NAME", help="The workbook's sheet that holds the log.")
    ] = None,
    json: options.Json = False,
    out: options.Out = None,
    quiet: options.Quiet = False,
) -> None:
    """Fit a demand or supply curve to a log of prices and quantities."""
    from adp.files.atomic import writable_folder
    from adp.markets.fitting.fit import fit
    from adp.markets.fitting.page import HEADER, group_row

    folder = out and writable_folder(out)
    with options.file_warnings():
        result = fit(
            log,
            price=price,
            quantity=quantity,
            curve=curve,
            side=side,
            controls=_names(controls),
            instruments=_names(instruments),
            exposure=exposure,
            time=time,
            time_unit=time_unit,
            group=group,
            max_rate=max_rate,
            name=name,
            sheet=sheet,
        )
    if folder:
        result.save(folder)
    if json:
        print_json(result.to_json())
        return
    if group:
        print_table(HEADER, map(group_row, result.curves))
        print()
    print("\n\n".join(textwrap.fill(text, 100) for text in (result.summary, *result.advice)))
    if result.toml:
        print(f"\nFor the market file:\n\n{result.toml}", end="")
    if folder:
        print(f"\nThe plot is in {folder / 'fit.html'}.")


def _names(flags: list[str] | None) -> list[str]:
    """Column names, split at commas outside double quotes."""
    rows = (
        next(csv.reader([" ".join(flag.split())], skipinitialspace=True)) for flag in flags or []
    )
    return [name.strip() for row in rows for name in row if name.strip()]
