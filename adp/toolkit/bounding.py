"""The smallest bound that a basis gives on a user's MDP."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from numbers import Real

import numpy as np

from adp.core.generation.driver import Round, StopRule, run_to_end
from adp.core.generation.master import Master
from adp.core.multichain import Table
from adp.errors import InputError
from adp.mdp.described import MDP, ScaledOracle
from adp.mdp.finite import table_of
from adp.models.arrays import Floats
from adp.models.display import Displayed, Tables, rows_of
from adp.models.figures import figure
from adp.models.programs.master import DEFAULT_BOX, master_lp
from adp.runtime import clock
from adp.runtime.job import Job, open_job
from adp.runtime.progress import Step
from adp.solvers.base import Solver

# Beyond this, rounding in drift·weights would show in the bound.
_WIDEST_BOX = 1e8
_MOST_RUNS = 8


@dataclass(frozen=True, eq=False, repr=False)
class MDPResult(Displayed):
    """The best weights found, in the MDP's own units.

    Attributes:
        status: "converged", "time_limit", "interrupted", "stalled" or "round_limit".
        upper_bound: No policy's average reward exceeds it, whatever the status. None unless the
            oracle is exhaustive.
        master_value: The last LP's value, which is no bound; None if no LP was solved in time.
            For a `FiniteMDP` with no basis, a reward that the best policy found is sure to reach.
        weights: The weights that give the bound, or else the last ones.
        rounds: How many rounds were run.
        rows: How many rows the last LP had.
        seconds: The time taken.
        warnings: Sentences that say when better weights may exist.
    """

    status: str
    upper_bound: float | None
    master_value: float | None
    weights: Floats
    rounds: int
    rows: int
    seconds: float
    warnings: tuple[str, ...]

    def __repr__(self) -> str:
        return f"<MDPResult {self.status}: upper bound {figure(self.upper_bound, 8)}>"

    @property
    def summary(self) -> str:
        """The bound and the status, in a sentence."""
        claim = f"No policy averages more than {figure(self.upper_bound, 8)}"
        if self.upper_bound is None:
            claim = "There is no bound, since the oracle is not exhaustive"
        return f"{claim} ({self.status} after {self.rounds:,} rounds)."

    @property
    def tables(self) -> Tables:
        """The weights, by feature."""
        return weight_table(self.weights)


def weight_table(weights: Floats) -> Tables:
    """A result's one table."""
    return {"weights": rows_of(feature=range(len(weights)), weight=weights)}


def check_positive(function: str, **values: object) -> None:
    """Raise unless each argument is a positive number."""
    for name, value in values.items():
        if not (isinstance(value, Real) and 0 < float(value) < math.inf):
            raise InputError(f"{function}: {name} is {value!r}; give a positive number.")


def solve_mdp(
    mdp: MDP,
    *,
    solver: Solver | str = "highs",
    time_limit: float | None = None,
    tolerance: float = 1e-7,
    box: float = DEFAULT_BOX,
    progress: bool = False,
) -> MDPResult:
    """Find the weights that give the smallest bound on an MDP's average reward.

    A `FiniteMDP` with no basis needs no LP: value and policy iteration find its optimum.

    Args:
        mdp: A `FiniteMDP`, or any object with the members of `MDP`.
        solver: The LP solver's name, or an `adp.Solver` with options.
        time_limit: Seconds after which the best so far is returned, as it is on Ctrl-C.
        tolerance: The gap at which to stop, as a share of the size of the rewards that a good
            policy collects.
        box: The largest size of a weight, once rewards and drifts are scaled to unit size. The
            default is widened, up to 1e8, while it holds a bound back. Any other value stands.
        progress: Whether to print the table of rounds on standard error.

    Returns:
        An `MDPResult`, with the `upper_bound`, its `weights` and the `status`.

    Example:
        >>> from adp.toolkit import FiniteMDP, solve_mdp
        >>> walk = [[0.5, 0.5, 0], [0.5, 0, 0.5], [0, 0.5, 0.5]]
        >>> result = solve_mdp(FiniteMDP([walk], [0, 3, 6], basis=[[0], [1], [2]]))
        >>> print(result.status, round(result.upper_bound, 6))
        converged 3.0
    """
    check_positive("solve_mdp", tolerance=tolerance, box=box)
    with open_job(solver, time_limit, workers=1, progress=progress) as job:
        started, table = clock.now(), table_of(mdp)
        if table is None:
            result = _by_generation(ScaledOracle(mdp), tolerance, box, job)
        else:
            result = _by_iteration(mdp, table, tolerance, job)
        job.progress.finish_table()
    return replace(result, seconds=clock.now() - started)


def _by_generation(oracle: ScaledOracle, tolerance: float, box: float, job: Job) -> MDPResult:
    """Generate constraints, and again while the answer shows that the scale or the box was off."""
    started, steps = clock.now(), list[Step]()
    rows, best = oracle.first_rows, oracle.at_origin
    widens = box == DEFAULT_BOX and oracle.exhaustive

    def watch(current: Round) -> None:
        value, bound = oracle.money * current.master_value, oracle.money * current.bound
        steps.append(Step(len(steps) + 1, value, bound, current.rows, clock.now() - started))
        job.progress.round(steps[-1])

    for _ in range(_MOST_RUNS):
        master = Master(master_lp(oracle.features, box=box), job.solver)
        master.add(oracle.scaled(rows))
        outcome = run_to_end(master, oracle, StopRule(job.deadline, tolerance), watch)
        rows, status = oracle.unscaled(master.rows), outcome.status
        if outcome.last and (found := oracle.in_own_units(outcome.last.best)).beats(best):
            best = found
        if status not in ("converged", "stalled"):
            break
        if oracle.rescale(master.reward_size):
            continue
        if not (widens and outcome.box_binds and box < _WIDEST_BOX):
            break
        box *= 100
    else:
        status = "round_limit"
    oracle.audit(best, rows)
    warnings = _ended_early(status)
    if outcome.box_binds and not warnings:
        warnings = (
            f"The weights are held back by box = {box:g}, so better ones exist. Raise box, or "
            "scale the features to similar sizes.",
        )
    bound, value = best.value if best.certified else None, steps[-1].master_value if steps else None
    return MDPResult(status, bound, value, best.weights, len(steps), len(rows), 0.0, warnings)


def _by_iteration(mdp: MDP, table: Table, tolerance: float, job: Job) -> MDPResult:
    started, rows, best = clock.now(), mdp.rows(), None
    for number, found in enumerate(table.optimise(np.zeros(table.states), tolerance), 1):
        clock.leave_out_compilation()
        best = best or found
        above = found if found.upper <= best.upper else best
        below = found if found.lower >= best.lower else best
        best = replace(below, upper=above.upper, bias=above.bias)
        job.progress.round(Step(number, best.lower, best.upper, len(rows), clock.now() - started))
        if job.deadline.status:
            break
    assert best is not None
    status = "converged" if best.is_within(tolerance) else job.deadline.status or "stalled"
    if job.solver.write_to:
        from adp.solvers.program import LinearProgram

        model = master_lp(table.states, rows, box=math.inf)
        LinearProgram(model, job.solver).write(job.solver.write_to)
    warnings = _ended_early(status)
    if status == "stalled":
        warnings = (
            "The chain mixes too slowly for floats to close the gap. The optimum lies between "
            f"{best.lower:.8g} and the bound.",
        )
    return MDPResult(status, best.upper, best.lower, best.bias, number, len(rows), 0.0, warnings)


def _ended_early(status: str) -> tuple[str, ...]:
    if status == "converged":
        return ()
    return (f"The search ended early ({status}), so better weights may exist.",)
