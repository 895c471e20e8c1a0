"""The project's shape: what start-up loads, the wheel, and the manual's examples."""

import os
import re
import shlex
import shutil
import subprocess
import sys
import zipfile

import pytest
from printed import missing_line
from support import ROOT, run

import adp
import adp.models

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
QUICK_PAGES = ("README", "files", "serving", "solvers")
FENCE = re.compile(r'^```(\w+)(?: title="([^"]+)")?\n(.*?)^```$', re.MULTILINE | re.DOTALL)


def python(code, *words, **options):
    done = subprocess.run(
        [sys.executable, "-c", code, *map(str, words)], capture_output=True, text=True, **options
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("package", [adp, adp.models])
def test_every_public_name_exists_and_is_documented(package):
    assert dir(package) == sorted(package.__all__)
    manual = (ROOT / "docs" / "reference.md").read_text()
    for name in package.__all__:
        assert getattr(package, name).__doc__
        assert re.search(rf"\b{name}\b", manual), name


def test_help_loads_no_numerical_library():
    code = "import sys, adp.cli.app as app; app._app(app.COMMANDS); print(*sys.modules)"
    assert not set(python(code).split()) & {"numpy", "numba", "scipy", "pyomo", "sympy"}


def test_serving_a_policy_loads_no_solver():
    code = "import sys, adp; adp.load_policy(sys.argv[1]).prices([1, 0, 0, 2]); print(*sys.modules)"
    loaded = python(code, ROOT / "tests/fixtures/version-1/smoothed.json").split()
    assert not set(loaded) & {"pyomo", "sympy", "highspy", "gurobipy", "adp.solvers"}


@pytest.mark.slow
def test_the_wheel_is_whole_and_runs_beside_a_users_own_modules(tmp_path):
    source, site, work = tmp_path / "source", tmp_path / "site", tmp_path / "work"
    for name in ("adp", "models", "solvers"):
        shutil.copytree(ROOT / name, source / name, True, shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    python("from setuptools import build_meta; build_meta.build_wheel('dist')", cwd=source)
    with zipfile.ZipFile(next((source / "dist").glob("*.whl"))) as wheel:
        wheel.extractall(site)
    for folder, _, files in os.walk(source / "adp", followlinks=True):
        assert all((site / os.path.relpath(folder, source) / file).exists() for file in files)
    assert {path.name.split("-")[0] for path in site.iterdir()} == {"adp"}
    work.mkdir()
    for name in ("models.py", "solvers.py"):
        (work / name).write_text("raise RuntimeError('the wrong module')")
    code = (
        "import adp, adp.solvers.program; adp.models.master_lp(1); adp.toolkit.solve_model; "
        "print(adp.check(adp.load_market('three-regions')).links, adp.__file__)"
    )
    links, home = python(code, cwd=work, env={**os.environ, "PYTHONPATH": str(site)}).split()
    assert (links, home) == ("7", str(site / "adp" / "__init__.py"))


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, marks=[pytest.mark.slow] * (page.stem not in QUICK_PAGES))
        for page in PAGES
    ],
    ids=lambda page: page.name,
)
def test_the_manuals_examples_print_what_it_shows(page, tmp_path, monkeypatch, capsys):
    """In order and in an empty folder: titled blocks are saved, Python and `adp` lines are run.

    A text block right after one that was run shows some of what that printed.
    """
    monkeypatch.chdir(tmp_path)
    text = page.read_text(encoding="utf-8")
    namespace = {}
    printed, end = "", 0
    for block in FENCE.finditer(text):
        language, title, body = block.groups()
        if language == "text" and not title and not text[end : block.start()].strip():
            assert missing_line(body, printed) is None, printed
        printed, end = "", block.end()
        if title:
            (tmp_path / title).write_text(body, encoding="utf-8")
        elif language == "python":
            exec(compile(body, page.name, "exec"), namespace)
            printed = capsys.readouterr().out
        elif language == "sh":
            for line in body.replace("\\\n", " ").splitlines():
                if line.startswith("adp "):
                    done = run(*shlex.split(line, comments=True)[1:])
                    assert done.code == 0, f"{line}\n{done.err}"
                    printed += done.out + done.err


@pytest.mark.parametrize(
    ("printed", "is_same"),
    [
        ("first\nearns 2.9252", True),
        ("first\nmore\nearns  2.9253", True),
        ("first\nearns 2.9262", False),
        ("first\ncosts 2.9252", False),
        ("earns 2.9252\nfirst", False),
    ],
)
def test_a_wrong_figure_or_word_in_the_manual_is_noticed(printed, is_same):
    assert (missing_line("first\n...\nearns 2.9252", printed) is None) == is_same
    assert missing_line("1,000 ± 4", "1,007 ± 5") is None
    assert missing_line("1,000 ± 4", "1,010 ± 4")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_manuals_links_lead_somewhere(page):
    text = page.read_text(encoding="utf-8")
    for target in re.findall(r"\]\((?!https?:|#)([^)#]+)", FENCE.sub("", text)):
        assert (page.parent / target).exists(), target
