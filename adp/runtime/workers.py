"""Where independent tasks run: local threads, a Dask cluster, or the caller's executor."""

from __future__ import annotations

import logging
import math
import os
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import (
    FIRST_COMPLETED,
    CancelledError,
    Executor,
    Future,
    ThreadPoolExecutor,
    wait,
)
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

from adp.errors import InputError, missing_extra
from adp.solvers.errors import SolverError

T = TypeVar("T")
R = TypeVar("R")

_SECONDS_TO_CONNECT = 10
_SECONDS_BETWEEN_LOOKS = 0.2
_SECONDS_BETWEEN_COUNTS = 5.0
#: How long a task has to hand in its best so far, once the work is to stop.
_SECONDS_OF_GRACE = 2.0


@dataclass(frozen=True)
class Workers:
    """Runs tasks on an executor, or one after another in this thread when there is none.

    `local` says that the executor is this process's own pool of threads. Any other is not waited
    for once `is_late()`. `while_waiting` is called now and then as long as results are due.
    """

    executor: Executor | None = None
    local: bool = True
    is_late: Callable[[], object] = bool
    while_waiting: Callable[[], object] = bool

    def map(self, function: Callable[[T], R], items: Sequence[T]) -> list[R]:
        """The results in the items' order."""
        results = dict(self.as_finished(function, items))
        return [results[position] for position in range(len(items))]

    def as_finished(
        self,
        function: Callable[[T], R],
        items: Sequence[T],
        stop: Callable[[], object] | None = None,
        lost: Callable[[T, BaseException], R] | None = None,
    ) -> Iterator[tuple[int, R]]:
        """Each item's position with its result, as soon as it is ready.

        Another machine hears no Ctrl-C, so shortly after `stop` is true, what can be cancelled is
        left out. Without `stop` every result is needed, so late tasks are taken back and run here.
        `lost` gives the result of a task that raised, or whose worker died under it.
        """
        if self.executor is None or (stop is None and not self.local and self.is_late()):
            yield from enumerate(map(function, items))
            return
        waiting = {self.executor.submit(function, item): at for at, item in enumerate(items)}
        give_up = math.inf
        try:
            while waiting:
                for future in wait(waiting, _SECONDS_BETWEEN_LOOKS, FIRST_COMPLETED).done:
                    at = waiting.pop(future)
                    if (error := self._error(future)) is None:
                        yield at, future.result()
                    elif lost:
                        yield at, lost(items[at], error)
                    else:
                        raise error
                self.while_waiting()
                if stop() if stop else not self.local and self.is_late():
                    give_up = min(give_up, time.monotonic() + _SECONDS_OF_GRACE)
                if time.monotonic() >= give_up:
                    late = [waiting.pop(future) for future in list(waiting) if future.cancel()]
                    yield from ((at, function(items[at])) for at in late if stop is None)
        finally:
            for future in waiting:
                future.cancel()

    def _error(self, future: Future[R]) -> BaseException | None:
        error = CancelledError("it was cancelled") if future.cancelled() else future.exception()
        if error is None or self.local or isinstance(error, InputError | SolverError):
            return error
        failure = SolverError(
            f"A worker did not finish its task ({type(error).__name__}: {error}). Check that the "
            "scheduler is up, and that every worker has this release of adp and enough memory."
        )
        failure.__cause__ = error
        return failure


@contextmanager
def open_workers(
    workers: int | None = None, scheduler: str | None = None, executor: Executor | None = None
) -> Iterator[Workers]:
    """The caller's executor, else the Dask scheduler at an address, else `workers` threads."""
    if workers is not None and (not isinstance(workers, int) or workers < 1):
        raise InputError(f"workers is {workers!r}. Give a whole number from 1 up.")
    if executor is not None:
        yield Workers(executor, local=False)
    elif scheduler is not None:
        with _dask_workers(scheduler) as remote:
            yield remote
    elif (count := workers or _cores()) == 1:
        yield Workers()
    else:
        # The kernels release the GIL, so threads are enough.
        with ThreadPoolExecutor(count) as threads:
            yield Workers(threads)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class _Lookout:
    """Says so when a scheduler has no workers. That is no error: a cluster may start on demand."""

    def __init__(self, client: Any, address: str) -> None:
        self._client = client
        self._address = address
        self._next_count = 0.0
        self._had_workers = True

    def __call__(self) -> None:
        if time.monotonic() < self._next_count:
            return
        self._next_count = time.monotonic() + _SECONDS_BETWEEN_COUNTS
        try:
            has_workers = bool(self._client.nthreads(callback_timeout=_SECONDS_OF_GRACE))
        except Exception:  # A lost scheduler shows in the tasks, with a better message.
            return
        if self._had_workers and not has_workers:
            logging.getLogger("adp").warning(
                f"The Dask scheduler has no workers, so the run is waiting. Start one with "
                f"`dask worker {self._address}`, or press Ctrl-C and leave out --scheduler."
            )
        self._had_workers = has_workers


@contextmanager
def _dask_workers(address: str) -> Iterator[Workers]:
    try:
        from distributed import Client
    except ImportError:
        raise missing_extra("dask", "--scheduler") from None
    try:
        client = Client(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"--scheduler {address}: no Dask scheduler answers there ({error}). Start one with "
            "`dask scheduler`, and give the address that it prints."
        ) from None
    # When the scheduler dies the client logs a traceback. Each lost task says it more plainly.
    log = logging.getLogger("distributed.client")
    level = log.level
    log.setLevel(logging.CRITICAL)
    try:
        with client:
            executor = client.get_executor(pure=False)
            yield Workers(executor, local=False, while_waiting=_Lookout(client, address))
    finally:
        log.setLevel(level)
