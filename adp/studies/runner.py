"""Running the cells of a study: anywhere, in any order, and each only once.

A cell's figures depend on its own inputs and the seed alone, never on where it ran.
"""

from __future__ import annotations

import json
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any, Generic, TypeVar

from adp.errors import InputError
from adp.files.atomic import json_text
from adp.files.stored.document import digest
from adp.runtime import clock
from adp.runtime.deadline import Deadline
from adp.runtime.job import Job
from adp.runtime.workers import Workers
from adp.solvers.base import Solver
from adp.solvers.errors import SolverError

FAILED = "failed"
CUT_SHORT = ("interrupted", "time_limit")

_SECONDS_BETWEEN_MESSAGES = 1.0
# Two threads that first import Pyomo together can each find the other's half-loaded modules.
_IMPORTING = threading.Lock()


@dataclass(frozen=True, kw_only=True)
class Record:
    """What a cell found, as plain data. A figure that it did not reach is None."""

    status: str = "converged"
    warnings: Sequence[str] = ()

    @property
    def label(self) -> str:
        """The cell in words."""
        raise NotImplementedError


R = TypeVar("R", bound=Record)


@dataclass(frozen=True, eq=False)
class Cell(Generic[R]):
    """`work` fills in the `blank` record, which with `inputs` tells this cell from all others."""

    blank: R
    work: Callable[[R, Job], R]
    inputs: object = None

    @property
    def key(self) -> str:
        """The cell's name in a checkpoint."""
        return f"{self.blank.label} {digest(asdict(self.blank), self.inputs)}"


def run_cells(cells: Sequence[Cell[R]], job: Job, timed: bool = False) -> list[R]:
    """A record for each cell, whether it finished, failed, was cut short or was never reached.

    On this machine, `timed` cells take turns and use the cores within, so that none slows another.
    Each may use an even share of the time left, so what one leaves goes to those after it.
    """
    kept = [job.checkpoint.read(cell.key, partial(_restored, cell.blank)) for cell in cells]
    records = {at: record for at, record in enumerate(kept) if record is not None}
    if records:
        job.progress.say(f"Resuming: {len(records):,} of {len(cells):,} cells are already done")
    missing = [at for at in range(len(cells)) if at not in records and not job.deadline.status]
    in_turn = timed and job.workers.local
    outer, inner = (Workers(), job.workers) if in_turn else (job.workers, Workers())
    perform = partial(_perform, job.seed, job.solver, job.deadline, job.effort, inner)
    shares = [1 / (len(missing) - n) if in_turn else 1.0 for n in range(len(missing))]
    turns = [(cells[at], share) for at, share in zip(missing, shares, strict=True)]
    finishing = outer.as_finished(
        perform, turns, lambda: job.deadline.status, lambda turn, error: _failed(turn[0], error)
    )
    last_message = 0.0
    for position, record in finishing:
        records[missing[position]] = record
        if _is_final(record, job.deadline):
            job.checkpoint.put(cells[missing[position]].key, asdict(record))
        is_due = time.monotonic() - last_message >= _SECONDS_BETWEEN_MESSAGES
        if (is_due or len(records) == len(cells)) and not job.deadline.status:
            job.progress.say(f"Cell {len(records):,} of {len(cells):,}: {record.label}")
            last_message = time.monotonic()
    job.checkpoint.flush()
    unreached = job.deadline.status or "time_limit"
    return [records.get(at, replace(cell.blank, status=unreached)) for at, cell in enumerate(cells)]


def _perform(
    seed: int,
    solver: Solver,
    deadline: Deadline,
    effort: float,
    workers: Workers,
    turn: tuple[Cell[R], float],
) -> R:
    cell, share = turn
    if deadline.status:
        return replace(cell.blank, status=deadline.status)
    clock.leave_out_compilation()
    with _IMPORTING, clock.paused():
        import adp.solvers.program  # noqa: F401
    try:
        record = cell.work(
            cell.blank, Job(seed, workers, deadline, solver=solver, effort=effort).share(share)
        )
    except Exception as error:  # whatever befalls one cell, the others stand
        return _failed(cell, error)
    # Through JSON, so that a fresh record is the very same as a resumed one.
    record = _restored(cell.blank, json.loads(json_text(asdict(record))))
    return replace(record, status=deadline.status or record.status)


def _restored(blank: R, entry: dict[str, Any]) -> R:
    if entry.keys() != asdict(blank).keys():
        raise KeyError("fields")
    return replace(blank, **entry)


def _failed(cell: Cell[R], error: BaseException) -> R:
    is_worded = isinstance(error, InputError | SolverError)
    cause = str(error) if is_worded else f"{type(error).__name__}: {error}"
    return replace(cell.blank, status=FAILED, warnings=[cause])


def _is_final(record: Record, deadline: Deadline) -> bool:
    """Whether running the cell again would change nothing. Some methods limit their own time."""
    own_limit = record.status == "time_limit" and deadline.seconds_left is None
    return own_limit or record.status not in (FAILED, *CUT_SHORT)
