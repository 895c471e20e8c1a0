"""The true optimum of a problem whose states can be listed."""

from __future__ import annotations

from typing import Any, Unpack

from adp.api.opening import given_options, open_problem
from adp.core.iteration import METHODS
from adp.errors import check_choice
from adp.runtime import clock
from adp.runtime.settings import CHANGES, RUN, SOLVER, Settings, open_run, takes


@takes(*CHANGES, *SOLVER, "workers", *RUN)
def exact(
    market: Any,
    *,
    method: str = "policy-iteration",
    fluid_prices: bool = False,
    **settings: Unpack[Settings],
) -> Any:
    """Compute the optimum of a problem over all its states, and bracket it.

    Unbounded queues are given a cap, and the answer is then for that cap.

    Args:
        market: A `Market`, `Process`, `Model` or `FiniteMDP`; the path of its file; or the name
            of a bundled example.
        method: "policy-iteration", "value-iteration", or "lp" for the exact LP.
        fluid_prices: Hold prices at the fluid policy's, whose buffer is the cap, and optimise
            the matching alone (the paper's 7.1).

    Returns:
        A result with the `policy` and its `profit`. The optimum lies between its
        `lower_bound` and `upper_bound`. A market's is an `ExactResult`.

    Example:
        >>> import adp
        >>> result = adp.exact("link-linear", queue_cap=5)
        >>> result.states, round(result.profit, 4)
        (11, 2.8723)
    """
    check_choice("method", method, METHODS)
    problem = open_problem(market, settings)
    own = given_options(problem, fluid_prices=fluid_prices or None)
    with open_run(settings) as job:
        started = clock.now()
        return problem.prepare(job).exact(method, job, **own).with_seconds(clock.now() - started)
