"""Where independent tasks run: local threads, a Dask cluster, or the caller's executor."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor, as_completed
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TypeVar

from adp.models.errors import InputError, missing_extra

T = TypeVar("T")
R = TypeVar("R")

_SECONDS_TO_CONNECT = 10


@dataclass(frozen=True)
class Workers:
    """Runs tasks on an executor, or one after another in this thread when there is none."""

    executor: Executor | None = None

    def map(self, function: Callable[[T], R], items: Sequence[T]) -> list[R]:
        """The results in the items' order."""
        results = dict(self.as_finished(function, items))
        return [results[position] for position in range(len(items))]

    def as_finished(
        self, function: Callable[[T], R], items: Sequence[T]
    ) -> Iterator[tuple[int, R]]:
        """Each item's position with its result, as soon as it is ready."""
        if self.executor is None:
            yield from enumerate(map(function, items))
            return
        futures = {self.executor.submit(function, item): at for at, item in enumerate(items)}
        try:
            for future in as_completed(futures):
                yield futures[future], future.result()
        finally:
            for future in futures:
                future.cancel()


@contextmanager
def open_workers(
    workers: int | None = None, scheduler: str | None = None, executor: Executor | None = None
) -> Iterator[Workers]:
    """The caller's executor, else the Dask scheduler at an address, else `workers` threads."""
    if workers is not None and (not isinstance(workers, int) or workers < 1):
        raise InputError(f"workers is {workers!r}. Give a whole number from 1 up.")
    if executor is not None:
        yield Workers(executor)
    elif scheduler is not None:
        with _dask_executor(scheduler) as remote:
            yield Workers(remote)
    elif (count := workers or _cores()) == 1:
        yield Workers()
    else:
        # The kernels release the GIL, so threads are enough.
        with ThreadPoolExecutor(count) as threads:
            yield Workers(threads)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def _dask_executor(address: str) -> Iterator[Executor]:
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
    with client:
        yield client.get_executor(pure=False)
