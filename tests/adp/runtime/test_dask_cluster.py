"""A real scheduler and two worker processes, on loopback."""

import contextlib
import json
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from support import ROOT, run

distributed = pytest.importorskip("distributed")

PATIENCE = 300
LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
STUDY = ("scale", "link-power", "--etas", "1,3,10,30")


@contextlib.contextmanager
def started(folder, *words):
    command = [sys.executable, "-m", "dask", *words, *LOOPBACK, "--scheduler-file", "cluster.json"]
    settings = os.environ | {"PYTHONPATH": str(ROOT), "DASK_TEMPORARY_DIRECTORY": str(folder)}
    process = subprocess.Popen(command, cwd=folder, env=settings)
    try:
        yield process
    finally:
        process.kill()
        process.wait()


def wait_until(condition):
    give_up = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < give_up, "the cluster did not get there"
        time.sleep(0.01)


def figures(*words):
    """What a command prints, less its timings."""

    def untimed(data):
        if isinstance(data, dict):
            return {key: untimed(value) for key, value in data.items() if key != "seconds"}
        return list(map(untimed, data)) if isinstance(data, list) else data

    return untimed(run(*words, "--json", "--quiet").json)


def test_an_address_that_is_none_is_refused():
    done = run("scale", "link-linear", "--scheduler", "tcp://127.0.0.1:port")
    assert done.code == 2
    assert "Start one with `dask scheduler`" in done.err


@pytest.mark.slow
@pytest.mark.parametrize("ending", ["time_limit", "interrupted"])
def test_a_scheduler_with_no_workers_says_so_and_can_be_left(tmp_path, ending):
    words = ["simulate", "erratum", "--policy", "fluid", "--buffer", "5", "--events", "1e9"]
    words += ["--time-limit", "3"] if ending == "time_limit" else []
    with started(tmp_path, "scheduler", "--port", "0"):
        wait_until(lambda: "}" in "".join(path.read_text() for path in tmp_path.glob("*.json")))
        address = json.loads((tmp_path / "cluster.json").read_text())["address"]
        with subprocess.Popen(
            [sys.executable, "-m", "adp", *words, "--scheduler", address, "--json", "--quiet"],
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        ) as process:
            try:
                # On a busy machine the time may run out before any task is sent.
                if ending == "interrupted":
                    assert f"dask worker {address}" in process.stderr.readline()
                    process.send_signal(signal.SIGINT)
                assert json.loads(process.communicate(timeout=PATIENCE)[0])["status"] == ending
            finally:
                process.kill()


@pytest.mark.slow
def test_a_cluster_gives_the_local_numbers_even_when_a_worker_dies(tmp_path):
    worker = ("worker", "--no-nanny", "--nthreads", "1", "--name")
    with (
        started(tmp_path, "scheduler", "--port", "0"),
        started(tmp_path, *worker, "steady"),
        started(tmp_path, *worker, "doomed") as doomed,
    ):
        commands = [
            STUDY,
            ("compare", "link-linear", "--degrees", "2,4"),
            ("solve", "link-linear"),
            ("simulate", "erratum", "--policy", "fluid", "--buffer", 5, "--events", 100_000),
        ]
        local = [figures(*words, "--workers", 1) for words in commands]
        address_file = tmp_path / "cluster.json"
        wait_until(address_file.exists)
        with distributed.Client(scheduler_file=address_file, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=PATIENCE)
            remote = ("--scheduler", client.scheduler.address)
            assert [figures(*words, *remote) for words in commands] == local

            known = client.scheduler_info()["workers"]
            [victim] = [address for address, about in known.items() if about["name"] == "doomed"]

            def kill_at_work():
                wait_until(lambda: client.processing([victim])[victim])
                doomed.kill()

            wait_until(lambda: not any(client.processing().values()))
            with ThreadPoolExecutor(1) as watcher:
                killing = watcher.submit(kill_at_work)
                assert figures(*STUDY, *remote) == local[0]
                killing.result()
            wait_until(lambda: len(client.nthreads()) == 1)
