"""From nearly optimal fluid flows to exact ones.

Tangent cuts give duals to about five digits, too few to tell which links are tight. This is an
active-set method on a forest of links: within a tree the duals differ by match costs alone, so
one root search prices it. A link leaves when its flow would turn negative, and enters when its
slack is negative.
"""

from __future__ import annotations

import math

import numpy as np

from adp.models.arrays import Floats, Ints
from adp.models.compiled import kernel
from adp.models.market.fluid_solution import FluidSolution
from adp.models.market.graph import leader
from adp.models.market.market import Market
from adp.models.market.response import respond
from adp.solvers.errors import SolverError

_VIOLATION = 1e-11


def polish(market: Market, flows: Floats | None = None) -> FluidSolution:
    """The fluid optimum, reached from the given flows or from none."""
    forest = _Forest(market, np.zeros(len(market.links)) if flows is None else flows)
    unsettled = set(range(len(market.types)))
    for _ in range(100 + 20 * len(market.links)):
        while unsettled:
            forest.settle(unsettled)
        unsettled = forest.admit_violated_links()
        if not unsettled:
            return FluidSolution(market, forest.flows, _feasible_duals(market, forest))
    raise SolverError("The fluid program did not converge. Try rates that lie closer together.")


class _Forest:
    def __init__(self, market: Market, flows: Floats) -> None:
        self.market = market
        self.ends: list[list[int]] = market.graph.ends.tolist()
        self.idle_duals = market.curves.worth(np.zeros(len(market.types)))
        self.duals = self.idle_duals.copy()
        self.flows = np.zeros(len(flows))
        self.trees = np.arange(len(market.types))
        self.adjacent: list[dict[int, int]] = [{} for _ in market.types]
        leaders = list(range(len(market.types)))
        for link in np.argsort(-flows)[: np.count_nonzero(flows > 0)].tolist():
            first, second = (leader(leaders, end) for end in self.ends[link])
            if first != second:
                leaders[first] = second
                self._join(link, flows[link])

    def settle(self, unsettled: set[int]) -> None:
        """Move one tree's flows towards its optimum, as far as they stay non-negative."""
        root = unsettled.pop()
        if not self.adjacent[root]:
            self.duals[root], self.trees[root] = self.idle_duals[root], root
            return
        walk = self._walk(root)
        types = np.array(list(walk))
        rates = self._price(walk, types)
        # Rooted at its largest type, the tree's rounding error lands where it matters least.
        links, targets = self._carry(
            dict(zip(walk, rates.tolist(), strict=True)), types[rates.argmax()]
        )
        now = self.flows[links]
        blocked = targets < -1e-13 * rates.max()
        if blocked.any():
            steps = np.where(blocked, now / np.where(blocked, now - targets, 1.0), np.inf)
            self.flows[links] = np.maximum(now + steps.min() * (targets - now), 0.0)
            self._cut(int(links[steps.argmin()]))
            unsettled.update(walk)
            return
        self.flows[links] = np.maximum(targets, 0.0)
        self.trees[types] = root
        unsettled.difference_update(walk)
        for idle in types[rates == 0].tolist():
            for link in list(self.adjacent[idle].values()):
                self._cut(link)
                unsettled.update(walk)
        # A type cut off here wanted a rate too small to resolve, and must not ask for it again.
        alone = [k for k in walk if not self.adjacent[k]]
        self.idle_duals[alone] = np.maximum(self.idle_duals[alone], self.duals[alone])

    def admit_violated_links(self) -> set[int]:
        """Bring in the most violated link of each tree; return the types to settle again."""
        ends = self.market.graph.ends
        slack = self.duals[ends].sum(axis=1) + self.market.match_costs
        finite = np.abs(self.duals[np.isfinite(self.duals)])
        sizes = np.nan_to_num(np.abs(self.duals[ends]), posinf=0).sum(axis=1)
        violated = np.flatnonzero(
            slack < -_VIOLATION * (sizes + (finite.mean() if len(finite) else 0))
        )
        touched: set[int] = set()
        unsettled: set[int] = set()
        for link in violated[np.argsort(slack[violated], kind="stable")].tolist():
            trees = set(self.trees[ends[link]].tolist())
            if trees.isdisjoint(touched):
                touched |= trees
                self._join(link, self._push_round_cycle(link) if len(trees) == 1 else 0.0)
                unsettled.add(self.ends[link][0])
        return unsettled

    def _price(self, walk: dict[int, tuple[int, int]], types: Ints) -> Floats:
        """Set the duals at which the tree's demand meets its supply, and return its rates."""
        offsets: dict[int, float] = {}
        for k, (parent, link) in walk.items():
            offsets[k] = 0.0 if parent < 0 else -offsets[parent] - self.market.match_costs[link]
        duals = np.array(list(offsets.values()))
        _balance(self.market.curves.table, types, self.market.sides[types], duals)
        self.duals[types] = duals
        return self.market.curves.response(duals, types)

    def _carry(self, unmet: dict[int, float], root: int) -> tuple[Ints, Floats]:
        """The tree's links, and the only flows on them that carry the given rates."""
        links, flows = [], []
        for k, (parent, link) in reversed(self._walk(int(root)).items()):
            if parent >= 0:
                links.append(link)
                flows.append(unmet[k])
                unmet[parent] -= unmet[k]
        return np.array(links), np.array(flows)

    def _push_round_cycle(self, link: int) -> float:
        """Make room for a link inside a tree; return the flow that moves onto it."""
        server, k = self.ends[link]
        walk, path = self._walk(server), []
        while k != server:
            k, step = walk[k]
            path.append(step)
        leaving = min(path[::2], key=lambda step: self.flows[step])
        moved = float(self.flows[leaving])
        self.flows[path[::2]] -= moved
        self.flows[path[1::2]] += moved
        self._cut(leaving)
        return moved

    def _walk(self, root: int) -> dict[int, tuple[int, int]]:
        """Each type of the tree with its parent and the link to it, parents first."""
        walk, queue = {root: (-1, -1)}, [root]
        for k in queue:
            for other, link in self.adjacent[k].items():
                if other not in walk:
                    walk[other] = (k, link)
                    queue.append(other)
        return walk

    def _join(self, link: int, flow: float) -> None:
        server, customer = self.ends[link]
        self.adjacent[server][customer] = self.adjacent[customer][server] = link
        self.flows[link] = flow

    def _cut(self, link: int) -> None:
        server, customer = self.ends[link]
        del self.adjacent[server][customer], self.adjacent[customer][server]
        self.flows[link] = 0.0


def _feasible_duals(market: Market, forest: _Forest) -> Floats:
    """Duals with no negative slack. A type that does not trade gets the least such dual."""
    graph, duals = market.graph, forest.duals.copy()
    idle = graph.totals(forest.flows) == 0
    for own, other in ((graph.servers, graph.customers), (graph.customers, graph.servers)):
        least = np.full(graph.size, -np.inf)
        np.maximum.at(least, own, -duals[other] - market.match_costs)
        duals[own] = np.where(idle, least, np.maximum(duals, least))[own]
    return np.where(graph.degrees > 0, duals, np.nan)


@kernel
def _balance(table: Floats, types: Ints, sides: Ints, duals: Floats) -> None:
    """Shift the duals, one side up and the other down, until both sides' rates agree."""
    low, high, shift, reach = -math.inf, math.inf, 0.0, 1e-30
    for _ in range(400):
        excess = 0.0
        for at in range(len(types)):
            excess += sides[at] * respond(table, types[at], duals[at] + sides[at] * shift)[0]
        if excess == 0:
            break
        low, high = (low, shift) if excess > 0 else (shift, high)
        if math.isinf(high - low):
            reach *= 16
            shift = -reach if excess > 0 else reach
        else:
            shift = (low + high) / 2
            if not low < shift < high:
                break
    for at in range(len(types)):
        duals[at] += sides[at] * shift
