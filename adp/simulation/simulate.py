"""Evaluating one policy on a market."""

from __future__ import annotations

from concurrent.futures import Executor
from dataclasses import dataclass
from numbers import Real
from typing import Any

from adp import clock
from adp.deadline import time_limited
from adp.fluid_program import quick_fluid
from adp.job import Job
from adp.models.errors import InputError, suggestion
from adp.models.market import Market
from adp.policies.policy import Policy
from adp.progress import Progress
from adp.simulation.evaluation import Evaluation, evaluate
from adp.solvers.base import Solver
from adp.solvers.registry import require
from adp.solving.baselines import PerType, fluid_policy, two_price_policy
from adp.workers import open_workers

#: The paper's policies by name, each with the settings that it takes.
NAMED_POLICIES = {"fluid": ("matching", "buffer"), "two-price": ("matching", "threshold", "cut")}

_FEWEST_EVENTS, _MOST_EVENTS = 1000, 10**15


@dataclass(frozen=True, eq=False)
class SimulationResult(Evaluation):
    """An evaluation, with the policy that was evaluated."""

    policy: Policy
    seconds: float

    def to_json(self) -> dict[str, Any]:
        """The result as `adp simulate --json` prints it."""
        return {
            **super().to_json(),
            "seconds": self.seconds,
            "fluid_bound": self.policy.fluid.value,
            "policy": self.policy.name,
            "parameters": dict(self.policy.parameters),
            "types": list(self.policy.market.labels),
            "max_rates": self.policy.market.max_rates.tolist(),
            "warnings": self.warnings,
        }


def simulate(
    market: Market,
    policy: Policy | str = "two-price",
    *,
    matching: str | None = None,
    buffer: PerType | None = None,
    threshold: PerType | None = None,
    cut: PerType | None = None,
    events: float | None = None,
    solver: Solver | str = "highs",
    time_limit: float | None = None,
    seed: int = 0,
    workers: int | None = None,
    scheduler: str | None = None,
    executor: Executor | None = None,
    progress: bool = False,
) -> SimulationResult:
    """Evaluate a policy, or the paper's "fluid" or "two-price" with what is left out tuned.

    With `events`, about that many arrivals are simulated. Without, a small chain is solved
    exactly, and any other is simulated for as long as a tight interval needs.
    """
    given = {"matching": matching, "buffer": buffer, "threshold": threshold, "cut": cut}
    settings: dict[str, Any] = {name: value for name, value in given.items() if value is not None}
    _check_request(policy, list(settings), events)
    chosen = require(solver)
    with time_limited(time_limit) as deadline, open_workers(workers, scheduler, executor) as pool:
        job = Job(seed, pool, deadline, Progress(progress), solver=chosen)
        if isinstance(policy, Policy):
            policy.check(market)
            started = clock.now()
        else:
            fluid = quick_fluid(market, chosen)
            started = clock.now()
            if not settings.keys() >= set(NAMED_POLICIES[policy][1:]):
                job.progress.say(f"Tuning the {policy} policy")
            build = fluid_policy if policy == "fluid" else two_price_policy
            policy = build(fluid, job.share(0.5), **settings)
        job.progress.say("Evaluating the policy")
        found = vars(evaluate(policy, job, None if events is None else int(events)))
        if deadline.status and found["status"] != "unstable":
            found = found | {"status": deadline.status}
    return SimulationResult(**found, policy=policy, seconds=clock.now() - started)


def _check_request(policy: Policy | str, settings: list[str], events: float | None) -> None:
    if not isinstance(policy, Policy) and policy not in NAMED_POLICIES:
        raise InputError(
            f'There is no policy "{policy}".{suggestion(str(policy), NAMED_POLICIES)} Give "fluid", '
            '"two-price", or a saved policy.'
        )
    name, taken = (
        ("a saved", ()) if isinstance(policy, Policy) else (f"the {policy}", NAMED_POLICIES[policy])
    )
    for setting in settings:
        if setting not in taken:
            raise InputError(f"--{setting} does not apply to {name} policy. Leave it out.")
    if events is not None and not (
        isinstance(events, Real) and _FEWEST_EVENTS <= events <= _MOST_EVENTS
    ):
        raise InputError(f"events is {events}. Give a number from {_FEWEST_EVENTS:,} to 1e15.")
