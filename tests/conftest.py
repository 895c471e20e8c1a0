import functools

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@functools.cache
def _absence(name):
    from adp.solvers.errors import SolverSetupError
    from adp.solvers.registry import require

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
