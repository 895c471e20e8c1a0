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
from adp.markets.schedules.periods import Periods, leaving_costs
from adp.markets.schedules.plan import FluidPlan
from adp.markets.schedules.policy import ScheduledPolicy
from adp.models.arrays import Floats, Ints
from adp.models.dynamics.states import ample_cap, state_count
from adp.runtime.deadline import Deadline
from adp.runtime.status import worst_status

#: The policy has about this many tables a cycle, each of at most so many states.
_SLOTS = 48
_MOST_STATES = 20_000
#: The work of a step is its states and types, and this much for Python.
_WORK_A_STEP = 4000
#: The most work in one sweep of the cycle, some 3 s, and in all sweeps.
_WORK_A_CYCLE = 1.5e8
_MOST_WORK = 8e8
#: A step lasts this share of the mean time to the next event, in the busiest state. The bound errs
#: upwards in proportion, so where that is cheap the last sweeps take shorter steps.
_STEP = 0.5
_SHORTEST_STEP = 0.125
_CHEAP_WORK = 3e7
#: The bias repeats if its gains differ by less than this share of a typical loss.
_TOLERANCE = 1e-3


@dataclass(frozen=True, eq=False)
class CycleTables:
    """The policy, and a `bound` that is certified for queues up to `cap` (infinite if none is)."""

    policy: ScheduledPolicy
    bound: float
    cap: int
    status: str


def tabular_cap(plan: FluidPlan, effort: float) -> int:
    """The cap at which every part of the market can be tabulated; 0 if that would be too slow."""
    periods = plan.periods
    parts = [periods.mean.part(types) for types in periods.mean.components]
    ample = max(map(ample_cap, parts), default=0) + math.ceil(plan.stocks.max())
    slots = 2 * _STEP * len(periods.volumes) / periods.cycle
    for cap in (periods.market.queue_cap, min(ample, periods.market.queue_cap or ample)):
        if cap and parts and all(state_count(part.market, cap) <= _MOST_STATES for part in parts):
            # A step is as short as the busiest state needs, and every slot takes two at least.
            work = sum(
                (2 * part.rates.sum() + cap * part.market.leaving_rates.sum() + slots)
                * (state_count(part.market, cap) * len(part.rates) + _WORK_A_STEP)
                for part in parts
            )
            if work * periods.cycle / _STEP <= _WORK_A_CYCLE * min(effort, 1):
                return cap
    return 0


def tabulate(periods: Periods, cap: int, deadline: Deadline) -> CycleTables:
    """Solve each connected part alone. The policy has the table of the middle of each slot."""
    counts = np.ceil(
        min(_SLOTS, periods.arrivals) * periods.schedule.lengths / periods.cycle
    ).astype(np.int64)
    numbers = np.repeat(np.arange(len(counts)), counts)
    lengths = (periods.schedule.lengths / counts)[numbers]
    starts = periods.edges[numbers] + lengths * np.concatenate([np.arange(n) for n in counts])
    parts: list[list[Part]] = [[] for _ in numbers]
    components = periods.mean.components
    bound = 0.0
    statuses = []
    for at, types in enumerate(components):
        sweeper = _Sweeper(periods, types, cap, numbers, lengths)
        statuses.append(sweeper.converge(deadline.share(1 / (len(components) - at))))
        bound += sweeper.bound
        for own, period, bias in zip(parts, numbers, sweeper.biases, strict=True):
            own.append(Part(types, TabularRule.greedy(sweeper.operators[period], bias)))
    stages = [
        Policy(periods.fluids[p], tuple(own), "tabular")
        for p, own in zip(numbers, parts, strict=True)
    ]
    stage_of = np.arange(len(stages))
    policy = ScheduledPolicy(
        periods.market, periods.mean, "tabular", starts, tuple(stages), stage_of
    )
    return CycleTables(policy, bound, cap, worst_status(statuses))


class _Sweeper:
    """One part. A period's operator takes the bias less d·q, for that period's own d."""

    def __init__(
        self, periods: Periods, types: Ints, cap: int, numbers: Ints, lengths: Floats
    ) -> None:
        self._mean = periods.mean.part(types)
        self._numbers = numbers
        self._lengths = lengths
        self.operators = [Bellman(fluid.part(types), cap) for fluid in periods.fluids]
        self.biases: list[Floats] = []
        self.bound = math.inf
        self._work = 0.0
        self._step = _STEP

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
                if (
                    self._step == _SHORTEST_STEP
                    or self._work - before > _CHEAP_WORK
                    or deadline.status
                ):
                    return "converged"
                self._step = _SHORTEST_STEP
            if deadline.status or self._work > _MOST_WORK:
                return deadline.status or "round_limit"

    def _sweep(self, bias: Floats) -> tuple[Floats, float]:
        """The bias a cycle earlier, and the mean of the maximum of T + ∂h/∂t on the way."""
        self.biases = []
        excess = 0.0
        for period, length in zip(self._numbers[::-1], self._lengths[::-1], strict=True):
            operator = self.operators[period]
            linear = operator.states.queues @ operator.fluid.duals
            middle, first = self._step_back(operator, bias - linear, length / 2)
            start, second = self._step_back(operator, middle, length / 2)
            self.biases.insert(0, middle)
            bias = start + linear
            excess += first + second
        return bias, excess / self._lengths.sum()

    def _step_back(self, operator: Bellman, bias: Floats, left: float) -> tuple[Floats, float]:
        fluid = operator.fluid
        market = fluid.market
        # The operator undoes the period's own prices, and the model those of the mean volumes.
        extra = leaving_costs(self._mean) + fluid.duals - fluid.abandonment_margins
        constant = fluid.values.sum() - operator.states.queues @ (market.leaving_rates * extra)
        pricing = operator.price(bias)
        excess = 0.0
        while left > 0:
            step = left / math.ceil(left * pricing.rates.sum(axis=1).max() / self._step + 1e-9)
            later = bias
            gains = pricing.gains + constant
            bias = operator.close(later + step * gains).values
            pricing = operator.price(bias)
            slope = (later - bias) / step
            excess += step * ((gains + slope).max() + (pricing.gains + constant + slope).max()) / 2
            left -= step
            self._work += operator.states.queues.size + _WORK_A_STEP
        if market.is_link and not self._matches_at_once(operator, bias):
            excess = math.inf
        return bias, excess

    def _matches_at_once(self, operator: Bellman, bias: Floats) -> bool:
        """Whether a pair that waits unmatched loses, as one link's states assume.

        It might gain at an extreme peak: if one leaves at its usual price, the other is free.
        """
        market = operator.fluid.market
        duals = operator.fluid.duals
        steps = np.diff(bias)
        margins = leaving_costs(self._mean) + duals + np.column_stack([-steps, steps])
        return bool((margins @ market.leaving_rates + market.holding_costs.sum() >= 0).all())
