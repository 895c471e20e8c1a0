"""The policies to compare with: the paper's, and today's prices. What is left out is tuned."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np

from adp.errors import InputError, check_choice
from adp.markets.methods.baseline_tuning import (
    BufferedRules,
    RoundedRules,
    ThinnedRules,
    TwoPriceRules,
    least_loss,
    pattern_search,
    queue_length,
    trial_losses,
)
from adp.markets.policies.policy import Part, Policy
from adp.markets.policies.rules.stepwise import MATCHINGS, NEAREST, StepwiseRule
from adp.models.arrays import Floats, Ints
from adp.models.limits import MAX_QUEUE
from adp.models.market.fluid_solution import TIGHT, FluidSolution
from adp.models.market.graph import groups
from adp.models.market.scales import scales, sensitivities
from adp.runtime.job import Job

PerType = float | Sequence[float] | Floats | Ints

#: The limits on a link's slack that are tried, as shares of a typical price.
_SLACK_SHARES = np.append(TIGHT, 2.0 ** np.arange(-8, 1))
#: Past this share of the fluid value lost, types with these shares of the volume are tried shut.
_THIN = 0.5
_SHUT_SHARES = np.array([0.02, 0.05, 0.1, 0.2, 0.35, 0.5, 0.7, 0.85])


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
    build = BufferedRules(part, _static_rates(part, job), matching)
    if given is None:
        return _tune_buffer("fluid", fluid, build, job)
    rule = replace(build, buffers=given[types])(np.zeros(2))
    in_force = np.minimum(np.asarray(buffer), fluid.market.queue_cap or MAX_QUEUE)
    shown = {"buffer": in_force.tolist(), "matching": matching}
    return Policy(fluid, (Part(types, rule),), "fluid", shown)


def static_policy(fluid: FluidSolution, job: Job) -> Policy:
    """Fluid prices at their best: with a tuned buffer, and only the links and types that pay."""
    if len(fluid.trading) == 0:
        return Policy(fluid, (), "fluid", {"matching": "max-weight"})
    part = fluid.part(fluid.trading)
    build = BufferedRules(part, _static_rates(part, job), "max-weight", _slack_limits(part))
    return _shut_thin_types(_tune_buffer("fluid", fluid, build, job), job)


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
    build = BufferedRules(part, _todays_rates(part), NEAREST, spares_impatient=True)
    if not fluid.market.observed:
        build = replace(build, matching="max-weight", most_slacks=_slack_limits(part))
    return _tune_buffer("today", fluid, build, job)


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
    build = TwoPriceRules(part, matching, thresholds, cuts)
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
    point = pattern_search(
        trial_losses(f"two-price {matching}", build, part, job), start, free, job
    )
    parameters: dict[str, Any] = {
        "threshold": queue_length(point[0], 0)
        if threshold is None
        else np.asarray(threshold).tolist(),
        **(
            {"theta": build.theta * math.exp(point[1])}
            if cut is None
            else {"cut": np.asarray(cut).tolist()}
        ),
        "matching": matching,
    }
    policy = Policy(fluid, (Part(types, build(point)),), "two-price", parameters)
    return _shut_thin_types(policy, job) if len(free) == 2 else policy


def _todays_rates(fluid: FluidSolution) -> Floats:
    market = fluid.market
    prices = np.clip(market.todays_prices, market.min_prices, market.max_prices)
    for k, listed in enumerate(market.price_lists):
        if listed:
            prices[k] = listed[np.abs(np.array(listed) - prices[k]).argmin()]
    return np.where(np.isnan(market.todays_prices), fluid.rates, market.curves.rate_at(prices))


def _static_rates(fluid: FluidSolution, job: Job) -> Floats:
    """The fluid rates. With lists of prices, the best way to round them, or else today's."""
    if not fluid.market.has_price_lists:
        return fluid.rates
    below, above = fluid.market.curves.nearest_rates(fluid.rates)
    nearest = np.where(fluid.rates - below < above - fluid.rates, below, above)
    # The fluid rates themselves stand for posting the price above, and admitting only a share.
    options = [fluid.rates, nearest, below, above, _todays_rates(fluid)]
    build = RoundedRules(fluid, np.unique(options, axis=0))
    points = [
        np.array([length, rounding])
        for rounding in range(len(build.rates))
        for length in _log_buffers(fluid)
    ]
    return np.asarray(
        build.rates[int(least_loss(trial_losses("rounded", build, fluid, job), points)[1])]
    )


def _slack_limits(fluid: FluidSolution) -> Floats:
    """The limits on a link's slack to try. Of those that allow the same links, the widest."""
    limits = np.append(fluid.price_unit * _SLACK_SHARES, np.inf)
    counts = np.searchsorted(np.sort(np.where(fluid.essential, 0.0, fluid.slack)), limits, "right")
    return np.asarray(limits[np.diff(counts, append=-1) != 0])


def _first_log_buffer(fluid: FluidSolution) -> float:
    """The best buffer Q by the closed form for one link, loss ≈ value / 2Q + s·Q / 2."""
    holding = max(float(fluid.waiting_costs.sum()), 1e-300)
    buffer = math.sqrt(np.abs(fluid.values).sum() / holding)
    return math.log1p(min(buffer, fluid.market.queue_cap or 1e7))


def _log_buffers(fluid: FluidSolution) -> Floats:
    """Buffers from 1 to somewhat past that one, each about twice the last."""
    return np.arange(0.7, _first_log_buffer(fluid) + 1.4, 0.7)


def _shut_thin_types(policy: Policy, job: Job) -> Policy:
    """A tuned policy with its thinnest types shut, where their waiting costs more than they bring.

    Shutting all is tried too, so the policy does not lose money.
    """
    for part in policy.parts:
        rule = cast(StepwiseRule, part.rule)
        fluid = part.rule.fluid
        worths = rule.ceilings / np.maximum(fluid.waiting_costs, 1e-300)
        order = np.argsort(worths)
        volumes = np.cumsum(rule.ceilings[order])
        cuts = np.unique(worths[order[np.searchsorted(volumes, _SHUT_SHARES * volumes[-1])]])
        build = ThinnedRules(rule, worths, np.array([0.0, *cuts, np.inf]))
        measure = trial_losses(f"{policy.name} thinned", build, fluid, job, _surges(rule))
        points = list(np.arange(len(build.cuts), dtype=np.float64)[:, None])
        if (
            measure(points[:1])[0] > _THIN * fluid.value
            and (best := least_loss(measure, points))[0]
        ):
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
    fluid = rule.fluid
    market = rule.fluid.market
    surges = market.sides * (market.curves.price(rule.ceilings) - fluid.undone_prices)
    return np.asarray(market.leaving_rates * np.nan_to_num(surges))


def _tune_buffer(name: str, whole: FluidSolution, build: BufferedRules, job: Job) -> Policy:
    """Tune the limit on slack and the buffer by turns."""
    fluid = build.fluid
    market = build.fluid.market
    point = np.array([_first_log_buffer(fluid), 0.0])
    free = [0] if build.buffered.any() else []
    measure = trial_losses(
        f"{name} {build.matching} {len(build.most_slacks)}",
        build,
        fluid,
        job,
        _surges(build(point)),
    )
    if free and (market.is_impatient or (build.rates != fluid.rates).any()):
        # The closed form may be far off here, where the loss is flat or one side always waits.
        point = least_loss(measure, [np.array([length, 0.0]) for length in _log_buffers(fluid)])
    point = pattern_search(measure, point, free, job)
    if rungs := range(1, len(build.most_slacks)):
        # More links want a shorter buffer, so the best wider limit gets a search of its own.
        wider = pattern_search(
            measure, least_loss(measure, [np.array([point[0], n]) for n in rungs]), free, job
        )
        point = least_loss(measure, [point, *(np.array([wider[0], n]) for n in rungs)])
    rule = build(point)
    shown: dict[str, Any] = {"buffer": int(rule.closing[build.buffered].max())} if free else {}
    shown["matching"] = build.matching
    shown |= {"most_slack": rule.most_slack} if rule.most_slack < math.inf else {}
    return Policy(whole, (Part(whole.trading, rule),), name, shown)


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
