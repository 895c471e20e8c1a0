"""The fluid program with stocks, on a ring of knots in time.

Its dual chooses the marginal value d_k(t) of a waiting unit, linear between knots:

    min   the mean over the cycle of Σ_k volume_k(t)·C_k(d_k(t))
    s.t.  d_i + d_j + m_ij ≥ 0                   no match gains      (multiplier: matches)
          ḋ_k ≤ s_k + θ_k·(a_k + d_k)            no waiting gains    (multiplier: the stock)

A city's day has a hundred thousand such curves, too many for tangent cuts in an LP. The primal-dual
hybrid gradient method, with Halpern's averaging and restarts, costs one pass over the links a step.
It only approaches the optimum, so `certified_value` first makes its answer feasible.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np

from adp.models.arrays import Floats, Ints
from adp.models.compiled import INTERPRETED, Routine, inline, kernel
from adp.models.market.fluid_solution import FluidSolution
from adp.models.market.scales import sensitivities
from adp.runtime.deadline import Deadline

#: Enough steps to outweigh the cost of certifying the iterate at each restart.
_STEPS_A_RESTART = 150
#: The gap at which to stop, as a share of the value.
_TOLERANCE = 1e-6
#: The widest such gap that calls for no warning.
_NEAR_ENOUGH = 1e-3
#: The points at which each best response is tabulated. They steer the steps, and not the proof.
_CORNERS = 257
#: The most passes round the cycle that making the duals feasible may take.
_MOST_REPAIR_LAPS = 200
#: The multipliers' step over the duals', at the start and at its limits.
_FIRST_PRIMAL_WEIGHT = 3.0
_PRIMAL_WEIGHTS = (0.03, 3e3)


class StockIterate(NamedTuple):
    """By type or link, then by knot: marginal values, matches made, and units that wait.

    `stocks[k, n]` are those that reach knot n + 1.
    """

    duals: Floats
    matches: Floats
    stocks: Floats


@dataclass(frozen=True, eq=False)
class StockProgram:
    """The program for the market of `mean`, its fluid solution at the mean volumes.

    Interval n has the length `widths[n]` and ends at the next knot. In it, `volumes[k, n]`
    multiplies the mean market's rates, and a unit that leaves costs `undone[k, n]`, the a_k above.
    """

    mean: FluidSolution
    widths: Floats
    volumes: Floats
    undone: Floats

    @cached_property
    def weights(self) -> Floats:
        """The trapezoid rule's weight for each knot. C is convex, so the rule errs upwards."""
        halves = self.volumes * self.widths / 2
        return np.asarray(halves + np.roll(halves, 1, axis=1))

    @cached_property
    def growths(self) -> Floats:
        """No waiting gains while d at the next knot is at most `growths`·d + `rises`."""
        return np.asarray(1 + self.mean.market.leaving_rates[:, None] * self.widths)

    @cached_property
    def rises(self) -> Floats:
        """See `growths`."""
        market = self.mean.market
        costs = market.holding_costs[:, None] + market.leaving_rates[:, None] * self.undone
        return np.asarray(costs * self.widths)

    def certified_value(self, duals: Floats) -> tuple[float, Floats]:
        """A bound on every policy's profit from any `duals`, and the duals that prove it."""
        market = self.mean.market
        matched = self._without_gainful_matches(duals)
        options = [self._without_gainful_waiting(matched), matched if market.queue_cap else None]
        valued = [(self._value(option), option) for option in options if option is not None]
        return min(valued, key=lambda pair: pair[0], default=(math.inf, duals))

    def planned_value(self, iterate: StockIterate) -> float:
        """The profit of an iterate's matches and stocks, less a charge for impossible arrivals."""
        market = self.mean.market
        ends = market.graph.ends
        needed = self.growths * iterate.stocks - np.roll(iterate.stocks, 1, axis=1)
        np.add.at(needed, ends, iterate.matches[:, None, :])
        wanted = np.divide(needed, self.weights, out=np.zeros_like(needed), where=self.weights > 0)
        rates = np.clip(wanted, 0.0, (1 - 1e-12) * market.max_rates[:, None])
        revenue = (self.weights * market.curves.revenue(rates.T).T).sum()
        lacking = (iterate.duals * (self.weights * rates - needed)).sum()
        costs = (
            market.match_costs @ iterate.matches.sum(axis=1) + (self.rises * iterate.stocks).sum()
        )
        return float((revenue + lacking - costs) / self.widths.sum())

    def waiting_gains(self, duals: Floats) -> tuple[Floats, Floats]:
        """What a unit gains by waiting through each interval, at its first and its last rate."""
        later = np.roll(duals, -1, axis=1)
        first = later - self.growths * duals - self.rises
        return first, first - (self.growths - 1) * (later - duals)

    def _value(self, duals: Floats) -> float:
        market = self.mean.market
        total = (self.weights * market.curves.value(duals.T).T).sum()
        # Under a cap waiting may gain, since only so many can wait.
        gains = np.maximum(self.waiting_gains(duals), 0.0).sum() / 2
        return float((total + (market.queue_cap or 0) * gains) / self.widths.sum())

    def _without_gainful_matches(self, duals: Floats) -> Floats:
        """Raise the end of each such link that has fewer arrivals, where that costs less."""
        market = self.mean.market
        ends = market.graph.ends
        lacking = -(duals[ends].sum(axis=1) + market.match_costs[:, None])
        arrivals = self.weights * market.curves.response(duals.T).T
        cheaper = np.where(arrivals[ends[:, 0]] <= arrivals[ends[:, 1]], ends[:, :1], ends[:, 1:])
        raises = np.zeros_like(duals)
        np.maximum.at(raises, (cheaper, np.arange(len(self.widths))), lacking)
        return duals + raises

    def _without_gainful_waiting(self, duals: Floats) -> Floats | None:
        """Raise each knot as far as the next one demands, backwards round the cycle."""
        leaving = self.growths - 1
        # Below this, a unit would earn money by leaving.
        floors = np.divide(
            -self.rises, leaving, out=np.full_like(duals, -np.inf), where=leaving > 0
        )
        raised = np.maximum(duals, np.maximum(floors, np.roll(floors, 1, axis=1)))
        for _ in range(_MOST_REPAIR_LAPS):
            before = raised.copy()
            for n in reversed(range(len(self.widths))):
                later = raised[:, (n + 1) % len(self.widths)]
                least = (later - self.rises[:, n]) / self.growths[:, n]
                raised[:, n] = np.maximum(raised[:, n], least)
            if (raised - before).max() <= 1e-14 * self.mean.price_unit:
                return np.asarray(raised)
        return None


@dataclass(frozen=True, eq=False)
class StockSolution:
    """The last iterate, the least certified `value` with its duals, and how the run ended."""

    iterate: StockIterate
    value: float
    duals: Floats
    status: str


def load_compiler() -> None:
    """Load Numba now. The solver needs it anyway, and until then small kernels are interpreted."""
    if not INTERPRETED:
        _ = cast(Routine, _take_steps).machine_code


def solve_stocks(
    program: StockProgram, start: StockIterate, most_steps: int, deadline: Deadline
) -> StockSolution:
    """Iterate until the certified and the planned value agree."""
    market = program.mean.market
    # A multiplier's step is in proportion to the arrivals that a change of d brings at its ends.
    sizes = sensitivities(program.mean)[:, None] * np.maximum(
        program.weights, 0.1 * (program.widths + np.roll(program.widths, 1))
    )
    link_sizes = sizes[market.graph.ends].min(axis=1)
    stock_sizes = np.minimum(sizes, np.roll(sizes, -1, axis=1)) / program.growths
    loads = (1 + program.growths) * stock_sizes
    loads = program.growths * loads + np.roll(loads, 1, axis=1)
    np.add.at(loads, market.graph.ends, 2 * link_sizes[:, None, :])
    weights, growths, rises = (
        np.ascontiguousarray(part) for part in (program.weights, program.growths, program.rises)
    )
    cap = float(market.queue_cap or math.inf)
    lines = _response_lines(program.mean)
    arrays = _Arrays(market.graph.ends, market.match_costs, weights, growths, rises, cap, *lines)
    iterate = StockIterate(*(np.array(part, order="C") for part in start))
    primal_weight = _FIRST_PRIMAL_WEIGHT
    places = np.full(loads.shape, _CORNERS, np.int64)
    scratch = np.empty(loads.shape)
    value, duals = program.certified_value(iterate.duals)
    status = "round_limit"
    for _ in range(math.ceil(most_steps / _STEPS_A_RESTART)):
        anchor = StockIterate(*(part.copy() for part in iterate))
        steps = (
            1 / (primal_weight * loads),
            primal_weight * link_sizes,
            primal_weight * stock_sizes,
        )
        _take_steps(
            arrays,
            StockIterate(*map(np.ascontiguousarray, steps)),
            anchor,
            iterate,
            places,
            scratch,
        )
        found = program.certified_value(iterate.duals)
        value, duals = found if found[0] < value else (value, duals)
        gap = abs(value - program.planned_value(iterate))
        status = "converged" if gap <= _NEAR_ENOUGH * abs(value) else "round_limit"
        if gap <= _TOLERANCE * abs(value):
            break
        if deadline.status:
            status = deadline.status
            break
        # Balance the steps, so that the duals and the multipliers travel equally far.
        far = [
            ((a - b) ** 2 / step).sum() for a, b, step in zip(iterate, anchor, steps, strict=True)
        ]
        if min(far[0], far[1] + far[2]) > 0:
            primal_weight *= ((far[1] + far[2]) / far[0]) ** 0.25
            primal_weight = float(np.clip(primal_weight, *_PRIMAL_WEIGHTS))
    return StockSolution(iterate, value, duals, status)


class _Arrays(NamedTuple):
    ends: Ints
    match_costs: Floats
    weights: Floats
    growths: Floats
    rises: Floats
    cap: float
    corner_duals: Floats
    corner_rates: Floats


def _response_lines(mean: FluidSolution) -> tuple[Floats, Floats]:
    """Each best response x(d) as a broken line, finest near the mean dual."""
    curves = mean.market.curves
    spread = 30 * np.sinh(7.5 * np.linspace(-1, 1, _CORNERS)) / math.sinh(7.5)
    duals = mean.duals + mean.price_unit * spread[:, None]
    rates = curves.response(duals)
    # Two more corners in each piece put a jump at a price limit exactly where it belongs.
    corners = [(duals[:-1], rates[:-1])]
    for share in (1e-6, 1 - 1e-6):
        between = rates[:-1] + share * np.diff(rates, axis=0)
        inside = np.clip(np.nan_to_num(curves.worth(between)), duals[:-1], duals[1:])
        corners.append((np.maximum(inside, corners[-1][0]), between))
    across, up = np.transpose(corners, (1, 3, 2, 0)).reshape(2, len(mean.duals), -1)
    return np.ascontiguousarray(across), np.ascontiguousarray(up)


@inline
def _proximal_step(
    arrays: _Arrays, k: int, place: int, target: float, pull: float
) -> tuple[float, int]:
    """The d with d + pull·x_k(d) = target, searched for from the corner `place`."""
    duals = arrays.corner_duals
    rates = arrays.corner_rates
    last = duals.shape[1] - 1
    while place > 0 and duals[k, place] + pull * rates[k, place] > target:
        place -= 1
    while place < last and duals[k, place + 1] + pull * rates[k, place + 1] <= target:
        place += 1
    low = duals[k, place] + pull * rates[k, place]
    if place == last or low > target:
        return target - pull * rates[k, place], place
    share = (target - low) / (duals[k, place + 1] + pull * rates[k, place + 1] - low)
    return duals[k, place] + share * (duals[k, place + 1] - duals[k, place]), place


@inline
def _halpern_average(anchor: float, old: float, new: float, step: int) -> float:
    """Reflect through the new value, and fall back towards the anchor. The last step is plain."""
    if step == _STEPS_A_RESTART - 1:
        return new
    return 2 * new - old + (anchor - 2 * new + old) * (1 / (step + 2))


@kernel
def _take_steps(
    arrays: _Arrays,
    steps: StockIterate,
    anchor: StockIterate,
    iterate: StockIterate,
    places: Ints,
    scratch: Floats,
) -> None:
    """The steps from one restart to the next."""
    duals, matches, stocks = iterate
    size, knots = duals.shape
    for step in range(_STEPS_A_RESTART):
        for k in range(size):
            for n in range(knots):
                scratch[k, n] = arrays.growths[k, n] * stocks[k, n] - stocks[k, n - 1]
        for link in range(len(arrays.ends)):
            for end in range(2):
                k = arrays.ends[link, end]
                for n in range(knots):
                    scratch[k, n] += matches[link, n]
        for k in range(size):
            for n in range(knots):
                old = duals[k, n]
                length = steps.duals[k, n]
                new, places[k, n] = _proximal_step(
                    arrays,
                    k,
                    places[k, n],
                    old + length * scratch[k, n],
                    length * arrays.weights[k, n],
                )
                scratch[k, n] = 2 * new - old
                duals[k, n] = _halpern_average(anchor.duals[k, n], old, new, step)
        for link in range(len(arrays.ends)):
            server = arrays.ends[link, 0]
            customer = arrays.ends[link, 1]
            for n in range(knots):
                old = matches[link, n]
                slack = scratch[server, n] + scratch[customer, n] + arrays.match_costs[link]
                new = max(old - steps.matches[link, n] * slack, 0.0)
                matches[link, n] = _halpern_average(anchor.matches[link, n], old, new, step)
        for k in range(size):
            for n in range(knots):
                gain = (
                    scratch[k, n]
                    - arrays.growths[k, n - 1] * scratch[k, n - 1]
                    - arrays.rises[k, n - 1]
                )
                old = stocks[k, n - 1]
                new = min(max(old + steps.stocks[k, n - 1] * gain, 0.0), arrays.cap)
                stocks[k, n - 1] = _halpern_average(anchor.stocks[k, n - 1], old, new, step)
