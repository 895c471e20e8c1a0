"""Evaluating one policy: on its own market, or where its forecast turns out wrong."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack, cast, overload

from adp.errors import InputError, check_choice
from adp.files.atomic import PathLike, json_text, write_folder
from adp.markets.methods.baselines import PerType
from adp.markets.opening import MarketLike, open_market
from adp.markets.report.outcome import ALTERNATIVES
from adp.markets.results import verdict
from adp.markets.results.tables import evaluation_tables
from adp.markets.schedules.baselines import (
    baseline_policies,
    static_prices,
    todays_prices,
    two_prices,
)
from adp.markets.schedules.policy import policy_files
from adp.markets.schedules.simulation import evaluate_in
from adp.markets.schedules.world import World, check_alike
from adp.markets.serving.loading import TimedPolicy, open_policy
from adp.markets.simulator.averages import plain
from adp.markets.simulator.evaluation import Evaluation
from adp.models.display import Displayed, Tables
from adp.models.figures import figure
from adp.models.market.market import Market
from adp.processes.problem import is_process, refuse_market_options, simulate_process
from adp.report.amounts import Amounts
from adp.runtime import clock
from adp.runtime.job import Job
from adp.runtime.settings import CHANGES, RUN, SOLVER, WORKERS, Settings, open_run, takes

if TYPE_CHECKING:
    from adp.models.dynamics.process import Process
    from adp.processes.results import ProcessSimulation

#: The baselines by name, each with its builder and the settings that it takes.
NAMED_POLICIES: dict[str, tuple[Callable[..., TimedPolicy], tuple[str, ...]]] = {
    "fluid": (static_prices, ("matching", "buffer")),
    "two-price": (two_prices, ("matching", "threshold", "cut")),
    "today": (todays_prices, ()),
}

_FEWEST_EVENTS, _MOST_EVENTS = 1000, 10**15
_BASELINE_EFFORT = 0.3


@dataclass(frozen=True, eq=False)
class SimulationResult(Evaluation, Displayed):
    """An `Evaluation`, with the policy that was evaluated.

    Attributes:
        policy: That policy.
        seconds: The working time.
        market: The market in which it ran: `actual`, if that was given.
        fluid_bound: That market's fluid value, against which `loss` is measured.
        adapt: Whether the policy learnt the volumes.
        compared: With `actual` or `adapt`, the baselines in the same market, tuned for the
            forecast. With `adapt`, "unadapted" is the policy itself without learning.
    """

    policy: TimedPolicy
    seconds: float
    market: Market
    fluid_bound: float
    adapt: bool = False
    compared: Mapping[str, Evaluation] = field(default_factory=dict)

    def __repr__(self) -> str:
        return f"<SimulationResult {self.status}: profit {figure(self.profit)}>"

    @property
    def baselines(self) -> dict[str, float]:
        """The model's profit of each of `compared`."""
        return {key: run.profit for key, run in self.compared.items()}

    @property
    def summary(self) -> str:
        """The verdict, in a few plain lines."""
        return "\n".join([*self._verdict(), *self._comparisons()])

    @property
    def tables(self) -> Tables:
        """The rows of "types", "links" and "money", for `to_frame`."""
        return evaluation_tables(self.market, self)

    def save(self, folder: PathLike) -> None:
        """Write result.json, policy.json and prices.csv."""
        write_folder(folder, policy_files(self.policy) | {"result.json": json_text(self.to_json())})

    def to_json(self) -> dict[str, Any]:
        """The result as `adp simulate --json` prints it."""
        runs = self.compared.items()
        return {
            **super().to_json(),
            "seconds": self.seconds,
            "fluid_bound": self.fluid_bound,
            "policy": self.policy.name,
            "parameters": dict(self.policy.parameters),
            "adapt": self.adapt,
            "baselines": {key: plain(run.profit) for key, run in runs},
            "baseline_errors": {key: plain(run.profit_error) for key, run in runs},
            "types": list(self.market.labels),
            "max_rates": self.market.max_rates.tolist(),
            "warnings": self.warnings,
        }

    def _verdict(self) -> Iterator[str]:
        settings = [
            f"{name} {figure(value) if isinstance(value, float) else value}"
            for name, value in self.policy.parameters.items()
            if not isinstance(value, list)
        ]
        name = f"The {self.policy.name} policy" + (f" ({', '.join(settings)})" if settings else "")
        name += ", once it has learnt the volumes," * self.adapt
        if not self.stable:
            yield f"{name} is unstable, and has no long-run profit."
            return
        yield from verdict.earnings(name, self, self.market)
        yield from verdict.model_profit(self, self.market)
        amounts, whose = Amounts.of(self.market), "actual " * bool(self.compared)
        yield (
            f"It loses {amounts.estimate(self.loss, self.profit_error)} against the {whose}fluid "
            f"value, {amounts.money(figure(self.fluid_bound, 8))}"
            + (f" ({self.events:,} arrivals were simulated)." if self.events else ".")
        )

    def _comparisons(self) -> Iterator[str]:
        if self.compared:
            yield f"In the same market{', in cash' * self.market.is_impatient}:"
        for key, run in self.compared.items():
            name = "the same policy without learning"
            name = f"{ALTERNATIVES[key].name}, set by the forecast" if key in ALTERNATIVES else name
            earned = "the queues do not settle"
            if run.settled:
                earned = Amounts.of(self.market).estimate(run.cash_profit, run.cash_profit_error)
            yield f"  {name}: {earned}"


@overload
def simulate(
    market: MarketLike,
    policy: Any = ...,
    *,
    actual: MarketLike | None = ...,
    adapt: bool = ...,
    matching: str | None = ...,
    buffer: PerType | None = ...,
    threshold: PerType | None = ...,
    cut: PerType | None = ...,
    events: float | None = ...,
    **settings: Unpack[Settings],
) -> SimulationResult: ...
@overload
def simulate(
    market: Process,
    policy: Any = ...,
    *,
    threshold: PerType | None = ...,
    events: float | None = ...,
    **settings: Unpack[Settings],
) -> ProcessSimulation: ...
@takes(*CHANGES, *SOLVER, *WORKERS, *RUN)
def simulate(
    market: MarketLike | Process,
    policy: Any = "two-price",
    *,
    actual: MarketLike | None = None,
    adapt: bool = False,
    matching: str | None = None,
    buffer: PerType | None = None,
    threshold: PerType | None = None,
    cut: PerType | None = None,
    events: float | None = None,
    **settings: Unpack[Settings],
) -> SimulationResult | ProcessSimulation:
    """Evaluate a policy, or the paper's "fluid" or "two-price" with what is left out tuned.

    Args:
        market: A `Market` or a `Process`, the path of its file, or a bundled example's name.
        policy: A policy for that market, the path of its file, "fluid", "two-price", or "today"
            for today's prices. For a process, "c-mu", "last-buffer-first", "longest-queue" or
            "threshold".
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
        A `SimulationResult`, with the `profit`, the queues and the prices. With `actual` or
        `adapt` it has `baselines` too.

    Example:
        >>> import adp
        >>> round(adp.simulate("link-linear", "fluid", buffer=5).profit, 3)
        2.705
    """
    if is_process(market):
        refuse_market_options(matching=matching, buffer=buffer, cut=cut, actual=actual, adapt=adapt)
        named = None if policy == "two-price" else policy
        return simulate_process(market, named, threshold, events, settings)
    given = {"matching": matching, "buffer": buffer, "threshold": threshold, "cut": cut}
    tuned: dict[str, Any] = {name: value for name, value in given.items() if value is not None}
    market = open_market(cast("MarketLike", market), settings)
    chosen = _checked(policy, market, list(tuned), events)
    if actual is not None:
        check_alike(market, actual := open_market(actual, settings))
    count = None if events is None else int(events)
    with open_run(settings) as job:
        started = clock.now()
        if isinstance(chosen, str):
            forecast = World.of(market, job.share(0.2))
            build, taken = NAMED_POLICIES[chosen]
            if not tuned.keys() >= set(taken[1:]):
                job.progress.say(f"Tuning the {chosen} policy")
            chosen = build(forecast, job.share(0.5), **tuned)
        else:
            forecast = World.about(chosen.market, chosen.fluid, job.share(0.2))
        world = forecast if actual is None else World.of(actual, job.share(0.2))
        others: dict[str, TimedPolicy] = {"unadapted": chosen} if adapt else {}
        if adapt or actual is not None:
            others |= baseline_policies(forecast, _brief(job.share(0.25)))
        job.progress.say("Evaluating the policy")
        run = evaluate_in(world, chosen, job.share(0.6 if others else 1), count, adapt)
        compared = {
            key: evaluate_in(world, other, _brief(job.share(1 / (len(others) - done))), count)
            for done, (key, other) in enumerate(others.items())
        }
        if job.deadline.status and run.settled:
            run = replace(run, status=job.deadline.status)
    found: dict[str, Any] = dict(vars(run))
    found.update(market=world.market, fluid_bound=world.value, compared=compared)
    return SimulationResult(**found, policy=chosen, seconds=clock.now() - started, adapt=adapt)


def _brief(job: Job) -> Job:
    return replace(job, effort=_BASELINE_EFFORT * job.effort)


def _checked(
    policy: TimedPolicy | PathLike, market: Market, settings: list[str], events: float | None
) -> TimedPolicy | str:
    """The policy itself, or the name of one to tune."""
    if events is not None and not (
        isinstance(events, Real) and _FEWEST_EVENTS <= events <= _MOST_EVENTS
    ):
        raise InputError(f"events is {events}. Give a number from {_FEWEST_EVENTS:,} to 1e15.")
    chosen: TimedPolicy | str
    if isinstance(policy, str) and (
        policy in NAMED_POLICIES or not (Path(policy).suffix or Path(policy).exists())
    ):
        check_choice("policy", policy, list(NAMED_POLICIES))
        chosen, name, taken = policy, f"the {policy}", NAMED_POLICIES[policy][1]
    else:
        chosen, name, taken = open_policy(policy), "a saved", ()
        chosen.check(market)
    for setting in settings:
        if setting not in taken:
            raise InputError(f"--{setting} does not apply to {name} policy. Leave it out.")
    return chosen
