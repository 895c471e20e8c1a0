"""What the results of a problem with listed states add to any result."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

from adp.core import verdict
from adp.core.result import Optimum, Result, Solution
from adp.models.figures import at_least, at_most, figure

if TYPE_CHECKING:
    from adp.core.listed.master import Fit
    from adp.report.page import Section


@dataclass(frozen=True, eq=False, repr=False)
class ListedResult(Result):
    """A result whose report shows the policy, and which also counts from the relevance weights."""

    @cached_property
    def weighted_profit(self) -> float | None:
        """The profit from a first state that is drawn by `relevance`, if there is one."""
        profit: float | None = self.problem.weighted_profit(self.policy)
        return profit

    @property
    def weighted_bound(self) -> float | None:
        """No policy's `weighted_profit` is greater. Only the master LP gives one."""
        return None

    def to_json(self) -> dict[str, Any]:
        """The result as `--json` prints it."""
        if self.weighted_profit is None:
            return super().to_json()
        weighted = {"weighted_profit": self.weighted_profit, "weighted_bound": self.weighted_bound}
        return super().to_json() | weighted

    def sentences(self) -> Iterator[str]:
        yield from super().sentences()
        if self.weighted_profit is None:
            return
        is_cost = self.problem.has_only_costs
        amount = figure(verdict.signed(self, self.weighted_profit), 6)
        text = f"From a state drawn by relevance it {'costs' if is_cost else 'earns'} {amount}"
        if (bound := self.weighted_bound) is not None:
            limit = f"less than {at_least(-bound)}" if is_cost else f"more than {at_most(bound)}"
            text += f", and no policy {limit} (certified)"
        yield f"{text}."

    def cautions(self) -> Iterator[str]:
        yield from super().cautions()
        yield from self.problem.notices

    def sections(self) -> Iterator[Section]:
        yield from super().sections()
        yield from self.problem.policy_charts(self.policy)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ListedSolution(ListedResult, Solution):
    """What `solve` returns for a model or for arrays."""

    @property
    def weighted_bound(self) -> float | None:
        """No policy's `weighted_profit` is greater. Only the master LP gives one."""
        return self._fit.weighted_bound if self._fit and self.weighted_profit is not None else None

    @property
    def history(self) -> Any:
        """The rounds of the last master LP over all states, or else as for any problem."""
        return self._fit.history if self._fit and self._fit.history else super().history

    @property
    def occupancy(self) -> Any:
        """That LP's duals by state and action, as for `exact`; None if it was not solved."""
        return (
            self.problem.occupancy(self._fit.occupancy)
            if self._fit and self._fit.occupancy
            else None
        )

    @property
    def _fit(self) -> Fit | None:
        fits = [attempt.details for attempt in self.search.attempts if attempt.details]
        return fits[-1] if fits else None


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ListedOptimum(ListedResult, Optimum):
    """What `exact` returns for a model or for arrays."""
