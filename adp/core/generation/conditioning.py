"""A change of the master LP's variables, for features of very different sizes or nearly parallel.

Plain powers of a state are both. A solver then misses, within its tolerances, the rows that matter:
those of the states that a good policy visits. The LP's duals say which those are, so the features
are made orthonormal over the rows, each multiplied by its dual, and the LP is solved again.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array, diags_array, lil_array

from adp.core.generation.driver import Outcome, Round, StopRule, run_to_end
from adp.core.generation.master import Candidate, Master
from adp.core.generation.oracle import InOutStabilised, Oracle
from adp.models.arrays import Floats
from adp.models.programs.master import DEFAULT_BOX, master_lp
from adp.models.rows import Rows
from adp.solvers.base import Solver
from adp.solvers.errors import SolverError

#: Features that move in over this share of the rows are rotated together. Local ones, such as
#: indicators, are only rescaled: they are far from parallel, and their rows stay sparse.
_DENSE_SHARE = 0.5
#: With more dense features than this, rotating them costs more than it saves.
_MOST_ROTATED = 200
#: A sum that is this small a share of its terms is rounding.
_CANCELLED = 1e-12
#: Solvers work to 1e-9, so axes that are off by less than this factor still give seven digits.
_HARMLESS_STRETCH = 1e2
#: Axes that are off by more than this hide whole features, so an unchanged value proves nothing.
_UNSEEN_STRETCH = 1e6
#: A run stretches an axis by at most this. Rows that its duals missed then show in the next.
_LONGEST_STRETCH = 1e3
#: A binding box grows by this factor. Beyond the widest, rounding would show in the bound.
_WIDENING = 100
_WIDEST_BOX = 1e8
#: Powers up to the tenth of a state up to 50,000 take some twenty runs.
_MOST_RUNS = 40
#: A later run starts from the last one's rows. If it needs more rounds, it cycles on rounding.
_ROUNDS_A_FEATURE = 20
#: Two values of one optimum may differ by this many tolerances, since large rows are tightened.
_NOISE_IN_TOLERANCES = 10


def generate_conditioned(
    oracle: Oracle,
    rows: Rows,
    stop: StopRule,
    solver: Solver,
    watch: Callable[[Round], None],
    box: float = DEFAULT_BOX,
) -> tuple[Master, Outcome]:
    """Generate constraints from `rows`, and again while better axes or a wider box could help.

    The rewards should be of unit size. A `box` other than the default stands, in the given axes.
    """
    adapts = box == DEFAULT_BOX
    axes = _first_axes(oracle, rows) if adapts else None
    before: Round | None = None
    for _ in range(_MOST_RUNS):
        master = Master(master_lp(rows.drift.shape[1], box=box), solver, axes=axes)
        master.add(rows)
        searcher = oracle
        if before and before.best.certified:
            searcher = InOutStabilised(oracle, Candidate(before.weights, np.full(1, np.inf)))
        try:
            outcome = run_to_end(master, searcher, stop, watch)
        except SolverError:
            if before is None:
                raise
            return master, Outcome("stalled", before, box_binds=False)
        last = outcome.last
        if not (adapts and last and outcome.status in ("converged", "stalled")):
            return master, replace(outcome, last=last or before)
        allowed = _NOISE_IN_TOLERANCES * stop.tolerance * (1 + abs(last.master_value))
        if last.master_value > last.bound + allowed:  # No true optimum lies above a bound.
            outcome = replace(outcome, status="stalled")
        is_same = before is not None and abs(last.master_value - before.master_value) <= allowed
        is_settled = is_same and outcome.status == "converged"
        better, stretch = better_axes(master)
        if stretch > (_UNSEEN_STRETCH if is_settled else _HARMLESS_STRETCH):
            axes = better
        elif outcome.box_binds and last.best.certified and box < _WIDEST_BOX:
            box *= _WIDENING
        else:
            return master, outcome
        rows = master.rows
        before = last
        stop = replace(stop, most_rounds=_ROUNDS_A_FEATURE * (master.features + 10))
    return master, replace(outcome, status="round_limit")


def _first_axes(oracle: Oracle, rows: Rows) -> csr_array:
    """With no duals yet, scale each feature by its largest drift at two corners of the box."""
    features = rows.drift.shape[1]
    corners = (np.full(features, side * DEFAULT_BOX) for side in (1, -1))
    extreme = [oracle.separate(Candidate(weights, np.full(1, np.inf))).rows for weights in corners]
    sizes = np.zeros(features)
    drifts = Rows.joined([rows, *extreme]).drift
    np.maximum.at(sizes, drifts.indices, np.abs(drifts.data))
    return csr_array(diags_array(1 / np.maximum(sizes, 1.0)))


def better_axes(master: Master) -> tuple[csr_array, float]:
    """Axes that suit this master's solution, and the factor by which its own are off."""
    axes = master.axes
    assert axes is not None
    binding = np.flatnonzero(master.row_duals)
    duals = master.row_duals[binding]
    drifts = master.rows.drift[binding]
    along = drifts @ axes
    sizes = duals @ abs(along)
    moves = sizes > _CANCELLED * (duals @ abs(drifts) @ abs(axes))
    if not moves.any():
        return axes, 1.0
    sizes = np.where(moves, sizes, 1.0)
    # A feature of a few rare states has a small mean drift at any scale, so only its rows count.
    stretches = np.where(moves, duals @ (along != 0) / sizes, 1.0)
    change = lil_array(diags_array(stretches.clip(1, _LONGEST_STRETCH)))
    dense = np.flatnonzero(moves & ((along != 0).mean(axis=0) > _DENSE_SHARE))
    if 0 < len(dense) <= _MOST_ROTATED:
        flows = duals[:, None] * along[:, dense].toarray() / sizes[dense]
        whole = stretches[dense, None] * _orthonormalising(flows)
        directions, stretches[dense], _ = np.linalg.svd(whole)
        limited = stretches[dense].clip(1 / _LONGEST_STRETCH, _LONGEST_STRETCH)
        change[np.ix_(dense, dense)] = directions * limited
    return csr_array(axes @ change), float(stretches.max())


def _orthonormalising(matrix: Floats) -> Floats:
    """M such that `matrix` @ M has orthonormal columns, but for those that vanish."""
    _, singular, directions = np.linalg.svd(matrix)
    lengths = np.ones(matrix.shape[1])
    lengths[: len(singular)] = np.where(singular > _CANCELLED * singular[0], singular, 1.0)
    return np.asarray(directions.T / lengths)
