"""From any fluid flows to exact ones, with no LP solver.

Tangent cuts give duals to about five digits, too few to tell which links are tight. This is an
active-set method on the forest of links that carry flow. Each tree is brought to its own optimum,
which leaves it a range of shifts. The flows are optimal if shifts can be chosen that give no link
negative slack, which is a shortest-path problem between the trees. If they cannot, that problem
yields a path or a cycle of links along which more flow pays, and those links enter. The value rises
at every step, so ties cannot make the method cycle.
"""

from __future__ import annotations

import numpy as np

from adp.markets.fluid.forest import Forest
from adp.models.arrays import Floats, Ints
from adp.models.market.fluid_solution import TIGHT, FluidSolution
from adp.models.market.graph import Graph
from adp.models.market.market import Market
from adp.models.market.response import Curves, table_row
from adp.models.market.shapes import Form, Shape
from adp.solvers.errors import SolverError

# Negative slack that is let pass, as a share of the duals' size: at first, and at the most.
_VIOLATION = 1e-11
_WORST_VIOLATION = 1e-7

Chain = tuple[list[int], bool]


def polish(market: Market, flows: Floats | None = None) -> FluidSolution:
    """The fluid optimum, reached from the given flows or from none.

    The flows need not be feasible, so those of a solution at other volumes make a warm start.
    Where the duals are not unique, they are taken from the middle of their range.
    """
    start = np.zeros(len(market.links)) if flows is None else flows
    forest = Forest(market.curves, market.graph, market.sides, market.match_costs, start)
    shifts = _optimise(forest)
    duals = _feasible_duals(market, forest.flows, forest.duals + market.sides * shifts)
    flows = _shared_evenly(FluidSolution(market, forest.flows, duals))
    # An idle type that may leave gets the largest dual that keeps it idle, or a departure would
    # seem to gain.
    idle = (market.graph.totals(flows) == 0) & (market.leaving_rates > 0)
    idle_duals = market.curves.worth(np.zeros(len(duals)))
    return FluidSolution(market, flows, np.where(idle, np.maximum(duals, idle_duals), duals))


def _optimise(forest: Forest) -> Floats:
    """Make the flows optimal. Returns a shift for each type that trades, which proves them so."""
    seen: set[int] = set()
    violation = _VIOLATION
    while violation <= _WORST_VIOLATION:
        forest.settle()
        # Only rounding can bring back the same links, by a gain too small for the rates to show.
        if (support := hash(np.packbits(forest.flows > 0).tobytes())) in seen:
            violation *= 2
        seen.add(support)
        sizes = np.abs(forest.duals)
        servers, customers = forest.trees[forest.graph.ends].T
        slack = forest.slack
        noise = violation * (sizes[forest.graph.ends].sum(1) + sizes.mean())
        upper = _Bounds(forest.most, customers, servers, slack, noise)
        if not (chains := upper.conflicts(forest.least)):
            lower = _Bounds(-forest.least, servers, customers, slack, noise)
            lower.relax_fully()
            ends = np.array([upper.values, -lower.values])[:, forest.trees]
            return np.asarray(np.where(np.isfinite(ends).all(axis=0), ends, 0.0).mean(axis=0))
        for chain in chains:
            forest.admit(*chain)
    raise SolverError("The fluid program did not converge. Try rates that lie closer together.")


class _Bounds:
    """Bellman and Ford's method for value[head] ≤ value[tail] + slack, over links between trees."""

    def __init__(
        self, start: Floats, tails: Ints, heads: Ints, slack: Floats, noise: Floats
    ) -> None:
        self.values = start.copy()
        self._tails = tails
        self._heads = heads
        self._slack = slack
        self._noise = noise
        self._via = np.full(len(start), -1)

    def relax_fully(self) -> None:
        """Lower the values until every link is met, where that is known to be possible."""
        for _ in self.values:
            if len(self._relax()) == 0:
                break

    def conflicts(self, floors: Floats) -> list[Chain]:
        """Paths that push a value under its floor, or cycles that lower it for ever; or none.

        No two of them touch the same tree.
        """
        while len(lowered := self._relax()):
            depths = self.values[lowered] + self._noise[self._via[lowered]]
            under = depths < floors[lowered]
            if under.any():
                order = np.argsort(depths[under] - floors[lowered][under], kind="stable")
                return self._disjoint(lowered[under][order])
            if (chain := self._trace(int(lowered[0])))[1]:
                return [chain]
        return []

    def _relax(self) -> Ints:
        """One pass over the links. Returns the trees whose values it lowered."""
        offers = self.values[self._tails] + self._slack
        links = np.flatnonzero(offers < self.values[self._heads] - self._noise)
        links = links[np.lexsort((self._slack[links], offers[links]))]
        lowered, best = np.unique(self._heads[links], return_index=True)
        self.values[lowered] = offers[links[best]]
        self._via[lowered] = links[best]
        return lowered

    def _trace(self, tree: int) -> Chain:
        """The links that set a tree's value, or the cycle to which they lead back."""
        links: list[int] = []
        visited: dict[int, int] = {}
        while self._via[tree] >= 0 and tree not in visited:
            visited[tree] = len(links)
            links.append(int(self._via[tree]))
            tree = int(self._tails[links[-1]])
        return links[visited.get(tree, 0) :], tree in visited

    def _disjoint(self, trees: Ints) -> list[Chain]:
        chains: list[Chain] = []
        touched: set[int] = set()
        for tree in trees.tolist():
            if tree not in touched:
                links, _ = chain = self._trace(tree)
                passed = {*self._tails[links].tolist(), *self._heads[links].tolist()}
                if touched.isdisjoint(passed):
                    touched |= passed
                    chains.append(chain)
        return chains


def _feasible_duals(market: Market, flows: Floats, duals: Floats) -> Floats:
    """Duals with no negative slack. A type that does not trade gets the least such dual."""
    graph = market.graph
    idle = graph.totals(flows) == 0
    for own, other in ((graph.servers, graph.customers), (graph.customers, graph.servers)):
        least = np.full(graph.size, -np.inf)
        np.maximum.at(least, own, -duals[other] - market.match_costs)
        duals[own] = np.where(idle, least, np.maximum(duals, least))[own]
    return np.where(graph.degrees > 0, duals, np.nan)


def _shared_evenly(fluid: FluidSolution) -> Floats:
    """Optimal flows in which types that are rationed at the same margin admit like shares.

    Any rate suits such a type, and the first optimum found would fill one and close its equal.
    Among the optima, this takes the least Σ rate² / (the rate that the limit brings). That is a
    fluid program too, on the tight links, in which the other types pay enough to keep their rates.
    """
    market = fluid.market
    near = TIGHT * fluid.price_unit
    brought = market.curves.rationed_rates
    is_free = (brought > 0) & (np.abs(fluid.duals - market.curves.worth(brought)) <= near)
    if is_free.sum() < 2:
        return fluid.flows
    tops = np.where(is_free, brought, fluid.rates)
    ends = market.graph.ends
    usable = (fluid.flows > 0) | ((fluid.slack <= near) & (tops[ends] > 0).all(axis=1))
    parts = market.graph.components(usable)
    links = np.flatnonzero(usable & (np.bincount(parts, is_free)[parts[ends[:, 0]]] > 1))
    if len(links) == 0:
        return fluid.flows
    kinds = zip(market.sides.tolist(), np.where(tops > 0, tops, 1.0), is_free, strict=True)
    rows = [
        table_row(Shape(Form.LINEAR, 0.0 if free else 4.0 * side, -side / (2 * top)), side, top)
        for side, top, free in kinds
    ]
    graph = Graph(len(tops), ends[links])
    flows = fluid.flows.copy()
    forest = Forest(Curves(rows), graph, market.sides, np.zeros(len(links)), flows[links])
    _optimise(forest)
    flows[links] = forest.flows
    return flows
