"""Which backend serves a solver's name, and whether it can be used here."""

from __future__ import annotations

import dataclasses
import importlib.util

from adp.solvers.base import Backend, Solver
from adp.solvers.destinations import check_destination
from adp.solvers.errors import SolverSetupError

INSTALL_GUROBI = 'Install it from a clone of the project with: pip install ".[gurobi]"'


def require(solver: Solver | str) -> Solver:
    """Check, before work starts, that the solver and its options are usable, and return it."""
    chosen = as_solver(solver)
    backend_for(chosen.name).check(chosen)
    if chosen.write_to is not None:
        check_destination(chosen.write_to)
    return chosen


def as_solver(solver: Solver | str) -> Solver:
    """The choice as a `Solver`, with its name in lower case."""
    chosen = solver if isinstance(solver, Solver) else Solver(solver)
    return dataclasses.replace(chosen, name=str(chosen.name).strip().lower())


def backend_for(name: str) -> type[Backend]:
    """The backend of a solver. Each is imported only when it is asked for."""
    if name == "highs":
        from adp.solvers.highs import HighsBackend

        return HighsBackend
    if name == "gurobi":
        if importlib.util.find_spec("gurobipy") is None:
            raise SolverSetupError(f'Gurobi needs the "gurobi" extra. {INSTALL_GUROBI}')
        from adp.solvers.gurobi import GurobiBackend

        return GurobiBackend
    from adp.solvers.generic import GenericBackend

    return GenericBackend
