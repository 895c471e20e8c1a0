"""Executors that never run their tasks."""

from concurrent.futures import Executor, Future

import pytest

from adp.runtime import workers
from adp.runtime.job import open_job


class Idle(Executor):
    def submit(self, *_):
        return Future()


@pytest.fixture(autouse=True)
def _no_grace(monkeypatch):
    monkeypatch.setattr(workers, "_SECONDS_OF_GRACE", 0.0)


def test_at_the_time_limit_needed_results_are_computed_here():
    with open_job(time_limit=0.05, executor=Idle()) as job:
        assert job.workers.map(abs, [-1, 2, -3]) == [1, 2, 3]
        assert job.workers.map(abs, [-4]) == [4]


def test_results_that_can_be_spared_are_left_out():
    with open_job(executor=Idle()) as job:
        assert list(job.workers.as_finished(abs, [-1, 2], stop=lambda: True)) == []
