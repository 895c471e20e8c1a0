"""Which solvers are installed here, and which of those are licensed."""

from __future__ import annotations

import importlib.util
from dataclasses import dataclass
from typing import Literal

from adp.solvers.base import Solver
from adp.solvers.errors import SolverSetupError
from adp.solvers.generic import DEBIAN_PACKAGES, is_installed
from adp.solvers.registry import INSTALL_GUROBI, backend_for

Licence = Literal["yes", "restricted", "no"]

_LISTED_WHEN_INSTALLED = ("cplex", "cplex_direct", "ipopt", "mosek", "scip", "xpress")


@dataclass(frozen=True)
class Availability:
    """One solver. `licensed` is None when it is not installed, so that nothing can be asked."""

    name: str
    installed: bool
    licensed: Licence | None
    version: str | None
    note: str


def available_solvers() -> list[Availability]:
    """HiGHS, Gurobi, CBC and GLPK, then the other well-known LP solvers that Pyomo finds.

    Returns:
        For each solver, its `name`, whether it is `installed` and `licensed` ("yes", "restricted"
        or "no"), its `version`, and a `note`.

    Example:
        >>> import adp
        >>> default = adp.available_solvers()[0]
        >>> default.name, default.licensed
        ('highs', 'yes')
    """
    found = [_tried("highs", "The default."), _gurobi()]
    for name in (*DEBIAN_PACKAGES, *_LISTED_WHEN_INSTALLED):
        if is_installed(name):
            found.append(_tried(name, "Through Pyomo: every solve starts cold."))
        elif name in DEBIAN_PACKAGES:
            note = f"On Debian or Ubuntu: apt install {DEBIAN_PACKAGES[name]}"
            found.append(Availability(name, False, None, None, note))
    return found


def _tried(name: str, note: str) -> Availability:
    try:
        return Availability(name, True, "yes", backend_for(name).check(Solver(name)), note)
    except SolverSetupError as error:
        return Availability(name, True, "no", None, str(error))


def _gurobi() -> Availability:
    if importlib.util.find_spec("gurobipy") is None:
        return Availability("gurobi", False, None, None, INSTALL_GUROBI)
    from adp.solvers.gurobi import RESTRICTED_SIZE, licence_is_restricted

    found = _tried("gurobi", "")
    if found.licensed == "yes" and licence_is_restricted():
        note = f"At most {RESTRICTED_SIZE:,} variables and as many rows."
        return Availability("gurobi", True, "restricted", found.version, note)
    return found
