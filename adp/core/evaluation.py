"""What a policy earns, how many runs that takes to know, and whether it beats another."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Self, TypeVar

import numpy as np

from adp.core.estimates import Estimate, beats, plain
from adp.models.arrays import Floats
from adp.models.figures import interval
from adp.runtime.job import Job

R = TypeVar("R")

#: Seeds are (the user's seed, a purpose, …), so that no reported run was seen by a fit or a choice.
REPORTING, TUNING, CHOOSING = range(3)
#: With this many independent runs, Student's t widens an interval by only 9%.
REPLICATIONS = 16

#: Exact profits that differ by less than this share of what is at stake differ by rounding.
_ROUNDING = 1e-9
#: Queues drift if they grow by this many half-widths, and by this share of their mean.
_DRIFT_IN_ERRORS = 2.0
_DRIFT_AS_SHARE = 0.05
#: Queues that grow in proportion to time gain two thirds of their mean from half to half.
_ENDLESS_GROWTH = 0.55
#: Settled runs' mean queues differ by less than this share.
_WIDEST_SPREAD = 0.25


@dataclass(frozen=True, eq=False, repr=False)
class Evaluation:
    """A policy's profit under its problem's criterion. A kind of problem adds its own figures.

    Attributes:
        status: "ok"; "unsettled" if the runs had not forgotten their start; "unstable" if the state
            grows without end, when the profit is −∞; or why the runs were cut short.
        profit, profit_error: Reward less cost, and its 95% half-width, which is 0 if it is exact.
        events: How many events or steps were simulated; 0 if the profit is exact.
        run_profits: The profit of each independent run, for paired comparisons.
    """

    status: str
    profit: float
    profit_error: float = field(default=0.0, kw_only=True)
    events: int = field(default=0, kw_only=True)
    run_profits: Sequence[float] = field(default=(), kw_only=True)

    #: What a reader must know, by status. Any other status but "ok" is a run that was cut short.
    cautions: ClassVar[dict[str, str]] = {
        "unstable": "The state grows without end under this policy, so it has no long-run profit.",
        "unsettled": "The runs had not settled when they ended, so the figures may be too good. "
        "Simulate more events.",
    }

    def __repr__(self) -> str:
        return f"<Evaluation {self.status}: profit {interval(self.profit, self.profit_error)}>"

    @classmethod
    def of_runs(cls, profits: Floats, events: int, status: str = "ok", **figures: Any) -> Self:
        """From the `profits` of independent runs, with a subclass's own `figures`."""
        if status == "unstable":
            return cls(status, -math.inf, profit_error=math.inf, events=events, **figures)
        estimate = Estimate.of(profits)
        return cls(
            status,
            float(estimate.mean),
            profit_error=float(estimate.error),
            events=events,
            run_profits=profits.tolist(),
            **figures,
        )

    @property
    def stable(self) -> bool:
        """Whether nothing was seen to grow without end."""
        return self.status != "unstable"

    @property
    def settled(self) -> bool:
        """Whether the figures can be taken as long-run ones."""
        return self.status not in ("unstable", "unsettled")

    @property
    def at_stake(self) -> float:
        """The size of what a policy can change, against which a difference is large or small."""
        return abs(self.profit)

    @property
    def merit(self) -> tuple[bool, bool, float]:
        """Greater for the better policy. An unsettled run's profit is too hopeful to count."""
        return self.stable, self.settled, self.profit

    @property
    def warnings(self) -> list[str]:
        """What a reader of the figures must know."""
        cut_short = "The simulation was cut short, so its interval is wider than usual."
        return [] if self.status == "ok" else [self.cautions.get(self.status, cut_short)]

    def clearly_beats(self, other: Evaluation) -> bool:
        """Whether this policy earns more, by more than noise and rounding could explain."""
        if self.merit[:2] != other.merit[:2] or not self.stable:
            return self.merit > other.merit
        return beats(self, other, _ROUNDING * self.at_stake)

    def to_json(self) -> dict[str, Any]:
        """The evaluation as plain data. An unstable policy's profit is null."""
        return {
            "status": self.status,
            "stable": self.stable,
            "profit": plain(self.profit),
            "profit_error": plain(self.profit_error),
            "events": self.events,
        }


@dataclass(frozen=True, eq=False)
class Trial:
    """A policy with its evaluation, whose figures it also gives as its own."""

    policy: Any
    evaluation: Any

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name == "evaluation":
            raise AttributeError(name)
        return getattr(self.evaluation, name)

    def clearly_beats(self, other: Trial) -> bool:
        """Whether this policy earns more, by more than noise and rounding could explain."""
        return bool(self.evaluation.clearly_beats(other.evaluation))


def run_to_precision(
    simulate: Callable[[float, int], R],
    shortfall: Callable[[R], float],
    pilot: float,
    least: float,
    most: float,
    job: Job,
) -> R:
    """Simulate for as long as a wanted interval needs.

    A pilot only sizes the runs that count. To stop on its lucky error would narrow the interval.

    Args:
        simulate: From a number of events and a stage, which goes into the seeds, to the runs.
        shortfall: The half-width of some runs, divided by the half-width that is wanted.
        pilot: The events of the pilot.
        least, most: The limits on the events of the runs that count.
        job: If its deadline passes during the pilot, that is returned.
    """
    first = simulate(pilot, 1)
    if job.deadline.status:
        return first
    return simulate(min(max(pilot * shortfall(first) ** 2, least), most), 2)


def drift_status(growths: Floats, levels: Floats, unbounded: bool) -> str | None:
    """Say "unstable" or "unsettled" if runs have not forgotten their start.

    Each run gives its mean total queue, and the growth of that from its first half to its second.
    """
    growth = Estimate.of(growths)
    level = levels.mean()
    if growth.mean > max(_DRIFT_IN_ERRORS * growth.error, _DRIFT_AS_SHARE * level):
        return "unstable" if growth.mean > _ENDLESS_GROWTH * level and unbounded else "unsettled"
    # A slow random walk hides its growth in noise, but leaves the runs' long queues far apart.
    return "unsettled" if level > 1 and np.std(levels) > _WIDEST_SPREAD * level else None
