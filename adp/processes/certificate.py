"""The bound without caps: ever richer LPs, each checked before it counts."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy.sparse.csgraph import minimum_spanning_tree

from adp.core.method import Attempt
from adp.models.arrays import Floats
from adp.models.dynamics.process import UNCAPPED, Process
from adp.models.dynamics.process_modes import Mode, clock_modes, for_single_servers
from adp.models.programs.process import GAIN, ONE, CertificateRows, Patch
from adp.processes.proof import Proof
from adp.processes.rule import MOST_PAIRS
from adp.runtime import clock
from adp.runtime.job import Job
from adp.runtime.progress import Step
from adp.solvers.base import Solver, Status
from adp.solvers.errors import SolverError

#: The LP is solved with holding costs lower by such a share, which then pays for its rounding.
_MARGINS = (1e-6, 1e-4)
#: What may be left unpaid in the slope of a queue that has no cost, in an LP of unit size.
_ROUNDING = 1e-11
#: The interior-point method solves so many rows in about half a minute.
_MOST_ROWS = 45_000
#: The numbers of jobs up to which one resource, or a pair, may have terms of its own.
_SINGLE_LEVELS = (1, 2, 4, 8)
_PAIR_LEVELS = (2, 3, 4, 5, 6, 7, 8, 10, 12)
#: The fewest levels at which a pair's terms are multiplied by all queues.
_AMPLE = 5
_INTERIOR_POINT_FROM_ROWS = 2000

Group = tuple[int, ...]


def has_uncapped_bounds(process: Process) -> bool:
    """Whether the proof covers the process, and its first LP is small."""
    is_small = len(process.queues) * len(process.jumps) <= MOST_PAIRS
    has_fixed_rates = not any(event.per for event in process.events)
    return process.criterion.name == "average" and is_small and has_fixed_rates


def uncapped_bounds(process: Process, job: Job, degree: int | None = None) -> list[Attempt]:
    """The quadratic bound, then richer ones. With a `degree`, the linear or quadratic one alone."""
    process = process.capped(process.tops)
    if not has_uncapped_bounds(process) or (clocks := clock_modes(process)) is None:
        return []
    clocks = for_single_servers(process, clocks)
    attempts: list[Attempt] = []
    started = clock.now()
    for terms, patches in _ladder(process, clocks, _MOST_ROWS * min(job.effort, 2) ** 0.5):
        terms = "linear" if degree == 1 else terms
        found = _prove(process, clocks, patches, terms, job if attempts else _unhurried(job))
        attempts.append(found)
        least = min(attempt.bound for attempt in attempts)
        seconds = clock.now() - started
        job.progress.round(Step(len(attempts), found.bound, least, found.details.rows, seconds))
        if degree or found.status != "converged" or found.warnings:
            break
    job.progress.finish_table()
    return attempts


def _unhurried(job: Job) -> Job:
    """The first LP takes milliseconds, so that even a run that is cut short has a bound."""
    return replace(job, deadline=type(job.deadline)())


def _ladder(
    process: Process, clocks: Sequence[Sequence[Mode]], most_rows: float
) -> Iterator[tuple[str, list[Patch]]]:
    """Each rung's name and patches, with as many levels as the limit on rows allows."""
    yield "quadratic", []
    takes = process.windows[0] > 0
    moves = process.steps != 0
    served = [
        tuple(np.flatnonzero(own).tolist())
        for own in np.logical_or.reduceat(takes, process.first_jumps[:-1])
    ]
    groups = [group for group in dict.fromkeys(served) if group]
    singles = [[Patch((group,), (levels,)) for group in groups] for levels in _SINGLE_LEVELS]

    def richest(options: Sequence[list[Patch]], share: float = 1.0) -> list[Patch]:
        fitting = (p for p in reversed(options) if _size(process, clocks, p) <= share * most_rows)
        return next(fitting, [])

    if patches := richest(singles, 0.25):
        yield "quadratic, with terms for each resource's queues", patches
    pairs = _pairs(groups, np.array([moves[:, group].any(axis=1) for group in groups], float))
    lone = [patch for patch in patches if not any(patch.groups[0] in pair for pair in pairs)]
    whole = [[Patch(pair, (n, n)) for pair in pairs] + lone for n in _PAIR_LEVELS if n >= _AMPLE]
    # More levels gain more than the products with far queues, which the single terms keep.
    near = [
        [Patch(pair, (n, n), tuple(sorted({*pair[0], *pair[1]}))) for pair in pairs] + singles[1]
        for n in _PAIR_LEVELS
    ]
    if pairs and (patches := richest(whole) or richest(near)):
        yield "quadratic, with terms for pairs of resources", patches


def _pairs(groups: Sequence[Group], touched: Floats) -> list[tuple[Group, Group]]:
    """The pairs that share the most jumps, with no circle. `touched` is by group and jump."""
    if len(groups) < 2:
        return []
    tree = minimum_spanning_tree(-np.triu(touched @ touched.T, 1))
    return [(groups[first], groups[second]) for first, second in zip(*tree.nonzero(), strict=True)]


def _size(process: Process, clocks: Sequence[Sequence[Mode]], patches: Sequence[Patch]) -> float:
    """About how many rows the LP has."""
    rows = 0.0
    rest = len(process.queues) + 1
    for patch in patches:
        shifts = np.array([process.steps[:, group].sum(axis=1) for group in patch.groups])
        cells = np.prod(patch.levels - shifts.min(axis=1).clip(max=0) + 1.0)
        width = rest if patch.crossed is None else len(patch.crossed) + 1
        moves = np.count_nonzero(process.steps[:, patch.crossed or slice(None)], axis=1)
        rows += cells * width
        for modes in (modes for modes in clocks if len(modes) > 1):
            used = np.concatenate([mode.jumps for mode in modes])
            rows += len(modes) * cells * (width if shifts[:, used].any() else moves[used].any())
    return rows


def _prove(
    process: Process,
    clocks: Sequence[Sequence[Mode]],
    patches: Sequence[Patch],
    terms: str,
    job: Job,
) -> Attempt:
    modes = [mode for own in clocks for mode in own]
    pace = max(float(mode.rates.sum()) for mode in modes) or 1.0
    money = float(np.abs(process.holding_costs).max()) or max(abs(m.reward) for m in modes) or 1.0
    scaled = [
        [replace(mode, rates=mode.rates / pace, reward=mode.reward / money) for mode in own]
        for own in clocks
    ]
    holding = process.holding_costs / money
    for margin in _MARGINS:
        spare = margin * holding * (process.caps == UNCAPPED)
        degree = 1 if terms == "linear" else 2
        rows = CertificateRows(
            holding - spare, process.caps, process.steps, scaled, patches, degree
        )
        failed = Attempt(terms, details=Proof(rows.matrix.shape[0]))
        key = f"certificate, {terms}, {rows.matrix.shape}, {margin}"
        # Stored columns are not taken on trust: they are checked like new ones.
        values = job.checkpoint.read(key, lambda entry, n=rows.matrix.shape[1]: entry.reshape(n))  # type: ignore[misc]
        if values is None:
            try:
                status, values = _solve(rows, job)
            except SolverError as error:
                return replace(failed, warnings=(f"The LP of a bound failed. {error}",))
            if status is Status.TIME_LIMIT:
                return replace(failed, status=job.deadline.status or "time_limit")
            if status is not Status.OPTIMAL:
                return failed
            job.checkpoint.put(key, values)
        if math.isfinite(gain := checked_gain(rows, values, spare, process)):
            return replace(failed, bound=gain * money)
    warning = f"The LP of a bound ({terms}) was solved too loosely to prove it, and is left out."
    return replace(failed, warnings=(warning,))


def _solve(rows: CertificateRows, job: Job) -> tuple[Status, Floats]:
    with clock.paused():
        import pyomo.core  # noqa: F401

        from adp.solvers.program import LinearProgram
    count = rows.matrix.shape[0]
    solver = job.solver
    if solver.name == "highs" and count >= _INTERIOR_POINT_FROM_ROWS:
        options = {"solver": "ipm", "run_crossover": "off", **solver.options}
        solver = Solver(solver.name, options, solver.write_to)
    program = LinearProgram(rows.model(), solver)
    program.add_rows(rows.matrix, np.zeros(count), np.full(count, np.inf))
    solution = program.solve(job.deadline.seconds_left, lambda: count > 100 and job.deadline.status)
    if solver.write_to:
        program.write(solver.write_to)
    return solution.status, solution.values


def checked_gain(rows: CertificateRows, values: Floats, spare: Floats, process: Process) -> float:
    """The bound that any columns prove, however far they are from feasible.

    What the rows at corners lack is added to the gain. What the slopes in a queue lack must be paid
    from its `spare` holding cost, or up to its cap. Otherwise the bound is infinite.
    """
    values = np.array(values, np.float64)
    values[ONE] = 1.0
    values[rows.signed] = values[rows.signed].clip(0)
    lacking = np.bincount(rows.entries, (-(rows.matrix @ values)).clip(0), len(spare) + 1)
    capped = process.caps < UNCAPPED
    if not (capped | (lacking[1:] <= spare + _ROUNDING)).all():
        return math.inf
    return float(values[GAIN] + lacking[0] + lacking[1:] @ (process.caps * capped))
