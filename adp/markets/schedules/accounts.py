"""From the runs' totals to an evaluation, and to the course of the cycle.

As in a steady state, summed cash would drown the loss in noise. So each stretch's takings are
counted from the plan's marginal values d in that stretch:

    R(x) = C(d) − the revenue loss − d·(matched + left + the change in the queue).

Over whole cycles the last term adds up to each change in d times the units that wait through it.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from adp.core.estimates import Estimate, plain
from adp.markets.schedules.periods import leaving_costs
from adp.markets.schedules.run import Itinerary, PartRecord, RunRecord, Totals
from adp.markets.simulator.averages import Averages, Offers
from adp.markets.simulator.evaluation import drift
from adp.markets.simulator.outcome import MarketEvaluation, summary
from adp.models.arrays import Floats
from adp.models.market.fluid_solution import FluidSolution


@dataclass(frozen=True, eq=False)
class Timeline:
    """The mean course of a cycle, by stretch between two `edges`.

    `admitted` and `matches` are rates, and `prices` are means over those admitted. All but
    `matches` have a column for servers and one for customers.
    """

    edges: Floats
    admitted: Estimate
    prices: Estimate
    waiting: Estimate
    matches: Estimate

    def columns(self) -> dict[str, Floats]:
        """Each figure and its error, by name."""
        figures = {"matches": self.matches}
        for side, (who, price) in enumerate((("servers", "pay"), ("customers", "fare"))):
            named = {f"{who}_admitted": self.admitted, price: self.prices}
            for name, both in (named | {f"{who}_waiting": self.waiting}).items():
                figures[name] = Estimate(both.mean[:, side], both.error[:, side])
        columns = {"start": self.edges[:-1], "end": self.edges[1:]}
        for name, found in figures.items():
            columns |= {name: found.mean, f"{name}_error": found.error}
        return columns

    def to_json(self) -> dict[str, Any]:
        """The columns as lists."""
        return {name: plain(column) for name, column in self.columns().items()}


class Accounts:
    """The accounts of an itinerary's runs."""

    def __init__(self, itinerary: Itinerary, runs: Sequence[RunRecord]) -> None:
        self._itinerary = itinerary
        self._runs = runs
        stretches = itinerary.stretches
        self._types = [part.types for part in stretches[0].parts]
        self._parts = [
            _PartAccounts(
                itinerary.environment.part(types),
                np.diff(itinerary.edges),
                np.array([stretch.rules[at].fluid.duals for stretch in stretches]),
                np.array([stretch.rules[at].fluid.values for stretch in stretches]),
            )
            for at, types in enumerate(self._types)
        ]

    def evaluation(self, status: str) -> MarketEvaluation:
        """The averages over the cycle. A drift in the queues overrides `status`."""
        environment = self._itinerary.environment
        rules = self._itinerary.stretches[0].rules
        averages = [
            [part.averages(run.parts[at], run.cycles) for run in self._runs]
            for at, part in enumerate(self._parts)
        ]
        drifts = {drift(rule, own) for rule, own in zip(rules, averages, strict=True)}
        status = next((found for found in ("unstable", "unsettled") if found in drifts), status)
        parts = [(types, part.mean) for types, part in zip(self._types, self._parts, strict=True)]
        found = summary(environment.mean, parts, averages, status)
        if environment.plan is None or not parts:
            return found
        losses = np.array([self._losses(run) for run in self._runs])
        shares = Estimate.of(losses[:, : len(found.losses.mean)])
        return replace(
            found, loss=environment.value - environment.mean.value + found.loss, losses=shares
        )

    def timeline(self, edges: Floats) -> Timeline:
        """The course of the cycle between some of the itinerary's edges."""
        firsts = np.searchsorted(self._itinerary.edges, edges[:-1])
        sums = np.zeros((len(self._runs), len(firsts), 4, 2))
        for number, run in enumerate(self._runs):
            for part, record in zip(self._parts, run.parts, strict=True):
                sums[number] += np.add.reduceat(part.by_side(record.totals, run.cycles), firsts)
        admitted, spent, waiting, matched = np.moveaxis(sums / np.diff(edges)[:, None, None], 2, 0)
        return Timeline(
            edges,
            Estimate.of(admitted),
            Estimate.ratio(spent, admitted),
            Estimate.of(waiting),
            Estimate.of(matched[..., 0]),
        )

    def _losses(self, run: RunRecord) -> Floats:
        terms = [
            p.losses(r.totals, run.cycles) for p, r in zip(self._parts, run.parts, strict=True)
        ]
        losses: Floats = np.sum(terms, axis=0)
        losses[0] += self._itinerary.environment.value
        return losses


@dataclass(frozen=True, eq=False)
class _PartAccounts:
    """`duals` and `values` are the plan's d and C(d), by stretch and type."""

    mean: FluidSolution
    lengths: Floats
    duals: Floats
    values: Floats

    def averages(self, record: PartRecord, cycles: int) -> Averages:
        """The averages, with revenue losses measured from the mean market's fluid solution."""
        market = self.mean.market
        totals = self._rates(record.totals, cycles)
        matched = self._matched(totals)
        exits = matched + market.leaving_rates * totals.waited
        takings = (
            self._fluid_terms - totals.revenue_losses - self.duals * exits + self._gains(totals)
        )
        size = len(market.types)
        states = np.array(record.states or np.zeros((1, size)), np.int64)
        waiting = np.add.reduceat(states, [0, len(market.servers)], axis=1).T
        rates = np.reshape(record.rates or np.full(size, np.nan), (-1, size))
        refunds = totals.refunds - totals.departures * market.sides * self.mean.undone_prices
        return Averages(
            revenue_losses=self.mean.values - (takings + self.mean.duals * exits).sum(axis=0),
            queues=totals.waited.sum(axis=0),
            growth=record.growth / 2,
            flows=totals.matches.sum(axis=0),
            surges=refunds.sum(axis=0),
            waiting=(np.bincount(waiting[0]) / len(states), np.bincount(waiting[1]) / len(states)),
            offers=(Offers(np.arange(size), rates, np.full(len(rates), 1 / len(rates))),),
            arrivals=round(record.totals.admitted.sum()),
        )

    def losses(self, sums: Totals, cycles: int) -> Floats:
        """Pricing (still to have the fluid value added), waiting, matching and abandonment.

        What a unit gains in value by waiting is taken off the two costs of waiting, in proportion.
        """
        market = self.mean.market
        totals = self._rates(sums, cycles)
        margins = market.leaving_rates * (leaving_costs(self.mean) + self.duals)
        costs = np.array([(totals.waited * each).sum() for each in (market.holding_costs, margins)])
        shares = np.maximum(costs, 0.0) / max(np.maximum(costs, 0.0).sum(), 1e-300)
        costs -= self._gains(totals).sum() * (shares if shares.any() else np.array([1.0, 0.0]))
        slack = self.duals[:, market.graph.ends].sum(axis=2) + market.match_costs
        pricing = (totals.revenue_losses - self._fluid_terms).sum()
        return np.array([pricing, costs[0], (slack * totals.matches).sum(), costs[1]])

    def by_side(self, sums: Totals, cycles: int) -> Floats:
        """In one cycle, by stretch: those admitted, their prices, their waiting, and matches."""
        market = self.mean.market
        totals = Totals(*(part / cycles for part in sums))
        takings = self.values * self.lengths[:, None] - totals.revenue_losses
        spent = market.sides * (takings - self.duals * totals.admitted)
        matched = self._matched(totals)
        figures = np.stack([totals.admitted, spent, totals.waited, matched], axis=1)
        return np.asarray(figures @ (market.sides[:, None] == [-1, 1]))

    @property
    def _fluid_terms(self) -> Floats:
        return np.asarray(self.values * self.lengths[:, None] / self.lengths.sum())

    def _rates(self, totals: Totals, cycles: int) -> Totals:
        return Totals(*(part / (cycles * self.lengths.sum()) for part in totals))

    def _matched(self, totals: Totals) -> Floats:
        matched = np.zeros(totals.admitted.shape)
        np.add.at(matched.T, self.mean.market.graph.ends, totals.matches.T[:, None])
        return matched

    def _gains(self, totals: Totals) -> Floats:
        """What those who wait gain in marginal value as each stretch begins."""
        return np.asarray((self.duals - np.roll(self.duals, 1, axis=0)) * totals.carried)
