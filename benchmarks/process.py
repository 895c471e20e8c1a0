"""Running a command in a process of its own, for its wall time and its peak memory."""

from __future__ import annotations

import json
import os
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any


@dataclass(frozen=True)
class Finished:
    seconds: float
    gigabytes: float
    printed: str

    @property
    def result(self) -> Any:
        return json.loads(self.printed)


def python(*words: object, tree: Path | None = None) -> Finished:
    """With `tree`, the `adp` in that folder is the one imported."""
    started = time.perf_counter()
    command = [sys.executable, *map(str, words)]
    paths = os.environ | ({"PYTHONPATH": str(tree)} if tree else {})
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, text=True, cwd=tree, env=paths
    ) as process:
        assert process.stdout
        printed = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    assert status == 0, command
    unit = 1 if sys.platform == "darwin" else 1024
    return Finished(time.perf_counter() - started, usage.ru_maxrss * unit / 1e9, printed)


def adp(*words: object, tree: Path | None = None) -> Finished:
    return python("-m", "adp", *words, "--json", "--quiet", tree=tree)
