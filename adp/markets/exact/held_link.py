"""One link whose prices are held for an interval, seen from one post to the next.

Between posts the imbalance z = customers − servers is a birth-and-death chain at the posted rates.
Its law after the interval comes by uniformisation: a Poisson number of steps of one jump matrix.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array
from scipy.special import gammaln

from adp.core.operator import Greedy, Moves, Operator
from adp.models.arrays import Floats, Ints
from adp.models.compiled import kernel
from adp.models.market.fluid_solution import FluidSolution
from adp.models.market.scales import scales, sensitivities

#: Entries times steps of one pass: about a fifth of a second.
MOST_WORK = 1e8
#: The Poisson law is followed this many standard deviations past its mean, and this many steps.
_TAIL = 8
#: A price that is not listed is chosen among this many rates, which lie closest near the fluid
#: rate, and reach this many price scales from it. Finer ones gain under 0.1% of the profit.
_GRID = 19
_REACH = 2.5


@dataclass(frozen=True, eq=False)
class HeldLink:
    """The server and customer `types` of a fluid solution, each closed at the queue `cap`.

    `pairs` has a row of their two posted rates for each chain that is followed.
    """

    fluid: FluidSolution
    types: Ints
    cap: int
    pairs: Floats

    @cached_property
    def queues(self) -> Ints:
        """Both queues in each state."""
        return link_queues(self.cap)

    @property
    def work(self) -> float:
        """The size of one pass over all pairs and states."""
        mean = self._pace * self._interval
        return len(self.pairs) * (2 * self.cap + 1) * (mean + _TAIL * (math.sqrt(mean) + 1))

    def expected(self, values: Floats, on_average: bool = False) -> Floats:
        """By pair and first state, the mean of `values` at the next post, or else until then."""
        up, down = self._chances
        totals = np.zeros(up.shape)
        _backwards(up, down, self._weights[int(on_average)], totals + values, totals)
        return totals

    def laws(self) -> tuple[Floats, Floats]:
        """With a pair for each state: the law from it at the next post, and its mean until then."""
        up, down = self._chances
        totals = np.zeros((2, *up.shape))
        _forwards(up, down, self._weights, np.eye(len(up)), totals)
        return totals[0], totals[1]

    def revenue_losses(self) -> Floats:
        """By pair, state and type. One who stands at the cap is closed, whatever is posted."""
        fluid = self.fluid
        types = self.types
        revenues = fluid.market.curves.posted_revenue(self.pairs, types)
        posted = np.maximum(fluid.values[types] - revenues - fluid.duals[types] * self.pairs, 0.0)
        return np.where(self.queues == self.cap, fluid.values[types], posted[:, None])

    @property
    def _interval(self) -> float:
        return float(self.fluid.market.reprice_every or 0.0)

    @property
    def _pace(self) -> float:
        leaving = self.cap * self.fluid.market.leaving_rates[self.types].max()
        return float(self.pairs.sum(axis=1).max() + leaving) or 1.0

    @cached_property
    def _chances(self) -> tuple[Floats, Floats]:
        """By pair and state, the chance that one step raises z, and that it lowers z."""
        leaving = self.queues * self.fluid.market.leaving_rates[self.types]
        arriving = self.pairs[:, None] * (self.queues < self.cap)
        chances = (arriving + leaving[:, ::-1]) / self._pace
        return chances[..., 1].copy(), chances[..., 0].copy()

    @cached_property
    def _weights(self) -> Floats:
        """The chance of each number of steps by the next post, and the share of time after each."""
        mean = self._pace * self._interval
        steps = np.arange(math.ceil(mean + _TAIL * (math.sqrt(mean) + 1)))
        chances = np.exp(steps * math.log(mean) - mean - gammaln(steps + 1))
        more = np.append(np.cumsum(chances[:0:-1])[::-1], 0.0)
        return np.array([chances / chances.sum(), more / more.sum()])


class HeldOperator(Operator):
    """The choice of both prices at each post. Its actions are rows of `link.pairs`.

    Rates that are not listed come from a grid, so its optimum is a policy and proves no bound.
    """

    def __init__(self, fluid: FluidSolution, cap: int) -> None:
        grids = [_rate_grid(fluid, k) for k in range(2)]
        pairs = np.stack(np.meshgrid(*grids), axis=-1).reshape(-1, 2)
        self.link = HeldLink(fluid, np.arange(2), cap, pairs)
        self.size = 2 * cap + 1
        self.start = cap
        self.origin = fluid.value
        self.unit = scales(fluid).loss
        self._interval = float(fluid.market.reprice_every or 0.0)

    @property
    def work(self) -> float:
        """The size of one round."""
        return self.link.work * max(1, self.size / len(self.link.pairs))

    def greedy(self, bias: Floats, time: int = 0) -> Greedy:
        gains = self._rewards + (self.link.expected(bias) - bias) / self._interval
        return Greedy(bias, gains.max(axis=0), gains.argmax(axis=0), 1 / self._interval)

    def moves(self, actions: Ints, time: int = 0) -> Moves:
        link = self.link
        at_post, _ = HeldLink(link.fluid, link.types, link.cap, link.pairs[actions]).laws()
        np.fill_diagonal(at_post, 0.0)
        rewards = self._rewards[actions, np.arange(self.size)]
        return Moves(rewards, csr_array(at_post / self._interval))

    @cached_property
    def _rewards(self) -> Floats:
        """Minus the mean loss until the next post. A type at the cap is posted as closed."""
        link = self.link
        losses = link.revenue_losses().sum(axis=2) + link.queues @ link.fluid.waiting_costs
        is_barred = (link.pairs[:, None] * (link.queues == link.cap)).any(axis=2)
        return np.where(is_barred, -np.inf, -link.expected(losses, on_average=True))


def link_queues(cap: int) -> Ints:
    """The servers and the customers waiting, for z from −cap to cap."""
    imbalances = np.arange(-cap, cap + 1)
    return np.maximum(np.column_stack([-imbalances, imbalances]), 0)


def _rate_grid(fluid: FluidSolution, k: int) -> Floats:
    """The rates that a type may be posted, 0 among them."""
    market = fluid.market
    if listed := market.price_lists[k]:
        rates = market.curves.rate_at(np.array(listed), np.full(len(listed), k))
    else:
        spread = min(_REACH * scales(fluid).price * sensitivities(fluid)[k], fluid.rates[k])
        offsets = np.sinh(np.linspace(-2, 2, _GRID)) / math.sinh(2)
        rates = np.append(fluid.rates[k] + spread * offsets, market.curves.rationed_rates[k])
    return np.unique(np.clip(np.append(rates, 0.0), 0.0, market.max_rates[k]))


@kernel
def _backwards(up: Floats, down: Floats, weights: Floats, values: Floats, totals: Floats) -> None:
    """For each row's jump matrix P, add Σ weights[n]·Pⁿ·values to `totals`. Spoils `values`."""
    last = values.shape[1] - 1
    for row in range(len(values)):
        for weight in weights:
            fall = 0.0
            for z in range(last + 1):
                here = values[row, z]
                rise = values[row, min(z + 1, last)] - here
                totals[row, z] += weight * here
                values[row, z] = here + up[row, z] * rise + down[row, z] * fall
                fall = -rise


@kernel
def _forwards(up: Floats, down: Floats, weights: Floats, laws: Floats, totals: Floats) -> None:
    """Likewise add Σ weights[n]·law·Pⁿ for both rows of `weights`. Spoils the `laws`."""
    last = laws.shape[1] - 1
    for row in range(len(laws)):
        for step in range(weights.shape[1]):
            from_below = 0.0
            # A chain that starts in state `row` has gone no further than this.
            for z in range(max(row - step - 1, 0), min(row + step + 1, last) + 1):
                here = laws[row, z]
                above = min(z + 1, last)
                to_above = up[row, z] * here - down[row, above] * laws[row, above] * (z < last)
                totals[0, row, z] += weights[0, step] * here
                totals[1, row, z] += weights[1, step] * here
                laws[row, z] = max(here + from_below - to_above, 0.0)
                from_below = to_above
