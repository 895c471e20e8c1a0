"""`adp examples`: list the bundled markets, or copy one."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from adp.cli.options import Json
from adp.cli.output import print_json, print_table
from adp.errors import InputError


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
    """List the bundled markets and processes, or copy one to start your own from."""
    from adp.api.examples import ALL_EXAMPLES, copy_example, example, example_text

    names = [name] if name else list(ALL_EXAMPLES)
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
        found, parts = {each: example(each) for each in names}, ("servers", "customers", "links")
        rows = [
            {"name": each, "description": ALL_EXAMPLES[each]}
            | {part: len(getattr(one, part)) for part in parts if hasattr(one, part)}
            for each, one in found.items()
        ]
        if json:
            markets = [row for row in rows if "links" in row]
            print_json({"examples": markets, "processes": [r for r in rows if r not in markets]})
        else:
            header = ("name", "description", *parts)
            print_table(
                header, [[str(row.get(key, "")) for key in header] for row in rows], names=2
            )
