"""The steps in which the queues' dynamic programs follow time, and the policy of their tables."""

from __future__ import annotations

import math

import numpy as np

from adp.models.arrays import Floats, Ints
from adp.models.programs.separable_split import Split
from adp.processes.rule import SeparableRule
from adp.processes.separable.kernel import Steps
from adp.processes.separable.tuning import TUNING


def sweep_work(split: Split) -> int:
    """The work of one sweep."""
    return split.size + TUNING.copy_work * len(split.copies.queues) + TUNING.step_work


def pass_work(split: Split) -> float:
    """The work of finding all tables at given prices."""
    stationary = 0 if split.process.horizon else TUNING.stationary_sweeps
    return float(sweep_work(split) * (_stretches(split)[1].sum() + stationary))


def steps_of(split: Split, prices: int) -> Steps:
    """The steps to the horizon; under a discount, those until the start is forgotten; else none.

    A block of steps has so many `prices` of its own.
    """
    durations, sizes = _stretches(split)
    counts = sizes.astype(np.int64)
    total = int(counts.sum())
    share = np.arange(total) / max(total, 1)
    blocks = max(TUNING.most_prices // max(prices, len(split.parts.jumps) // 2, 1), 1)
    if split.process.horizon:
        positions = share * blocks
    else:  # Prices move fastest at first.
        positions = np.sqrt(share) * min(blocks, TUNING.early_blocks)
    return Steps(
        lengths=np.repeat(durations / counts.clip(1), counts),
        periods=np.repeat(np.arange(len(counts)), counts),
        blocks=_groups(positions),
        rows=_groups(share * max(TUNING.most_entries // split.levels.first[-1], 1)),
        rates=split.process.period_rates,
        interest=split.interest,
    )


def _groups(positions: Floats) -> Ints:
    """Numbers from 0 without gaps, equal where the positions have the same whole part."""
    return np.unique(positions.astype(np.int64), return_inverse=True)[1]


def _stretches(split: Split) -> tuple[Floats, Floats]:
    """By period, the time that is followed and its number of steps."""
    process = split.process
    in_steps = process.clock == "steps"
    pace = (split.speeds + split.interest) / TUNING.events_per_step
    if process.horizon:
        durations = np.diff(process.period_starts, append=process.horizon)
        pace = pace.clip(TUNING.fewest_steps / process.horizon)
        return durations, durations if in_steps else np.ceil(durations * pace)
    if not process.discount:
        return np.zeros(1), np.zeros(1)
    pace = np.ones(1) if in_steps else pace
    settling = math.log(TUNING.settled_weight) / math.log(process.discount)
    counts = np.ceil(settling * pace).clip(max=TUNING.most_early_steps)
    return counts / pace, counts


def row_times(steps: Steps) -> Floats:
    """The time from which each row of scores holds."""
    starts = np.cumsum(steps.lengths) - steps.lengths
    return np.asarray(starts[np.unique(steps.rows, return_index=True)[1]])


def greedy_rule(split: Split, knots: Floats, scores: Floats) -> SeparableRule:
    """The rule of some tables, a row from each of the times `knots` on.

    An open table flattens towards its end, which is no guide. The rule goes straight on from
    halfway there.
    """
    levels = split.levels
    queues = split.queue_of_level
    tops = np.where(levels.is_open, (split.process.start + levels.tied + 1) // 2, levels.last)
    kept = np.arange(len(queues)) - levels.first[queues] <= tops[queues]
    values = scores + split.lag * split.slopes[queues] * split.lengths
    return SeparableRule(knots, np.append(0, np.cumsum(tops + 1)), values[:, kept].copy())
