"""Validating a problem."""

from __future__ import annotations

from typing import Any, Unpack

from adp.api.opening import open_problem
from adp.runtime.settings import CHANGES, Settings, takes


@takes(*CHANGES, "quiet")
def check(market: Any, **settings: Unpack[Settings]) -> Any:
    """Validate a problem, and describe it. An `InputError` lists every fault.

    Args:
        market: A `Market`, `Process`, `Model` or `FiniteMDP`; the path of its file; or the name
            of a bundled example.

    Returns:
        A description with a `summary`. A market's is a `CheckResult`, with the counts of types,
        links and connected parts. A process's has the load on each resource.

    Example:
        >>> import adp
        >>> adp.check("three-regions").links
        7
    """
    return open_problem(market, settings).describe()
