"""`adp solvers`."""

from __future__ import annotations

import dataclasses

from adp.cli.options import Json
from adp.cli.output import print_json, print_table


def command(json: Json = False) -> None:
    """List the LP solvers that are installed here, and say which are licensed."""
    from adp.solvers.availability import available_solvers

    found = available_solvers()
    if json:
        print_json({"solvers": [dataclasses.asdict(solver) for solver in found]})
        return
    header = ("Solver", "Installed", "Licensed", "Version", "Note")
    rows = [
        (s.name, "yes" if s.installed else "no", s.licensed or "", s.version or "", s.note)
        for s in found
    ]
    print_table(header, rows, names=len(header))
