"""Which cell of a comparison is best beyond the noise, and the advice that follows."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

from adp.core import estimates
from adp.models.figures import interval, percent
from adp.report.amounts import Amounts
from adp.studies.compare_cells import BaselineRecord, Compared, Judged
from adp.studies.runner import CUT_SHORT

#: Exact profits that differ by less than this share of the loss differ by the solvers' tolerances.
_TIE = 1e-4
#: A higher degree that saves less than this share of the loss is said to gain little.
_LITTLE = 0.01


def beats(first: Judged, second: Judged) -> bool:
    """Whether the first earns more, by more than noise and rounding explain."""
    return estimates.beats(first, second, _TIE * abs(first.loss or first.profit or 0.0))


@dataclass(frozen=True, eq=False)
class Ranking:
    """The cells against each other and the baseline. Cells of one method are not rivals."""

    rows: Sequence[Compared]
    baseline: BaselineRecord | None
    amounts: Amounts
    is_cost: bool = False

    @cached_property
    def leader(self) -> Compared | None:
        """The cell that earned most, of those whose weights were fitted by a round or more."""
        fitted = [row for row in self._judged if row.rounds and row.is_fitted]
        return max(fitted, key=lambda row: row.profit or 0.0, default=None)

    @cached_property
    def unbeaten(self) -> list[Compared]:
        """The cells of other methods that the leader does not beat beyond the noise."""
        if not (leader := self.leader):
            return []
        rivals = (row for row in self._judged if row.method != leader.method)
        return [row for row in rivals if not beats(leader, row)]

    @property
    def best(self) -> Compared | None:
        """The leader, if it has rivals and beats them all."""
        return self.leader if len(self._methods) > 1 and not self.unbeaten else None

    def verdict(self) -> Iterator[str]:
        """What the table says of the policies."""
        if not (leader := self.leader):
            yield (
                "No cell ran a round of its LP, so none is called best."
                if self._judged
                else "No cell got as far as a policy whose profit could be judged."
            )
            return
        verb, sign = ("costs", -1) if self.is_cost else ("earns", 1)
        amount = interval(sign * (leader.profit or 0.0), leader.profit_error)
        earns = f"{verb} {self.amounts.flow(amount)}"
        if self.best:
            others = [row for row in self._judged if row.method != leader.method]
            second = max(others, key=lambda row: row.profit or 0.0)
            yield (
                f"The {leader.method} basis gives the best policy here. It {earns}, which is "
                f"{self._margin(leader, second)} better than the {second.method} basis."
            )
        else:
            yield f"The {leader.method} basis {earns}."
            yield from self._ties(leader)
        if self.baseline and self.baseline.is_settled:
            yield self._against_baseline(leader, self.baseline)

    def advice(self) -> Iterator[str]:
        """What to do next."""
        if any(row.status in CUT_SHORT for row in self.rows):
            yield "Some cells were cut short, so more time may change this order."
        if not (leader := self.leader):
            return
        base = self.baseline
        if base and base.is_settled and beats(base, leader):
            yield f"Keep tuned {base.name}, or compare other bases or higher degrees."
            return
        if any(beats(row, leader) for row in self.unbeaten) or len(self._methods) < 2:
            return
        equals = [leader, *(row for row in self.unbeaten if row.is_fitted)]
        choice = min(equals, key=lambda row: (row.degree or 2, self.rows.index(row)))
        degree = f" --degree {choice.degree}" if choice.degree else ""
        why = " It is the simplest of those that are level." if len(equals) > 1 else ""
        yield f"Of these, use --basis {choice.basis}{degree}.{why}"
        yield from self._last_degree(choice)

    @cached_property
    def _judged(self) -> list[Compared]:
        return [row for row in self.rows if row.is_settled]

    @property
    def _methods(self) -> set[str]:
        return {row.method for row in self._judged}

    def _margin(self, first: Judged, second: Judged) -> str:
        return self.amounts.money(interval(*estimates.difference(first, second), 3))

    def _ties(self, leader: Compared) -> Iterator[str]:
        ahead = {row.method: row for row in self.unbeaten if beats(row, leader)}
        level = dict.fromkeys(row.method for row in self.unbeaten if row.method not in ahead)
        if level:
            yield f"That cannot be told apart from the {' or the '.join(level)} basis."
        for method, row in ahead.items():
            yield (
                f"The {method} basis does {self._margin(row, leader)} better, but is not called "
                "best, since it ran no round of its LP."
            )

    def _against_baseline(self, leader: Compared, base: BaselineRecord) -> str:
        if beats(leader, base):
            more = f"It does {self._margin(leader, base)} better than tuned {base.name}"
            if not base.loss:
                return f"{more}."
            share, error = (figure / base.loss for figure in estimates.difference(leader, base))
            return f"{more}, and saves {percent(share, error)} of its loss."
        if beats(base, leader):
            return f"It does {self._margin(base, leader)} worse than tuned {base.name}."
        return f"It cannot be told apart from tuned {base.name}."

    def _last_degree(self, choice: Compared) -> Iterator[str]:
        """Say so if the degree below the chosen one is nearly as good."""
        lower = [
            row
            for row in self._judged
            if row.basis == choice.basis
            and row.is_fitted
            and (row.degree or 0) < (choice.degree or 0)
        ]
        if lower and choice.loss:
            below = max(lower, key=lambda row: row.degree or 0)
            if sum(estimates.difference(choice, below)) < _LITTLE * choice.loss:
                yield f"Degree {below.degree} loses under {_LITTLE:.0%} more, if you prefer it."
