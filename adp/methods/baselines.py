"""The paper's policies, with whatever parameters are left out tuned."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from adp.models.arrays import Floats, Ints
from adp.models.errors import InputError, check_choice
from adp.models.limits import MAX_QUEUE
from adp.models.market.fluid_solution import FluidSolution
from adp.models.market.graph import groups
from adp.models.market.scales import scales, sensitivities
from adp.policies.policy import Part, Policy
from adp.policies.rules.rule import UNBOUNDED
from adp.policies.rules.stepwise import MATCHINGS, StepwiseRule
from adp.runtime.job import Job
from adp.simulation.replication import least_ticks
from adp.simulation.trials import Trials

PerType = float | Sequence[float] | Floats | Ints

_TRIAL_TICKS = 6e6
_MOST_MOVES = 40


def fluid_policy(
    fluid: FluidSolution, job: Job, buffer: PerType | None = None, matching: str = "max-weight"
) -> Policy:
    """Fluid prices, with each type closed while its queue stands at the buffer (8)."""
    given = _per_type("buffer", buffer, fluid, whole=True)
    check_choice("matching", matching, MATCHINGS)
    types = fluid.trading
    if len(types) == 0:
        return Policy(fluid, (), "fluid", {"matching": matching})
    build = _Buffered(fluid.part(types), matching, None if given is None else given[types])
    point = np.zeros(1)
    if given is None:
        # The closed form for one link, loss ≈ value / 2Q + s·Q / 2, sets the start.
        part = build.fluid
        holding = max(float(part.market.holding_costs.sum()), 1e-300)
        start = min(math.sqrt(np.abs(part.values).sum() / holding), part.market.queue_cap or 1e7)
        point = _search(f"fluid {matching}", build, [math.log1p(start)], build.fluid, job)
    shown = _whole(point[0], 1) if given is None else np.asarray(buffer).tolist()
    return Policy(
        fluid, (Part(types, build(point)),), "fluid", {"buffer": shown, "matching": matching}
    )


def two_price_policy(
    fluid: FluidSolution,
    job: Job,
    threshold: PerType | None = None,
    cut: PerType | None = None,
    matching: str = "modified",
) -> Policy:
    """Fluid prices, with each type's rate cut while its queue exceeds the threshold (10, 11).

    A cut that is left out is θ·x^(2/3) for a type with fluid rate x, with θ tuned.
    """
    given = (_per_type("threshold", threshold, fluid, whole=True), _per_type("cut", cut, fluid))
    check_choice("matching", matching, MATCHINGS)
    types = fluid.trading
    if len(types) == 0:
        return Policy(fluid, (), "two-price", {"matching": matching})
    part = fluid.part(types)
    thresholds, cuts = (None if values is None else values[types] for values in given)
    build = _TwoPrices(part, matching, thresholds, cuts)
    slopes = sensitivities(part)
    pools = [(pool, scales(part, pool, slopes)) for pool in groups(part.pool_labels)]
    queue = np.median([sizes.queue / len(pool) for pool, sizes in pools for _ in pool])
    theta = np.median(
        [sizes.price * slopes[k] / part.rates[k] ** (2 / 3) for pool, sizes in pools for k in pool]
    )
    # Only the ratio to this θ is searched, so that the unit of time changes nothing.
    build = replace(build, theta=2 * float(theta))
    start = [math.log1p(queue / 2) if threshold is None else None, 0.0 if cut is None else None]
    point = _search(f"two-price {matching}", build, start, part, job)
    parameters: dict[str, Any] = {
        "threshold": _whole(point[0], 0) if threshold is None else np.asarray(threshold).tolist(),
        **(
            {"theta": build.theta * math.exp(point[1])}
            if cut is None
            else {"cut": np.asarray(cut).tolist()}
        ),
        "matching": matching,
    }
    return Policy(fluid, (Part(types, build(point)),), "two-price", parameters)


@dataclass(frozen=True, eq=False)
class _Buffered:
    fluid: FluidSolution
    matching: str
    buffers: Floats | None

    def __call__(self, point: Floats) -> StepwiseRule:
        fluid, size = self.fluid, len(self.fluid.rates)
        buffers = np.full(size, _whole(point[0], 1)) if self.buffers is None else self.buffers
        closing = np.minimum(buffers.astype(np.int64), fluid.market.queue_cap or UNBOUNDED)
        return StepwiseRule(
            fluid, fluid.rates[:, None], np.zeros(size, np.int64), closing, self.matching
        )


@dataclass(frozen=True, eq=False)
class _TwoPrices:
    fluid: FluidSolution
    matching: str
    thresholds: Floats | None
    cuts: Floats | None
    theta: float = 1.0

    def __call__(self, point: Floats) -> StepwiseRule:
        fluid, size = self.fluid, len(self.fluid.rates)
        thresholds = (
            np.full(size, _whole(point[0], 0)) if self.thresholds is None else self.thresholds
        )
        cuts = (
            self.theta * math.exp(point[1]) * fluid.rates ** (2 / 3)
            if self.cuts is None
            else self.cuts
        )
        rates = np.column_stack([fluid.rates, np.maximum(fluid.rates - cuts, 0.0)])
        closing = np.full(size, fluid.market.queue_cap or UNBOUNDED)
        return StepwiseRule(fluid, rates, thresholds.astype(np.int64), closing, self.matching)


def _whole(coordinate: float, least: int) -> int:
    """The queue length that a coordinate of the search stands for."""
    return max(least, round(math.expm1(min(coordinate, math.log(MAX_QUEUE)))))


def _search(
    name: str,
    build: Callable[[Floats], StepwiseRule],
    start: Sequence[float | None],
    fluid: FluidSolution,
    job: Job,
) -> Floats:
    """A pattern search over the coordinates that have a start. The first is a log queue length."""
    free = [at for at, value in enumerate(start) if value is not None]
    trials = Trials(name, build, np.zeros(len(fluid.rates), np.int64), job)
    ticks = max(_TRIAL_TICKS * job.effort, 2 * least_ticks(fluid) * min(job.effort, 1))
    best, step = np.array([value or 0.0 for value in start]), 0.64
    for _ in range(_MOST_MOVES if free else 0):
        here = _whole(best[0], 0)
        lengths = (
            min(_whole(best[0] - step, 0), here - 1),
            here,
            max(_whole(best[0] + step, 0), here + 1),
        )
        axes = [
            [math.log1p(length) for length in lengths if length >= 0] if 0 in free else best[:1],
            *([value - step, value, value + step] if 1 in free else [value] for value in best[1:]),
        ]
        points = [np.round(point, 12) for point in itertools.product(*axes)]
        losses = trials.losses(points, ticks, [0] * len(points))[:, 0]
        best[0] = math.log1p(here)
        centre = int(np.argmin([np.abs(point - best).sum() for point in points]))
        if losses.min() < losses[centre] * (1 - 1e-9):
            best = points[int(losses.argmin())]
        else:
            step /= 2
        if step < 0.03 or job.deadline.status:
            break
    return best


def _per_type(
    name: str, given: PerType | None, fluid: FluidSolution, whole: bool = False
) -> Floats | None:
    if given is None:
        return None
    size = len(fluid.rates)
    try:
        values = np.broadcast_to(np.asarray(given, np.float64), size)
    except (ValueError, TypeError, OverflowError):
        raise InputError(f"{name}: give one number, or {size} of them (servers first).") from None
    valid = (values >= 0) & np.isfinite(values)
    if not (valid & (values <= MAX_QUEUE) & (values == np.rint(values)) if whole else valid).all():
        wanted = f"a whole number from 0 to {MAX_QUEUE:,}" if whole else "a number, 0 or more"
        raise InputError(f"{name} is {np.asarray(given).tolist()}. Give {wanted}.")
    return values
