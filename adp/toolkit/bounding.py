"""The smallest bound that a basis gives on a user's MDP."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from adp.core.generation.conditioning import generate_conditioned
from adp.core.generation.driver import Round, StopRule
from adp.core.multichain import ActionTable
from adp.errors import InputError
from adp.mdp.described import MDP, ScaledOracle
from adp.mdp.finite import FiniteMDP, table_of
from adp.models.figures import figure
from adp.models.programs.master import DEFAULT_BOX, master_lp
from adp.runtime import clock
from adp.runtime.job import Job, open_job
from adp.runtime.progress import Step
from adp.solvers.base import Solver
from adp.toolkit.results import WeightsResult, check_positive

#: A policy is far off if it lies this share of the bound's size, or more, below the bound.
_FAR_OFF = 0.25
#: Values that differ by less than this share of the unit of money are taken as equal.
_LEAST_GAP = 1e-5
#: Each change of the unit of money gains two digits or more, and floats have sixteen.
_MOST_UNITS = 8


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MDPResult(WeightsResult):
    """The best weights found, in the MDP's own units. `save(folder)` writes it.

    Attributes:
        status: "converged", "time_limit", "interrupted", "stalled" or "round_limit".
        upper_bound: No policy's average reward, or discounted total, exceeds it, whatever the
            status. None unless the oracle is exhaustive.
        policy_value: What the greedy policy of the weights earns from the start, for a
            `FiniteMDP`. A tight bound does not make it good.
        master_value: The last LP's value, which is no bound; None if no LP was solved in time.
            For a `FiniteMDP` with no basis, a reward that the best policy found is sure to reach.
        weights: The weights that give the bound, or else the last ones.
        rounds: How many rounds were run.
        rows: How many rows the last LP had.
        seconds: The time taken.
        warnings: Sentences that say when better weights may exist, or the policy is poor.
    """

    upper_bound: float | None
    master_value: float | None
    rounds: int
    rows: int
    policy_value: float | None = None
    criterion: str = "average"

    def __repr__(self) -> str:
        return f"<MDPResult {self.status}: upper bound {figure(self.upper_bound, 8)}>"

    @property
    def summary(self) -> str:
        """The bound, the status and the policy's value, in a sentence or two."""
        verb = "averages" if self.criterion == "average" else "earns, discounted,"
        claim = f"No policy {verb} more than {figure(self.upper_bound, 8)}"
        if self.upper_bound is None:
            claim = "There is no bound, since the oracle is not exhaustive"
        said = f"{claim} ({self.status} after {self.rounds:,} rounds)."
        if self.policy_value is None:
            return said
        return f"{said} The greedy policy {verb} {figure(self.policy_value, 8)}."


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

    A `FiniteMDP` with no basis needs no LP: value and policy iteration find its optimum. One with
    a discount is bounded from its start. Features may have any sizes, as plain powers do.

    Args:
        mdp: A `FiniteMDP`, or any object with the members of `MDP`.
        solver: The LP solver's name, or an `adp.Solver` with options.
        time_limit: Seconds after which the best so far is returned, as it is on Ctrl-C.
        tolerance: The gap at which to stop, as a share of the size of the rewards that a good
            policy collects.
        box: The largest size of a weight, once rewards and drifts are scaled to unit size. With
            the default, the features are rescaled and the box widened while either holds a bound
            back. Any other value stands.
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
        started = clock.now()
        if (table := table_of(mdp)) is None:
            result = _by_generation(ScaledOracle(mdp), tolerance, box, job)
        else:
            result = _by_iteration(mdp, table, tolerance, job)
        job.progress.finish_table()
        if isinstance(mdp, FiniteMDP):
            result = replace(result, criterion=mdp.criterion.name)
            result = result if job.deadline.status else _with_policy(result, mdp)
    return replace(result, seconds=clock.now() - started)


def _with_policy(result: MDPResult, mdp: FiniteMDP) -> MDPResult:
    """Add the value of the greedy policy, with a warning if it is far below the bound."""
    try:
        value = mdp.value(mdp.policy(result.weights))
    except InputError as error:  # The chain mixes too slowly for floats.
        return replace(result, warnings=(*result.warnings, f"The policy has no value. {error}"))
    result = replace(result, policy_value=value)
    bound = result.upper_bound
    if table_of(mdp) or bound is None or bound - value <= _FAR_OFF * abs(bound) + _LEAST_GAP:
        return result
    far_off = (
        f"The greedy policy of these weights earns {figure(value)}, far below the bound: the "
        "policy is poor, or the bound loose. The weights of the least bound need not decide well "
        "in states that they take to be rare. For a policy, use adp.solve(mdp)."
    )
    return replace(result, warnings=(*result.warnings, far_off))


def _by_generation(oracle: ScaledOracle, tolerance: float, box: float, job: Job) -> MDPResult:
    """Generate constraints, and again while the answer shows that the unit of money was off."""
    started = clock.now()
    steps: list[Step] = []
    rows = oracle.first_rows
    best = oracle.at_origin

    def watch(current: Round) -> None:
        value = oracle.money * current.master_value
        bound = oracle.money * current.bound
        steps.append(Step(len(steps) + 1, value, bound, current.rows, clock.now() - started))
        job.progress.round(steps[-1])

    stop = StopRule(job.deadline, tolerance)
    for _ in range(_MOST_UNITS):
        master, outcome = generate_conditioned(
            oracle, oracle.scaled(rows), stop, job.solver, watch, box
        )
        rows = oracle.unscaled(master.rows)
        status = outcome.status
        if outcome.last and (found := oracle.in_own_units(outcome.last.best)).beats(best):
            best = found
        if status not in ("converged", "stalled") or not oracle.rescale(master.reward_size):
            break
    else:
        status = "round_limit"
    oracle.audit(best, rows)
    is_above = steps and steps[-1].master_value > best.certified_bound + _LEAST_GAP * oracle.money
    if status == "converged" and is_above:  # The last LP missed weights that an earlier one found.
        status = "stalled"
    warnings = _ended_early(status)
    if outcome.box_binds and not warnings:
        warnings = (
            f"The weights are held back by box = {master.box:g}, so better ones exist. Raise box, "
            "or scale the features to similar sizes.",
        )
    return MDPResult(
        status=status,
        upper_bound=best.value if best.certified else None,
        master_value=steps[-1].master_value if steps else None,
        weights=best.weights,
        rounds=len(steps),
        rows=len(rows),
        warnings=warnings,
    )


def _by_iteration(mdp: MDP, table: ActionTable, tolerance: float, job: Job) -> MDPResult:
    started = clock.now()
    rows = mdp.rows()
    best = None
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
    return MDPResult(
        status=status,
        upper_bound=best.upper,
        master_value=best.lower,
        weights=best.bias,
        rounds=number,
        rows=len(rows),
        warnings=warnings,
    )


def _ended_early(status: str) -> tuple[str, ...]:
    if status == "converged":
        return ()
    return (f"The search ended early ({status}), so better weights may exist.",)
