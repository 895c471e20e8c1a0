"""One run of a dispatcher against a log's arrivals, with its accounts kept in cash.

A log shows those who were served at the old price. Each stands for w who came, and the posted price
brings r times as many. So each comes with chance min(r·w, 1), and where r·w exceeds 1, copies of it
come too, at nearby times. Every candidate has a threshold, in [j, j + 1) / w for a j-th copy, and
comes if r is above it.
"""

from __future__ import annotations

import heapq
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from adp.markets.policies.policy import Policy
from adp.markets.serving.dispatcher import Dispatcher, Id, Matches
from adp.markets.serving.loading import TimedPolicy
from adp.models.arrays import Flags, Floats, Ints

#: No price is taken to bring more than this many times the logged arrivals.
MOST_COPIES = 8
#: A copy comes up to this many hours before or after the arrival that it copies.
SPREAD_HOURS = 0.5

_CHUNK = 50_000
# A rate that rounding put above a listed price's own would be charged the next price.
_ROUNDED_DOWN = 1 - 1e-12


@dataclass(frozen=True, eq=False)
class LoggedArrivals:
    """Who came when, from `start` to `end` in the market's time, at each type's `old_prices`.

    Each stands for `weights` arrivals. One that `is_timed` came at its time, give or take the log's
    `rounding`. Of another, the log shows only that it came within about `spread` of it.
    """

    times: Floats
    types: Ints
    weights: Floats
    is_timed: Flags
    old_prices: Floats
    start: float
    end: float
    spread: float
    rounding: float = 0.0


class Candidates(NamedTuple):
    """In order of time. `stays` is how long each would wait, as a multiple of its patience."""

    times: Floats
    types: Ints
    thresholds: Floats
    stays: Floats


class Cash(NamedTuple):
    """Sums per unit of time. Fares and pay count when a unit is matched, each at its own quote."""

    revenue: float
    pay: float
    match_cost: float
    waiting: float
    abandonment: float
    matches: float
    abandoned: float
    #: The share of candidates for whom the price brought more than `MOST_COPIES` allows.
    beyond: float
    #: The matches of each customer type.
    served: Floats

    @property
    def margin(self) -> float:
        """Revenue less pay."""
        return self.revenue - self.pay

    @property
    def profit(self) -> float:
        """Revenue less all the costs."""
        return self.revenue - self.pay - self.match_cost - self.waiting - self.abandonment


def draw_candidates(arrivals: LoggedArrivals, chance: np.random.Generator) -> Candidates:
    """The logged arrivals and their copies. Policies that share these are compared fairly."""
    counts = np.ceil(MOST_COPIES * arrivals.weights).astype(np.int64)
    originals = np.repeat(np.arange(len(counts)), counts)
    copies = np.arange(len(originals)) - (np.cumsum(counts) - counts)[originals]
    is_timed = arrivals.is_timed[originals]
    spreads = np.where(is_timed & (copies == 0), arrivals.rounding / 2, arrivals.spread)
    times = arrivals.times[originals] + spreads * chance.uniform(-1, 1, len(copies))
    length = arrivals.end - arrivals.start
    is_outside = (times < arrivals.start) | (times > arrivals.end)
    times[is_outside] = arrivals.start + (times[is_outside] - arrivals.start) % length
    # Where the log shows no arrival, each copy comes by its own chance, so that their count varies.
    draws = chance.random(len(copies))
    ranks = np.where(is_timed, copies + draws, counts[originals] * draws)
    thresholds = ranks / arrivals.weights[originals]
    order = np.argsort(times, kind="stable")
    stays = chance.exponential(size=len(order))
    return Candidates(times[order], arrivals.types[originals[order]], thresholds[order], stays)


def play(
    policy: TimedPolicy, adapt: bool, arrivals: LoggedArrivals, candidates: Candidates
) -> Cash:
    """Run the policy from empty queues."""
    return _Playback(Dispatcher(policy, adapt), arrivals).run(candidates)


class _Playback:
    """A unit's id is its place in the lists `types`, `ratios`, `came` and `went`."""

    def __init__(self, desk: Dispatcher, arrivals: LoggedArrivals) -> None:
        self.desk = desk
        self.arrivals = arrivals
        self.market = desk.policy.market.actual
        self.types: list[int] = []
        self.ratios: list[float] = []
        self.came: list[float] = []
        self.went: list[float] = []
        self.pairs: Matches = []
        self.left: list[Id] = []
        self.deadlines: list[tuple[float, int]] = []
        self.levels: dict[Policy, tuple[list[float], list[float]]] = {}

    def run(self, candidates: Candidates) -> Cash:
        desk = self.desk
        leaving = self.market.leaving_rates.tolist()
        is_held = bool(self.market.reprice_every)
        # When `old_rates` and `tops` must next be looked up.
        stale = -math.inf
        old_rates: list[float] = []
        tops: list[float] = []
        for time, k, threshold, stay in _rows(candidates):
            if self.deadlines and self.deadlines[0][0] <= time:
                self._depart(time)
                stale = -math.inf if desk.adapt else stale
            if time >= stale:
                old_rates, latest = self._levels(desk.at(time))
                # A price that is held may date from an earlier period.
                tops = list(map(max, tops, latest)) if tops and is_held else latest
                stale = desk.policy.until(time)
            if threshold >= tops[k] or threshold >= (ratio := desk.rate(k, time) / old_rates[k]):
                continue
            unit = len(self.types)
            self.types.append(k)
            self.ratios.append(ratio)
            self.came.append(time)
            self.went.append(math.inf)
            self._record(desk.arrive(k, time, unit), time)
            if leaving[k] and self.went[unit] > time:
                heapq.heappush(self.deadlines, (time + stay / leaving[k], unit))
            if desk.adapt:
                stale = -math.inf
        self._depart(self.arrivals.end)
        return self._cash()

    def _levels(self, policy: Policy) -> tuple[list[float], list[float]]:
        """By type: the rate that the old price brings, and the most times that it is exceeded."""
        if policy not in self.levels:
            old = policy.market.curves.rate_at(self.arrivals.old_prices)
            most = np.zeros(len(self.market.types))
            for part in policy.parts:
                most[part.types] = part.rule.ceilings
            tops = np.divide(most, old, out=np.zeros(len(old)), where=old > 0)
            if self.desk.adapt:
                self.levels.clear()
            self.levels[policy] = old.tolist(), tops.tolist()
        return self.levels[policy]

    def _depart(self, until: float) -> None:
        while self.deadlines and self.deadlines[0][0] <= until:
            time, unit = heapq.heappop(self.deadlines)
            if self.went[unit] == math.inf:
                self.went[unit] = time
                self.left.append(unit)
                self._record(self.desk.leave(unit, time), time)

    def _record(self, pairs: Matches, time: float) -> None:
        for server, customer in pairs:
            self.went[int(server)] = self.went[int(customer)] = time
        self.pairs += pairs

    def _cash(self) -> Cash:
        market = self.market
        arrivals = self.arrivals
        types = np.array(self.types, np.int64)
        ratios = np.array(self.ratios)
        pairs = np.array(self.pairs, np.int64).reshape(-1, 2)
        # A volume scales the rate at every price, so a ratio has one price at all volumes.
        rates = ratios * market.curves.rate_at(arrivals.old_prices)[types] * _ROUNDED_DOWN
        prices = market.curves.price(rates, types) if len(types) else rates
        links = dict(zip(map(tuple, market.graph.ends.tolist()), market.match_costs, strict=True))
        waits = np.minimum(self.went, arrivals.end) - np.array(self.came)
        sums = (
            prices[pairs[:, 1]].sum(),
            prices[pairs[:, 0]].sum(),
            sum(links[server, customer] for server, customer in types[pairs].tolist()),
            waits @ market.holding_costs[types],
            market.abandonment_costs[types[np.array(self.left, np.int64)]].sum(),
            len(pairs),
            len(self.left),
        )
        length = arrivals.end - arrivals.start
        beyond = float((ratios > MOST_COPIES).sum()) / max(len(ratios), 1)
        served = np.bincount(types[pairs[:, 1]], minlength=len(market.types))[market.sides > 0]
        return Cash._make([*(float(total) / length for total in sums), beyond, served / length])


def _rows(candidates: Candidates) -> Iterator[tuple[float, int, float, float]]:
    for first in range(0, len(candidates.times), _CHUNK):
        times, types, thresholds, stays = (
            column[first : first + _CHUNK].tolist() for column in candidates
        )
        yield from zip(times, types, thresholds, stays, strict=True)
