"""From the runs' books to an evaluation, and to the course of the day.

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
from adp.markets.schedules.run import Books, Ran, Record, Scenario
from adp.markets.simulator.averages import Averages, Offers
from adp.markets.simulator.evaluation import drift
from adp.markets.simulator.outcome import Evaluation, summary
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
    """The accounts of a scenario's runs."""

    def __init__(self, scenario: Scenario, runs: Sequence[Ran]) -> None:
        environment, self._scenario, self._runs = scenario.environment, scenario, runs
        self._types = [part.types for part in environment.covered(scenario.policy.at(0.0))]
        self._parts = [
            _PartAccounts(
                environment.part(types),
                np.diff(scenario.edges),
                np.array([setups[at].events.duals for setups in scenario.planned]),
                np.array([setups[at].events.values for setups in scenario.planned]),
            )
            for at, types in enumerate(self._types)
        ]

    def evaluation(self, status: str) -> Evaluation:
        """The averages over the cycle. A drift in the queues overrides `status`."""
        environment, rules = (
            self._scenario.environment,
            self._scenario.rules(self._scenario.policy.at(0.0), 0.0),
        )
        averages = [
            [part.averages(run.records[at], run.cycles) for run in self._runs]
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
        """The course of the day between some of the scenario's edges."""
        firsts = np.searchsorted(self._scenario.edges, edges[:-1])
        sums = np.zeros((len(self._runs), len(firsts), 4, 2))
        for number, run in enumerate(self._runs):
            for part, record in zip(self._parts, run.records, strict=True):
                sums[number] += np.add.reduceat(part.by_side(record.books, run.cycles), firsts)
        admitted, spent, waiting, matched = np.moveaxis(sums / np.diff(edges)[:, None, None], 2, 0)
        return Timeline(
            edges,
            Estimate.of(admitted),
            Estimate.ratio(spent, admitted),
            Estimate.of(waiting),
            Estimate.of(matched[..., 0]),
        )

    def _losses(self, run: Ran) -> Floats:
        terms = [
            p.losses(r.books, run.cycles) for p, r in zip(self._parts, run.records, strict=True)
        ]
        losses: Floats = np.sum(terms, axis=0)
        losses[0] += self._scenario.environment.value
        return losses


@dataclass(frozen=True, eq=False)
class _PartAccounts:
    """`duals` and `values` are the plan's d and C(d), by stretch and type."""

    mean: FluidSolution
    lengths: Floats
    duals: Floats
    values: Floats

    def averages(self, record: Record, cycles: int) -> Averages:
        """The averages, with revenue losses measured from the mean market's fluid solution."""
        market, books = self.mean.market, self._rates(record.books, cycles)
        matched = np.array([market.graph.totals(row) for row in books.matches])
        exits = matched + market.leaving_rates * books.waited
        takings = self._fluid_terms - books.revenue_losses - self.duals * exits + self._gains(books)
        size, customers = len(market.types), len(market.customers)
        states = np.array(record.states or np.zeros((1, size)), np.int64)
        waiting = np.add.reduceat(states, [0, size - customers], axis=1).T
        rates = np.reshape(record.rates or np.full(size, np.nan), (-1, size))
        refunds = books.refunds - books.departures * market.sides * self.mean.undone_prices
        return Averages(
            revenue_losses=self.mean.values - (takings + self.mean.duals * exits).sum(axis=0),
            queues=books.waited.sum(axis=0),
            growth=record.growth / 2,
            flows=books.matches.sum(axis=0),
            surges=refunds.sum(axis=0),
            waiting=(np.bincount(waiting[0]) / len(states), np.bincount(waiting[1]) / len(states)),
            offers=(Offers(np.arange(size), rates, np.full(len(rates), 1 / len(rates))),),
            arrivals=round(record.books.admitted.sum()),
        )

    def losses(self, sums: Books, cycles: int) -> Floats:
        """Pricing (still to have the fluid value added), waiting, matching and abandonment.

        What a unit gains in value by waiting is taken off the two costs of waiting, in proportion.
        """
        market, books = self.mean.market, self._rates(sums, cycles)
        margins = market.leaving_rates * (leaving_costs(self.mean) + self.duals)
        holding, leaving = books.waited @ market.holding_costs, books.waited * margins
        costs = np.array([holding.sum(), leaving.sum()])
        shares = np.maximum(costs, 0.0) / max(np.maximum(costs, 0.0).sum(), 1e-300)
        costs -= self._gains(books).sum() * (shares if shares.any() else np.array([1.0, 0.0]))
        slack = self.duals[:, market.graph.ends].sum(axis=2) + market.match_costs
        pricing = (books.revenue_losses - self._fluid_terms).sum()
        return np.array([pricing, costs[0], (slack * books.matches).sum(), costs[1]])

    def by_side(self, sums: Books, cycles: int) -> Floats:
        """In one cycle, by stretch: those admitted, their prices, their waiting, and matches."""
        market, books = self.mean.market, Books(*(part / cycles for part in sums))
        takings = self.values * self.lengths[:, None] - books.revenue_losses
        spent = market.sides * (takings - self.duals * books.admitted)
        matched = np.array([market.graph.totals(row) for row in books.matches])
        figures = np.stack([books.admitted, spent, books.waited, matched], axis=1)
        return np.asarray(figures @ (market.sides[:, None] == [-1, 1]))

    @property
    def _fluid_terms(self) -> Floats:
        return np.asarray(self.values * self.lengths[:, None] / self.lengths.sum())

    def _rates(self, books: Books, cycles: int) -> Books:
        return Books(*(part / (cycles * self.lengths.sum()) for part in books))

    def _gains(self, books: Books) -> Floats:
        return np.asarray((self.duals - np.roll(self.duals, 1, axis=0)) * books.carried)
