"""The fluid LP of a process: the best plan if only means mattered. Its value is a bound.

Time is cut into stretches. In each, the variables are discounted expectations: the `count` of each
jump, the `revenue` of each curve, the `area` under each queue's length, and the `stock` at its
end. Those of any policy satisfy the rows. For sales from a fixed stock one stretch is enough, and
this is the deterministic LP of revenue management.
"""

from __future__ import annotations

import math
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.sparse import coo_array, csr_array, diags_array, eye_array, vstack

from adp.models.arrays import Flags, Floats, Ints
from adp.models.dynamics.events import NONE
from adp.models.dynamics.process import UNCAPPED, Process
from adp.models.market.response import Curves
from adp.models.programs.separable_split import blocking, closed_pools, curve_rows, per_queues

if TYPE_CHECKING:
    import pyomo.core as pyo

_TANGENTS = 32
#: The most counts over all stretches. The LP then solves in about a second.
_MOST_COUNTS = 10_000
#: Of an event's outcomes, so many are compared with all the others.
_COMPARED_OUTCOMES = 8
#: A reduced cost within this share of the greatest cost counts as 0, where no limit could bound it.
_ROUNDING = 1e-11


class FluidProgram:
    """max `cost`·x, with `lower` ≤ x ≤ `upper` and `row_lower` ≤ `matrix` @ x ≤ `row_upper`.

    It plans from the time `since` in at most so many `stretches`, which lie between its `times`.
    `columns` gives each variable's positions, by stretch. The first row of stocks is the start.
    """

    def __init__(
        self, process: Process, since: float = 0, stretches: int = 50, ceilings: Ints | None = None
    ) -> None:
        self.process = process
        self._lag = (process.discount or 1.0) if process.clock == "steps" else 1.0
        self._decay = self._lag * process.criterion.restart_rate
        self._pers = per_queues(process)
        self._has_areas = bool(
            process.discount or process.holding_costs.any() or (self._pers != NONE).any()
        )
        is_sale = not (self._has_areas or process.resources or (process.steps > 0).any())
        self.times = _times(process, since, 1 if is_sale else stretches)
        count = len(self.times) - 1

        # A *group* is the jumps that share a rate: an event's choices, or one outcome.
        chosen = np.array([event.chosen for event, _ in process.jumps])
        begins = ~chosen | (np.diff(process.owners, prepend=-1) != 0)
        jumps = np.arange(len(chosen))
        self._groups = csr_array((np.ones(len(jumps)), (np.cumsum(begins) - 1, jumps)))
        self._events = process.owners[begins]
        self._chances = process.chances[begins]
        self._priced = np.flatnonzero(curve_rows(process)[self._events] != NONE)
        self._is_forced = self._groups @ _is_inevitable(process) > 0

        queues = len(process.queues)
        shapes = {"stock": (count + 1, queues), "area": (count, queues)}
        shapes |= {"count": (count, len(jumps)), "revenue": (count, len(self._priced))}
        self.columns: dict[str, Ints] = {}
        size = 0
        for name, shape in shapes.items():
            self.columns[name] = size + np.arange(math.prod(shape)).reshape(shape)
            size += math.prod(shape)
        self.cost = np.zeros(size)
        self.lower = np.zeros(size)
        self.upper = np.full(size, np.inf)
        self._tops = process.ceilings if ceilings is None else ceilings
        self._blocks: list[tuple[str, csr_array, Floats, Floats]] = []
        for stretch in range(count):
            self._add_stretch(stretch)
        stocks = self.columns["stock"]
        self.lower[stocks[0]] = self.upper[stocks[0]] = process.start
        self.cost[stocks[-1]] = process.final_values * bool(process.horizon)

        names, matrices, lowers, uppers = zip(*self._blocks, strict=True)
        self.row_names = np.repeat(names, [len(own) for own in lowers])
        self.matrix = csr_array(vstack(matrices, format="csr"))
        self.row_lower = np.concatenate(lowers)
        self.row_upper = np.concatenate(uppers)

    def bid_prices(self, duals: Floats) -> Floats:
        """By stretch and queue, what a unit adds to the value, from each row's dual."""
        balances: Floats = duals[self.row_names == "balance"]
        return self._lag * balances.reshape(len(self.times) - 1, -1)

    def bound(self, duals: Floats) -> float:
        """What any duals prove of the value, by weak duality; infinite if nothing."""
        limits = np.where(duals > 0, self.row_upper, self.row_lower)
        duals = duals * np.isfinite(limits)
        reduced = self.cost - duals @ self.matrix
        corner = np.where(reduced > 0, self.upper, self.lower)
        scale = max(np.abs(self.cost).max(), np.abs(duals).max())
        counts = np.isfinite(corner) | (np.abs(reduced) > _ROUNDING * scale)
        return float(duals[duals != 0] @ limits[duals != 0] + reduced[counts] @ corner[counts])

    def model(self) -> pyo.ConcreteModel:
        """The program in Pyomo, with its rows in the same order."""
        import pyomo.core as pyo

        def limit(value: float) -> float | None:
            return value if math.isfinite(value) else None

        model = pyo.ConcreteModel(name="fluid")
        variables: list[Any] = []
        for name, columns in self.columns.items():
            own = pyo.Var(*map(range, columns.shape))
            model.add_component(name, own)
            variables += own.values()
        for variable, low, high in zip(variables, self.lower, self.upper, strict=True):
            variable.bounds = (limit(float(low)), limit(float(high)))
        terms = zip(self.cost.tolist(), variables, strict=True)
        profit = pyo.quicksum(cost * variable for cost, variable in terms if cost)
        model.profit = pyo.Objective(expr=profit, sense=pyo.maximize)
        starts = self.matrix.indptr.tolist()
        entries = list(zip(self.matrix.data.tolist(), self.matrix.indices.tolist(), strict=True))

        def row(_: Any, name: str, at: int) -> Any:
            body = sum(entry * variables[to] for entry, to in entries[starts[at] : starts[at + 1]])
            return limit(float(self.row_lower[at])), body, limit(float(self.row_upper[at]))

        rows = [(name, at) for at, name in enumerate(self.row_names.tolist())]
        model.row = pyo.Constraint(rows, rule=row)
        return model

    def _add(self, name: str, terms: list[tuple[Ints, Any]], lower: Any, upper: Any) -> None:
        """Rows: the sum of each matrix times the variables of its columns, within limits."""
        height = terms[0][1].shape[0]
        matrix = csr_array((height, len(self.cost)))
        for columns, block in terms:
            own = coo_array(block)
            matrix += csr_array((own.data, (own.row, columns[own.col])), matrix.shape)
        matrix.eliminate_zeros()
        kept = (np.diff(matrix.indptr) > 0) | (name == "balance")
        lower, upper = (np.broadcast_to(own, height)[kept] * 1.0 for own in (lower, upper))
        self._blocks.append((name, matrix[kept], lower, upper))

    def _add_stretch(self, stretch: int) -> None:
        process = self.process
        counts = self.columns["count"][stretch]
        areas = self.columns["area"][stretch]
        before, after = self.columns["stock"][stretch : stretch + 2]
        begin, end = self.times[stretch : stretch + 2]
        spans = self._period_spans(begin, end)
        duration = float(spans.sum())
        tops = np.where(self._tops < UNCAPPED, self._tops, np.inf)
        self.cost[counts] = process.rewards
        self.cost[areas] = -process.holding_costs
        self.upper[areas] = tops * duration
        self.upper[after] = 0.0
        if process.horizon:
            weight = process.criterion.weight(end - self.times[0])
            self.upper[after] = tops * max(weight, np.finfo(float).tiny)

        one = eye_array(len(areas))
        changes = self._lag * csr_array(process.steps.T)
        is_total = process.criterion.name != "average"
        flows = [(after, one), (before, -one * is_total), (areas, self._decay * one)]
        self._add("balance", [*flows, (counts, -changes)], 0, 0)
        if process.horizon and self._has_areas:
            # Within a stretch, a length is at least what is left if all that it loses goes first,
            # and at most what it has if all that it gains comes first.
            length = end - begin
            early = length - (process.clock == "steps")
            kept = [(areas, one), (before, -length * one)]
            lost = [(areas, early * self._decay * one), (counts, -early * changes.minimum(0))]
            self._add("least_area", kept + lost, 0, np.inf)
            self._add("most_area", [*kept, (counts, -early * changes.maximum(0))], -np.inf, 0)
        for pool, _, is_constant in closed_pools(process):
            units = [(areas, pool[None] * 1.0), (self.columns["stock"][0], -duration * pool[None])]
            self._add("pool", units, 0 if is_constant else -np.inf, 0)
        self._add_rates(counts, areas, spans, tops)
        self._add_outcomes(counts)
        self._add_revenues(self.columns["revenue"][stretch], counts, areas, duration)

    def _period_spans(self, begin: float, end: float) -> Floats:
        """By period, its discounted time within a stretch."""
        process = self.process
        if not process.horizon:
            return np.array([process.criterion.duration])
        edges = np.append(process.period_starts, process.horizon).clip(begin, end) - self.times[0]
        if not self._decay:
            return np.asarray(np.diff(edges))
        return np.asarray(-np.diff(process.criterion.weight(edges)) / self._decay)

    def _by_per(self, groups: Ints, factors: Floats) -> csr_array:
        """By group and queue: its factor at the queue that multiplies its rate, if any."""
        pers = self._pers[self._events[groups]]
        places = (np.arange(len(groups)), pers.clip(0))
        return csr_array((factors * (pers != NONE), places), (len(groups), len(self._tops)))

    def _add_rates(self, counts: Ints, areas: Ints, spans: Floats, tops: Floats) -> None:
        """No jump is more frequent than its rate and its resource allow."""
        process = self.process
        rates = process.period_rates[spans > 0][:, self._events] * self._chances
        rates = rates if len(rates) else np.zeros((1, len(self._events)))
        fastest = rates.max(axis=0)
        pers = self._pers[self._events]
        most = np.where(pers == NONE, (spans @ process.period_rates)[self._events], np.inf)
        most *= self._chances.clip(np.finfo(float).tiny)
        least = np.where(self._is_forced & (pers == NONE), most, 0.0)
        is_single = self._groups.sum(axis=1) == 1
        self.upper[counts] = most @ self._groups
        self.lower[counts] = (least * is_single) @ self._groups
        own = np.flatnonzero(~is_single & (pers == NONE))
        self._add("choices", [(counts, self._groups[own])], least[own], most[own])
        own = np.flatnonzero(pers != NONE)
        terms = [(counts, self._groups[own]), (areas, self._by_per(own, -fastest[own]))]
        self._add("most_per_unit", terms, -np.inf, 0)
        own = own[self._is_forced[own]]
        terms = [(counts, self._groups[own]), (areas, self._by_per(own, -rates.min(axis=0)[own]))]
        self._add("least_per_unit", terms, 0, np.inf)

        # An event is busy for at least the time that its first group needs.
        speeds = fastest * np.where((pers == NONE) | (fastest == 0), 1, tops[pers])
        is_first = np.diff(self._events, prepend=-1) != 0
        busy = np.divide(is_first, speeds, out=np.zeros(len(speeds)), where=speeds > 0)
        users = np.array([process.events[event].resource or "" for event in self._events])
        for resource, servers in zip(process.resources, process.capacities, strict=False):
            times = (busy * (users == resource))[None] @ self._groups
            self._add("servers", [(counts, times)], -np.inf, servers * spans.sum())

    def _add_outcomes(self, counts: Ints) -> None:
        """An outcome that is possible whenever another is has at least its share."""
        process = self.process
        least, most = process.windows
        first = process.dynamics.first_jump
        pairs = [
            (wider, other)
            for begin, end in pairwise(first.tolist())
            if not process.jumps[begin][0].chosen
            for wider in range(begin, min(end, begin + _COMPARED_OUTCOMES))
            for other in range(begin, end)
            if other != wider
            and (least[wider] <= least[other]).all()
            and (most[wider] >= most[other]).all()
        ]
        jumps = np.array(pairs, np.int64).reshape(-1, 2)
        entries = process.chances[jumps[:, ::-1]] * [1, -1]
        places = (np.repeat(np.arange(len(jumps)), 2), jumps.ravel())
        shares = csr_array((entries.ravel(), places), (len(jumps), len(counts)))
        self._add("outcomes", [(counts, shares)], 0, np.inf)

    def _add_revenues(self, revenues: Ints, counts: Ints, areas: Ints, duration: float) -> None:
        """Tangents: at any rate x and for any worth d, a curve's revenue is at most C(d) − d·x."""
        process = self.process
        self.cost[revenues] = 1.0
        self.lower[revenues] = -np.inf
        if not len(revenues):
            return
        own = np.repeat(np.arange(len(revenues)), _TANGENTS)
        groups = self._priced[own]
        events = self._events[groups]
        shares = np.tile((np.arange(_TANGENTS) + 0.5) / _TANGENTS, len(revenues)) ** 2
        curves = Curves(process.dynamics.events.table.tolist())
        rows = curve_rows(process)[events]
        worths = curves.worth(shares * process.period_rates[0, events], rows)
        intercepts = curves.value(worths, rows) * self._chances[groups]
        terms = [
            (revenues, csr_array(eye_array(len(revenues)))[own]),
            (counts, diags_array(worths) @ self._groups[groups]),
            (areas, self._by_per(groups, -intercepts)),
        ]
        self._add("tangent", terms, -np.inf, intercepts * duration * (self._pers[events] == NONE))


def _times(process: Process, since: float, stretches: int) -> Floats:
    """The ends of the stretches. They include the periods' starts, if those are no more."""
    if not process.horizon:
        return np.array([0, np.inf])
    count = min(stretches, max(_MOST_COUNTS // len(process.jumps), 1))
    times = np.linspace(since, process.horizon, count + 1)
    starts = process.period_starts[process.period_starts > since]
    times = np.append(times, starts) if len(starts) < count else times
    return np.unique(times.round() if process.clock == "steps" else times)


def _is_inevitable(process: Process) -> Flags:
    """By jump: whether its event always runs, and nothing can block it while its rate is not 0."""
    touches = process.touches
    is_per = per_queues(process)[process.owners[touches.jumps]] == touches.queues
    blocks = blocking(process) & ~(is_per & (touches.takes == 1) & (touches.steps <= 0))
    is_free = np.bincount(touches.jumps, blocks, len(process.jumps)) == 0
    return np.asarray(is_free & [event.is_forced for event, _ in process.jumps])
