"""`adp examples`: list the bundled problems, or copy one."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from adp.cli.options import Json
from adp.cli.output import print_json, print_table
from adp.errors import InputError
from adp.examples import EXAMPLES, MODEL_EXAMPLES

_PARTS = ("servers", "customers", "links")


def command(
    name: Annotated[
        str | None, Argument(metavar="[NAME]", help="The example to show or to copy.")
    ] = None,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Copy it, or all of them, to this folder.")
    ] = None,
    workbook: Annotated[
        Path | None,
        Option(metavar="FILE", help="Write it, or three-regions, as a workbook to fill in."),
    ] = None,
    json: Json = False,
) -> None:
    """List the bundled markets, processes and models, or copy one to start your own from."""
    from adp.api.examples import ALL_EXAMPLES, copy_example, example_filename, example_text
    from adp.files.processes import PROCESS_EXAMPLES

    names = [name] if name else list(ALL_EXAMPLES)
    text = example_text(name) if name else ""  # This refuses an unknown name.
    if workbook and workbook.suffix.lower() != ".xlsx":
        raise InputError(f"--workbook: {workbook} is not a workbook's name. End it in .xlsx.")
    copies = [(each, out / example_filename(each)) for each in names] if out else []
    copies += [(name or "three-regions", workbook)] if workbook else []
    if copies:
        files = [str(copy_example(*copy)) for copy in copies]
        if json:
            print_json({"files": files})
        else:
            print("\n".join(f"Wrote {file}" for file in files))
    elif name and not json:
        print(text, end="")
    elif json:
        kinds = {"examples": EXAMPLES, "processes": PROCESS_EXAMPLES, "models": MODEL_EXAMPLES}
        print_json({key: [_row(n) for n in names if n in own] for key, own in kinds.items()})
    else:
        header = ("name", "description", *_PARTS)
        rows = [[str(row.get(key, "")) for key in header] for row in map(_row, names)]
        print_table(header, rows, names=2)


def _row(name: str) -> dict[str, Any]:
    """An example's name and description, and for a market the number of each of its parts."""
    from adp.api.examples import ALL_EXAMPLES, example

    market = example(name) if name in EXAMPLES else None
    sizes = {part: len(getattr(market, part)) for part in _PARTS if market}
    return {"name": name, "description": ALL_EXAMPLES[name]} | sizes
