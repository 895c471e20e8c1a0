"""The matches and prices for queues that a caller brings."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from adp.errors import InputError
from adp.files.atomic import PathLike, json_text, write_folder
from adp.files.tables.writer import csv_text
from adp.markets.policies.policy import Policy
from adp.markets.policies.queues import TypeName
from adp.markets.serving.queue_file import QueueBatch
from adp.models.arrays import Floats, Ints
from adp.models.display import Displayed, Tables
from adp.models.market.market import SIDE_NAMES

_COLUMNS = ("state", "type", "side", "queue", "price", "rate")


@dataclass(frozen=True)
class Match:
    """A server and a customer to pair now, by name. `state` is the row of the batch, from 0."""

    server: str
    customer: str
    state: int = 0


@dataclass(frozen=True, eq=False, repr=False)
class QuoteResult(Displayed):
    """What to do now. Arrays are vectors over types, or have a row for each of `states`.

    Attributes:
        policy: The policy in force.
        matches: The pairs to match now.
        queues: Who is left waiting after them.
        prices: The price to post for those queues; NaN for a closed type.
        rates: The rate at which each type should then arrive, after admission.
        admissions: The share to admit, of those who accept the price.
        states: The names of a batch's states, or None for one state.
    """

    policy: Policy
    queues: Ints
    prices: Floats
    rates: Floats
    matches: list[Match]
    states: list[str] | None

    def __repr__(self) -> str:
        return f"<QuoteResult: {self.summary}>"

    @property
    def admissions(self) -> Floats:
        """The share to admit: 1, but less where a price is at its limit, and 0 where closed."""
        return self.policy.market.curves.admission(self.rates)

    @property
    def summary(self) -> str:
        """How much was quoted."""
        states = f" in {len(self.states):,} states" if self.states else ""
        types = self.queues.shape[-1]
        matches = len(self.matches)
        counts = (
            f"Prices for {types:,} types{states}, and {matches:,} match{'es' * (matches != 1)}."
        )
        return f"{counts} {self.holding}".strip()

    @property
    def holding(self) -> str:
        """How long to hold the prices, where the market has a `reprice_every`; or else nothing."""
        market = self.policy.market
        if not market.reprice_every:
            return ""
        interval = f"{market.reprice_every:.4g} {market.time_unit or ''}".strip()
        return f"Post the prices only at a multiple of {interval}, and hold them until the next."

    @property
    def tables(self) -> Tables:
        """Each type's queue and price, and the matches."""
        return {"prices": list(self.records()), "matches": [vars(match) for match in self.matches]}

    def to_json(self) -> dict[str, Any]:
        """The result as `adp quote --json` prints it."""
        prices = np.where(np.isnan(self.prices), np.array(None), self.prices)
        interval = self.policy.market.reprice_every
        return {
            "market": self.policy.market.name,
            "policy": self.policy.name,
            "types": list(self.policy.market.labels),
            "states": self.states,
            "queues": self.queues.tolist(),
            "prices": prices.tolist(),
            "rates": self.rates.tolist(),
            "admissions": self.admissions.tolist(),
            "matches": [vars(match) for match in self.matches],
        } | ({"reprice_every": interval} if interval else {})

    def rows(self) -> Iterator[tuple[str, str, str, int, float, float]]:
        """State, type, side, queue, price and rate, for each type in each state."""
        market = self.policy.market
        types = [(t.name, SIDE_NAMES[s]) for t, s in zip(market.types, market.sides, strict=True)]
        columns = (np.atleast_2d(array) for array in (self.queues, self.prices, self.rates))
        for state, *vectors in zip(self.states or [""], *columns, strict=False):
            for (name, side), queue, price, rate in zip(types, *vectors, strict=True):
                yield state, name, side, int(queue), float(price), float(rate)

    def records(self) -> Iterator[dict[str, Any]]:
        """`rows` by name, with a state only in a batch, and admissions where prices have limits."""
        first = int(self.states is None)
        is_limited = self.policy.market.has_price_limits
        for row, share in zip(self.rows(), self.admissions.flat, strict=True):
            record = dict(zip(_COLUMNS[first:], row[first:], strict=True))
            yield record | {"admission": float(share)} if is_limited else record

    def save(self, folder: PathLike) -> None:
        """Write quote.json and quote.csv, whose names spare the files of `adp solve`."""
        header = list(next(self.records(), _COLUMNS))
        table = csv_text(header, (list(record.values()) for record in self.records()))
        write_folder(folder, {"quote.json": json_text(self.to_json()), "quote.csv": table})


def quote_states(policy: Policy, waiting: QueueBatch, arrival: TypeName | None) -> QuoteResult:
    """Match `arrival` in every state, or else each state's own, and price what is left."""
    left = waiting.queues.copy()
    states = waiting.states
    if left.ndim == 2 and states is None:
        states = [str(number) for number in range(1, len(left) + 1)]
    arrivals = waiting.arrivals or []
    if arrival is not None:
        arrivals = [policy.index(arrival)] * len(np.atleast_2d(left))
    matches = _make_matches(policy, np.atleast_2d(left), arrivals, states)
    rates = policy.rates(left)
    return QuoteResult(policy, left, policy.market.curves.price(rates), rates, matches, states)


def _make_matches(
    policy: Policy, batch: Ints, arrivals: list[int | None], states: list[str] | None
) -> list[Match]:
    """Each arrival's matches, which are taken off `batch`."""
    types = policy.market.types
    matches = []
    problems = []
    for state, arrival in enumerate(arrivals):
        try:
            pairs = [] if arrival is None else policy.match(batch[state], arrival)
        except InputError as error:
            problems.append(f"state {states[state]}: {error}" if states else str(error))
            continue
        for server, customer in pairs:
            batch[state, [server, customer]] -= 1
            matches.append(Match(types[server].name, types[customer].name, state))
    if problems:
        raise InputError(*problems)
    return matches
