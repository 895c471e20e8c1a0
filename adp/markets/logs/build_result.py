"""What `build` returns."""

from __future__ import annotations

import sys
from dataclasses import dataclass
from typing import Any

import numpy as np

from adp.files.atomic import PathLike
from adp.files.markets.writer import save_market
from adp.files.tables.cells import quoted
from adp.markets.logs.account import Account, bullets
from adp.markets.logs.fidelity import logged_trips
from adp.models.display import Displayed, Tables, rows_of
from adp.models.figures import counted, figure, fixed, places_of
from adp.models.market.fields import Observed
from adp.models.market.market import Market
from adp.report.amounts import Amounts

_MOST_LISTED = 5


@dataclass(frozen=True, eq=False, repr=False)
class BuildResult(Displayed):
    """A market made from a trip log.

    Attributes:
        market: The market, in hours.
        account: The rows kept and dropped, the columns used, and the log's first and last moment.
        zones: How many zones the kept trips start or end in.
        assumptions: What the market takes for granted, in words.
        warnings: What may make it wrong.
    """

    market: Market
    account: Account
    zones: int
    assumptions: tuple[str, ...]
    warnings: tuple[str, ...]

    def __repr__(self) -> str:
        return f"<BuildResult {self.market.name!r}: {self.trips:,} trips, {self.zones:,} zones>"

    @property
    def trips(self) -> int:
        """How many rows were kept."""
        return self.account.trips

    @property
    def dropped(self) -> int:
        """How many were not. `account.reasons` counts them by cause."""
        return self.account.dropped

    @property
    def hours(self) -> float:
        """The time from the first kept trip to the last."""
        return self.account.hours

    @property
    def links(self) -> int:
        """How many links the market has."""
        return len(self.market.links)

    @property
    def regions(self) -> int:
        """How many regions the zones make. Each is a server type and a customer type."""
        return len(self.market.customers)

    @property
    def observed(self) -> Observed:
        """The log's `matches`, `revenue` and `pay` in an hour, scaled up if it is a sample."""
        assert self.market.observed
        return self.market.observed

    @property
    def summary(self) -> str:
        """The rows, the market's size, and its assumptions."""
        amounts = Amounts.of(self.market)
        places = max(places_of(self.observed.revenue, 5), 0)
        revenue, pay = (amounts.money(fixed(total, places)) for total in self.observed[1:])
        lines = [
            *self.account.lines,
            f"That is {figure(self.observed.matches, 4)} trips an hour, with {revenue} in fares "
            f"and {pay} in pay.",
            f"The market has {counted(self.zones, 'zone')} in {counted(self.regions, 'region')}, "
            f"and {counted(self.links, 'link')}.",
            *self._region_lines(),
            "It assumes:",
            *bullets(self.assumptions),
        ]
        return "\n".join(lines)

    @property
    def tables(self) -> Tables:
        """The market's tables, and the dropped rows by cause."""
        reasons = self.account.reasons
        return {**self.market.tables, "dropped": rows_of(reason=reasons, rows=reasons.values())}

    def to_json(self) -> dict[str, Any]:
        """The result as `adp build --json` prints it."""
        return {
            **self.account.to_json(),
            "zones": self.zones,
            "regions": self.regions,
            "links": self.links,
            "observed": self.observed._asdict(),
            "assumptions": list(self.assumptions),
            "warnings": list(self.warnings),
        }

    def save(self, path: PathLike, *, quiet: bool = True) -> None:
        """Write the market as TOML or xlsx, with its source, assumptions and warnings."""
        source = f"Built by `adp build` from {self.market.name}. {self.account.lines[0]}"
        save_market(self.market, path, notes=(source, *self.assumptions, *self.warnings))
        if not quiet:
            print(f"Saved in {path}", file=sys.stderr)

    def _region_lines(self) -> list[str]:
        """The busiest regions, if any zones were merged."""
        trips = logged_trips(self.market)
        busiest = np.argsort(-trips, kind="stable")[:_MOST_LISTED].tolist()
        lines = []
        for at in busiest if self.regions < self.zones else ():
            kind = self.market.customers[at]
            others = f" and {counted(len(kind.zones), 'other zone')}" if kind.zones else ""
            lines.append(f"  {quoted(kind.name)}{others}: {figure(trips[at], 3)} trips an hour.")
        return lines
