"""`solve` for a market whose volumes follow a schedule."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from adp.files.atomic import PathLike, json_text, write_folder
from adp.markets.methods.method import Method
from adp.markets.results.solved import Evaluated, SolveResult
from adp.markets.schedules.accounts import Timeline
from adp.markets.schedules.baselines import baseline_policies
from adp.markets.schedules.policy import policy_files
from adp.markets.schedules.search import search_day
from adp.markets.schedules.simulation import evaluate_in, simulate_cycles
from adp.markets.schedules.world import World
from adp.models.display import Tables, rows_of
from adp.models.market.market import Market
from adp.runtime.job import Job
from adp.runtime.status import worst_status

if TYPE_CHECKING:
    from adp.report.page import Section

_BASELINE_EFFORT = 0.3
_NO_HINDSIGHT = "The sampled bound needs volumes that do not change, and this market has periods."


@dataclass(frozen=True, eq=False)
class ScheduledResult(SolveResult):
    """A `SolveResult` whose `policy` follows the clock, with the course of the cycle.

    Its `baselines` include "blind", the policy that was fitted to the mean volumes alone.

    Attributes:
        world: The market, with its fluid program with stocks.
        slots, periods: Arrivals, prices and queues, by the policy's slots and by period.
    """

    world: World = field(kw_only=True)
    slots: Timeline = field(kw_only=True)
    periods: Timeline = field(kw_only=True)

    @property
    def fluid_bound(self) -> float:
        """The value of the fluid program with stocks."""
        return self.world.value

    @property
    def tables(self) -> Tables:
        """Those of any result, and "periods"."""
        return {**super().tables, "periods": rows_of(**self.periods.columns())}

    def to_json(self) -> dict[str, Any]:
        """The result as `adp solve --json` prints it."""
        return super().to_json() | {"cycle": self.market.cycle, "periods": self.periods.to_json()}

    def save(self, folder: PathLike) -> None:
        """Write result.json, policy.json, prices.csv and report.html, replacing them together."""
        files = {"report.html": self.page(), "result.json": json_text(self.to_json())}
        write_folder(folder, policy_files(self.policy) | files)

    def _own_sections(self) -> list[Section]:
        from adp.markets.report.schedule import day_sections

        return day_sections(self.market, self.slots, self.periods)


def solve_schedule(
    market: Market, method: Method, job: Job, hindsight: bool | None = None
) -> SolveResult:
    """A policy that follows the clock, evaluated beside the usual ones, and a certified bound."""
    job.progress.say("Solving the fluid program with stocks")
    world = World.of(market, job.share(0.15))
    usual = replace(job.share(0.25), effort=min(job.effort, 1))
    compared = dict(_evaluated(world, baseline_policies(world, usual.share(0.7)), usual))
    policy, findings, blind = search_day(world, method, job.share(0.8))
    job.progress.say("Evaluating the policy")
    compared |= _evaluated(world, {"blind": blind.policy}, job.share(0.25))
    run, accounts = simulate_cycles(world, policy, job)
    statuses = [one.evaluation.status for one in compared.values()]
    return ScheduledResult(
        worst_status([findings.status, job.deadline.status, run.status, *statuses]),
        method,
        policy,  # type: ignore[arg-type]
        run,
        findings,
        compared,
        0.0,
        notes=(_NO_HINDSIGHT,) if hindsight else (),
        world=world,
        slots=accounts.timeline(np.append(policy.starts, policy.cycle)),
        periods=accounts.timeline(world.day.edges),
    )


def _evaluated(world: World, policies: dict[str, Any], job: Job) -> Iterator[tuple[str, Evaluated]]:
    brief = replace(job, effort=_BASELINE_EFFORT * job.effort)
    for done, (key, policy) in enumerate(policies.items()):
        own = brief.share(1 / (len(policies) - done))
        yield key, Evaluated(policy, evaluate_in(world, policy, own))
