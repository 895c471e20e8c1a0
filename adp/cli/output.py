"""What commands print: results on standard output, warnings on standard error."""

from __future__ import annotations

import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, Protocol

from adp.files.atomic import PathLike, json_text


class Deliverable(Protocol):
    """What the commands that compute return."""

    @property
    def status(self) -> str: ...
    @property
    def summary(self) -> str: ...
    @property
    def warnings(self) -> Sequence[str]: ...
    def to_json(self) -> dict[str, Any]: ...
    def save(self, folder: PathLike) -> None: ...


def deliver(result: Deliverable, json: bool, out: Path | None, quiet: bool) -> None:
    """Print a result, then save it. After Ctrl-C, exit with 130 once that is done."""
    warn(result.warnings)
    if json:
        print_json(result.to_json())
    else:
        print(result.summary)
    sys.stdout.flush()
    if out:
        result.save(out)
        if not quiet:
            print(f"Saved in {out}", file=sys.stderr)
    if result.status == "interrupted":
        sys.exit(130)


def print_json(data: object) -> None:
    """Print one JSON document."""
    sys.stdout.write(json_text(data))


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]], names: int = 1) -> None:
    """Print a table whose first `names` columns are text and whose others are figures."""
    from rich import box
    from rich.console import Console
    from rich.table import Table

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for position, title in enumerate(header):
        table.add_column(title, justify="left" if position < names else "right", overflow="fold")
    for row in rows:
        table.add_row(*row)
    width = None if sys.stdout.isatty() else 200
    Console(markup=False, emoji=False, highlight=False, width=width).print(table)


def warn(messages: Iterable[str]) -> None:
    """Print warnings. `--quiet` does not hide them."""
    for message in messages:
        print(f"warning: {message}", file=sys.stderr)
