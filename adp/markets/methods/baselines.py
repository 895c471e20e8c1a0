"""The policies to compare with: the paper's, and today's prices. What is left out is tuned."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from adp.errors import InputError, check_choice
from adp.files.stored.document import digest
from adp.markets.policies.policy import Part, Policy
from adp.markets.policies.rules.rule import UNBOUNDED
from adp.markets.policies.rules.stepwise import MATCHINGS, NEAREST, StepwiseRule
from adp.markets.simulator.replication import least_ticks
from adp.markets.simulator.trials import Trials
from adp.models.arrays import Flags, Floats, Ints
from adp.models.limits import MAX_QUEUE
from adp.models.market.fluid_solution import TIGHT, FluidSolution
from adp.models.market.graph import groups
from adp.models.market.scales import scales, sensitivities
from adp.runtime.job import Job

PerType = float | Sequence[float] | Floats | Ints
Losses = Callable[[Sequence[Floats]], Floats]

_TRIAL_TICKS = 1.5e6
_MOST_MOVES = 40
#: The limits on a link's slack that are tried, as shares of a typical price.
_SLACK_SHARES = np.append(TIGHT, 2.0 ** np.arange(-8, 1))
#: Past this share of the fluid value lost, types with these shares of the volume are tried shut.
_THIN, _SHUT_SHARES = 0.5, np.array([0.02, 0.05, 0.1, 0.2, 0.35, 0.5, 0.7, 0.85])


def fluid_policy(
    fluid: FluidSolution, job: Job, buffer: PerType | None = None, matching: str = "max-weight"
) -> Policy:
    """Fluid prices, with each type closed while its queue stands at the buffer (8)."""
    given = _per_type("buffer", buffer, fluid, whole=True)
    check_choice("matching", matching, MATCHINGS)
    types = fluid.trading
    if len(types) == 0:
        return Policy(fluid, (), "fluid", {"matching": matching})
    part = fluid.part(types)
    build = _Buffered(part, _static_rates(part, job), matching)
    if given is None:
        return _tuned("fluid", fluid, build, job)
    rule = replace(build, buffers=given[types])(np.zeros(2))
    in_force = np.minimum(np.asarray(buffer), fluid.market.queue_cap or MAX_QUEUE)
    shown = {"buffer": in_force.tolist(), "matching": matching}
    return Policy(fluid, (Part(types, rule),), "fluid", shown)


def static_policy(fluid: FluidSolution, job: Job) -> Policy:
    """Fluid prices at their best: with a tuned buffer, and only the links and types that pay."""
    if len(fluid.trading) == 0:
        return Policy(fluid, (), "fluid", {"matching": "max-weight"})
    part = fluid.part(fluid.trading)
    build = _Buffered(part, _static_rates(part, job), "max-weight", _slack_limits(part))
    return _thinned(_tuned("fluid", fluid, build, job), job)


def todays_policy(fluid: FluidSolution, job: Job) -> Policy | None:
    """Today's prices, or the nearest that may be posted. None if no curve names one.

    Nobody is turned away, except from a queue that nobody leaves, which gets a tuned buffer. In a
    market that was built from a log the nearest partner is matched, and in any other the links in
    use are tuned. A type whose curve names no price of today has its fluid price. Judge the policy
    by its cash profit, since the model undoes the fluid price for one who leaves, not today's.
    """
    if np.isnan(fluid.market.todays_prices).all():
        return None
    if len(fluid.trading) == 0:
        return Policy(fluid, (), "today", {"matching": "max-weight"})
    part = fluid.part(fluid.trading)
    build = _Buffered(part, _todays_rates(part), NEAREST, spares_impatient=True)
    if not fluid.market.observed:
        build = replace(build, matching="max-weight", most_slacks=_slack_limits(part))
    return _tuned("today", fluid, build, job)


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
    start = np.array([math.log1p(queue / 2) if threshold is None else 0.0, 0.0])
    free = [at for at, values in enumerate(given) if values is None]
    point = _search(_trials(f"two-price {matching}", build, part, job), start, free, job)
    parameters: dict[str, Any] = {
        "threshold": _whole(point[0], 0) if threshold is None else np.asarray(threshold).tolist(),
        **(
            {"theta": build.theta * math.exp(point[1])}
            if cut is None
            else {"cut": np.asarray(cut).tolist()}
        ),
        "matching": matching,
    }
    policy = Policy(fluid, (Part(types, build(point)),), "two-price", parameters)
    return _thinned(policy, job) if len(free) == 2 else policy


def _todays_rates(fluid: FluidSolution) -> Floats:
    market = fluid.market
    prices = np.clip(market.todays_prices, market.min_prices, market.max_prices)
    for k, listed in enumerate(market.price_lists):
        if listed:
            prices[k] = listed[np.abs(np.array(listed) - prices[k]).argmin()]
    return np.where(np.isnan(market.todays_prices), fluid.rates, market.curves.rate_at(prices))


def _static_rates(fluid: FluidSolution, job: Job) -> Floats:
    """The fluid rates. Those between two listed ones are rounded the way that loses least."""
    below, above = fluid.market.curves.nearest_rates(fluid.rates)
    if (below == above).all():
        return fluid.rates
    nearest = np.where(fluid.rates - below < above - fluid.rates, below, above)
    # The fluid rates themselves stand for posting the price above, and admitting only a share.
    build = _Rounded(fluid, np.array([fluid.rates, nearest, below, above]))
    points = [
        np.array([length, rounding])
        for rounding in range(len(build.rates))
        for length in _log_buffers(fluid)
    ]
    return np.asarray(build.rates[int(_least(_trials("rounded", build, fluid, job), points)[1])])


def _slack_limits(fluid: FluidSolution) -> Floats:
    """The limits on a link's slack to try. Of those that allow the same links, the widest."""
    limits = np.append(fluid.price_unit * _SLACK_SHARES, np.inf)
    counts = np.searchsorted(np.sort(np.where(fluid.essential, 0.0, fluid.slack)), limits, "right")
    return limits[np.diff(counts, append=-1) != 0]


def _first_log_buffer(fluid: FluidSolution) -> float:
    """The best buffer Q by the closed form for one link, loss ≈ value / 2Q + s·Q / 2."""
    holding = max(float(fluid.waiting_costs.sum()), 1e-300)
    buffer = math.sqrt(np.abs(fluid.values).sum() / holding)
    return math.log1p(min(buffer, fluid.market.queue_cap or 1e7))


def _log_buffers(fluid: FluidSolution) -> Floats:
    """Buffers from 1 to somewhat past that one, each about twice the last."""
    return np.arange(0.7, _first_log_buffer(fluid) + 1.4, 0.7)


def _thinned(policy: Policy, job: Job) -> Policy:
    """A tuned policy with its thinnest types shut, where their waiting costs more than they bring.

    Shutting all is tried too, so the policy does not lose money.
    """
    for part in policy.parts:
        rule, fluid = cast(StepwiseRule, part.rule), part.rule.fluid
        worths = rule.ceilings / np.maximum(fluid.waiting_costs, 1e-300)
        order = np.argsort(worths)
        volumes = np.cumsum(rule.ceilings[order])
        cuts = np.unique(worths[order[np.searchsorted(volumes, _SHUT_SHARES * volumes[-1])]])
        build = _Thinned(rule, worths, np.array([0.0, *cuts, np.inf]))
        measure = _trials(f"{policy.name} thinned", build, fluid, job, _surges(rule))
        points = list(np.arange(len(build.cuts), dtype=np.float64)[:, None])
        if measure(points[:1])[0] > _THIN * fluid.value and (best := _least(measure, points))[0]:
            shut = {"shut_types": int((build(best).closing == 0).sum())}
            return Policy(
                policy.fluid,
                (Part(part.types, build(best)),),
                policy.name,
                {**policy.parameters, **shut},
            )
    return policy


def _surges(rule: StepwiseRule) -> Floats:
    """What a waiting unit's leaving costs in cash beyond the model, if all have one price."""
    fluid, market = rule.fluid, rule.fluid.market
    surges = market.sides * (market.curves.price(rule.ceilings) - fluid.undone_prices)
    return np.asarray(market.leaving_rates * np.nan_to_num(surges))


def _tuned(name: str, whole: FluidSolution, build: _Buffered, job: Job) -> Policy:
    """Tune the limit on slack and the buffer by turns."""
    fluid, market = build.fluid, build.fluid.market
    point = np.array([_first_log_buffer(fluid), 0.0])
    free = [0] if build.buffered.any() else []
    measure = _trials(
        f"{name} {build.matching} {len(build.most_slacks)}",
        build,
        fluid,
        job,
        _surges(build(point)),
    )
    if free and (market.is_impatient or (build.rates != fluid.rates).any()):
        # The closed form may be far off here, where the loss is flat or one side always waits.
        point = _least(measure, [np.array([length, 0.0]) for length in _log_buffers(fluid)])
    point = _search(measure, point, free, job)
    if rungs := range(1, len(build.most_slacks)):
        # More links want a shorter buffer, so the best wider limit gets a search of its own.
        wider = _search(
            measure, _least(measure, [np.array([point[0], n]) for n in rungs]), free, job
        )
        point = _least(measure, [point, *(np.array([wider[0], n]) for n in rungs)])
    rule = build(point)
    shown: dict[str, Any] = {"buffer": int(rule.closing[build.buffered].max())} if free else {}
    shown["matching"] = build.matching
    shown |= {"most_slack": rule.most_slack} if rule.most_slack < math.inf else {}
    return Policy(whole, (Part(whole.trading, rule),), name, shown)


@dataclass(frozen=True, eq=False)
class _Thinned:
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
class _Buffered:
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
        fluid, size, most_slack = self.fluid, len(self.rates), self.most_slacks[int(point[1])]
        buffers = np.full(size, _whole(point[0], 1)) if self.buffers is None else self.buffers
        closing = np.where(self.buffered, buffers.astype(np.int64), UNBOUNDED)
        closing = np.minimum(closing, fluid.market.queue_cap or UNBOUNDED)
        rates = self.rates[:, None]
        return StepwiseRule(fluid, rates, 0 * closing, closing, self.matching, float(most_slack))


@dataclass(frozen=True, eq=False)
class _Rounded:
    """A point is a log buffer, and the row of `rates` to use."""

    fluid: FluidSolution
    rates: Floats

    def __call__(self, point: Floats) -> StepwiseRule:
        build = _Buffered(self.fluid, self.rates[int(point[1])], "modified")
        return build(np.array([point[0], 0.0]))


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


def _whole(coordinate: float, least: int) -> int:
    """The queue length that a coordinate of the search stands for."""
    return max(least, round(math.expm1(min(coordinate, math.log(MAX_QUEUE)))))


def _trials(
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


def _least(measure: Losses, points: Sequence[Floats]) -> Floats:
    return points[int(measure(points).argmin()) if len(points) > 1 else 0]


def _search(measure: Losses, start: Floats, free: Sequence[int], job: Job) -> Floats:
    """A pattern search over the `free` coordinates. The first is a log queue length."""
    best, step = start.copy(), 0.64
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
        losses = measure(points)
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
