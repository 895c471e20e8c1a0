"""What `solve` returns for a market whose volumes follow a schedule."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from adp.markets.results.solved import SolveResult
from adp.models.display import Tables, rows_of

if TYPE_CHECKING:
    from adp.markets.schedules.accounts import Timeline
    from adp.report.page import Section


class ScheduledResult(SolveResult):
    """A `SolveResult` whose `policy` follows the clock, with the course of the cycle.

    Its `baselines` include "blind", the policy that was fitted to the mean volumes alone.
    """

    @cached_property
    def periods(self) -> Timeline:
        """Arrivals, prices and queues, by period."""
        return self._timeline(self.problem.market.schedule.starts)

    @cached_property
    def slots(self) -> Timeline:
        """The same by the policy's own slots of time."""
        starts = getattr(self.policy, "takeovers", None)
        return self.periods if starts is None else self._timeline(starts)

    @property
    def tables(self) -> Tables:
        """Those of any result, and "periods"."""
        return {**super().tables, "periods": rows_of(**self.periods.columns())}

    def to_json(self) -> dict[str, Any]:
        """The result as `adp solve --json` prints it."""
        return super().to_json() | {"cycle": self.market.cycle, "periods": self.periods.to_json()}

    def sections(self) -> Iterator[Section]:
        from adp.markets.report.schedule import cycle_sections

        yield from cycle_sections(self.market, self.slots, self.periods)

    def _timeline(self, starts: Any) -> Timeline:
        accounts = self.evaluation.accounts
        timeline: Timeline = accounts.timeline(np.append(starts, self.problem.market.cycle))
        return timeline
