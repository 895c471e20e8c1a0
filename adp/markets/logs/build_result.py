"""What `build` returns."""

from __future__ import annotations

import sys
import textwrap
from dataclasses import dataclass
from typing import Any

from adp.files.atomic import PathLike
from adp.files.markets.writer import save_market
from adp.markets.logs.account import Account
from adp.models.display import Displayed, Tables, rows_of
from adp.models.market.market import Market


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
    def summary(self) -> str:
        """The rows, the market's size, and its assumptions."""
        market = self.market
        size = (
            f"The market has {self.zones:,} zones: {len(market.servers):,} server types, "
            f"{len(market.customers):,} customer types and {self.links:,} links. It assumes:"
        )
        items = [
            textwrap.fill(text, 100, initial_indent="- ", subsequent_indent="  ")
            for text in self.assumptions
        ]
        return "\n".join([*self.account.lines, size, *items])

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
            "links": self.links,
            "assumptions": list(self.assumptions),
            "warnings": list(self.warnings),
        }

    def save(self, path: PathLike, *, quiet: bool = True) -> None:
        """Write the market as TOML or xlsx, with its source and its assumptions."""
        source = f"Built by `adp build` from {self.market.name}. {self.account.lines[0]}"
        save_market(self.market, path, notes=(source, *self.assumptions))
        if not quiet:
            print(f"Saved in {path}", file=sys.stderr)
