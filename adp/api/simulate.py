"""Evaluating one policy on a market."""

from __future__ import annotations

from concurrent.futures import Executor
from dataclasses import dataclass
from numbers import Real
from typing import Any

from adp.files.atomic import PathLike, json_text, write_folder
from adp.fluid_program.solving import quick_fluid
from adp.methods.baselines import PerType, fluid_policy, two_price_policy
from adp.models.errors import InputError, check_choice
from adp.models.market.market import Market
from adp.policies.policy import Policy
from adp.policies.storage import policy_files
from adp.runtime import clock
from adp.runtime.figures import figure, interval
from adp.runtime.job import open_job
from adp.simulation.evaluation import Evaluation, evaluate
from adp.solvers.base import Solver

#: The paper's policies by name, each with the settings that it takes.
NAMED_POLICIES = {"fluid": ("matching", "buffer"), "two-price": ("matching", "threshold", "cut")}

_FEWEST_EVENTS, _MOST_EVENTS = 1000, 10**15


@dataclass(frozen=True, eq=False)
class SimulationResult(Evaluation):
    """An evaluation, with the policy that was evaluated."""

    policy: Policy
    seconds: float

    @property
    def summary(self) -> str:
        """The verdict, in a few plain lines."""
        settings = [
            f"{name} {figure(value) if isinstance(value, float) else value}"
            for name, value in self.policy.parameters.items()
        ]
        name = f"The {self.policy.name} policy" + (f" ({', '.join(settings)})" if settings else "")
        if not self.stable:
            return f"{name} is unstable, and has no long-run profit."
        how = f"{self.events:,} arrivals, 95% interval" if self.events else "computed exactly"
        return (
            f"{name} earns {interval(self.profit, self.profit_error)} per unit of time ({how}).\n"
            f"It loses {interval(self.loss, self.profit_error)} against the fluid value, "
            f"{figure(self.policy.fluid.value, 8)}."
        )

    def save(self, folder: PathLike) -> None:
        """Write result.json, policy.json and prices.csv."""
        write_folder(folder, policy_files(self.policy) | {"result.json": json_text(self.to_json())})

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
    with open_job(solver, time_limit, seed, workers, scheduler, executor, progress) as job:
        if isinstance(policy, Policy):
            policy.check(market)
            started = clock.now()
        else:
            fluid = quick_fluid(market, job.solver)
            started = clock.now()
            if not settings.keys() >= set(NAMED_POLICIES[policy][1:]):
                job.progress.say(f"Tuning the {policy} policy")
            build = fluid_policy if policy == "fluid" else two_price_policy
            policy = build(fluid, job.share(0.5), **settings)
        job.progress.say("Evaluating the policy")
        found = vars(evaluate(policy, job, None if events is None else int(events)))
        if job.deadline.status and found["status"] not in ("unstable", "unsettled"):
            found = found | {"status": job.deadline.status}
    return SimulationResult(**found, policy=policy, seconds=clock.now() - started)


def _check_request(policy: Policy | str, settings: list[str], events: float | None) -> None:
    if not isinstance(policy, Policy):
        check_choice("policy", policy, list(NAMED_POLICIES))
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
