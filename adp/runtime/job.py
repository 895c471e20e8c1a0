"""What every step of a computation shares."""

from __future__ import annotations

from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from numbers import Integral

from threadpoolctl import threadpool_limits

from adp.errors import InputError
from adp.files.stored.checkpoint import Checkpoint
from adp.runtime.deadline import Deadline, time_limited
from adp.runtime.progress import Progress
from adp.runtime.workers import Workers, open_workers
from adp.solvers.base import Solver
from adp.solvers.registry import require


@dataclass(frozen=True)
class Job:
    """The seed, the limits and the resources of one run.

    `effort` scales how many events are simulated. It follows from the time limit alone, never
    from the machine's speed, so that a seed gives the same result with any number of workers.
    """

    seed: int = 0
    workers: Workers = field(default_factory=Workers)
    deadline: Deadline = field(default_factory=Deadline)
    progress: Progress = field(default_factory=Progress)
    checkpoint: Checkpoint = field(default_factory=Checkpoint)
    solver: Solver = field(default_factory=Solver)
    effort: float = 1.0

    def __post_init__(self) -> None:
        if not isinstance(self.seed, Integral) or self.seed < 0:
            raise InputError(f"The seed is {self.seed!r}. Give a whole number from 0 up.")

    def share(self, fraction: float) -> Job:
        """The job for a step that may use this fraction of the time left."""
        return replace(self, deadline=self.deadline.share(fraction))


@contextmanager
def open_job(
    solver: Solver | str = "highs",
    time_limit: float | None = None,
    seed: int = 0,
    workers: int | None = None,
    scheduler: str | None = None,
    executor: Executor | None = None,
    progress: bool = False,
) -> Iterator[Job]:
    """Check the settings that the public functions share, and hold their resources."""
    chosen = require(solver)
    with (
        # The workers are the parallelism. BLAS's own threads spin when the cores are busy, and
        # their number would change the rounding, and with it a seed's result.
        threadpool_limits(1, "blas"),
        open_workers(workers, scheduler, executor) as pool,
        time_limited(time_limit) as deadline,
    ):
        pool = replace(pool, is_late=lambda: deadline.status)
        yield Job(seed, pool, deadline, Progress(progress), solver=chosen)
