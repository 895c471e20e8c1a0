"""The usual rules: cμ, last buffer first and longest queue.

They say whom a resource serves, and never let it idle. Where a process leaves more to decide, all
three do the same: they send a unit to the shortest queue, post the fixed prices that would be best
if nothing were random, and stop an event that only adds when its queues reach a threshold.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from adp.errors import InputError
from adp.models.arrays import Flags, Floats
from adp.models.dynamics.process import Process
from adp.processes.load import marginal_values
from adp.processes.rule import LEVELS, Additive, ScoreRule, usual_levels

#: Each rule's name, with the words for it. Without competing events the first three are the last.
RULES = {
    "c-mu": "cμ",
    "last-buffer-first": "last buffer first",
    "longest-queue": "longest queue",
    "threshold": "a fixed threshold",
}

_THRESHOLDS = (1, 2, 3, 4, 5, 6, 8, 10, 13, 16, 20, 26, 32, LEVELS)
#: A threshold needs a step for each level, queue and jump. So many take 160 MB.
_MOST_STEPS = 2e7
#: Each tie-break counts this much less than the one before it.
_TIE = 1e-3
#: At its threshold an event's score falls by this many times all else that it could gain.
_SHUT = 1e4


def rule_names(process: Process) -> list[str]:
    """The rules that differ on this process."""
    names = list(RULES)
    return names[:-1] if any(len(clock) > 1 for clock in process.clocks) else names[-1:]


def gated(process: Process) -> Flags:
    """By jump: whether a threshold applies, as it does to one that only adds and can be avoided."""
    free = np.array([event.is_controlled for event, _ in process.jumps])
    return np.asarray(free & (process.steps >= 0).all(axis=1) & process.steps.any(axis=1))


def thresholds(process: Process) -> list[int | None]:
    """Those to try, in order. The last is none at all."""
    return [*(level for level in _THRESHOLDS if level <= _highest_threshold(process)), None]


def _highest_threshold(process: Process) -> int:
    return int(min(LEVELS, _MOST_STEPS / (len(process.queues) * len(process.jumps))))


def check_threshold(process: Process, threshold: Any) -> int:
    """A user's threshold, as a whole number."""
    highest = _highest_threshold(process)
    if not (np.ndim(threshold) == 0 and threshold in range(1, highest + 1)):
        raise InputError(f"The threshold is {threshold}. Give a whole number from 1 to {highest}.")
    return int(threshold)


def priority_rule(process: Process, name: str, threshold: int | None = None) -> ScoreRule:
    """One of RULES. An event's gain, its rate times its reward and score, is its priority."""
    takes = process.windows[0] > 0
    adds = process.steps > 0
    rates = process.period_rates.max(axis=0)[process.owners]
    rates[rates == 0] = 1.0
    priced = np.array([event.curve is not None for event, _ in process.jumps])
    order = _lateness(process)
    slopes = np.zeros(takes.T.shape)
    if name == "c-mu":
        # A queue that earns while it is full, as of working machines, is worth adding to.
        costs = process.holding_costs
        index = rates * (takes @ costs.clip(0) + adds @ (-costs).clip(0))
        order = np.unique(index, return_inverse=True)[1] + _TIE**3 * order
        slopes = _TIE**2 * takes.T / rates
    elif name == "longest-queue":
        order = _TIE * order / len(order)
        slopes = takes.T / rates
    levels = max(usual_levels(process), threshold or 0)
    scores = Additive.affine((1 + order) / rates - process.rewards, slopes * ~priced, levels)
    scores.base[priced] = (process.steps @ marginal_values(process))[priced] if priced.any() else 0
    # A choice moves its event's gain too little to change the order of the events.
    chosen = np.array([event.chosen for event, _ in process.jumps])
    first = process.dynamics.first_jump
    owners = np.repeat(first[:-1], np.diff(first))
    scores.base[~priced] = (scores.base + process.rewards)[owners][~priced]
    scores.base[~priced] -= process.rewards[~priced]
    scores.steps[:] -= (_TIE**2 * adds.T * chosen / rates)[:, None]
    scores.base[:] -= _TIE**3 * (np.arange(len(rates)) - owners) * chosen / rates
    if threshold is not None:
        shut = _SHUT * (np.abs(scores.base) + np.abs(process.rewards) + priced)
        scores.steps[:, threshold - 1] -= shut * adds.T * gated(process)
    return ScoreRule(scores)


def _lateness(process: Process) -> Floats:
    """By jump, a rank that is higher the fewer stages are left. Ties go to the later queue."""
    takes = process.windows[0] > 0
    adds = process.steps > 0
    size = len(process.queues)
    stages = np.full(size, size + 1.0)
    for _ in range(size):
        left = 1 + (adds * stages).max(axis=1)
        before = stages
        stages = np.where(takes, left[:, None], size + 1.0).min(axis=0)
        if (stages == before).all():
            break
    served = np.where(takes, stages - np.arange(size) / size, size + 2.0).min(axis=1)
    return np.asarray(np.unique(-served, return_inverse=True)[1], np.float64)
