"""Kernels: when cached machine code is reused, and running without the compiler."""

import importlib
import json
import os
import subprocess
import sys

import pytest
from numba import typeof
from support import ROOT

from adp.models.compiled import INTERPRETED
from adp.models.fingerprint import fingerprint

pytestmark = pytest.mark.skipif(INTERPRETED, reason="nothing is compiled")

KIND = """
from typing import NamedTuple
class Arrays(NamedTuple):
    size: int
def step(arrays):
    return arrays.size + {}
"""
SOURCES = {
    "settings": "import numpy as np\nFACTOR = 2\nTABLE = np.array([5, 6])\nUNUSED = 8",
    "shift": "SHIFT = 7",
    "helper": """
import toy_shift
from toy_settings import FACTOR, TABLE
from adp.models.compiled import inline
@inline
def scaled(x):
    return FACTOR * x + TABLE[0] + toy_shift.SHIFT - 3
def unrelated():
    return 9
""",
    "used": KIND.format(100),
    "other": KIND.format(200),
    "main": """
import toy_other
from typing import NamedTuple
from toy_helper import scaled
from toy_used import Arrays
from adp.models.compiled import by_kind, kernel
@by_kind
def step(arrays): ...
@kernel
def run(arrays):
    return scaled(step(arrays))
class Scratch(NamedTuple):
    size: int
""",
}


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Write the toy modules, with one edit, and import them afresh."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    monkeypatch.setattr("numba.misc.appdirs.AppDirs.user_cache_dir", tmp_path / "user" / "cache")

    def forget():
        for name in SOURCES:
            sys.modules.pop(f"toy_{name}", None)

    def load(edited=None, old="", new=""):
        forget()
        for name, text in SOURCES.items():
            path = tmp_path / f"toy_{name}.py"
            if name == edited or not path.exists():
                assert name != edited or old in text
                path.write_text(text.replace(old, new) if name == edited else text)
        importlib.invalidate_caches()
        return importlib.import_module("toy_main")

    yield load
    forget()


def digest(main):
    return fingerprint(main.run, (typeof(main.Arrays(1)),))


@pytest.mark.parametrize(
    ("edit", "matters"),
    [
        (("settings", "FACTOR = 2", "FACTOR = 3"), True),
        (("settings", "[5, 6]", "[4, 6]"), True),
        (("shift", "7", "1"), True),
        (("helper", "- 3", "+ 3"), True),
        (("used", "100", "101"), True),
        (("settings", "UNUSED = 8", "UNUSED = 1"), False),
        (("helper", "return 9", "return 1"), False),
        (("other", "200", "201"), False),
    ],
)
def test_the_fingerprint_covers_what_is_compiled_in_and_nothing_else(install, edit, matters):
    assert (digest(install()) != digest(install(*edit))) == matters


def test_a_tuple_beside_the_declaration_of_a_step_does_not_do_that_step(install):
    main = install()
    assert fingerprint(main.run, (typeof(main.Scratch(1)),)) != digest(main)


def test_cached_code_is_reused_until_a_rule_in_another_file_changes(install):
    for edit, value, hits in [((), 211, 0), ((), 211, 1), (("used", "100", "101"), 213, 0)]:
        main = install(*edit)
        assert main.run(main.Arrays(1)) == value
        assert sum(main.run.machine_code.stats.cache_hits.values()) == hits


def hits_of_a_run(install):
    main = install()
    assert main.run(main.Arrays(1)) == 211
    return sum(main.run.machine_code.stats.cache_hits.values())


@pytest.mark.parametrize(
    "damage",
    [lambda code: b"", lambda code: code[:900], lambda code: code[:900] + bytes(99) + code[999:]],
    ids=["emptied", "cut short", "overwritten"],
)
def test_a_damaged_cache_is_rebuilt(install, tmp_path, damage):
    assert hits_of_a_run(install) == 0
    (path,) = tmp_path.rglob("*.nbc")
    path.write_bytes(damage(path.read_bytes()))
    assert [hits_of_a_run(install), hits_of_a_run(install)] == [0, 1]


@pytest.mark.parametrize(("blocked", "hits"), [(["__pycache__"], 1), (["__pycache__", "user"], 0)])
def test_an_install_that_cannot_be_written_to_runs(install, tmp_path, blocked, hits):
    for name in blocked:  # A file in the folder's place stops even a superuser.
        (tmp_path / name).touch()
    assert [hits_of_a_run(install), hits_of_a_run(install)] == [0, hits]


def test_without_numbas_internals_kernels_are_compiled_plainly(install, monkeypatch, tmp_path):
    monkeypatch.delitem(sys.modules, "adp.models.kernel_cache", raising=False)
    monkeypatch.setitem(sys.modules, "numba.misc.appdirs", None)
    assert [hits_of_a_run(install), hits_of_a_run(install)] == [0, 0]
    assert not list(tmp_path.rglob("*.nbc"))


PROGRAM = """
import json, sys, adp
results = []
for kind in ("smoothed", "stepwise", "ridge", "tabular", "listed"):
    policy = adp.load_policy(f"{sys.argv[1]}/{kind}.json")
    results += policy.prices([1, 0, 0, 2]).tolist()
    results.append(adp.simulate(policy.market, policy, events=20_000, workers=1).profit)
results.append(adp.exact(policy.market).profit)
print(json.dumps(results))
"""


@pytest.mark.slow
def test_without_the_compiler_the_answers_are_the_same():
    def answers(**variables):
        words = [sys.executable, "-W", "error::RuntimeWarning", "-c", PROGRAM]
        done = subprocess.run(
            [*words, ROOT / "tests/fixtures/version-1"],
            env={**os.environ, **variables},
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout)

    assert answers(NUMBA_DISABLE_JIT="1") == pytest.approx(answers(), rel=1e-7, nan_ok=True)
