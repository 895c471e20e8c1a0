"""A program written against any release keeps working.

`fixtures/released-*.toml` record what each release added to the interface. Anything may be added
to the product, and nothing in the records may change. Stored files are tested in `adp/files/`.
"""

import dataclasses
import importlib
import inspect
import json
import re
import tomllib

import pytest
from support import ROOT, run

FIXTURES = ROOT / "tests" / "fixtures"
RELEASES = [tomllib.loads(path.read_text()) for path in sorted(FIXTURES.glob("released-*.toml"))]
INPUTS = {
    "pair.json": "[2, 0]",
    "trips.csv": "time,origin,destination,fare\n"
    + "".join(
        f"2025-03-03 {8 + n // 60:02}:{n % 60:02},{'AB'[n % 2]},{'AB'[n // 2 % 2]},{10 + n % 3}\n"
        for n in range(600)
    ),
    "queues.json": "[1, 0, 0, 2]",
    "log.csv": "price,sold\n" + "".join(f"{p},{900 // p**2 + p % 3}\n" for p in range(2, 14)),
}


def recorded(section):
    return [
        pytest.param(name, text, id=f"{name}-{number}")
        for number, release in enumerate(RELEASES, 1)
        for name, text in release.get(section, {}).items()
    ]


def public(path):
    module, _, name = path.partition(":")
    found = importlib.import_module(module)
    for part in name.split("."):
        found = getattr(found, part)
    return found


def key_paths(data, prefix=""):
    """Such as "attempts.bound". Keys that are a type's label are data, and are left out."""
    if isinstance(data, list):
        return {path for item in data for path in key_paths(item, prefix)}
    paths = set()
    for key, value in data.items() if isinstance(data, dict) else ():
        if " " not in key:
            paths |= {prefix + key, *key_paths(value, f"{prefix}{key}.")}
    return paths


@pytest.mark.parametrize(("path", "signature"), recorded("signatures"))
def test_every_released_call_still_binds_with_the_same_defaults(path, signature):
    old = inspect.signature(eval(f"lambda {signature}: 0")).parameters
    new = inspect.signature(public(path)).parameters
    positional = [name for name in old if old[name].kind != inspect.Parameter.KEYWORD_ONLY]
    assert list(new)[: len(positional)] == positional
    for name, parameter in old.items():
        assert new[name].kind in (parameter.kind, parameter.POSITIONAL_OR_KEYWORD), name
        if parameter.default is ...:
            assert new[name].default is not parameter.empty, name
        elif parameter.default is not parameter.empty:
            assert new[name].default == parameter.default, name
    for name in new.keys() - old.keys():
        assert new[name].default is not new[name].empty or new[name].kind == new[name].VAR_KEYWORD


@pytest.mark.parametrize(("path", "names"), recorded("attributes"))
def test_every_released_class_keeps_its_attributes(path, names):
    kind = public(path)
    fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
    present = {*dir(kind), *(field.name for field in fields)}
    assert set(names.split()) - present == set()


@pytest.mark.parametrize(("command", "names"), recorded("flags"))
def test_every_released_command_keeps_its_flags(command, names):
    flags = set(re.findall(r"--[a-z-]+", run(command, "--help").out))
    assert set(names.split()) - flags == set()


@pytest.mark.parametrize(
    "case",
    [
        pytest.param(case, id=case["command"], marks=[pytest.mark.slow] * case.get("slow", False))
        for release in RELEASES
        for case in release["runs"]
    ],
)
def test_every_released_run_keeps_its_keys_its_files_and_its_checkpoint(
    case, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    for name, text in INPUTS.items():
        (tmp_path / name).write_text(text)
    words = [word.replace("FIXTURES", str(FIXTURES)) for word in case["command"].split()]
    (tmp_path / "out").mkdir()
    if "subject" in case:
        stored = {"format": "adp-checkpoint", "version": 1, "subject": case["subject"]}
        (tmp_path / "out/checkpoint.json").write_text(json.dumps(stored | {"entries": {}}))
        words.append("--resume")
    assert set(case["keys"].split()) - key_paths(run(*words, "--json").json) == set()
    assert set(case["files"].split()) <= {path.name for path in tmp_path.glob("out/*")}


@pytest.mark.slow
@pytest.mark.parametrize(("call", "names"), recorded("results"))
def test_every_released_result_keeps_its_attributes(call, names):
    job, name = call.split()
    options = {"solve": {"degree": 2, "workers": 1}, "simulate": {"events": 1e4, "workers": 1}}
    result = public(f"adp:{job}")(FIXTURES / f"version-2/{name}.toml", **options.get(job, {}))
    assert [name for name in names.split() if not hasattr(result, name)] == []
