"""`adp examples`: list the bundled markets, or copy one."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from adp.cli.options import Json
from adp.cli.output import print_json, print_table
from adp.errors import InputError
from adp.examples import EXAMPLES


def command(
    name: Annotated[
        str | None, Argument(metavar="[NAME]", help="The example to show or to copy.")
    ] = None,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Copy it, or all of them, to this folder as TOML.")
    ] = None,
    workbook: Annotated[
        Path | None,
        Option(metavar="FILE", help="Write it, or three-regions, as a workbook to fill in."),
    ] = None,
    json: Json = False,
) -> None:
    """List the bundled markets, or copy one to start your own from."""
    from adp.api.examples import copy_example, example_market, example_text

    names = [name] if name else list(EXAMPLES)
    if workbook and workbook.suffix.lower() != ".xlsx":
        raise InputError(f"--workbook: {workbook} is not a workbook's name. End it in .xlsx.")
    copies = [(each, out / f"{each}.toml") for each in names] if out else []
    copies += [(name or "three-regions", workbook)] if workbook else []
    if copies:
        files = [str(copy_example(*copy)) for copy in copies]
        if json:
            print_json({"files": files})
        else:
            print("\n".join(f"Wrote {file}" for file in files))
    elif name and not json:
        print(example_text(name), end="")
    else:
        rows = [
            {"name": each, "description": EXAMPLES[each]}
            | {part: len(getattr(market, part)) for part in ("servers", "customers", "links")}
            for each, market in zip(names, map(example_market, names), strict=True)
        ]
        if json:
            print_json({"examples": rows})
        else:
            print_table(list(rows[0]), [list(map(str, row.values())) for row in rows], names=2)
