"""Cheap changes to a policy that help it to meet goals, beside a move of its price level."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from adp.markets.policies.policy import Part, Policy
from adp.markets.policies.rules.neighbourhood import NeighbourhoodRule
from adp.markets.policies.rules.rule import UNBOUNDED, Rule
from adp.markets.policies.rules.stepwise import StepwiseRule
from adp.markets.policies.rules.tabular import TabularRule
from adp.models.dynamics.states import all_states
from adp.models.limits import MAX_QUEUE
from adp.models.market.fluid_solution import FluidSolution
from adp.models.market.graph import groups
from adp.models.market.market import CUSTOMER, SIDE_NAMES
from adp.models.market.scales import scales, sensitivities

#: A policy leans back at most as if waiting cost this share of what it was fitted for.
_LEAST_COST_RATIO = 0.1
#: Where waiting is free, it counts as costing this share of a typical price in `max_wait`.
_LEAST_COST = 1e-3


def cost_of_waiting(fluid: FluidSolution) -> float:
    """What a waiting customer typically loses in a unit of time. It is positive."""
    weights = np.maximum(fluid.rates, 1e-300) * (fluid.market.sides == CUSTOMER)
    least = _LEAST_COST * fluid.price_unit / (fluid.market.max_wait or 1.0)
    return max(float(np.average(np.nan_to_num(fluid.waiting_costs), weights=weights)), least)


def lean(policy: Any, extra: float) -> Any:
    """The policy, changed about as a new fit would if a waiting customer cost `extra` more.

    Customers become worth less and servers more: by a pool's price scale for each factor e.
    """
    if not (extra and policy.fluid.flows.any()):
        return policy
    fluid = policy.fluid.part(policy.fluid.trading)
    slopes = sensitivities(fluid)
    pools = groups(fluid.pool_labels)
    prices = [scales(fluid, pool, slopes).price for pool in pools]
    price_scale = np.average(prices, weights=[fluid.rates[pool].sum() for pool in pools])
    ratio = max(1 + extra / cost_of_waiting(fluid), _LEAST_COST_RATIO)
    return _with_rules(policy, partial(_lean_rule, float(price_scale) * math.log(ratio)))


def lengthen_queues(policy: Any, sides: list[int], factor: int) -> Any:
    """A baseline whose thresholds and buffers are so many times as long on these sides."""
    if factor == 1:
        return policy
    shown = {**policy.parameters, **{f"{SIDE_NAMES[side]}_queue_factor": factor for side in sides}}
    return replace(_with_rules(policy, partial(_lengthen_rule, sides, factor)), parameters=shown)


def _with_rules(policy: Any, change: Callable[[Any], Rule]) -> Any:
    if not isinstance(policy, Policy):
        return replace(policy, stages=tuple(_with_rules(stage, change) for stage in policy.stages))
    parts = [Part(part.types, change(part.rule)) for part in policy.parts]
    return replace(policy, parts=tuple(parts))


def _lean_rule(amount: float, rule: Rule) -> Rule:
    """The rule whose bias has `amount` less for each customer, and as much more for each server."""
    market = rule.fluid.market
    weights = -amount * market.sides
    if isinstance(rule, NeighbourhoodRule):
        return replace(rule, linear_weights=rule.linear_weights + weights)
    if isinstance(rule, TabularRule):
        return replace(rule, values=rule.values + all_states(market, rule.cap).queues @ weights)
    if isinstance(rule, StepwiseRule):
        changes = weights * sensitivities(rule.fluid) / np.maximum(rule.fluid.rates, 1e-300)
        rates = rule.rates * np.exp(np.minimum(changes, 1))[:, None]
        return replace(rule, rates=np.minimum(rates, market.max_rates[:, None]))
    return rule


def _lengthen_rule(sides: list[int], factor: int, rule: StepwiseRule) -> Rule:
    market = rule.fluid.market
    factors = np.where(np.isin(market.sides, sides), factor, 1)
    most = market.queue_cap or MAX_QUEUE
    closing = np.minimum(np.minimum(rule.closing, most) * factors, most)
    return replace(
        rule,
        thresholds=np.minimum((rule.thresholds + 1) * factors - 1, most),
        closing=np.where(rule.closing == UNBOUNDED, UNBOUNDED, closing),
    )
