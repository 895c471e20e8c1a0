import functools
import tempfile

import pytest

from adp.solvers.errors import SolverSetupError
from adp.solvers.registry import require


@functools.cache
def _absence(name):
    try:
        require(name)
    except SolverSetupError as error:
        return str(error)
    return None


@pytest.fixture(params=["highs", "gurobi", "glpk", "cbc"])
def solver(request):
    """The name of each backend in turn. HiGHS is a dependency, so it never skips."""
    if request.param != "highs" and _absence(request.param):
        pytest.skip(_absence(request.param))
    return request.param


@pytest.fixture(autouse=True)
def _save_failed_lps_with_the_test(tmp_path_factory, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path_factory.mktemp("saved")))
