"""What every backend shares: the user's choice of solver, and the interface."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from enum import Enum, auto
from pathlib import Path
from typing import TYPE_CHECKING, Protocol

from adp.solvers.solution import Floats, Indices, Solution, Status

if TYPE_CHECKING:
    from adp.solvers.matrices import Matrices, RowBlock

__all__ = ["Approach", "Backend", "Floats", "Indices", "Solution", "Solver", "Status"]

Options = Mapping[str, str | int | float | bool]
#: Asked during a long solve, perhaps from another thread. A true answer ends the solve.
Stop = Callable[[], object]

# The solvers' own 1e-7 or 1e-6 would show in the sixth digit of an LP scaled to unit size.
TOLERANCE = 1e-9


@dataclass(frozen=True)
class Solver:
    """An LP solver by name, with options in that solver's own words.

    Args:
        name: "highs", "gurobi", "glpk", "cbc", or any other LP solver that Pyomo knows.
        options: The solver's own options, by key. True passes a bare flag.
        write_to: Where to save the final LP of a computation, as .lp or .mps.

    Example:
        >>> import adp
        >>> solver = adp.Solver("highs", {"presolve": "off"})
        >>> round(adp.fluid("link-linear", solver=solver).value, 6)
        3.125
    """

    name: str = "highs"
    options: Options = field(default_factory=dict, hash=False)
    write_to: Path | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "options", dict(self.options))
        if self.write_to is not None:
            object.__setattr__(self, "write_to", Path(self.write_to))


class Approach(Enum):
    """The ways to solve, in the order in which they are tried."""

    WARM = auto()  # from the last basis
    COLD = auto()  # with all memory of earlier solves gone
    FALLBACK = auto()  # cold, at the solver's own tolerances, by another method if it has one


class Backend(Protocol):
    """One LP inside one solver. The caller keeps `lp` in step with the rows."""

    def __init__(self, solver: Solver, lp: Matrices) -> None: ...

    @staticmethod
    def check(solver: Solver) -> str:
        """Return the solver's version; raise `SolverSetupError` if it or an option is unusable."""

    def add_rows(self, rows: RowBlock) -> None:
        """Append rows."""

    def drop_rows(self, indices: Indices) -> None:
        """Remove the rows at these increasing positions."""

    def solve(self, seconds: float, attempt: Approach, stop: Stop) -> Solution:
        """Solve for at most `seconds`, which is positive and may be infinite.

        Infeasible and unbounded may be confused: the caller settles which it is.
        """
