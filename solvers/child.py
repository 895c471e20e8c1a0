"""Work in another process, which can be ended at any moment."""

from __future__ import annotations

import contextlib
import pickle
import subprocess
import sys
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar, cast

from adp.solvers.base import Stop
from adp.solvers.errors import SolverError

T = TypeVar("T")

_SECONDS_BETWEEN_LOOKS = 0.05
# The answer leaves by a copy of standard output, since a solver may print to the original.
_CALL = """
import os, pickle, sys
answer = os.fdopen(os.dup(1), "wb")
os.dup2(2, 1)
sys.path[:] = pickle.load(sys.stdin.buffer)
pickle.dump(pickle.load(sys.stdin.buffer)(), answer)
answer.close()
"""


def run_child(
    words: Sequence[str],
    feed: bytes,
    stop: Stop,
    environment: Mapping[str, str] | None = None,
    folder: str | None = None,
) -> subprocess.CompletedProcess[bytes] | None:
    """Run a program to its end, or kill it and return None once `stop()` is true."""
    pipe = subprocess.PIPE
    with (
        subprocess.Popen(
            words, stdin=pipe, stdout=pipe, stderr=pipe, env=environment, cwd=folder
        ) as child,
        ThreadPoolExecutor(1) as reader,
    ):
        try:
            output = reader.submit(child.communicate, feed)
            while not stop():
                with contextlib.suppress(TimeoutError):
                    out, err = output.result(_SECONDS_BETWEEN_LOOKS)
                    return subprocess.CompletedProcess(words, child.returncode, out, err)
            return None
        finally:
            child.kill()


def call_in_child(function: Callable[[], T], stop: Stop) -> T | None:
    """The result of a function that can be pickled, or None once `stop()` is true."""
    feed = pickle.dumps(sys.path) + pickle.dumps(function)
    done = run_child([sys.executable, "-P", "-c", _CALL], feed, stop)
    if done is None or (done.returncode and stop()):  # Ctrl-C reaches the child too.
        return None
    if done.returncode:
        cause = "".join(done.stderr.decode(errors="replace").strip().splitlines()[-1:])
        raise SolverError(f"The solver's process ended ({cause or done.returncode}). Try another.")
    return cast(T, pickle.loads(done.stdout))
