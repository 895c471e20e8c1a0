"""The master LP on the separable basis as one Pyomo model, with no row left to generate."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.sparse import block_diag, csr_array

from adp.errors import InputError
from adp.models.arrays import Floats
from adp.models.dynamics.process import Process
from adp.models.dynamics.process_modes import rate_corners
from adp.models.programs.separable_checks import Checks
from adp.models.programs.separable_prices import PriceSpace
from adp.models.programs.separable_split import Split

if TYPE_CHECKING:
    import pyomo.core as pyo

#: The most triples of a check, a part and a length. Pyomo then needs about a gigabyte.
_MOST_TERMS = 600_000


def separable_lp(process: Process, degree: int | None = None) -> pyo.ConcreteModel:
    """Build the LP whose optimum is the least bound on a process from a bias Σ_k h_k(t, q_k).

    Each queue decides alone on the events that concern it, at a `price` for its share of each
    reward and for each resource's time. At each time its `gain` covers its Bellman residual at
    every length. An `excess` stands for each maximum, and tangents stand for each curve.

    Args:
        process: The `Process`.
        degree: That of a polynomial for each queue. Default: a full table.

    Returns:
        A Pyomo model with the variables `weight`, `price`, `gain` and `excess`, and the
        objective `bound`.

    Raises:
        InputError: The model would be too large, or this basis cannot bound the process.

    Example:
        >>> import adp, adp.models
        >>> len(adp.models.separable_lp(adp.load_process("help-desk"), degree=2).weight)
        4
    """
    split = Split(process)
    checks = Checks.of(split)
    if (terms := split.size * len(checks.weights)) > _MOST_TERMS:
        raise InputError(
            f"{process.locate(())}: the complete LP would have about {terms:,} rows, and the most "
            f"is {_MOST_TERMS:,}. Solve with a degree, whose LP holds only the rows that matter."
        )
    if not split.is_relaxation:
        raise _no_bound(process)
    return _Builder(split, checks, degree).model


def queue_features(split: Split, degree: int | None) -> csr_array:
    """By entry of the tables: Chebyshev polynomials with slopes near 1, or each length's indicator.

    None is constant, since the gains take up constants.
    """
    blocks = []
    for queue, top in enumerate(split.levels.tied.tolist()):
        lengths = split.lengths[split.levels.first[queue] : split.levels.first[queue + 1]]
        if degree is None or degree >= top:
            rows = np.flatnonzero(lengths)
            places = (rows, lengths[rows] - 1)
            blocks.append(csr_array((np.ones(len(rows)), places), (len(lengths), top)))
        else:
            terms = np.polynomial.chebyshev.chebvander(2 * lengths / top - 1, degree)
            blocks.append(csr_array(terms[:, 1:] * top / 2))
    return csr_array(block_diag(blocks, format="csr"))


def _no_bound(process: Process) -> InputError:
    return InputError(
        f"{process.locate(())}: a table for each queue proves no bound, since a queue without a "
        "cap can earn or drive a rate without end. Give it a cap."
    )


def _product(matrix: csr_array, terms: list[Any]) -> list[Any]:
    """A sparse matrix times a list of expressions."""
    entries = list(zip(matrix.data.tolist(), matrix.indices.tolist(), strict=True))
    spans = zip(matrix.indptr[:-1], matrix.indptr[1:], strict=True)
    return [sum(factor * terms[at] for factor, at in entries[a:b]) for a, b in spans]


class _Builder:
    """States in Pyomo what `adp/processes/separable/kernel.py` computes."""

    def __init__(self, split: Split, checks: Checks, degree: int | None) -> None:
        import pyomo.core as pyo

        process = split.process
        self._split = split
        self._corners = [rate_corners(event) for event in process.events]
        space = PriceSpace.of(split)
        features = queue_features(split, degree)
        times = range(len(checks.times) - bool(process.horizon))
        queues = range(len(process.queues))

        self.model = model = pyo.ConcreteModel(name="separable")
        model.weight = pyo.Var(times, range(features.shape[1]))
        model.price = pyo.Var(
            times,
            range(len(space.spread)),
            bounds=lambda _, time, at: (0 if space.is_signed[at] else None, None),
        )
        model.gain = pyo.Var(range(len(checks.weights)), queues)
        model.excess = pyo.VarList()
        model.maximum = pyo.ConstraintList()
        model.residual = pyo.ConstraintList()

        weights = np.array(list(model.weight.values()), object).reshape(len(times), -1)
        tables = [_product(features, list(own)) for own in weights] + [split.final_table.tolist()]
        by_entry = [list(own) for own in zip(*tables, strict=True)]
        inner = [_product(checks.inner, own) for own in by_entry]
        outer = [_product(checks.outer, own) for own in by_entry]
        for check, time in enumerate(checks.stretches.tolist()):
            point = [model.price[time, at] for at in range(len(space.spread))]
            moves = _product(csr_array(space.directions.T), point)
            prices = [base + move for base, move in zip(space.base.tolist(), moves, strict=True)]
            table = [own[check] for own in inner]
            rates = process.period_rates[checks.periods[check]]
            for queue in queues:
                for entry, gain in self._gains(queue, rates, prices, table):
                    model.residual.add(model.gain[check, queue] >= gain + outer[entry][check])
        starts = split.levels.first[:-1] + process.start
        opening = sum(tables[0][at] for at in starts) + float(split.slopes @ process.start)
        gains = (float(checks.weights[at]) * gain for (at, _), gain in model.gain.items())
        model.bound = pyo.Objective(expr=checks.opening * opening + pyo.quicksum(gains))

    def _gains(
        self, queue: int, rates: Floats, prices: list[Any], table: list[Any]
    ) -> list[tuple[int, Any]]:
        """Each of a queue's entries in the tables, with T there."""
        levels = self._split.levels
        copies = self._split.copies
        reward = prices[len(prices) - 1 - len(levels.last) + queue]
        found = []
        for length in range(levels.last[queue] + 1):
            terms = [reward * length, prices[-1] if queue == 0 else 0]
            growth = reward
            for copy in np.flatnonzero(copies.queues == queue).tolist():
                rate = float(rates[copies.events[copy]] * copies.units[copy])
                value = self._running_value(copy, length, rate, prices, table)
                if copies.is_per[copy]:
                    growth += self._greatest([0, value]) if copies.is_optional[copy] else value
                    value *= length
                value -= float(copies.fractions[copy]) * prices[copies.charges[copy]]
                terms.append(self._greatest([0, value]) if copies.is_optional[copy] else value)
            found.append((int(levels.first[queue]) + length, sum(terms)))
        if levels.is_open[queue]:
            self._keep_flat(growth)
        return found

    def _keep_flat(self, growth: Any) -> None:
        """T must not rise with the length beyond an open table."""
        from pyomo.repn import generate_standard_repn

        terms = generate_standard_repn(growth)
        if not terms.is_constant():
            self.model.residual.add(growth <= 0)
        elif terms.constant > 0:
            raise _no_bound(self._split.process)

    def _running_value(
        self, copy: int, length: int, rate: float, prices: list[Any], table: list[Any]
    ) -> Any:
        """What a copy earns at a length while its event runs, for each unit of `per`."""
        copies = self._split.copies
        parts = self._split.parts
        here = self._split.levels.first[copies.queues[copy]] + length
        gains = {
            part: prices[part] + table[here + parts.steps[part]] - table[here]
            for part in range(copies.first_part[copy], copies.first_part[copy + 1])
            if parts.least[part] <= length <= parts.most[part]
        }
        sure = [part for part in gains if length < parts.sure_below[part]]
        if copies.is_chosen[copy] and gains:
            return self._best_rate(copy, rate, self._greatest(list(gains.values())), bool(sure))
        chances = {part: float(parts.chances[part]) for part in gains}
        value = sum(
            chances[part] * self._best_rate(copy, rate, gain, False)
            for part, gain in gains.items()
            if part not in sure
        )
        if chance := sum(chances[part] for part in sure):
            mean = sum(chances[part] / chance * gains[part] for part in sure)
            value += chance * self._best_rate(copy, rate, mean, True)
        return value

    def _best_rate(self, copy: int, rate: float, gain: Any, is_sure: bool) -> Any:
        copies = self._split.copies
        is_priced = self._split.process.events[copies.events[copy]].curve is not None
        if is_priced and (fraction := float(copies.fractions[copy])):
            corners = self._corners[copies.events[copy]]
            return self._greatest([fraction * revenue + speed * gain for speed, revenue in corners])
        if (is_sure and not is_priced) or (copies.is_optional[copy] and self._is_single(copy)):
            return rate * gain
        return self._greatest([0, rate * gain])

    def _is_single(self, copy: int) -> bool:
        """A copy with one jump that can be switched off needs no second way to decline it."""
        first_part = self._split.copies.first_part
        return bool(first_part[copy + 1] == first_part[copy] + 1)

    def _greatest(self, terms: list[Any]) -> Any:
        """An expression that is at least each of the terms."""
        numbers = [term for term in terms if isinstance(term, int | float)]
        others = [term for term in terms if not isinstance(term, int | float)]
        if len(terms) == 1 or not others:
            return max(numbers) if numbers else others[0]
        excess = self.model.excess.add()
        excess.setlb(max(numbers, default=None))
        for term in others:
            self.model.maximum.add(excess >= term)
        return excess
