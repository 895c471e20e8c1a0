"""The main job: a problem in; a policy, its profit and a certified bound out."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Unpack

from adp.api.opening import given_options, open_problem
from adp.runtime import clock
from adp.runtime.settings import CHANGES, RESUMING, RUN, SOLVER, WORKERS, Settings, open_run, takes


@takes(*CHANGES, *SOLVER, *WORKERS, *RESUMING, *RUN)
def solve(
    market: Any,
    *,
    basis: str = "auto",
    degree: int | None = None,
    oracle: str = "auto",
    states: str = "auto",
    radii: str | Sequence[float] | None = None,
    hindsight: bool | None = None,
    features: Any = None,
    min_matches: float | str | None = None,
    max_wait: float | None = None,
    objective: str | None = None,
    price_multiples: Sequence[float] | None = None,
    reprice_every: float | None = None,
    **settings: Unpack[Settings],
) -> Any:
    """Find a policy, evaluate it beside the usual ones, and certify a bound on every policy.

    Args:
        market: A `Market`, `Process`, `Model` or `FiniteMDP`; the path of its file; or the name
            of a bundled example.
        basis: The form of the bias: "polynomial"; for a market also "neighbourhood", "ridge" or
            "cluster"; for a process also "separable". "auto" tries what suits the problem's size,
            and keeps the best policy and the least bound.
        degree: The degree of the polynomial or neighbourhood basis. Alone, it selects the first.
        oracle: How the polynomial and ridge bases find violated rows: "exhaustive", which
            certifies; "gradient", which does not; or "auto", which certifies when it can.
        states: What the master LP is fitted on: a "box" of states, or "sampled" ones. "auto"
            tries what the market's size allows, and keeps the better policy.
        radii: The radii of the neighbourhood basis, which they select, such as "0,1,2,inf".
        hindsight: Whether to compute the sampled bound. Default: wherever a certified gap remains.
        features: For a process, more features beside the polynomial's: each a formula in the
            queues' names, or a function of a mapping from those names to arrays. For a model,
            functions of a state.
        min_matches: For a market, the least long-run rate of matches, or a share of the observed
            rate, as "100%". It replaces the market's own, as the next four do.
        max_wait: The most that admitted customers may wait on average.
        objective: "profit" or "welfare".
        price_multiples: The only prices that may be posted, as multiples of today's.
        reprice_every: Prices and admissions change only at multiples of this time.

    Returns:
        A result with the `policy`, its `profit`, and the certified `upper_bound`. If the
        work was cut short, it holds the best so far and its `status` says so. A market's is a
        `SolveResult`, and a process's a `ProcessSolution`.

    Example:
        >>> import adp
        >>> result = adp.solve("link-linear")
        >>> round(result.profit, 4), round(result.upper_bound, 4)
        (2.9252, 2.9252)
    """
    problem = open_problem(market, settings)
    keys = given_options(
        problem,
        min_matches=min_matches,
        max_wait=max_wait,
        objective=objective,
        price_multiples=price_multiples,
        reprice_every=reprice_every,
    )
    if keys:
        problem = open_problem(problem.subject.changed(**keys), {})
    own = given_options(problem, radii=radii, hindsight=hindsight, features=features)
    request = problem.request(basis=basis, degree=degree, oracle=oracle, states=states, **own)
    with open_run(settings, "solve", *problem.checkpoint_subject(request)) as job:
        started = clock.now()
        job = replace(job, effort=problem.effort(settings["time_limit"]))
        return problem.prepare(job).solve(request, job).with_seconds(clock.now() - started)
