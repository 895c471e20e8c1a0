"""Constraint generation for your own average-reward MDP.

Choose features φ of the state, so that the bias is h = weights·φ. Each state and action is a row

    gain ≥ reward + drift·weights,    drift = the expected change of φ per unit of time.

For any weights, the largest right side bounds every policy's average reward from above.
`solve_mdp` looks for the weights that make this bound smallest.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

from adp.generation.driver import Round, StopRule, run_to_end
from adp.generation.master import Master
from adp.mdp.described import MDP, ScaledOracle
from adp.mdp.finite import FiniteMDP
from adp.models.arrays import Floats
from adp.models.errors import InputError
from adp.models.programs.master import DEFAULT_BOX, master_lp
from adp.models.rows import Rows
from adp.runtime import clock
from adp.runtime.deadline import time_limited
from adp.runtime.progress import Progress, Step
from adp.solvers.base import Solver
from adp.solvers.registry import require

__all__ = ["MDP", "FiniteMDP", "MDPResult", "Rows", "solve_mdp"]


@dataclass(frozen=True, eq=False)
class MDPResult:
    """The best weights found, in the MDP's own units.

    `status` is "converged", "time_limit", "interrupted", "stalled" or "round_limit". Whatever it
    is, `upper_bound` is certified; it is None unless the oracle is exhaustive. `master_value` is no
    bound, and is None when no LP was solved in time.
    """

    status: str
    upper_bound: float | None
    master_value: float | None
    weights: Floats
    rounds: int
    rows: int
    seconds: float
    warnings: tuple[str, ...]


def solve_mdp(
    mdp: MDP,
    *,
    solver: Solver | str = "highs",
    time_limit: float | None = None,
    tolerance: float = 1e-7,
    box: float = DEFAULT_BOX,
    progress: bool = False,
) -> MDPResult:
    """Minimise the bound over the weights. A time limit or Ctrl-C returns the best so far.

    Rewards and drifts are scaled to unit size first. `tolerance`, the gap at which to stop, and
    `box`, the largest size of a weight, apply after that. `progress` goes to standard error.
    """
    for name, value in (("tolerance", tolerance), ("box", box)):
        if not 0 < value < math.inf:
            raise InputError(f"solve_mdp: {name} is {value}; give a positive number.")
    chosen, table = require(solver), Progress(progress)
    with time_limited(time_limit) as deadline:
        started = clock.now()
        scaled = ScaledOracle(mdp)
        master = Master(master_lp(scaled.features, box=box), chosen)
        master.add(scaled.first_rows)

        def watch(current: Round) -> None:
            value, bound = scaled.money * current.master_value, scaled.money * current.bound
            table.round(Step(current.number, value, bound, current.rows, clock.now() - started))

        outcome = run_to_end(master, scaled, StopRule(deadline, tolerance), watch)
        table.finish_table()
    last, status = outcome.last, outcome.status
    best = last.best if last and last.best.beats(scaled.at_origin) else scaled.at_origin
    scaled.audit(best, master.rows)
    return MDPResult(
        status=status,
        upper_bound=scaled.money * best.value if best.certified else None,
        master_value=scaled.money * last.master_value if last else None,
        weights=scaled.own_weights(best.weights),
        rounds=last.number if last else 0,
        rows=len(master.rows),
        seconds=clock.now() - started,
        warnings=_warnings(status, outcome.box_binds, box),
    )


def _warnings(status: str, box_binds: bool, box: float) -> tuple[str, ...]:
    if status != "converged":
        return (f"The search ended early ({status}), so better weights may exist.",)
    if box_binds:
        return (
            f"The weights are held back by box = {box:g}, so better ones exist. Raise box, or "
            "scale the features to similar sizes.",
        )
    return ()
