"""One run of constraint generation: in money, shown as it goes, and resumable."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.sparse import csr_array

from adp.core.generation.driver import Round, StopRule, run_to_end
from adp.core.generation.master import Candidate, Master
from adp.core.generation.oracle import InOutStabilised, Oracle, RowSource
from adp.files.stored.document import digest
from adp.models.arrays import Floats
from adp.models.rows import Rows
from adp.runtime import clock
from adp.runtime.job import Job
from adp.runtime.progress import Step, steps_from_table, steps_table

if TYPE_CHECKING:
    import pyomo.core as pyo

BOX_WARNING = (
    "The box on the LP's weights binds. The bound holds, but this basis could give a tighter one."
)


@dataclass(frozen=True, eq=False)
class MasterProblem:
    """A master LP with its oracle. A gain g in the LP is a profit of `origin` + `unit`·g.

    An oracle that always certifies may be `stabilised`. `content` is plain data, or arrays, that
    fix every row, such as the problem and its features in every state. It keys the checkpoint.
    The work ends early once it is clear that the bound cannot fall below `to_beat`.
    """

    name: str
    model: Callable[[], pyo.ConcreteModel]
    oracle: Oracle
    origin: float
    unit: float
    stabilised: bool
    tolerance: float = 1e-6
    content: object = field(kw_only=True)
    to_beat: float = field(default=math.inf, kw_only=True)


@dataclass(frozen=True, eq=False)
class Tightened:
    """The best weights, their certified `bound` (infinite if none), and how the run went."""

    status: str
    weights: Floats
    bound: float
    history: tuple[Step, ...]
    box_binds: bool

    @property
    def master_value(self) -> float | None:
        """The last master LP's value; None when the time ran out before the first."""
        return self.history[-1].master_value if self.history else None


@dataclass(frozen=True, eq=False)
class _Saved:
    weights: Floats
    history: list[Step]
    rows: Rows | None
    box_binds: bool = False


@dataclass(frozen=True)
class _StopIfBeaten(StopRule):
    """The master's value only rises, and no bound of this basis lies below it."""

    hopeless: float = math.inf

    def __call__(self, current: Round) -> str | None:
        return "converged" if current.master_value > self.hopeless else super().__call__(current)


def tighten(problem: MasterProblem, features: int, job: Job) -> Tightened:
    """Generate constraints until the bound meets the master's value, or the time runs out."""
    named = f"{problem.name}, {features} weights"
    key = f"{named}, {digest(problem.content)}"
    # Earlier releases stored an entry under the name alone.
    stored = key if job.checkpoint.get(key) else named
    fresh = _Saved(np.zeros(features), [], Rows.none(features))
    saved = job.checkpoint.read(stored, lambda entry: _restored(entry, features)) or fresh
    start = Candidate(saved.weights, np.full(1, np.inf))
    history = saved.history
    if saved.rows is None or job.deadline.status:
        # A stored bound is not taken on trust: the oracle certifies the weights again.
        bound = problem.origin + problem.unit * problem.oracle.separate(start).certified_bound
        status = "converged" if saved.rows is None else job.deadline.status or "time_limit"
        return Tightened(status, saved.weights, bound, tuple(history), saved.box_binds)
    with clock.paused():
        import pyomo.core  # noqa: F401
    model = problem.model()
    model.name = problem.name
    model.source = RowSource(problem.oracle, problem.origin, problem.unit)
    master = Master(model, job.solver)
    master.add(saved.rows)
    oracle = InOutStabilised(problem.oracle, start) if problem.stabilised else problem.oracle
    done = len(history)
    started = clock.now() - (history[-1].seconds if history else 0.0)

    def watch(current: Round) -> None:
        value = problem.origin + problem.unit * current.master_value
        bound = problem.origin + problem.unit * current.bound
        history.append(
            Step(done + current.number, value, bound, current.rows, clock.now() - started)
        )
        job.progress.round(history[-1])
        if job.checkpoint.is_due:
            job.checkpoint.put(key, _entry(_Saved(current.weights, history, master.rows)))

    hopeless = (problem.to_beat - problem.origin) / problem.unit
    stop = _StopIfBeaten(job.deadline, problem.tolerance, hopeless=hopeless)
    outcome = run_to_end(master, oracle, stop, watch)
    job.progress.finish_table()
    weights = outcome.last.weights if outcome.last else saved.weights
    # In the first rounds the box always binds, so it matters only at the end.
    box_binds = outcome.box_binds and outcome.status == "converged"
    rows = None if outcome.status == "converged" else master.rows
    job.checkpoint.put(key, _entry(_Saved(weights, history, rows, box_binds)))
    bound = problem.origin + problem.unit * outcome.bound
    return Tightened(outcome.status, weights, bound, tuple(history), box_binds)


def _entry(saved: _Saved) -> dict[str, Any]:
    steps = steps_table(saved.history)
    entry = {"weights": saved.weights, "history": steps, "box_binds": saved.box_binds}
    if saved.rows is not None:
        drift = saved.rows.drift
        arrays = (saved.rows.reward, saved.rows.part, drift.data, drift.indices, drift.indptr)
        entry["rows"] = [np.array(array) for array in arrays]
    return entry


def _restored(entry: dict[str, Any], features: int) -> _Saved:
    weights = np.asarray(entry["weights"], np.float64).reshape(features)
    rows = None
    if not math.isfinite(weights.sum()):
        raise ValueError("weights")
    if "rows" in entry:
        reward, part, *drift = entry["rows"]
        matrix = csr_array(tuple(drift), shape=(len(reward), features))
        matrix.check_format()
        rows = Rows.of(reward, matrix, part)
    history = steps_from_table(entry["history"])
    return _Saved(weights, history, rows, bool(entry["box_binds"]))
