"""Between a rule, the positions of its actions that the operator knows, and a table of them."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from adp.mdp.model.rules import ModelRule, TableRule
from adp.mdp.model.store import Store
from adp.models.arrays import Ints
from adp.runtime.workers import Workers


def positions_of(rule: ModelRule, store: Store, workers: Workers) -> Ints:
    """A rule's action in each listed state, as the operator takes it."""

    def choose(states: Ints, time: int) -> Ints:
        ranking = rule.rank(store.dynamics, store.listing.states[states], time)
        return ranking.choices.best(ranking.scores) - ranking.choices.first[:-1]

    positions = np.zeros((store.dynamics.model.horizon or 1, store.listing.index.count), np.int32)
    for time, row in enumerate(positions):
        states, row[states] = _in_each_state(choose, store, time, workers)
    return np.asarray(positions if store.dynamics.model.horizon else positions[0])


def table_of(positions: Ints, store: Store, workers: Workers) -> TableRule:
    """The rule that takes these actions."""
    positions = np.atleast_2d(positions)

    def read(states: Ints, time: int) -> Any:
        choices = store.dynamics.choices(store.listing.states[states], time)
        return choices.actions[choices.first[:-1] + positions[time, states]]

    menu: dict[tuple[float, ...], int] = {}
    numbers = np.full(positions.shape, -1, np.int32)
    for time, row in enumerate(numbers):
        states, actions = _in_each_state(read, store, time, workers)
        # Rows are numbered a column at a time, which is far quicker than sorting them whole.
        codes = np.zeros(len(actions), np.int64)
        for column in actions.T:
            values = np.unique(column)
            codes = codes * len(values) + values.searchsorted(column)
            codes = np.unique(codes).searchsorted(codes)
        examples = np.empty(codes.max() + 1, np.int64)
        examples[codes] = np.arange(len(codes))
        known = [menu.setdefault(tuple(action), len(menu)) for action in actions[examples].tolist()]
        row[states] = np.array(known)[codes]
    return TableRule(store.listing.index, np.array(list(menu)), numbers)


def _in_each_state(
    answer: Callable[[Ints, int], Any], store: Store, time: int, workers: Workers
) -> tuple[Ints, Any]:
    """The states that can occur at a step, and the answer for each."""

    def in_span(span: range) -> Any:
        batches = store.batches(store.states(span, time))
        return [(batch, answer(batch, time)) for batch in batches if len(batch)]

    parts = (workers if len(store.spans) > 1 else Workers()).map(in_span, store.spans)
    states, answers = zip(*(pair for part in parts for pair in part), strict=True)
    return np.concatenate(states), np.concatenate(answers)
