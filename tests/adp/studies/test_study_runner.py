import json
import signal
import threading
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from dataclasses import dataclass, replace

import pytest
from support import run

import adp
from adp.runtime.deadline import Deadline
from adp.runtime.job import Job
from adp.runtime.workers import Workers
from adp.studies import scale
from adp.studies.losses import measured
from adp.studies.runner import Cell, Record, run_cells
from adp.studies.scale_result import ScaledLoss

SCALE = ("scale", "link-linear", "--etas", "1,4", "--json")


@dataclass(frozen=True, kw_only=True)
class Square(Record):
    number: int
    square: int | None = None

    @property
    def label(self):
        return f"{self.number} squared"


def squared(blank, job):
    return replace(blank, square=blank.number**2)


def cells(*works):
    return [Cell(Square(number=number), work) for number, work in enumerate(works)]


def test_simulated_cells_give_the_same_numbers_on_any_workers():
    market = adp.load_market("erratum")
    policy = adp.simulate(market, "fluid", buffer=5).policy
    work = [
        Cell(ScaledLoss(series="a", eta=1), lambda blank, job, n=n: measured(policy, blank, job, n))
        for n in (20_000, 30_000, 40_000)
    ]
    work = [replace(cell, inputs=at) for at, cell in enumerate(work)]
    alone = run_cells(work, Job())
    assert all(record.loss_error > 0 for record in alone)
    with ThreadPoolExecutor(3) as threads:
        for local, timed in ((True, False), (True, True), (False, True)):
            assert run_cells(work, Job(workers=Workers(threads, local)), timed) == alone
    assert run_cells(work, Job(seed=1)) != alone


def test_a_study_runs_on_the_callers_executor():
    class Counting(ThreadPoolExecutor):
        submitted = 0

        def submit(self, *task):
            self.submitted += 1
            return super().submit(*task)

    market = adp.load_market("link-linear")
    with Counting(2) as executor:
        result = adp.scale(market, [1, 4], executor=executor)
    assert executor.submitted == len(result.cells) == 8
    assert result.cells == adp.scale(market, [1, 4], workers=1).cells


def test_timed_cells_share_the_time_left_evenly(monkeypatch):
    now, allowed = [0.0], []
    monkeypatch.setattr("adp.runtime.clock.now", lambda: now[0])

    def greedy(blank, job):
        allowed.append(job.deadline.seconds_left)
        now[0] += allowed[-1] * (blank.number != 1)
        return blank

    run_cells(cells(*[greedy] * 4), Job(deadline=Deadline(120.0)), timed=True)
    assert allowed == pytest.approx([30, 30, 45, 45])


def test_a_failed_cell_is_reported_and_tried_again():
    job = Job()
    first = run_cells(cells(squared, lambda *_: 1 / 0, squared), job)
    assert [record.square for record in first] == [0, None, 4]
    assert (first[1].status, first[1].warnings) == (
        "failed",
        ["ZeroDivisionError: division by zero"],
    )
    again = run_cells(cells(pytest.fail, squared, pytest.fail), job)
    assert [record.square for record in again] == [0, 1, 4]


class Silent(Executor):
    """A cluster that finishes the first task, loses the second, and never answers the rest."""

    def __init__(self):
        self.futures = []

    def submit(self, function, item):
        self.futures.append(future := Future())
        if len(self.futures) == 1:
            future.set_result(function(item))
        elif len(self.futures) == 2:
            future.set_exception(OSError("the worker died"))
        return future


def test_a_time_limit_does_not_wait_for_a_silent_cluster(monkeypatch):
    class AfterThree(Deadline):
        status = property(lambda _: "time_limit" if len(cluster.futures) == 3 else None)

    monkeypatch.setattr("adp.runtime.workers._SECONDS_OF_GRACE", 0)
    cluster = Silent()
    job = Job(workers=Workers(cluster, local=False), deadline=AfterThree())
    records = run_cells(cells(squared, squared, squared), job)
    assert [record.status for record in records] == ["converged", "failed", "time_limit"]
    assert "the worker died" in records[1].warnings[0]
    assert cluster.futures[2].cancelled()


def test_outside_a_study_a_lost_task_fails_the_computation():
    with pytest.raises(adp.SolverError, match="OSError: the worker died"):
        Workers(Silent(), local=False).map(abs, [1, 2])


def test_ctrl_c_saves_the_finished_cells_and_resume_skips_them(tmp_path, monkeypatch):
    if threading.current_thread() is not threading.main_thread():
        pytest.skip("only the main thread hears signals")
    whole, calls, tune = run(*SCALE).json, [], scale.two_price_policy

    def interrupting(fluid, job):
        calls.append(fluid.value)
        if len(calls) == 2:
            signal.raise_signal(signal.SIGINT)
        return tune(fluid, job)

    monkeypatch.setattr(scale, "two_price_policy", interrupting)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        stopped = run(*SCALE, "--out", tmp_path, "--workers", 1)
    finally:
        signal.signal(signal.SIGINT, before)
    partial = json.loads((tmp_path / "result.json").read_text("utf-8"))
    assert (stopped.code, partial["status"]) == (130, "interrupted")
    assert "(unfinished)" in (tmp_path / "report.html").read_text("utf-8")
    assert "Ctrl-C left 3 of 8 cells unfinished" in stopped.err
    assert partial["slopes"] == dict.fromkeys(whole["slopes"]) | {"fluid": whole["slopes"]["fluid"]}

    resumed = run(*SCALE, "--out", tmp_path, "--resume")
    assert "5 of 8 cells are already done" in resumed.err
    assert calls == pytest.approx([3.125, 12.5, 12.5])
    assert (resumed.json["status"], resumed.json["rows"]) == ("converged", whole["rows"])


def test_a_checkpoint_serves_a_wider_study_but_no_other_market(tmp_path):
    saved = ("--states", "box", "--out", tmp_path, "--resume", "--json")
    first = run("compare", "link-linear", "--degrees", "2", *saved).json
    wider = run("compare", "link-linear", "--degrees", "1,2", *saved).json
    assert wider["rows"][1] == first["rows"][0]
    for flags in (("--holding-cost", "0.1"), ("--seed", "1")):
        other = run("compare", "link-linear", *flags, *saved)
        assert other.code == 2
        assert "belongs to another market, or to other settings" in other.err
    checkpoint = tmp_path / "checkpoint.json"
    checkpoint.write_text(checkpoint.read_text("utf-8").replace('"rounds"', '"laps"'), "utf-8")
    damaged = run("compare", "link-linear", *saved)
    assert damaged.code == 2
    assert "damaged" in damaged.err


@pytest.mark.parametrize("command", ["compare", "scale"])
def test_with_no_time_every_cell_is_listed_without_figures(command, tmp_path):
    found = run(command, "link-linear", "--time-limit", "1e-9", "--json", "--out", tmp_path).json
    assert {found["status"], *(row["status"] for row in found["rows"])} == {"time_limit"}
    assert {row.get("profit", row.get("loss")) for row in found["rows"]} == {None}
    assert "cells unfinished" in (tmp_path / "report.html").read_text("utf-8")
