"""A small market's best policy for its schedule, by value iteration backwards in time.

Each step is h(t − δ) = h(t) + δ·T(h(t)), with the best matches then made. Between steps h is linear
in time, and T is convex in h, so

    profit ≤ the mean over the cycle of max_q [ T_t(q) + ∂h/∂t(q) ]

holds with the maximum taken at the two ends of each step. What h lacks of repeating is added.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from adp.markets.exact.bellman import Bellman
from adp.markets.exact.iteration import starting_bias
from adp.markets.policies.policy import Part, Policy
from adp.markets.policies.rules.tabular import TabularRule
from adp.markets.schedules.periods import Day, leaving_costs
from adp.markets.schedules.plan import Plan
from adp.markets.schedules.policy import ScheduledPolicy
from adp.models.arrays import Floats, Ints
from adp.models.dynamics.states import ample_cap, state_count
from adp.runtime.deadline import Deadline
from adp.runtime.status import worst_status

_SLOTS, _MOST_STATES = 48, 20_000
#: The work of a step is its states and types, and this much for Python.
_WORK_A_STEP = 4000
_WORK_A_CYCLE, _MOST_WORK = 1.5e8, 8e8
#: A step lasts this share of the mean time to the next event, in the busiest state. The bound errs
#: upwards in proportion, so where that is cheap the last sweeps take shorter steps.
_STEP, _SHORTEST_STEP, _CHEAP = 0.5, 0.125, 3e7
_TOLERANCE = 1e-3


@dataclass(frozen=True, eq=False)
class Tabulated:
    """The policy, and a `bound` that is certified for queues up to `cap` (infinite if none is)."""

    policy: ScheduledPolicy
    bound: float
    cap: int
    status: str


def tabular_cap(plan: Plan) -> int:
    """The cap at which every part of the market can be tabulated; 0 if that would be too slow."""
    day = plan.day
    parts = [day.mean.part(types) for types in day.mean.components]
    ample = max(map(ample_cap, parts), default=0) + math.ceil(plan.stocks.max())
    for cap in (day.market.queue_cap, min(ample, day.market.queue_cap or ample)):
        if cap and parts and all(state_count(part.market, cap) <= _MOST_STATES for part in parts):
            work = sum(
                (2 * part.rates.sum() + cap * part.market.leaving_rates.sum())
                * (state_count(part.market, cap) * len(part.rates) + _WORK_A_STEP)
                for part in parts
            )
            if work * day.cycle / _STEP <= _WORK_A_CYCLE:
                return cap
    return 0


def tabulate(day: Day, cap: int, deadline: Deadline) -> Tabulated:
    """Solve each connected part alone. The policy has the table of the middle of each slot."""
    counts = np.ceil(min(_SLOTS, day.arrivals) * day.schedule.lengths / day.cycle).astype(np.int64)
    periods = np.repeat(np.arange(len(counts)), counts)
    lengths = (day.schedule.lengths / counts)[periods]
    starts = day.edges[periods] + lengths * np.concatenate([np.arange(n) for n in counts])
    parts: list[list[Part]] = [[] for _ in periods]
    bound, statuses, components = 0.0, [], day.mean.components
    for at, types in enumerate(components):
        sweeper = _Sweeper(day, types, cap, periods, lengths)
        statuses.append(sweeper.converge(deadline.share(1 / (len(components) - at))))
        bound += sweeper.bound
        for own, period, bias in zip(parts, periods, sweeper.biases, strict=True):
            own.append(Part(types, TabularRule.greedy(sweeper.operators[period], bias)))
    stages = [
        Policy(day.fluids[p], tuple(own), "tabular") for p, own in zip(periods, parts, strict=True)
    ]
    numbers = np.arange(len(stages))
    policy = ScheduledPolicy(day.market, day.mean, "tabular", starts, tuple(stages), numbers)
    return Tabulated(policy, bound, cap, worst_status(statuses))


class _Sweeper:
    """One part. A period's operator takes the bias less d·q, for that period's own d."""

    def __init__(self, day: Day, types: Ints, cap: int, periods: Ints, lengths: Floats) -> None:
        self._mean, self._periods, self._lengths = day.mean.part(types), periods, lengths
        self.operators = [Bellman(fluid.part(types), cap) for fluid in day.fluids]
        self.biases: list[Floats] = []
        self.bound, self._work, self._step = math.inf, 0.0, _STEP

    def converge(self, deadline: Deadline) -> str:
        """Sweep cycle after cycle, until the bias repeats."""
        operator = Bellman(self._mean, self.operators[0].states.cap)
        bias = operator.close(starting_bias(operator)).values
        bias = bias + operator.states.queues @ self._mean.duals
        while True:
            before = self._work
            earlier, excess = self._sweep(bias)
            gains = (earlier - bias) / self._lengths.sum()
            self.bound = min(self.bound, float(gains.max() + excess))
            bias = earlier - earlier[operator.states.empty]
            if np.ptp(gains) <= _TOLERANCE * operator.sizes.loss:
                if self._step == _SHORTEST_STEP or self._work - before > _CHEAP or deadline.status:
                    return "converged"
                self._step = _SHORTEST_STEP
            if deadline.status or self._work > _MOST_WORK:
                return deadline.status or "round_limit"

    def _sweep(self, bias: Floats) -> tuple[Floats, float]:
        """The bias a cycle earlier, and the mean of the maximum of T + ∂h/∂t on the way."""
        self.biases, excess = [], 0.0
        for period, length in zip(self._periods[::-1], self._lengths[::-1], strict=True):
            operator = self.operators[period]
            linear = operator.states.queues @ operator.fluid.duals
            middle, first = self._step_back(operator, bias - linear, length / 2)
            start, second = self._step_back(operator, middle, length / 2)
            self.biases.insert(0, middle)
            bias, excess = start + linear, excess + first + second
        return bias, excess / self._lengths.sum()

    def _step_back(self, operator: Bellman, bias: Floats, left: float) -> tuple[Floats, float]:
        fluid, market = operator.fluid, operator.fluid.market
        # The operator undoes the period's own prices, and the model those of the mean volumes.
        extra = leaving_costs(self._mean) + fluid.duals - fluid.abandonment_margins
        constant = fluid.values.sum() - operator.states.queues @ (market.leaving_rates * extra)
        pricing, excess = operator.price(bias), 0.0
        while left > 0:
            step = left / math.ceil(left * pricing.rates.sum(axis=1).max() / self._step + 1e-9)
            later, gains = bias, pricing.gains + constant
            bias = operator.close(later + step * gains).values
            pricing, slope = operator.price(bias), (later - bias) / step
            excess += step * ((gains + slope).max() + (pricing.gains + constant + slope).max()) / 2
            left, self._work = left - step, self._work + operator.states.queues.size + _WORK_A_STEP
        if market.is_link and not self._matches_at_once(operator, bias):
            excess = math.inf
        return bias, excess

    def _matches_at_once(self, operator: Bellman, bias: Floats) -> bool:
        """Whether a pair that waits unmatched loses, as one link's states assume.

        It might gain at an extreme peak: if one leaves at its usual price, the other is free.
        """
        market, duals = operator.fluid.market, operator.fluid.duals
        steps = np.diff(bias)
        margins = leaving_costs(self._mean) + duals + np.column_stack([-steps, steps])
        return bool((margins @ market.leaving_rates + market.holding_costs.sum() >= 0).all())
