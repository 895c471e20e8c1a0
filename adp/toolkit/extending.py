"""Constraint generation on a builder's Pyomo model, with whatever its user has added."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from adp.core.generation.driver import StopRule
from adp.core.generation.extended import Point, optimise
from adp.core.generation.master import Master, solved_for_user
from adp.core.generation.oracle import RowSource
from adp.errors import InputError
from adp.mdp.described import MDP
from adp.models.figures import at_most, figure
from adp.runtime import clock
from adp.runtime.job import Job, open_job
from adp.runtime.progress import Step
from adp.runtime.status import status_warnings
from adp.solvers.base import Solver
from adp.toolkit.results import WeightsResult, check_positive

if TYPE_CHECKING:
    from adp.markets.policies.policy import Policy


_ONE_STEP = (
    "This LP is one step of `solve`. It may hold only sampled states, capped queues or a part of "
    "the problem, so its value alone is no bound."
)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ModelResult(WeightsResult):
    """The optimum of an extended model, and the bound that survives the extension.

    Attributes:
        status: "converged", "time_limit", "interrupted", "stalled" or "round_limit".
        objective: The model's objective, in the LP's own units, at the best point that meets
            every row. None if no such point was found.
        value: The same in money, where the model says what its units are.
        value_is_bound: Whether `value` is a certified bound on every policy's profit. If it is
            not, a warning says why.
        upper_bound: A certified bound for the market or MDP as it was built, whatever was
            changed in the model. None if there is none.
        cap: The cap on queues under which `upper_bound` holds; None if it needs none.
        weights: The values of `weight`, or of `rate` in the fluid program.
        rounds: How many rounds were run.
        rows: How many rows were generated and kept.
        seconds: The time taken.
        warnings: Sentences that say what the changes did to the bound.
    """

    objective: float | None
    value: float | None
    rounds: int
    rows: int = 0
    value_is_bound: bool = False
    upper_bound: float | None = None
    cap: int | None = None
    _policy: Callable[[], Policy] | None = field(default=None, repr=False)

    def __repr__(self) -> str:
        return f"<ModelResult {self.status}: value {figure(self.value)}>"

    @cached_property
    def policy(self) -> Policy | None:
        """The greedy policy of the weights, for a model from `bias_lp` or `exact_lp`."""
        return self._policy() if self._policy else None

    @property
    def summary(self) -> str:
        """The value and the bound, in a sentence each."""
        ending = f"({self.status} after {self.rounds:,} rounds)"
        if self.value is None:
            return f"No point that meets every row was found {ending}."
        said = f"The model's value is {figure(self.value)} {ending}."
        if self.upper_bound is None:
            return said
        capped = f" with queues of at most {self.cap:,}" if self.cap else ""
        return f"{said} No policy{capped} averages more than {at_most(self.upper_bound)}."


def solve_model(
    model: Any,
    mdp: MDP | None = None,
    *,
    solver: Solver | str = "highs",
    time_limit: float | None = None,
    tolerance: float = 1e-6,
    progress: bool = False,
) -> ModelResult:
    """Generate the rows that a builder's model lacks, and solve it with your changes.

    Add any continuous variables, linear rows and linear objective first. Afterwards the model's
    variables hold the answer, and its `generated_row` holds the new rows, so that any Pyomo solver
    finds the same optimum and a second call starts from them.

    Args:
        model: From `exact_lp`, `bias_lp`, `cluster_lp` or `fluid_lp` in `adp.models`, or any
            that `built_models` gives.
        mdp: For a model from `master_lp`, the `MDP` that gives its rows. Nothing is scaled, so the
            weights and the gain are in the MDP's own units.
        solver: The LP solver's name, or an `adp.Solver` with options.
        time_limit: Seconds after which the best so far is returned, as it is on Ctrl-C.
        tolerance: The gap in the objective at which to stop, as a share of 1 + its size.
        progress: Whether to print the table of rounds on standard error.

    Returns:
        A `ModelResult`: the model's `value`, whether that is still a bound, and an `upper_bound`
        that holds whatever was changed.

    Example:
        >>> import pyomo.core as pyo
        >>> import adp
        >>> from adp.toolkit import solve_model
        >>> model = adp.models.fluid_lp(adp.load_market("link-linear"))
        >>> model.road = pyo.Constraint(expr=model.flow[0] <= 1)
        >>> result = solve_model(model)
        >>> round(result.value, 4), result.value_is_bound, round(result.upper_bound, 4)
        (3.0, False, 3.125)
    """
    check_positive("solve_model", tolerance=tolerance)
    with clock.paused():
        from adp.toolkit.sources import source_of
    with open_job(solver, time_limit, workers=1, progress=progress) as job:
        started = clock.now()
        source = source_of(model, mdp)
        if source.oracle is None:
            return _as_it_stands(model, source, job)
        steps: list[Step] = []
        master = _master(model, source, job.solver)

        def watch(number: int, best: Point | None) -> None:
            value = master.solution.objective if master.solution else math.nan
            money = source.origin + source.unit * value
            seconds = clock.now() - started
            steps.append(Step(number, money, _bound(source, best), len(master.rows), seconds))
            job.progress.round(steps[-1])

        status, best = optimise(master, source.oracle, StopRule(job.deadline, tolerance), watch)
        job.progress.finish_table()
    if job.solver.write_to:
        master.program.write(job.solver.write_to)
    notes = status_warnings(status)
    if status == "converged" and master.box_binds:
        notes.append("The limits on the weights' size bind. Widen them for a better optimum.")
    if strangers := _strangers(model):
        notes.append(
            f"{strangers} was put into the builder's own rows, but is in none of the generated "
            "ones, so it relaxes those few rows only."
        )
    master.program.completed_model()
    if best:
        master.program.store(best.values)
    bound = _bound(source, best)
    weights = best.found.weights if best else np.zeros(0)
    fault = best and _fault(source, best, bound, tolerance)
    return ModelResult(
        status=status,
        objective=best.objective if best else None,
        value=source.origin + source.unit * best.objective if best else None,
        value_is_bound=bool(best and not fault),
        upper_bound=bound if bound < math.inf else None,
        cap=source.cap,
        weights=weights,
        rounds=len(steps),
        rows=len(master.rows),
        seconds=clock.now() - started,
        warnings=(*notes, fault) if fault else (*notes,),
        _policy=partial(source.policy, weights) if best and source.policy else None,
    )


def built_models(problem: Any, **options: Any) -> dict[str, Any]:
    """Solve a problem of any kind, and hand over every LP that was built on the way.

    Each is a Pyomo model with the rows that were generated. Inspect it, write it to a file, or
    change it and pass it to `solve_model`.

    Args:
        problem: Whatever `adp.solve` takes.
        **options: The options of `adp.solve`, such as `degree`, apart from `workers`.

    Returns:
        The models by name, in the order in which they were solved.

    Example:
        >>> from adp.toolkit import built_models, solve_model
        >>> models = built_models("link-linear", degree=2, states="box", hindsight=False)
        >>> round(solve_model(models["piece 0 degree-2 polynomial free"]).value, 3)
        3.085
    """
    from adp.api.solve import solve
    from adp.solvers.program import MADE, LinearProgram

    programs: list[LinearProgram] = []
    token = MADE.set(programs)
    options["workers"] = 1  # Another thread would not see `MADE`.
    try:
        solve(problem, **options)
    finally:
        MADE.reset(token)
    models = {}
    counts = Counter[str]()
    for model in (program.completed_model() for program in programs):
        if not hasattr(model, "source") and not hasattr(model, "market"):
            model.source = RowSource(None)
        name = model.local_name
        counts[name] += 1
        models[name if counts[name] == 1 else f"{name} ({counts[name]})"] = model
    return models


def _as_it_stands(model: Any, source: RowSource, job: Job) -> ModelResult:
    """Solve a model for which no rows are generated."""
    from adp.solvers.program import LinearProgram

    started = clock.now()
    program = LinearProgram(model, job.solver)
    solution = solved_for_user(program, job.deadline)
    if job.solver.write_to:
        program.write(job.solver.write_to)
    if solution:
        program.store(solution.values)
    status = "converged" if solution else job.deadline.status or "time_limit"
    return ModelResult(
        status=status,
        objective=solution.objective if solution else None,
        value=source.origin + source.unit * solution.objective if solution else None,
        weights=solution.values if solution else np.zeros(0),
        rounds=1,
        seconds=clock.now() - started,
        warnings=(*status_warnings(status), _ONE_STEP),
    )


def _master(model: Any, source: RowSource, solver: Solver) -> Master:
    names = ("weight", "gain") if source.bound is None else ("rate", "revenue")
    for name in names:
        if not hasattr(model, name):
            raise InputError(f"solve_model: the model's `{name}` is gone. Build the model again.")
    return Master(model, solver, names, 1 if source.bound is None else -1, is_users=True)


def _bound(source: RowSource, best: Point | None) -> float:
    if source.bound is not None:
        return source.bound
    if best is None or not source.proves:
        return math.inf
    return source.origin + source.unit * best.found.certified_bound


def _fault(source: RowSource, best: Point, bound: float, tolerance: float) -> str | None:
    """Why the objective's value is no bound."""
    if bound == math.inf and not source.proves:
        return _ONE_STEP
    if bound == math.inf:
        return "The oracle is not exhaustive, so the model's value is no bound."
    excess = best.objective - (bound - source.origin) / source.unit
    allowed = 10 * max(tolerance, 1e-6) * (1 + abs(best.objective))
    if excess < -allowed:
        return (
            "Your changes void the model's value as a bound: it lies below anything that is "
            "proved, so some policy may earn more. upper_bound holds, for the problem as it was "
            "built."
        )
    if excess > allowed and source.bound is None:
        return (
            "With your changes the model's value is no longer the bound that its weights prove. "
            "That is upper_bound, which may be looser than the basis allows."
        )
    return None


def _strangers(model: Any) -> str | None:
    """A variable of the user's in the builder's rows, such as a slack."""
    from pyomo.core.expr import identify_variables

    for row in getattr(model, "row", {}).values():
        for variable in identify_variables(row.body) if row.active else ():
            if variable.parent_component().local_name not in ("weight", "gain"):
                return str(variable.name)
    return None
