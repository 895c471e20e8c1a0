"""The greedy policy of a bias d·q + Σ_S f_S(z_S), for markets of any size.

An arrival waits, or takes the one waiting neighbour that leaves the bias highest, and is priced at
what it then adds. The rule is stable by construction, since every queue has a finite buffer.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial
from numpy.typing import NDArray

from adp.markets.policies.rules.rule import NO_LINK, Memory, Rule, holds_floats, holds_integers
from adp.markets.policies.rules.steps import RATE
from adp.models.arrays import Floats, Ints
from adp.models.bases.sets import Sets
from adp.models.compiled import inline, signed, unsigned
from adp.models.limits import MAX_QUEUE
from adp.models.market.graph import sums_by
from adp.models.market.response import respond

if TYPE_CHECKING:
    from collections.abc import Mapping

    from adp.models.bases.windowed import WindowedBasis

#: A unit joins its queue, or leaves it.
JOIN = 0
LEAVE = 1
#: A board's further columns: the worth behind each rate, and the `change` for each move.
_WORTH = RATE + 1
_CHANGES = RATE + 2
_ZERO, _LOW, _HIGH = range(3)
#: A type's list of sets is padded to a multiple of this with an empty set, so sums can be unrolled.
_LANES = 4
_TIE = 1e-9
#: An arrival is worth at most this many price scales over its dual: thinning needs a ceiling.
_REACH_IN_PRICE_SCALES = 3.0
_BUFFER_IN_WINDOWS = 4


class NeighbourhoodArrays(NamedTuple):
    """Type k is in the sets `sets[spans[k]:spans[k + 1]]`.

    The memory holds each set's present row of `steps`, as floats, and then each set's imbalance.
    Prices are read several times as often as queues move, so the table is consulted on a move.
    """

    table: Floats
    duals: Floats
    fluid_values: Floats
    tops: Floats
    buffers: Ints
    sides: Ints
    #: What joining and leaving add to the bias while every imbalance is 0.
    constants: Floats
    spans: NDArray[np.uint32]
    sets: NDArray[np.uint32]
    #: By set: its row of `steps` at the imbalance 0, and the least and greatest imbalance there.
    windows: NDArray[np.int32]
    #: What a rise and a fall of the imbalance add to the bias, less what they add at 0.
    steps: Floats
    starts: NDArray[np.uint32]
    others: NDArray[np.uint32]
    links: Ints
    slack: Floats


@dataclass(frozen=True, eq=False)
class NeighbourhoodRule(Rule):
    """The bias is (d + `linear_weights`)·q plus functions of `Sets`, tabulated in `increments`.

    d holds the fluid duals. A type closes at its `closing` queue, and an arrival is worth at most
    its dual plus `reach`.
    """

    starts: Ints
    members: Ints
    lows: Ints
    highs: Ints
    increments: Floats
    linear_weights: Floats
    reach: Floats
    closing: Ints
    kind = "neighbourhood"
    stored: ClassVar[Mapping[str, str]] = {
        "starts": "starts",
        "members": "members",
        "lows": "lows",
        "highs": "highs",
        "increments": "increments",
        "tilts": "linear_weights",
        "reach": "reach",
        "closing": "closing",
    }

    @classmethod
    def greedy(cls, basis: WindowedBasis, weights: Floats | None = None) -> NeighbourhoodRule:
        """The rule of a basis at some weights, or else at those that a fit starts from."""
        fluid = basis.fluid
        sets = basis.sets
        size = len(fluid.rates)
        increments = basis.table @ (basis.start if weights is None else weights)
        widest = np.zeros(size, np.int64)
        np.maximum.at(widest, sets.members, np.repeat(basis.windows, np.diff(sets.starts)))
        closing = np.minimum(_BUFFER_IN_WINDOWS * widest, fluid.market.queue_cap or MAX_QUEUE)
        # On a link the prices are those of the polynomial, however steep.
        steepest = np.abs(increments).max() if fluid.market.is_link else 0.0
        reach = np.full(size, max(_REACH_IN_PRICE_SCALES * basis.price_scale, steepest))
        # The sets' linear terms overlap, and may be large and cancel. Each type takes their sum.
        zeros = sets.firsts[:-1] - sets.lows
        slopes = (increments[zeros - 1] + increments[zeros]) / 2
        linear_weights = fluid.market.sides * (sets.matrix(size).T @ slopes)
        layout = sets.starts, sets.members, sets.lows, sets.highs
        return cls(fluid, *layout, increments - slopes[sets.owners], linear_weights, reach, closing)

    @cached_property
    def sets(self) -> Sets:
        """The sets and their windows."""
        return Sets(self.starts, self.members, self.lows, self.highs)

    def scaled(self, factor: Floats) -> NeighbourhoodRule:
        """The rule whose bias, less d·q, is this many times as steep."""
        return replace(
            self, increments=factor * self.increments, linear_weights=factor * self.linear_weights
        )

    def polynomials(self, degree: int) -> tuple[Floats, Ints]:
        """A polynomial rule's coefficients of q, q², … for each type, and their windows.

        A link has one row, in z.
        """
        sets = self.sets
        sides = self.fluid.market.sides
        rows = []
        order = np.argsort(self.members[self.starts[:-1]])
        for n in order.tolist():
            types = self.members[self.starts[n] : self.starts[n + 1]]
            inside = slice(sets.firsts[n] + 1, sets.firsts[n + 1] - 1)
            values = np.cumsum(np.append(0.0, self.increments[inside]))
            points = sides[types[-1]] * np.arange(self.lows[n] + 1, self.highs[n] + 1)
            series = Chebyshev.fit(points, values, min(degree, len(points) - 1))
            rows.append(np.pad(series.convert(kind=Polynomial).coef, (0, degree))[1 : degree + 1])
            linear = (self.fluid.duals + self.linear_weights)[types] * sides[types]
            rows[-1][0] += linear.mean() * sides[types[-1]]
        return np.array(rows), np.maximum(self.highs, -1 - self.lows)[order]

    @cached_property
    def arrays(self) -> NeighbourhoodArrays:
        fluid = self.fluid
        sets = self.sets
        near = fluid.market.graph.neighbours()
        # One more row at the top, where a fall too has reached the straight part, and an empty set.
        wide = Sets(self.starts, self.members, self.lows, self.highs + 1)
        owners = wide.owners
        imbalances = wide.imbalances
        zeros = np.zeros(len(sets), np.int64)
        at_zero = self._steps(np.arange(len(sets)), zeros)
        steps = np.vstack([self._steps(owners, imbalances) - at_zero[owners], np.zeros(2)])
        windows = np.column_stack([wide.firsts[:-1] - wide.lows, wide.lows, wide.highs])
        in_sets = np.repeat(at_zero, np.diff(self.starts), axis=0)
        sums = np.column_stack(
            [sums_by(self.members, step, len(self.linear_weights)) for step in in_sets.T]
        )
        by_move = np.where(fluid.market.sides[:, None] > 0, sums, sums[:, ::-1])
        spans, own_sets = self._sets_by_type()
        return NeighbourhoodArrays(
            fluid.market.curves.table,
            fluid.duals,
            fluid.values,
            self.reach,
            self.closing,
            fluid.market.sides,
            np.column_stack([self.linear_weights, -self.linear_weights]) + by_move,
            spans,
            own_sets,
            np.vstack([windows, [len(owners), 0, 0]]).astype(np.int32),
            steps,
            near.starts.astype(np.uint32),
            near.others.astype(np.uint32),
            near.links,
            fluid.slack[near.links],
        )

    def _steps(self, sets: Ints, imbalances: Ints) -> Floats:
        """What a rise and a fall from each imbalance add to its set's function."""
        lows = self.lows[sets]
        highs = self.highs[sets]
        zeros = self.sets.firsts[sets] - lows
        rises = self.increments[zeros + np.clip(imbalances, lows, highs)]
        falls = -self.increments[zeros + np.clip(imbalances - 1, lows, highs)]
        return np.column_stack([rises, falls])

    def _sets_by_type(self) -> tuple[NDArray[np.uint32], NDArray[np.uint32]]:
        types = np.arange(len(self.linear_weights))
        padding = np.repeat(types, -np.bincount(self.members, minlength=len(types)) % _LANES)
        members = np.append(self.members, padding)
        sets = np.repeat(np.arange(len(self.starts)), [*np.diff(self.starts), len(padding)])
        order = np.argsort(members, kind="stable")
        spans = np.searchsorted(members[order], np.arange(len(types) + 1))
        return spans.astype(np.uint32), sets[order].astype(np.uint32)

    @cached_property
    def ceilings(self) -> Floats:
        return self.fluid.market.curves.response(self.fluid.duals + self.reach)

    @property
    def buffers(self) -> Ints:
        return self.closing

    @property
    def memory_size(self) -> int:
        return 6 * (len(self.lows) + 1)  # Two floats, an integer, and one to keep the size even.

    @property
    def is_enumerable(self) -> bool:
        """The memory is a function of the queues."""
        return True

    def is_sound(self) -> bool:
        size = len(self.fluid.duals)
        return (
            holds_integers(self.members, None, 0, size - 1)
            and holds_integers(self.starts, None, 0, len(self.members))
            and holds_integers(np.diff(self.starts), None, 1, size)
            and self.starts[[0, -1]].tolist() == [0, len(self.members)]
            and holds_integers(self.lows, len(self.starts) - 1, -MAX_QUEUE, MAX_QUEUE)
            and holds_integers(self.highs, len(self.lows), -MAX_QUEUE, MAX_QUEUE)
            and bool((self.lows < self.highs).all())
            and holds_floats(self.increments, int(self.sets.firsts[-1]))
            and holds_floats(self.linear_weights, size)
            and holds_floats(self.reach, size)
            and holds_integers(self.closing, size, 1, MAX_QUEUE)
        )


@inline
def change(rule: NeighbourhoodArrays, memory: Memory, k: int, move: int) -> float:
    """How the bias changes when a unit of type k joins its queue, or leaves it."""
    steps = memory.view(np.float64)
    falls = unsigned((rule.sides[k] > 0) != (move == JOIN))
    first = second = third = fourth = 0.0
    for lane in range(rule.spans[k] // _LANES, rule.spans[unsigned(k + 1)] // _LANES):
        at = _LANES * lane
        first += steps[unsigned(2 * rule.sets[unsigned(at)] + falls)]
        second += steps[unsigned(2 * rule.sets[unsigned(at + 1)] + falls)]
        third += steps[unsigned(2 * rule.sets[unsigned(at + 2)] + falls)]
        fourth += steps[unsigned(2 * rule.sets[unsigned(at + 3)] + falls)]
    return float(rule.constants[k, move] + (first + second) + (third + fourth))


@inline
def _known_change(rule: NeighbourhoodArrays, source: Any, k: int, move: int) -> float:
    """`change`, from the memory or from a board. The choice is made when compiling."""
    if source.ndim == 2:
        return float(source[k, _CHANGES + move])
    return change(rule, source, k, move)


@inline
def decide(
    rule: NeighbourhoodArrays, source: Memory | Floats, queues: Ints, k: int
) -> tuple[float, int, int]:
    """What an arrival adds to the bias, less any slack, and the link and partner that it takes."""
    # An arrival that would fill its queue takes a match that is free, so the market never locks up.
    pressed = queues[k] + 1 >= rule.buffers[k]
    best = -np.inf
    link = NO_LINK
    partner = 0
    free = False
    for slot in range(rule.starts[k], rule.starts[unsigned(k + 1)]):
        other = rule.others[slot]
        if queues[other] > 0:
            worth = _known_change(rule, source, other, LEAVE) - rule.slack[slot]
            free |= rule.slack[slot] <= _TIE * rule.tops[k]
            if worth > best:
                best = worth
                link = rule.links[slot]
                partner = signed(other)
    if not (pressed and free):
        worth = _known_change(rule, source, k, JOIN)
        if worth > best + _TIE * rule.tops[k]:
            return worth, NO_LINK, 0
    return best, link, partner


@inline
def priced(rule: NeighbourhoodArrays, queues: Ints, k: int, worth: float) -> tuple[float, float]:
    """The rate of arrivals that each add `worth`, and the revenue loss at that rate."""
    if queues[k] >= rule.buffers[k]:
        return 0.0, rule.fluid_values[k]
    rate, revenue = respond(rule.table, k, rule.duals[k] + min(worth, rule.tops[k]))
    return rate, rule.fluid_values[k] - revenue - rule.duals[k] * rate


def offer(
    rule: NeighbourhoodArrays, memory: Memory, queues: Ints, k: int, chance: float
) -> tuple[float, float, int, int]:
    """Price the arrival at the worth of the best thing to do with it."""
    worth, link, partner = decide(rule, memory, queues, k)
    rate, revenue_loss = priced(rule, queues, k, worth)
    return rate, revenue_loss, link, partner


def update_rates(rule: NeighbourhoodArrays, memory: Memory, queues: Ints, board: Floats) -> None:
    """Work out each change of the bias once, and a rate only where its worth has moved."""
    for k in range(len(queues)):
        board[k, _CHANGES + JOIN] = change(rule, memory, k, JOIN)
        if queues[k] > 0:
            board[k, _CHANGES + LEAVE] = change(rule, memory, k, LEAVE)
    for k in range(len(queues)):
        is_open = queues[k] < rule.buffers[k]
        worth = min(decide(rule, board, queues, k)[0], rule.tops[k]) if is_open else -np.inf
        if worth != board[k, _WORTH]:
            board[k, _WORTH] = worth
            board[k, RATE] = priced(rule, queues, k, worth)[0]


def moved(rule: NeighbourhoodArrays, memory: Memory, k: int, change: int) -> None:
    """Move the imbalance of every set that holds k."""
    steps = memory.view(np.float64)
    shift = change * rule.sides[k]
    for at in range(rule.spans[k], rule.spans[unsigned(k + 1)]):
        own = rule.sets[at]
        cell = unsigned(4 * len(rule.windows) + own)
        imbalance = memory[cell] + shift
        memory[cell] = imbalance
        inside = min(max(imbalance, rule.windows[own, _LOW]), rule.windows[own, _HIGH])
        row = unsigned(rule.windows[own, _ZERO] + inside)
        rise = rule.steps[row, 0]
        fall = rule.steps[row, 1]
        steps[unsigned(2 * own)] = rise
        steps[unsigned(2 * own + 1)] = fall


def follow_up(rule: NeighbourhoodArrays, queues: Ints) -> int:
    """Only the arrival is matched."""
    return NO_LINK
