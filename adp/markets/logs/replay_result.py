"""What `replay` returns."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from adp.files.atomic import PathLike, json_text, write_folder
from adp.files.tables.writer import csv_text
from adp.markets.logs.account import Account
from adp.markets.logs.playback import MOST_COPIES, SPREAD_HOURS, Cash
from adp.markets.report.outcome import ALTERNATIVES
from adp.markets.serving.loading import TimedPolicy
from adp.markets.simulator.averages import Estimate
from adp.models.display import Displayed, Row, Tables
from adp.models.figures import interval
from adp.report.amounts import Amounts
from adp.runtime.status import status_warnings

POLICY, NO_ADAPT = "policy", "no-adapt"

ASSUMPTIONS = (
    "The log shows only those who accepted the old price and were served. How many come at "
    "another price follows the market's curves, which a replay cannot test.",
    "Where a price brings fewer, logged arrivals are turned away at random. Where it brings more, "
    f"copies of them are added within {60 * SPREAD_HOURS:g} minutes of their times.",
    "A server appears where and when a logged trip ended, whatever the policy did before.",
    "Patience and costs are the market's. Fares and pay count at a match, each at its own quote.",
    "The baselines are tuned on the market, as the policy was. The 95% intervals cover the random "
    "draws on this one log: not another month, and not wrong curves.",
)

_TERMS = (
    "profit",
    "revenue",
    "pay",
    "match_cost",
    "waiting",
    "abandonment",
    "matches",
    "abandoned",
)


@dataclass(frozen=True, eq=False, repr=False)
class ReplayResult(Displayed):
    """What a policy and the baselines would have earned on a log, per unit of the market's time.

    Attributes:
        policy: The policy that was replayed.
        account: The log's rows kept and dropped.
        trips: How many of the kept trips were replayed.
        hours: The time that those span.
        runs: Each pass's accounts, under "policy" and each baseline's key.
        status: "converged", or else "time_limit" or "interrupted" if the work was cut short.
        notes: Warnings from reading the log.
    """

    policy: TimedPolicy
    account: Account
    trips: int
    hours: float
    runs: Mapping[str, Sequence[Cash]]
    status: str
    notes: tuple[str, ...]

    def __repr__(self) -> str:
        return f"<ReplayResult: profit {interval(self.profit, self.profit_error)}>"

    @property
    def profit(self) -> float:
        """The policy's cash profit."""
        return self._estimate(POLICY, "profit")[0]

    @property
    def profit_error(self) -> float:
        """Its 95% half-width."""
        return self._estimate(POLICY, "profit")[1]

    @property
    def baselines(self) -> dict[str, float]:
        """The cash profit of each baseline. With `adapt`, "no-adapt" is the policy without it."""
        return {name: self._estimate(name, "profit")[0] for name in self.runs if name != POLICY}

    @property
    def assumptions(self) -> tuple[str, ...]:
        """What a replay takes for granted."""
        return ASSUMPTIONS

    @property
    def warnings(self) -> list[str]:
        """What may make the figures wrong."""
        found = [*status_warnings(self.status), *self.notes]
        if (share := self._estimate(POLICY, "beyond")[0]) > 0.01:
            found.append(
                f"{share:.0%} of arrivals came at prices that should bring over {MOST_COPIES} "
                f"times as many as the log shows. The replay stops at {MOST_COPIES} times."
            )
        return found

    @property
    def summary(self) -> str:
        """The profit, the gain over each baseline, and the assumptions."""
        amounts = Amounts.of(self.policy.market)
        part = "the first " if self.trips < self.account.trips else ""
        items = (
            textwrap.fill(text, 100, initial_indent="- ", subsequent_indent="  ")
            for text in self.assumptions
        )
        lines = [
            *self.account.lines,
            f"On {part}{self.trips:,} trips ({self.hours:,.1f} hours), the policy would have "
            f"earned {amounts.flow(interval(self.profit, self.profit_error))}.",
            *self._comparisons(amounts),
            "A replay assumes:",
            *items,
        ]
        return "\n".join(lines)

    @property
    def tables(self) -> Tables:
        """The accounts of the policy and of each baseline, with the policy's gain over it."""
        return {"policies": [self._row(name) for name in self.runs]}

    def to_json(self) -> dict[str, Any]:
        """The result as `adp replay --json` prints it."""
        rows = {name: self._row(name) for name in self.baselines}
        figures = {key: value for key, value in self._row(POLICY).items() if "gain" not in key}
        return {
            **self.account.to_json(),
            **figures,
            "policy": self.policy.name,
            "status": self.status,
            "trips": self.trips,
            "hours": self.hours,
            "passes": len(self.runs[POLICY]),
            "baselines": self.baselines,
            "baseline_errors": {name: row["profit_error"] for name, row in rows.items()},
            "gains": {name: row["gain"] for name, row in rows.items()},
            "gain_errors": {name: row["gain_error"] for name, row in rows.items()},
            "assumptions": list(self.assumptions),
            "warnings": self.warnings,
        }

    def save(self, folder: PathLike) -> None:
        """Write replay.json and replay.csv, whose names spare the files of `adp solve`."""
        rows = self.tables["policies"]
        table = csv_text(list(rows[0]), (list(row.values()) for row in rows))
        write_folder(folder, {"replay.json": json_text(self.to_json()), "replay.csv": table})

    def _estimate(self, name: str, term: str) -> tuple[float, float]:
        if term == "gain":
            # Passes share their draws, so the differences are far steadier than the profits.
            pairs = zip(self.runs[POLICY], self.runs[name], strict=True)
            samples = [ours.profit - theirs.profit for ours, theirs in pairs]
        else:
            samples = [getattr(cash, term) for cash in self.runs[name]]
        found = Estimate.of(np.array(samples))
        return float(found.mean), float(found.error)

    def _row(self, name: str) -> Row:
        row: dict[str, Any] = {"policy": name}
        for term in (*_TERMS, "gain"):
            row[term], row[f"{term}_error"] = self._estimate(name, term)
        return row

    def _comparisons(self, amounts: Amounts) -> Iterator[str]:
        for name in self.baselines:
            title = "the policy without adapt" if name == NO_ADAPT else ALTERNATIVES[name].name
            theirs = f"{title} ({amounts.money(interval(*self._estimate(name, 'profit')))})"
            gain, error = self._estimate(name, "gain")
            if abs(gain) <= error:
                yield f"That cannot be told apart from {theirs}."
            else:
                amount = amounts.money(interval(abs(gain), error))
                yield f"That is {amount} {'more' if gain > 0 else 'less'} than {theirs}."
