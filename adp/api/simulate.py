"""Evaluating one policy."""

from __future__ import annotations

import os
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

from adp.api.opening import given_options, open_problem, refuse
from adp.core.policy import any_policy
from adp.errors import InputError, check_choice
from adp.runtime import clock
from adp.runtime.settings import CHANGES, RUN, SOLVER, WORKERS, Settings, open_run, takes

if TYPE_CHECKING:
    from adp.core.problem import Problem
    from adp.markets.methods.baselines import PerType

#: Fewer events give no interval worth the name, and more would overflow the counters.
_FEWEST_EVENTS = 1000
_MOST_EVENTS = 10**15


class _FirstNamed(str):
    """The default policy. It reads as a market's, and stands for any problem's first by name."""


FIRST_NAMED = _FirstNamed("two-price")


@takes(*CHANGES, *SOLVER, *WORKERS, *RUN)
def simulate(
    market: Any,
    policy: Any = FIRST_NAMED,
    *,
    actual: Any = None,
    adapt: bool = False,
    matching: str | None = None,
    buffer: PerType | None = None,
    threshold: PerType | None = None,
    cut: PerType | None = None,
    events: float | None = None,
    **settings: Unpack[Settings],
) -> Any:
    """Evaluate a policy. A baseline is given by name, and its settings are tuned if left out.

    Args:
        market: A `Market`, `Process`, `Model` or `FiniteMDP`; the path of its file; or the name
            of a bundled example.
        policy: A policy, the path of its file, or a baseline's name. A market has "two-price" (the
            default), "fluid" and "today". A process has "c-mu", "last-buffer-first",
            "longest-queue" and "threshold". A model also takes a function of the state, and a
            `FiniteMDP` an action for each state.
        actual: The market as it turns out, with the same types and links but other volumes or
            curves. The policy posts the prices that it would have posted in `market`.
        adapt: Learn each type's volume from its arrivals, as a `Dispatcher` does.
        matching: For a named policy: "max-weight", "modified", "priority" or "random".
        buffer: The queue at which "fluid" closes a type: one number, or one for each type.
        threshold: The queue above which "two-price" cuts a type's rate.
        cut: The drop in rate above it.
        events: Simulate about this many arrivals. By default a small chain is solved exactly,
            and any other is simulated for as long as a tight interval needs.

    Returns:
        A result with the `profit` and its `profit_error`. A market's is a `SimulationResult`, with
        the queues and the prices, and with `actual` or `adapt` the `baselines` too.

    Example:
        >>> import adp
        >>> round(adp.simulate("link-linear", "fluid", buffer=5).profit, 3)
        2.705
    """
    problem = open_problem(market, settings)
    own = given_options(problem, actual=actual, adapt=adapt or None)
    if actual is not None:
        own["actual"] = open_problem(actual, settings).subject
    if events is not None and not (
        isinstance(events, Real) and _FEWEST_EVENTS <= events <= _MOST_EVENTS
    ):
        raise InputError(f"events is {events}. Give a number from {_FEWEST_EVENTS:,} to 1e15.")
    given = {"matching": matching, "buffer": buffer, "threshold": threshold, "cut": cut}
    tuned = {key: value for key, value in given.items() if value is not None}
    name = _baseline_name(problem, policy)
    _check_settings(problem, name, list(tuned))
    chosen = None if name else problem.adopt(any_policy(policy))
    with open_run(settings) as job:
        started = clock.now()
        problem = problem.prepare(job)
        chosen = problem.named_policies()[name] if name else chosen
        count = None if events is None else int(events)
        result = problem.simulate(chosen, job, count, **own, **tuned)
        return result.with_seconds(clock.now() - started)


def _baseline_name(problem: Problem, policy: Any) -> str | None:
    """The name of the baseline that is meant; None for a policy or its file."""
    names = list(problem.named_policies())
    if policy is FIRST_NAMED or policy is None:
        return names[0]
    if not isinstance(policy, str):
        return None
    if policy not in names and (Path(policy).suffix or os.path.lexists(policy) or os.sep in policy):
        return None
    check_choice("policy", policy, names)
    return policy


def _check_settings(problem: Problem, name: str | None, given: list[str]) -> None:
    named = problem.named_policies()
    known = {setting for baseline in named.values() for setting in baseline.settings}
    refuse(problem.noun, [setting for setting in given if setting not in known])
    for setting in given:
        if name is None or setting not in named[name].settings:
            which = f"the {name}" if name else "a saved"
            raise InputError(f"--{setting} does not apply to {which} policy. Leave it out.")
