"""The same policy about another fluid solution: its response to queues, at another price level."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from adp.markets.policies.policy import Part, Policy
from adp.markets.policies.rules.listed import ListedRule
from adp.markets.policies.rules.neighbourhood import NeighbourhoodRule
from adp.markets.policies.rules.rule import Rule
from adp.markets.policies.rules.stepwise import StepwiseRule
from adp.models.arrays import Floats
from adp.models.bases.sets import Sets
from adp.models.limits import MAX_QUEUE
from adp.models.market.fluid_solution import FluidSolution
from adp.models.market.scales import sensitivities

#: A set whose planned stock exceeds this share of its window answers a deviation more gently.
_STOCK_A_WINDOW = 0.5
#: Outside these multiples of the mean, a volume no longer changes the shape of a rule.
_VOLUMES = (0.1, 100.0)
#: The smoothing width, as a share of a rule's reach: a twentieth of its price scale.
_SMOOTHING_WIDTH = 1 / 60


def about(policy: Policy, fluid: FluidSolution) -> Policy:
    """The policy about `fluid`, a solution for the same types and links at other volumes."""
    parts = [Part(p.types, _about(p.rule, fluid.part(p.types))) for p in policy.parts]
    return replace(policy, fluid=fluid, parts=tuple(parts))


def rebased(policy: Policy, fluid: FluidSolution) -> Policy:
    """`about`, with a fitted rule's prices moved as the smoothed duals move."""
    from adp.markets.schedules.smoothing import smoothing_shift

    moved = about(policy, fluid)
    parts = []
    for part, old in zip(moved.parts, policy.parts, strict=True):
        # Only a function of each type's own queue keeps a linear weight from hoarding pairs.
        if isinstance(rule := part.rule, NeighbourhoodRule) and (np.diff(rule.starts) == 1).any():
            width = _SMOOTHING_WIDTH * float(rule.reach.min())
            change = smoothing_shift(rule.fluid, width) - smoothing_shift(old.rule.fluid, width)
            rule = replace(rule, linear_weights=rule.linear_weights + change)
        parts.append(Part(part.types, rule))
    return replace(moved, parts=tuple(parts))


def resize(policy: Policy, fluid: FluidSolution, volumes: Floats) -> Policy:
    """`rebased`, for markets `volumes` times as busy.

    A set that is v times as busy has v^(1/3) times the queues, and v^(−1/3) times the price scale.
    """
    parts = []
    for part in policy.parts:
        if isinstance(rule := part.rule, NeighbourhoodRule):
            weights = sensitivities(rule.fluid)
            own = np.clip(volumes[part.types], *_VOLUMES)
            factors = np.cbrt(_by_set(rule, weights * own) / _by_set(rule, weights))
            rule = replace(rule, increments=rule.increments / factors[rule.sets.owners])
            rule = replace(_widen(rule, factors), linear_weights=rule.linear_weights / np.cbrt(own))
        parts.append(Part(part.types, rule))
    return rebased(replace(policy, parts=tuple(parts)), fluid)


def steer(policy: Policy, duals: Floats, stocks: Floats) -> Policy:
    """The policy with these marginal values, which it takes to hold when `stocks` are waiting."""
    parts = []
    for part in policy.parts:
        rule = _about(part.rule, replace(part.rule.fluid, duals=duals[part.types]))
        if isinstance(rule, NeighbourhoodRule):
            rule = _centre(rule, stocks[part.types])
        parts.append(Part(part.types, rule))
    return replace(policy, fluid=replace(policy.fluid, duals=duals), parts=tuple(parts))


def _about(rule: Rule, fluid: FluidSolution) -> Rule:
    if isinstance(rule, StepwiseRule):
        return replace(rule, fluid=fluid, rates=_rescale(rule.rates.T, rule.fluid, fluid).T.copy())
    if isinstance(rule, ListedRule):
        return replace(rule, fluid=fluid, rates=_rescale(rule.rates, rule.fluid, fluid))
    # Every other rule holds a bias less d·q, which needs only the new d.
    return replace(rule, fluid=fluid)


def _rescale(rates: Floats, old: FluidSolution, new: FluidSolution) -> Floats:
    """Rows of rates in the same proportion to the fluid ones. Idle types follow the rest."""
    usual = rates.sum(axis=1, keepdims=True) / old.rates.sum() * np.ones(len(old.rates))
    shares = np.divide(rates, old.rates, out=usual, where=old.rates > 0)
    return np.asarray(np.minimum(shares * new.rates, new.market.max_rates))


def _centre(rule: NeighbourhoodRule, stocks: Floats) -> NeighbourhoodRule:
    """Each f_S(z) becomes λ·f_S((z − c) / λ), where c is the stock's imbalance in S.

    While much is stored, a few units more hardly change what one is worth, so λ grows with c.
    """
    centres = np.rint(_by_set(rule, stocks * rule.fluid.market.sides)).astype(np.int64)
    windows = np.maximum(-rule.lows, rule.highs)
    rule = _widen(rule, np.maximum(np.abs(centres) / (_STOCK_A_WINDOW * windows), 1.0))
    cap = rule.fluid.market.queue_cap or MAX_QUEUE
    closing = np.minimum(rule.closing + np.rint(2 * stocks).astype(np.int64), cap)
    return replace(rule, lows=rule.lows + centres, highs=rule.highs + centres, closing=closing)


def _by_set(rule: NeighbourhoodRule, values: Floats) -> Floats:
    return np.asarray(np.add.reduceat(values[rule.members], rule.starts[:-1]))


def _widen(rule: NeighbourhoodRule, factors: Floats) -> NeighbourhoodRule:
    """The rule whose sets reach the same increments at `factors` times the imbalance."""
    if (factors == 1).all():
        return rule
    old = rule.sets
    lows = np.floor((old.lows + 1) * factors).astype(np.int64) - 1
    new = Sets(old.starts, old.members, lows, np.ceil(old.highs * factors).astype(np.int64))
    sets = new.owners
    imbalances = np.clip(
        (new.imbalances + 0.5) / factors[sets] - 0.5, old.lows[sets], old.highs[sets]
    )
    places = imbalances + (old.firsts[:-1] - old.lows)[sets]
    increments = np.interp(places, np.arange(len(rule.increments)), rule.increments)
    return replace(rule, lows=new.lows, highs=new.highs, increments=increments)
