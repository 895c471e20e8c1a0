"""The best rates and matches in sampled states, by the steps of the rule that will serve them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from adp.markets.policies.rules.neighbourhood import (
    JOIN,
    LEAVE,
    NeighbourhoodArrays,
    NeighbourhoodRule,
    change,
    decide,
    moved,
    priced,
)
from adp.markets.policies.rules.rule import NO_LINK, Memory
from adp.models.arrays import Floats, Ints
from adp.models.compiled import inline, kernel
from adp.models.dynamics.events import market_events, per_unit

States = NDArray[np.int32]

_ENTRIES_AT_ONCE = 50_000


class SampledActions(NamedTuple):
    """By state and type: the rates of joining and of leaving, and the rate of loss."""

    rates: Floats
    losses: Floats


def bias_changes(rule: NeighbourhoodRule, states: States) -> Floats:
    """By state and type, what joining and leaving add to the bias. 0 where nobody can leave."""
    changes = np.zeros((*states.shape, 2))
    _changes(rule.arrays, np.zeros(rule.memory_size, np.int32), states, changes)
    return changes


def best_actions(rule: NeighbourhoodRule, states: States, changes: Floats) -> SampledActions:
    """What the rule would do if its bias changed by `changes`."""
    fluid = rule.fluid
    arrays = rule.arrays
    bare = arrays._replace(constants=arrays.constants.copy(), spans=np.zeros_like(arrays.spans))
    leaving, rewards = per_unit(market_events(fluid))
    rates = np.zeros(changes.shape)
    losses = states * (fluid.market.holding_costs - rewards)
    rates[..., LEAVE] = states * leaving
    scratch = np.zeros(states.shape[1], np.int64), np.zeros(0, np.int32)
    _actions(bare, *scratch, fluid.slack, states, changes, rates, losses)
    return SampledActions(rates, losses)


def mean_loss_rate(rule: NeighbourhoodRule, states: States) -> float:
    """The mean of −T over some states: the rate of loss, less the drift of the rule's bias."""
    total = 0.0
    step = max(_ENTRIES_AT_ONCE // states.shape[1], 1)
    for first in range(0, len(states), step):
        some = states[first : first + step]
        changes = bias_changes(rule, some)
        rates, losses = best_actions(rule, some, changes)
        total += losses.sum() - np.einsum("skm,skm->", rates, changes)
    return float(total / len(states))


class SampledStates:
    """Some states, with the changes of every feature in them. It is the tail oracle's `Greedy`."""

    def __init__(self, rule: NeighbourhoodRule, features: Sequence[Floats], states: States) -> None:
        """`features` holds a table of increments for each weight. `rule` gives all the rest."""
        self._rule = rule
        self._states = states
        self._changes = np.zeros((len(features), *states.shape, 2))
        level = replace(rule, linear_weights=0 * rule.linear_weights)
        for changes, increments in zip(self._changes, features, strict=True):
            changes[:] = bias_changes(replace(level, increments=increments), states)

    def __call__(self, weights: Floats) -> tuple[Floats, Callable[[Ints], Floats]]:
        changes = np.tensordot(weights, self._changes, 1)
        rates, losses = best_actions(self._rule, self._states, changes)
        gains = np.einsum("skm,skm->s", rates, changes) - losses.sum(axis=1)

        def mean_drift(chosen: Ints) -> Floats:
            shares = np.bincount(chosen, minlength=len(gains)) / len(chosen)
            return np.tensordot(self._changes, rates * shares[:, None, None], 3)

        return gains, mean_drift


_moved = inline(moved)


@kernel
def _changes(rule: NeighbourhoodArrays, memory: Memory, states: States, changes: Floats) -> None:
    for row in range(len(states)):
        for k in range(states.shape[1]):
            step = states[row, k] - (states[row - 1, k] if row else 0)
            if step:
                _moved(rule, memory, k, step)
        for k in range(states.shape[1]):
            changes[row, k, JOIN] = change(rule, memory, k, JOIN)
            if states[row, k] > 0:
                changes[row, k, LEAVE] = change(rule, memory, k, LEAVE)


@kernel
def _actions(
    rule: NeighbourhoodArrays,
    queues: Ints,
    memory: Memory,
    slack: Floats,
    states: States,
    changes: Floats,
    rates: Floats,
    losses: Floats,
) -> None:
    for row in range(len(states)):
        for k in range(len(queues)):
            queues[k] = states[row, k]
            rule.constants[k, JOIN] = changes[row, k, JOIN]
            rule.constants[k, LEAVE] = changes[row, k, LEAVE]
        for k in range(len(queues)):
            worth, link, partner = decide(rule, memory, queues, k)
            rate, revenue_loss = priced(rule, queues, k, worth)
            losses[row, k] += revenue_loss
            if link == NO_LINK:
                rates[row, k, JOIN] += rate
            else:
                rates[row, partner, LEAVE] += rate
                losses[row, k] += rate * slack[link]
