"""Choosing a solver, and `adp solvers`."""

import pickle
import subprocess
import sys

import pytest
from support import run

from adp.solvers.base import Solver
from adp.solvers.errors import SolverSetupError
from adp.solvers.registry import require


def listed():
    return {found["name"]: found for found in run("solvers", "--json").json["solvers"]}


@pytest.fixture
def no_programs(monkeypatch):
    from pyomo.common.fileutils import Executable

    monkeypatch.setattr(type(Executable("cbc")), "path", lambda _: None)


def test_a_choice_is_normalised_and_can_be_sent_to_a_worker(tmp_path):
    chosen = require(Solver(" HiGHS", {"presolve": "off"}, str(tmp_path / "a.lp")))
    expected = Solver("highs", {"presolve": "off"}, tmp_path / "a.lp")
    assert pickle.loads(pickle.dumps(chosen)) == expected
    assert hash(chosen) == hash(expected)


@pytest.mark.parametrize(
    ("choice", "message"),
    [
        ("higs", 'Did you mean "highs"'),
        ("gurobbi", 'Did you mean "gurobi"'),
        ("python", 'There is no solver "python"'),
        ("", "`adp solvers`"),
        (Solver("highs", {"presolv": "on"}), 'Did you mean "presolve"'),
        (Solver("highs", {"threads": -1}), '"threads" cannot be -1'),
        (Solver("highs", {"threads": 1.5}), '"threads" cannot be 1.5'),
        (Solver("highs", write_to="model.txt"), ".lp or .mps"),
    ],
)
def test_a_bad_choice_gives_the_way_out(choice, message):
    with pytest.raises(SolverSetupError, match=message):
        require(choice)


def test_highs_takes_options_of_every_type():
    options = {"time_limit": 60, "run_crossover": "on", "mip_detect_symmetry": False}
    assert require(Solver("highs", options)).options == options


def test_a_missing_gurobi_gives_the_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "gurobipy", None)
    with pytest.raises(SolverSetupError, match=r'pip install "\.\[gurobi\]"'):
        require("gurobi")
    assert (listed()["gurobi"]["installed"], listed()["gurobi"]["licensed"]) == (False, None)


def test_a_missing_program_gives_its_package(no_programs):
    with pytest.raises(SolverSetupError, match=r"not installed.*coinor-cbc"):
        require("cbc")
    assert listed()["glpk"]["installed"] is False


def test_an_unlicensed_gurobi_is_installed_but_not_usable(monkeypatch, tmp_path):
    pytest.importorskip("gurobipy")
    (tmp_path / "gurobi.lic").write_text("not a licence\n")
    monkeypatch.setenv("GRB_LICENSE_FILE", str(tmp_path / "gurobi.lic"))
    with pytest.raises(SolverSetupError, match="installed but cannot start"):
        require("gurobi")
    found = listed()["gurobi"]
    assert (found["installed"], found["licensed"]) == (True, "no")


@pytest.mark.parametrize("refusing", ["Env", "Model"])
def test_an_expired_gurobi_licence_is_named_wherever_it_is_refused(monkeypatch, refusing):
    gurobipy = pytest.importorskip("gurobipy")

    def refuse(*_, **__):
        raise gurobipy.GurobiError(gurobipy.GRB.Error.NO_LICENSE, "License expired 2025-11-24")

    monkeypatch.setattr(gurobipy, refusing, refuse)
    with pytest.raises(SolverSetupError, match=r"expired 2025-11-24.*upgrade gurobipy.*highs"):
        require("gurobi")
    assert listed()["gurobi"]["licensed"] == "no"


def test_the_list_holds_each_usable_solver(solver, capfd):
    found = listed()[solver]
    assert found["installed"] and found["licensed"] in ("yes", "restricted")
    assert found["version"] in run("solvers").out
    assert capfd.readouterr().out == ""


@pytest.mark.slow
def test_errors_and_the_check_of_a_direct_backend_load_little():
    script = """
import importlib.util, sys
import adp.solvers.errors
assert "numpy" not in sys.modules
from adp.solvers.registry import require
require("highs")
if importlib.util.find_spec("gurobipy"):
    require("gurobi")
assert "pyomo" not in sys.modules
import adp.solvers.program
assert "pyomo.environ" not in sys.modules
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")
