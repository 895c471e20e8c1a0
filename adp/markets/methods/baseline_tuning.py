"""The baselines as families of rules, each indexed by a point, and the search for the best."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from adp.files.stored.document import digest
from adp.markets.policies.rules.rule import UNBOUNDED
from adp.markets.policies.rules.stepwise import StepwiseRule
from adp.markets.simulator.replication import least_ticks
from adp.markets.simulator.trials import Trials
from adp.models.arrays import Flags, Floats
from adp.models.limits import MAX_QUEUE
from adp.models.market.fluid_solution import FluidSolution
from adp.runtime.job import Job

Losses = Callable[[Sequence[Floats]], Floats]

#: A trial's length. Trials share their random numbers, so it need only rank them.
_TRIAL_TICKS = 1.5e6
#: The pattern search's steps, in logarithms: from about a doubling, to where the loss is flat.
_FIRST_STEP = 0.64
_LAST_STEP = 0.03
_MOST_MOVES = 40


@dataclass(frozen=True, eq=False)
class ThinnedRules:
    """A point is an index into `cuts`. Types worth less than that shut, as do any left alone."""

    rule: StepwiseRule
    worths: Floats
    cuts: Floats

    def __call__(self, point: Floats) -> StepwiseRule:
        if point[0] == 0:
            return self.rule
        graph = self.rule.fluid.market.graph
        usable = (self.worths >= self.cuts[int(point[0])])[graph.ends].all(axis=1)
        is_open = graph.totals(1.0 * (usable & self.rule.coupling)) > 0
        return replace(self.rule, closing=self.rule.closing * is_open)


@dataclass(frozen=True, eq=False)
class BufferedRules:
    """A point is a log buffer, and an index into `most_slacks`.

    With `spares_impatient`, only the types that never leave have the buffer.
    """

    fluid: FluidSolution
    rates: Floats
    matching: str
    most_slacks: Sequence[float] | Floats = (math.inf,)
    buffers: Floats | None = None
    spares_impatient: bool = False

    @property
    def buffered(self) -> Flags:
        """The types that have the buffer."""
        return np.asarray((self.fluid.market.leaving_rates == 0) | (not self.spares_impatient))

    def __call__(self, point: Floats) -> StepwiseRule:
        fluid = self.fluid
        size = len(self.rates)
        most_slack = self.most_slacks[int(point[1])]
        buffers = np.full(size, queue_length(point[0], 1)) if self.buffers is None else self.buffers
        closing = np.where(self.buffered, buffers.astype(np.int64), UNBOUNDED)
        closing = np.minimum(closing, fluid.market.queue_cap or UNBOUNDED)
        rates = self.rates[:, None]
        return StepwiseRule(fluid, rates, 0 * closing, closing, self.matching, float(most_slack))


@dataclass(frozen=True, eq=False)
class RoundedRules:
    """A point is a log buffer, and the row of `rates` to use."""

    fluid: FluidSolution
    rates: Floats

    def __call__(self, point: Floats) -> StepwiseRule:
        build = BufferedRules(self.fluid, self.rates[int(point[1])], "modified")
        return build(np.array([point[0], 0.0]))


@dataclass(frozen=True, eq=False)
class TwoPriceRules:
    """A point is a log threshold, and the log of a factor on `theta`, unless they are given."""

    fluid: FluidSolution
    matching: str
    thresholds: Floats | None
    cuts: Floats | None
    theta: float = 1.0

    def __call__(self, point: Floats) -> StepwiseRule:
        fluid = self.fluid
        size = len(self.fluid.rates)
        thresholds = (
            np.full(size, queue_length(point[0], 0)) if self.thresholds is None else self.thresholds
        )
        cuts = (
            self.theta * math.exp(point[1]) * fluid.rates ** (2 / 3)
            if self.cuts is None
            else self.cuts
        )
        rates = np.column_stack(_two_rates(fluid, cuts))
        closing = np.full(size, fluid.market.queue_cap or UNBOUNDED)
        return StepwiseRule(fluid, rates, thresholds.astype(np.int64), closing, self.matching)


def _two_rates(fluid: FluidSolution, cuts: Floats) -> tuple[Floats, Floats]:
    """The fluid rate and the rate after the cut. With a list of prices, a listed rate for each.

    The first is then rounded up, and the second to the nearest that lies below the first.
    """
    curves = fluid.market.curves
    usual = curves.nearest_rates(fluid.rates)[1]
    wanted = np.maximum(fluid.rates - cuts, 0.0)
    below, above = curves.nearest_rates(wanted)
    return usual, np.where((above - wanted < wanted - below) & (above < usual), above, below)


def queue_length(coordinate: float, least: int) -> int:
    """The queue length that a coordinate of the search stands for."""
    return max(least, round(math.expm1(min(coordinate, math.log(MAX_QUEUE)))))


def trial_losses(
    name: str,
    build: Callable[[Floats], StepwiseRule],
    fluid: FluidSolution,
    job: Job,
    surcharges: Floats | float = 0.0,
) -> Losses:
    """The loss at each of some points, all on the same random numbers."""
    # One job may tune on several markets, and must not take one's trials for another's.
    name += f" {digest(fluid.rates, fluid.duals, fluid.slack, fluid.waiting_costs)}"
    trials = Trials(name, build, np.zeros(len(fluid.rates), np.int64), job, surcharges)
    ticks = max(_TRIAL_TICKS * job.effort, least_ticks(fluid) * min(job.effort, 1))
    return lambda points: trials.losses(points, ticks, [0] * len(points))[:, 0]


def least_loss(measure: Losses, points: Sequence[Floats]) -> Floats:
    """The point that loses least."""
    return points[int(measure(points).argmin()) if len(points) > 1 else 0]


def pattern_search(measure: Losses, start: Floats, free: Sequence[int], job: Job) -> Floats:
    """A pattern search over the `free` coordinates. The first is a log queue length."""
    best = start.copy()
    step = _FIRST_STEP
    for _ in range(_MOST_MOVES if free else 0):
        here = queue_length(best[0], 0)
        lengths = (
            min(queue_length(best[0] - step, 0), here - 1),
            here,
            max(queue_length(best[0] + step, 0), here + 1),
        )
        axes = [
            [math.log1p(length) for length in lengths if length >= 0] if 0 in free else best[:1],
            *([value - step, value, value + step] if 1 in free else [value] for value in best[1:]),
        ]
        points = [np.round(point, 12) for point in itertools.product(*axes)]
        losses = measure(points)
        best[0] = math.log1p(here)
        centre = int(np.argmin([np.abs(point - best).sum() for point in points]))
        if losses.min() < losses[centre] * (1 - 1e-9):
            best = points[int(losses.argmin())]
        else:
            step /= 2
        if step < _LAST_STEP or job.deadline.status:
            break
    return best
