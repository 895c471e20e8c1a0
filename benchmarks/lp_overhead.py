"""What the LP interface costs: rounds of drop, add and solve, beside highspy used directly.

A cutting-plane run on a master LP is recorded once, and both sides replay it at the same
tolerances. Our time includes reading the Pyomo model and checking each answer against the rows.
"""

from __future__ import annotations

from dataclasses import dataclass

import highspy
import numpy as np
from comparison import Comparison, at_most, time_in_turns
from scipy.sparse import csr_array

from adp.models.arrays import Floats
from adp.models.master import master_lp
from adp.solvers.base import TOLERANCE, Indices
from adp.solvers.program import LinearProgram

ROUNDS, ROWS_PER_ROUND, DROP_EVERY = 200, 20, 5
BOX, TARGET = 10.0, 1.3


@dataclass(frozen=True)
class Step:
    dropped: Indices
    matrix: csr_array
    lower: Floats
    upper: Floats


def record(features: int) -> list[Step]:
    """Minimise |weights − centre|² / 2 by tangents taken around each solution."""
    rng = np.random.default_rng(0)
    centre = rng.normal(size=features)
    program = LinearProgram(master_lp(features, box=BOX))
    weights, slack = np.zeros(features), np.zeros(0, np.intp)
    steps = []
    for number in range(1, ROUNDS + 1):
        noise = rng.normal(size=(ROWS_PER_ROUND, features))
        slopes = (weights - centre) / 2 + 0.97**number * noise
        step = Step(
            slack if number % DROP_EVERY == 0 else slack[:0],
            csr_array(np.column_stack([-slopes, np.ones(ROWS_PER_ROUND)])),
            -slopes @ centre - (slopes**2).sum(axis=1) / 2,
            np.full(ROWS_PER_ROUND, np.inf),
        )
        program.drop_rows(step.dropped)
        program.add_rows(step.matrix, step.lower, step.upper)
        solution = program.optimum()
        weights = solution.values[:features]
        slack = np.flatnonzero(solution.duals[: -DROP_EVERY * ROWS_PER_ROUND] == 0)
        steps.append(step)
    return steps


def through_adp(features: int, steps: list[Step]) -> list[float]:
    program = LinearProgram(master_lp(features, box=BOX))
    objectives = []
    for step in steps:
        program.drop_rows(step.dropped)
        program.add_rows(step.matrix, step.lower, step.upper)
        objectives.append(program.optimum().objective)
    return objectives


def through_highspy(features: int, steps: list[Step]) -> list[float]:
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("primal_feasibility_tolerance", TOLERANCE)
    highs.setOptionValue("dual_feasibility_tolerance", TOLERANCE)
    highs.addVars(features, np.full(features, -BOX), np.full(features, BOX))
    highs.addCol(1.0, -BOX, np.inf, 0, [], [])
    objectives = []
    for step in steps:
        if len(step.dropped):
            highs.deleteRows(len(step.dropped), step.dropped)
        matrix = step.matrix
        arrays = (matrix.indptr, matrix.indices, matrix.data)
        highs.addRows(ROWS_PER_ROUND, step.lower, step.upper, matrix.nnz, *arrays)
        highs.run()
        objectives.append(highs.getSolution().col_value[-1])
    return objectives


def compare(features: int) -> Comparison:
    steps = record(features)
    ours, theirs = time_in_turns(
        lambda: through_adp(features, steps), lambda: through_highspy(features, steps)
    )
    np.testing.assert_allclose(ours.answer, theirs.answer, rtol=1e-6, atol=1e-7)
    work = f"LP work, {ROUNDS} rounds, {features} features"
    return at_most(TARGET, work, "highspy directly", ours.seconds, theirs.seconds, "s")


def measure() -> list[Comparison]:
    """From the size of a polynomial basis, where overhead shows most, to that of a ridge basis."""
    return [compare(features) for features in (12, 50)]
