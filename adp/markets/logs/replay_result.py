"""What `replay` returns."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from adp.core.estimates import Estimate
from adp.files.atomic import PathLike, json_text, write_folder
from adp.files.tables.writer import table_text
from adp.markets.logs.account import Account, bullets
from adp.markets.logs.fidelity import LARGE_SHARE, TOTAL_TOLERANCE, mismatches
from adp.markets.logs.playback import MOST_COPIES, SPREAD_HOURS, Cash
from adp.markets.report.outcome import ALTERNATIVES
from adp.markets.serving.loading import TimedPolicy
from adp.models.arrays import Floats
from adp.models.display import Displayed, Row, Tables
from adp.models.figures import counted, interval, percent, places_of, to_places
from adp.models.market.fields import Observed
from adp.report.amounts import Amounts
from adp.report.page import Table
from adp.runtime.status import status_warnings

POLICY = "policy"
NO_ADAPT = "no-adapt"
TODAY = "today"

_TITLES = {
    "matches": "Trips",
    "revenue": "Revenue",
    "pay": "Pay",
    "margin": "Revenue less pay",
    "match_cost": "Cost of matches",
    "waiting": "Cost of waiting",
    "abandonment": "Cost of leaving",
    "profit": "Profit",
}
_TERMS = ("profit", *Cash._fields[:7])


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
        observed: The `matches`, `revenue` and `pay` of the replayed trips, as they were logged.
        observed_by_type: Those matches, for each customer type.
    """

    policy: TimedPolicy
    account: Account
    trips: int
    hours: float
    runs: Mapping[str, Sequence[Cash]]
    status: str
    notes: tuple[str, ...]
    observed: Observed
    observed_by_type: Floats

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
        minutes = f"within {60 * SPREAD_HOURS:g} minutes"
        servers = "A server appears where and when a logged trip ended"
        if self.policy.market.observed:
            servers = (
                "Servers, and customers who gave up, are as many for each trip as in the market. "
                f"They appear where a logged trip started and {minutes} of it"
            )
        return (
            "The log shows only those who accepted the old price and were served. How many come at "
            "another price follows the market's curves, which a replay cannot test.",
            "Where a price brings fewer, logged arrivals are turned away at random. Where it "
            f"brings more, copies of them are added {minutes} of their times.",
            f"{servers}, whatever the policy did before.",
            "Patience and costs are the market's. Fares and pay count at a match, each at its own "
            "quote.",
            "The baselines are tuned on the market, as the policy was. The 95% intervals cover the "
            "random draws on this one log: not another month, and not wrong curves.",
        )

    @property
    def mismatches(self) -> list[str]:
        """How today's prices, replayed, miss the log. With any, no gain is claimed."""
        if TODAY not in self.runs:
            return []
        served = self._served(TODAY)
        today = Observed(*(self._estimate(TODAY, term)[0] for term in Observed._fields))
        return mismatches(self.policy.market, self.observed, today, self.observed_by_type, served)

    @property
    def claimed_gains(self) -> dict[str, float | None]:
        """The gain over each baseline; None over one that misses the log or earns nothing."""
        return {
            name: None if self._objection(name) else self._estimate(name, "gain")[0]
            for name in self.baselines
        }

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
        """The log beside today's prices and the policy, each gain, and the assumptions."""
        amounts = Amounts.of(self.policy.market)
        part = "the first " if self.trips < self.account.trips else ""
        lines = [
            *self._opening_table(amounts).lines(),
            "",
            f"On {part}{self.trips:,} trips ({self.hours:,.1f} hours), the policy would have "
            f"earned {amounts.flow(interval(self.profit, self.profit_error))}.",
            *(self._comparison(name, amounts) for name in sorted(self.baselines, key=TODAY.__ne__)),
            *self._lost_trade(),
            "",
            *self.account.lines,
            "A replay assumes:",
            *bullets(self.assumptions),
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
            "gain_shares": {
                name: None if gain is None else gain / self.observed.revenue
                for name, gain in self.claimed_gains.items()
            },
            "observed": self.observed._asdict(),
            "today": {term: rows[TODAY][term] for term in Observed._fields}
            if TODAY in rows
            else None,
            "mismatches": self.mismatches,
            "assumptions": list(self.assumptions),
            "warnings": self.warnings,
        }

    def save(self, folder: PathLike) -> None:
        """Write replay.json and replay.csv, whose names spare the files of `adp solve`."""
        table = table_text(self.tables["policies"])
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

    def _served(self, name: str) -> Floats:
        return np.asarray(np.mean([cash.served for cash in self.runs[name]], axis=0))

    def _opening_table(self, amounts: Amounts) -> Table:
        names = {TODAY: "Model of today", POLICY: "This policy"}
        names = {name: title for name, title in names.items() if name in self.runs}
        logged = self.observed._asdict() | {"margin": self.observed.revenue - self.observed.pay}
        rows = []
        for term, title in _TITLES.items():
            found = [self._estimate(name, term) for name in names]
            if term not in (*logged, "profit") and not any(value for value, _ in found):
                continue
            is_money = term != "matches"
            largest = self.observed.revenue if is_money else self.observed.matches
            places = max(places_of(largest, 4), 0)
            cells = [to_places(logged.get(term, math.nan), 0.0, places)]
            cells += [to_places(value, error, places) for value, error in found]
            rows.append([amounts.price_title(title) if is_money else title, *cells])
        return Table("", [amounts.per.capitalize(), "The log", *names.values()], rows)

    def _lost_trade(self) -> Iterator[str]:
        """What the policy does not serve of the log."""
        lost = 1 - self._estimate(POLICY, "matches")[0] / self.observed.matches
        if lost > TOTAL_TOLERANCE:
            yield (
                f"It serves {lost:.0%} fewer trips than the log. What that gains or loses rests on "
                "the elasticities, which a replay cannot test."
            )
        unserved = self.observed_by_type[(self._served(POLICY) == 0) & (self.observed_by_type > 0)]
        if (share := unserved.sum() / self.observed.matches) >= LARGE_SHARE:
            yield (
                f"It serves nobody of {counted(len(unserved), 'customer type')}, with {share:.0%} "
                "of the log's trips."
            )

    def _objection(self, name: str) -> str | None:
        """Why a gain over this baseline would mislead, if it would."""
        if name == TODAY and self.mismatches:
            return f"the replay does not match the log, with {', '.join(self.mismatches)}"
        profit, error = self._estimate(name, "profit")
        if name == NO_ADAPT or profit > error:
            return None
        return "that baseline " + ("loses money" if profit < -error else "earns about nothing")

    def _comparison(self, name: str, amounts: Amounts) -> str:
        title = "the policy without adapt" if name == NO_ADAPT else ALTERNATIVES[name].name
        figures = amounts.money(interval(*self._estimate(name, "profit")))
        if self.policy.market.has_shadows:
            # A baseline is tuned at the goals' prices, but is not held to the goals.
            figures += f", on {interval(*self._estimate(name, 'matches'))} trips"
        theirs = f"{title} ({figures})"
        gain, error = self._estimate(name, "gain")
        is_mismatched = name == TODAY and bool(self.mismatches)
        if (gain > error or is_mismatched) and (objection := self._objection(name)):
            return f"No gain over {theirs} is claimed: {objection}."
        if abs(gain) <= error:
            return f"That cannot be told apart from {theirs}."
        amount = amounts.money(interval(abs(gain), error))
        share = percent(abs(gain) / self.observed.revenue, error / self.observed.revenue)
        return (
            f"That is {amount} {'more' if gain > 0 else 'less'} than {theirs}, or {share} of the "
            "log's revenue."
        )
