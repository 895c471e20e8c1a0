"""The best flows on a forest of links.

Within a tree the duals differ by match costs alone, so one number prices it: a *shift* raises its
customers' duals and lowers its servers'. At the right shift its demand meets its supply. Price
limits and `max_rate` make that balance jump or stay flat, so a tree may have a range of right
shifts, or a range of right rates.
"""

from __future__ import annotations

import math

import numpy as np

from adp.models.arrays import Floats, Ints
from adp.models.compiled import subroutine, tiered
from adp.models.market.graph import Graph, leader
from adp.models.market.response import Curves, respond

# Shares of a tree's volume: an imbalance that counts as none, and a flow that is only rounding.
_BALANCED = 1e-12
_ROUNDING = 1e-13
# Shares of the duals' size: how near to a jump a dual is on it, and the narrowest range of shifts.
_ON_JUMP = 1e-13
_NARROWEST = 1e-11
_TINY = 1e-50

Walk = dict[int, tuple[int, int]]


class Forest:
    """Flows whose links form no cycle. After `settle`, each tree's are positive and its best.

    `trees` labels each type by one type of its tree. The tree's rates stay best while its `duals`
    are shifted by anything from `least[label]` to `most[label]`.
    """

    def __init__(
        self, curves: Curves, graph: Graph, sides: Ints, match_costs: Floats, flows: Floats
    ) -> None:
        self.curves = curves
        self.graph = graph
        self.sides = sides
        self.match_costs = match_costs
        self.flows = np.zeros(len(flows))
        self.trees = np.arange(graph.size)
        self.duals, self.least, self.most = np.zeros((3, graph.size))
        self._ends: list[list[int]] = graph.ends.tolist()
        self._idle_duals = curves.worth(np.zeros(graph.size))
        self._adjacent: list[dict[int, int]] = [{} for _ in range(graph.size)]
        self._unsettled = set(range(graph.size))
        leaders = list(range(graph.size))
        for link in np.argsort(-flows)[: np.count_nonzero(flows > 0)].tolist():
            first, second = (leader(leaders, end) for end in self._ends[link])
            if first != second:
                leaders[first] = second
                self._join(link, flows[link])

    @property
    def slack(self) -> Floats:
        """What a match along each link loses at the present duals."""
        return np.asarray(self.duals[self.graph.ends].sum(axis=1) + self.match_costs)

    def settle(self) -> None:
        """Bring every tree that has changed to its optimum, dropping the links that run dry."""
        while self._unsettled:
            root = self._unsettled.pop()
            if self._adjacent[root]:
                self._advance(root)
            else:
                self._rest(root)

    def admit(self, links: list[int], closes_cycle: bool) -> None:
        """Add a chain of links from tree to tree, whose last may lead back to the first tree."""
        for link in links:
            is_closing = closes_cycle and link == links[-1]
            self._join(link, self._push_round_cycle(link) if is_closing else 0.0)
        self._unsettled.add(self._ends[links[0]][0])

    def _rest(self, k: int) -> None:
        """A type alone is idle at any dual up to its idle dual, which may be −∞."""
        idle = float(self._idle_duals[k])
        self.trees[k] = k
        self.duals[k] = idle if math.isfinite(idle) else 0.0
        room = idle - self.duals[k]
        self.least[k], self.most[k] = (-math.inf, room) if self.sides[k] > 0 else (-room, math.inf)

    def _advance(self, root: int) -> None:
        """Move one tree's flows towards its optimum, as far as they stay non-negative."""
        walk = self._walk(root)
        types = np.array(list(walk))
        rates = self._price(walk, types)
        # Rooted at its largest type, the tree's rounding error lands where it matters least.
        links, targets = self._carry(
            dict(zip(walk, rates.tolist(), strict=True)), int(types[rates.argmax()])
        )
        now = self.flows[links]
        if (blocked := targets < 0).any():
            steps = np.where(blocked, now / np.where(blocked, now - targets, 1.0), np.inf)
            self.flows[links] = np.maximum(now + steps.min() * (targets - now), 0.0)
            self._cut(int(links[steps.argmin()]))
            self._unsettled.update(walk)
            return
        self.flows[links] = targets
        self.trees[types] = root
        self._unsettled.difference_update(walk)
        for link in links[targets == 0].tolist():
            self._cut(link)
            self._unsettled.update(walk)
        # A type that wants a rate too small to resolve must not ask for it again.
        idle = [k for k in walk if not self._adjacent[k]]
        self._idle_duals[idle] = np.maximum(self._idle_duals[idle], self.duals[idle])

    def _price(self, walk: Walk, types: Ints) -> Floats:
        """Set the tree's duals and range of shifts; return its best rates nearest the present."""
        offsets: dict[int, float] = {}
        rates = dict.fromkeys(walk, 0.0)
        for k, (parent, link) in walk.items():
            offsets[k] = 0.0 if parent < 0 else -offsets[parent] - self.match_costs[link]
            if parent >= 0:
                rates[k] += self.flows[link]
                rates[parent] += self.flows[link]
        duals = np.array(list(offsets.values()))
        sides = self.sides[types]
        root = types[0]
        size, reach = _balance(self.curves.table, types, sides, duals)
        self.duals[types] = duals
        self.least[root] = -reach
        self.most[root] = reach
        return self._best_rates(types, _ON_JUMP * size, np.array(list(rates.values())))

    def _best_rates(self, types: Ints, step: float, present: Floats) -> Floats:
        """The responses to the duals. Types on a jump share what is needed to strike a balance."""
        steps = step * np.array([[-1.0], [0.0], [1.0], [1e6]])
        low, rates, high, far = self.curves.response(self.duals[types] + steps, types)
        # A smooth curve that only just starts at this dual has no jump, and no rate to speak of.
        starts = (low == 0) & (high < 1e-4 * far)
        rates[starts] = 0.0
        if (jumps := ~starts & (high - low > 1e-6 * high)).any():
            sides = self.sides[types]
            rates[jumps] = np.clip(present, low, high)[jumps]
            excess = float(sides @ rates)
            room = np.where(jumps, np.where(sides * excess > 0, low, high) - rates, 0.0)
            if abs(excess) > 0 and room.any():
                rates += room * min(1.0, abs(excess) / np.abs(room).sum())
            rates[jumps & (rates < _ROUNDING * (rates.sum() + present.sum()))] = 0.0
        return np.asarray(rates)

    def _carry(self, unmet: dict[int, float], root: int) -> tuple[Ints, Floats]:
        """The tree's links, and the only flows on them that carry the given rates."""
        links = []
        flows = []
        volumes = unmet.copy()
        for k, (parent, link) in reversed(self._walk(root).items()):
            if parent >= 0:
                links.append(link)
                flows.append(unmet[k] if abs(unmet[k]) > _ROUNDING * volumes[k] else 0.0)
                unmet[parent] -= flows[-1]
                volumes[parent] += volumes[k]
        return np.array(links), np.array(flows)

    def _push_round_cycle(self, link: int) -> float:
        """Make room for a link inside a tree; return the flow that moves onto it."""
        server, k = self._ends[link]
        walk = self._walk(server)
        path = []
        while k != server:
            k, step = walk[k]
            path.append(step)
        leaving = min(path[::2], key=lambda step: self.flows[step])
        moved = float(self.flows[leaving])
        self.flows[path[::2]] -= moved
        self.flows[path[1::2]] += moved
        self._cut(leaving)
        return moved

    def _walk(self, root: int) -> Walk:
        """Each type of the tree with its parent and the link to it, parents first."""
        walk = {root: (-1, -1)}
        queue = [root]
        for k in queue:
            for other, link in self._adjacent[k].items():
                if other not in walk:
                    walk[other] = (k, link)
                    queue.append(other)
        return walk

    def _join(self, link: int, flow: float) -> None:
        server, customer = self._ends[link]
        self._adjacent[server][customer] = self._adjacent[customer][server] = link
        self.flows[link] = flow

    def _cut(self, link: int) -> None:
        server, customer = self._ends[link]
        del self._adjacent[server][customer], self._adjacent[customer][server]
        self.flows[link] = 0.0


@subroutine
def _excess(
    table: Floats, types: Ints, sides: Ints, duals: Floats, shift: float
) -> tuple[float, float]:
    """Demand less supply at this shift, and their sum."""
    excess = volume = 0.0
    for at in range(len(types)):
        rate = respond(table, types[at], duals[at] + sides[at] * shift)[0]
        excess += sides[at] * rate
        volume += rate
    return excess, volume


@subroutine
def _flat_reach(table: Floats, types: Ints, sides: Ints, duals: Floats, step: float) -> float:
    """How far balanced duals can shift in the direction of a small `step`, and stay balanced."""
    inside = 0.0
    outside = math.inf
    shift = step
    for _ in range(200):
        excess, volume = _excess(table, types, sides, duals, shift)
        if excess * math.copysign(1.0, step) <= _BALANCED * volume:
            inside = shift
        else:
            outside = shift
        if inside == 0 or abs(outside - inside) <= 1e-4 * abs(step) + 1e-15 * abs(inside):
            break
        shift = 16 * shift if math.isinf(outside) else (inside + outside) / 2
    return inside


@tiered
def _balance(table: Floats, types: Ints, sides: Ints, duals: Floats) -> tuple[float, float]:
    """Shift the duals to the middle of the range in which both sides' rates agree.

    Returns the size of the duals, and how far the range reaches to either side.
    """
    low = -math.inf
    high = math.inf
    shift = 0.0
    reach = 1e-30
    for _ in range(400):
        excess = _excess(table, types, sides, duals, shift)[0]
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
    size = _TINY
    for at in range(len(types)):
        size = max(size, abs(duals[at]) + abs(shift))
        duals[at] += sides[at] * shift
    down = _flat_reach(table, types, sides, duals, -_NARROWEST * size)
    up = _flat_reach(table, types, sides, duals, _NARROWEST * size)
    for at in range(len(types)):
        duals[at] += sides[at] * (down + up) / 2
    return size, (up - down) / 2
