"""The separable basis as methods of the pipeline, and the ladder that `compare` climbs.

Each rung can do all that the one below can: the fluid LP (`fluid.py`), a polynomial for each queue
(`polynomial.py`), and a full table for each queue (`tables.py`).
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from adp.core.evaluation import CHOOSING
from adp.core.generation.tightening import BOX_WARNING
from adp.core.method import Attempt, Method, Product, Request
from adp.core.pipeline import Search
from adp.errors import InputError
from adp.models.programs.separable_split import Split
from adp.processes.policy import ProcessPolicy
from adp.processes.proof import Proof
from adp.processes.rule import SeparableRule
from adp.processes.separable.fluid import solve_fluid
from adp.processes.separable.polynomial import QueueOracle, solve_master
from adp.processes.separable.tables import fits, tightest_tables
from adp.processes.separable.tuning import TUNING
from adp.runtime import clock
from adp.runtime.job import Job
from adp.runtime.progress import Step

_TOO_LARGE = (
    "A table for each queue would be too large, since the queues are long or change very often. "
    "Count in larger units, such as tens of seats, or use the fluid basis."
)


def _offer(search: Search, attempt: Attempt, rule: SeparableRule | None, job: Job) -> Attempt:
    """The attempt with its policy. That is left out if an optimal one is known."""
    if rule is None or search.preferred:
        return attempt
    policy = ProcessPolicy(search.problem.process, rule, attempt.method)
    evaluation = search.problem.evaluate(policy, job, CHOOSING) if search.may_fall_back else None
    return replace(attempt, policy=policy, evaluation=evaluation)


def _fluid(search: Search, request: Request, job: Job) -> Iterator[Attempt]:
    started = clock.now()
    plan = solve_fluid(search.problem.process, job)
    history = (Step(1, plan.bound, plan.bound, plan.rows, clock.now() - started),)
    attempt = Attempt("fluid LP", plan.status, plan.bound, details=Proof(plan.rows))
    if plan.rule is not None:
        attempt = replace(attempt, history=history)
    is_wanted = request.basis == "fluid" or not any(one.policy for one in search.attempts)
    yield _offer(search, attempt, plan.rule if is_wanted else None, job)


def _split(search: Search) -> Split:
    split = Split(search.problem.process)
    if not fits(split):
        raise InputError(f"{split.process.locate(())}: {_TOO_LARGE}")
    return split


def _polynomials(search: Search, request: Request, job: Job) -> Iterator[Attempt]:
    job.progress.say(f"Solving the LP of degree {request.degree} in each queue")
    yield _master(search, QueueOracle(_split(search), request.degree), job)


def _master(search: Search, oracle: QueueOracle, job: Job) -> Attempt:
    run, rule = solve_master(oracle, job.share(0.8))
    attempt = Attempt(
        f"degree-{oracle.degree} separable" if oracle.degree else "separable tables by LP",
        run.status,
        run.bound,
        history=run.history,
        warnings=(BOX_WARNING,) * run.box_binds,
    )
    return _offer(search, attempt, rule if oracle.degree else None, job)


def _tables(search: Search, request: Request, job: Job) -> Iterator[Attempt]:
    split = Split(search.problem.process) if request.basis == "auto" else _split(search)
    if not fits(split):
        yield Attempt("separable tables", warnings=(_TOO_LARGE,) if split.process.horizon else ())
        return
    job.progress.say("Bounding by a table for each queue")
    tables = tightest_tables(split, job.share(0.5))
    status = tables.status
    size = Proof(int(split.levels.first[-1]))
    attempt = Attempt(
        "separable tables", status, tables.bound, history=tables.history, details=size
    )
    yield _offer(search, attempt, tables.greedy_rule(), job.share(0.2))
    process = split.process
    # Refitting the long tables of an open network takes minutes, and tuning serves those well.
    is_open_network = process.criterion.name == "average" and not process.is_finite
    is_wanted = not search.preferred and not (is_open_network and request.basis == "auto")
    if is_wanted and len(split.slopes) > 1:  # A single queue's table is exact.
        job.progress.say("Refitting the tables to the states that their policy visits")
        own = job.share(0.7)
        if rule := tables.projected_rule(own):
            refitted = Attempt("refitted separable tables", own.deadline.status or "converged")
            yield _offer(search, refitted, rule, job.share(0.5))
    if request.basis == "separable":
        yield from _as_lp(search, split, job)


def _as_lp(search: Search, split: Split, job: Job) -> Iterator[Attempt]:
    """Write the full tables' LP if that is wanted, and solve it if it is small."""
    if job.solver.write_to:
        from adp.models.programs.separable import separable_lp
        from adp.solvers.program import LinearProgram

        LinearProgram(separable_lp(split.process), job.solver).write(job.solver.write_to)
    if split.levels.first[-1] <= TUNING.most_lp_weights and not job.deadline.status:
        oracle = QueueOracle(split, None)
        if oracle.size <= TUNING.most_lp_weights:
            yield _master(search, oracle, replace(job, solver=replace(job.solver, write_to=None)))


def _needs_fluid(search: Search, request: Any) -> bool:
    """A long-run average has the bounds of `certificate.py`, which are at least as tight."""
    return bool(request.basis == "fluid" or search.problem.process.format_version > 1)


FLUID: Method[Search, Attempt] = Method(Product.BOTH, _fluid, _needs_fluid, 0.1)
POLYNOMIALS: Method[Search, Attempt] = Method(Product.BOTH, _polynomials)
TABLES: Method[Search, Attempt] = Method(Product.BOTH, _tables)
