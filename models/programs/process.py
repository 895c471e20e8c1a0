"""The LP that proves a bound on a process whose queues have no cap.

The bias is a quadratic plus, for each *patch*, a term G[min(z, levels)]·(1, q), where z holds the
totals of one or two groups of queues. That spans every function of those totals that is flat from
`levels` on, alone and times queues. In a *cell*, where each total is fixed or past its last
level, every event's term of T is affine in q. Each clock gets a majorant of the same form, at least
each of its modes' terms, and the majorants less the holding cost must sum to at most the gain.

Each such condition, "a form is at least 0 on a box", splits into an inequality for each patch and
one for the affine rest, which pass each other affine parts. An affine function is at least 0 on a
box if it is so at the lower corner and has no negative slope: those are the rows.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.sparse import coo_array, csr_array

from adp.models.arrays import Floats, Ints
from adp.models.dynamics.process import UNCAPPED
from adp.models.dynamics.process_modes import Mode

if TYPE_CHECKING:
    import pyomo.core as pyo

#: Column 0 is the constant 1, and column 1 the gain.
ONE = 0
GAIN = 1
_FREE = (None, None)

#: A sum of coefficient × column. Both broadcast over (cell, entry), where entry 0 is the constant
#: of an affine function and entry 1 + k its slope in queue k.
Terms = list[tuple[Any, Any]]


@dataclass(frozen=True)
class Patch:
    """Groups of queues, by index, whose totals have terms of their own up to their `levels`."""

    groups: tuple[tuple[int, ...], ...]
    levels: tuple[int, ...]
    #: The queues that multiply its terms, which must include the groups'. Default: all.
    crossed: tuple[int, ...] | None = None


class _Grid:
    """A patch's cells. From a total of `last` or more, no jump leads below its `levels`."""

    def __init__(self, patch: Patch, steps: Ints) -> None:
        queues = np.arange(steps.shape[1])
        self.weights = np.array([np.isin(queues, group) for group in patch.groups], np.int64)
        self.shifts = steps @ self.weights.T
        self.levels = np.array(patch.levels)
        #: The entries of an affine function that the patch's terms have.
        self.entries = np.append(
            0, 1 + (queues if patch.crossed is None else np.array(patch.crossed))
        )
        self.last = self.levels - self.shifts.min(axis=0).clip(max=0)
        self.cells = np.indices(self.last + 1).reshape(len(self.last), -1).T

    def rows(self, totals: Ints) -> Any:
        """The rows of G that hold at these totals."""
        return np.ravel_multi_index(tuple(totals.T), tuple(self.levels + 1), mode="clip")


@dataclass(frozen=True, eq=False)
class _Form:
    """An affine function, plus by patch one for each cell, in `wide` with slopes, else without."""

    affine: Terms = field(default_factory=list)
    cells: dict[int, Terms] = field(default_factory=dict)
    wide: frozenset[int] = frozenset()

    def plus(self, factor: float, other: _Form) -> _Form:
        def scaled(terms: Terms) -> Terms:
            return [(factor * coefficient, column) for coefficient, column in terms]

        cells = {
            at: self.cells.get(at, []) + scaled(other.cells.get(at, []))
            for at in sorted({*self.cells, *other.cells})
        }
        return _Form(self.affine + scaled(other.affine), cells, self.wide | other.wide)


class CertificateRows:
    """The rows `matrix` @ (1, gain, …) ≥ 0.

    `entries` says what each row holds up: 0 for a corner, or 1 + k for a slope in queue k.
    `quadratic` and `tables` give the columns of the bias: h = Σ quadratic[k, 0]·q_k +
    Σ quadratic[k, 1 + l]·q_k·q_l + Σ tables[patch][z]·(1, q), where column ONE stands for no term.
    With a `degree` of 1 there are no products of queues.
    """

    def __init__(
        self,
        holding: Floats,
        caps: Ints,
        steps: Ints,
        clocks: Sequence[Sequence[Mode]],
        patches: Sequence[Patch],
        degree: int = 2,
    ) -> None:
        self._size = len(holding)
        self._steps = steps
        self._grids = [_Grid(patch, steps) for patch in patches]
        self._columns = 2
        self._rows = 0
        self._triples: list[tuple[Ints, Ints, Floats]] = []
        self._entries: list[Ints] = []
        #: The columns that may not be negative.
        self.signed: list[int] = []
        self._constant = np.eye(1, self._size + 1)[0]
        pairs = np.zeros((self._size,) * 2, np.int64)
        if degree > 1:
            upper = np.triu_indices(self._size)
            pairs[upper] = pairs.T[upper] = self._new(len(upper[0]))
        self.quadratic = np.column_stack([self._new(self._size), pairs])
        self.tables = [self._table(np.prod(grid.levels + 1), grid.entries) for grid in self._grids]
        slack = _Form([(np.append(0.0, holding), ONE), (self._constant, GAIN)])
        for modes in clocks:
            slack = slack.plus(-1, self._majorant(modes))
        self._hold(slack, np.zeros(self._size, np.int64), caps)
        rows, columns, values = map(np.concatenate, zip(*self._triples, strict=True))
        matrix = csr_array(coo_array((values, (rows, columns)), (self._rows, self._columns)))
        matrix.eliminate_zeros()
        filled = np.flatnonzero(np.diff(matrix.indptr))
        self.matrix = matrix[filled]
        self.entries = np.concatenate(self._entries)[filled]

    def model(self) -> pyo.ConcreteModel:
        """The columns, with the least gain as the objective. `matrix` is added to it as it is."""
        import pyomo.core as pyo

        limits = {ONE: (1, 1)} | dict.fromkeys(self.signed, (0, None))
        model = pyo.ConcreteModel(name="certificate")
        model.column = pyo.Var(range(self._columns), bounds=lambda _, at: limits.get(at, _FREE))
        model.gain = pyo.Objective(expr=model.column[GAIN], sense=pyo.minimize)
        return model

    def _new(self, *shape: int) -> Ints:
        first = self._columns
        self._columns += int(np.prod(shape))
        return np.arange(first, self._columns).reshape(shape)

    def _table(self, cells: Any, entries: Any) -> Ints:
        """Some entries of an affine function by cell. The affine rest stands for the last."""
        table = np.full((cells, self._size + 1), ONE)
        table[:-1, entries] = self._new(cells - 1, len(entries))
        return table

    def _majorant(self, modes: Sequence[Mode]) -> _Form:
        terms = [self._term(mode) for mode in modes]
        if len(terms) == 1:
            return terms[0]
        wide = frozenset().union(*(term.wide for term in terms))
        cells = {}
        for at in sorted({at for term in terms for at in term.cells}):
            grid = self._grids[at]
            table = self._table(len(grid.cells), grid.entries if at in wide else [0])
            cells[at] = [_variables(table)]
        majorant = _Form([(1.0, self._new(self._size + 1))], cells, wide)
        for mode, term in zip(modes, terms, strict=True):
            self._hold(majorant.plus(-1, term), mode.least, mode.most)
        return majorant

    def _term(self, mode: Mode) -> _Form:
        term = _Form([(mode.reward * self._constant, ONE)])
        for jump, rate in zip(mode.jumps.tolist(), mode.rates.tolist(), strict=True):
            term = term.plus(rate, self._change(jump)) if rate else term
        return term

    def _change(self, jump: int) -> _Form:
        """h(q + jump) − h(q)."""
        step = self._steps[jump]
        moved = np.flatnonzero(step)
        affine = []
        cells = {}
        for k in moved:
            affine.append(_variables(self.quadratic[k], step[k] * (2 - self._constant)))
            affine += [
                _variables(self.quadratic[k, 1 + other], step[k] * step[other] * self._constant)
                for other in moved
            ]
        for at, (grid, table) in enumerate(zip(self._grids, self.tables, strict=True)):
            shift = grid.shifts[jump]
            before = table[grid.rows(grid.cells)]
            after = table[grid.rows(grid.cells + shift)]
            terms = [_variables(after), _variables(before, -1.0)] if shift.any() else []
            crossed = np.intersect1d(1 + moved, grid.entries)
            terms += [_variables(after[:, [k]], step[k - 1] * self._constant) for k in crossed]
            if terms:
                cells[at] = terms
        wide = frozenset(at for at in cells if self._grids[at].shifts[jump].any())
        return _Form(affine, cells, wide)

    def _hold(self, form: _Form, least: Ints, most: Ints) -> None:
        """Rows that keep a form at or above 0 on a box."""
        rest = list(form.affine)
        for at, own in form.cells.items():
            grid = self._grids[at]
            terms = list(own)
            lowest = np.minimum(grid.weights @ least, grid.last)
            highest = grid.weights @ most.clip(0, grid.last.max())
            met = ((grid.cells >= lowest) & (grid.cells <= highest)).all(axis=1)
            totals = zip(grid.cells.T, grid.weights, grid.last, strict=True)
            if at in form.wide:
                passed = self._table(2, grid.entries)[0]
                rest.append(_variables(passed))
                for total, weights, last in totals:
                    # In a cell, any multiple of z − weights·q is 0. In the last it is at most 0.
                    factors = self._new(len(total), 1)
                    self.signed += factors[total == last, 0].tolist()
                    offsets = np.column_stack([total, np.tile(-weights, (len(total), 1))])
                    terms.append((offsets, factors))
                self._hold_affine([*terms, _variables(passed, -1.0)], met, least, most)
                continue
            # What is passed is height − Σ fall·z, which stays below the last cells if fall ≥ 0.
            height = int(self._new(1)[0])
            rest.append((self._constant, height))
            for total, weights, _ in totals:
                self.signed.append(fall := int(self._new(1)[0]))
                rest.append((-np.append(0.0, weights), fall))
                terms.append((total[:, None], fall))
            self._add_rows([*terms, (-1.0, height)], met[:, None] & (self._constant > 0), 0)
        self._hold_affine(rest, np.ones(1, bool), least, most)

    def _hold_affine(self, terms: Terms, met: Any, least: Ints, most: Ints) -> None:
        """Rows that keep the affine function of each cell that is `met` at or above 0 on a box."""
        shape = (len(met), self._size + 1)
        free = np.append(False, least < most)
        slopes = list(terms)
        corner = [(c * np.append(1, least), column) for c, column in terms]
        for k in np.flatnonzero((least < most) & (most < UNCAPPED)).tolist():
            # Under a cap a slope may be negative, if the corner can pay for the whole fall.
            falls = self._new(len(met), 1)
            slope = np.eye(1, shape[1], 1 + k)
            slopes.append((slope, falls))
            corner.append(((least[k] - most[k]) * self._constant, falls))
            self.signed += falls[:, 0].tolist()
        self._add_rows(slopes, met[:, None] & free, np.arange(shape[1]))
        self._add_rows(corner, np.broadcast_to(met[:, None], shape), 0, summed=True)

    def _add_rows(self, terms: Terms, wanted: Any, entries: Any, summed: bool = False) -> None:
        """A row for each wanted (cell, entry), or if `summed`, for each cell's sum of entries."""
        counted = wanted[:, :1] if summed else wanted
        numbers = self._rows + np.cumsum(counted).reshape(counted.shape) - 1
        for coefficient, column in terms:
            rows, columns, values = np.broadcast_arrays(numbers, column, coefficient * wanted)
            kept = values != 0
            self._triples.append((rows[kept], columns[kept], values[kept].astype(np.float64)))
        self._entries.append(np.broadcast_to(entries, counted.shape)[counted])
        self._rows += int(counted.sum())


def _variables(columns: Any, coefficient: Any = 1.0) -> tuple[Any, Any]:
    """A term in which column ONE stands for nothing."""
    return coefficient * (columns != ONE), columns
