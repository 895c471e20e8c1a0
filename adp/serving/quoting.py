"""Prices and matches from a saved policy. Nothing here loads a solver, Pyomo or SymPy."""

from __future__ import annotations

import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from adp.files.atomic import PathLike, json_text, writable_folder, write_files
from adp.files.tables.writer import csv_text
from adp.models.arrays import Floats, Ints
from adp.models.errors import InputError
from adp.models.market.market import SIDE_NAMES, Market
from adp.policies.policy import Policy
from adp.policies.queues import TypeNames
from adp.serving.loading import load_policy
from adp.serving.queue_file import Waiting, read_queues


@dataclass(frozen=True)
class Match:
    """A server and a customer to pair now, by name. `state` is the row of the batch, from 0."""

    server: str
    customer: str
    state: int = 0


@dataclass(frozen=True, eq=False)
class QuoteResult:
    """What to do now. Arrays are vectors over types, or have a row for each of `states`.

    `queues` are those left after `matches`, and the prices and rates are for these.
    """

    policy: Policy
    queues: Ints
    prices: Floats
    rates: Floats
    matches: list[Match]
    states: list[str] | None

    def to_json(self) -> dict[str, Any]:
        """The result as `adp quote --json` prints it."""
        prices = np.where(np.isnan(self.prices), np.array(None), self.prices)
        return {
            "market": self.policy.market.name,
            "policy": self.policy.name,
            "types": list(self.policy.market.labels),
            "states": self.states,
            "queues": self.queues.tolist(),
            "prices": prices.tolist(),
            "rates": self.rates.tolist(),
            "matches": [vars(match) for match in self.matches],
        }

    def rows(self) -> Iterator[tuple[str, str, str, int, float, float]]:
        """State, type, side, queue, price and rate, for each type in each state."""
        market = self.policy.market
        types = [(t.name, SIDE_NAMES[s]) for t, s in zip(market.types, market.sides, strict=True)]
        columns = (np.atleast_2d(array) for array in (self.queues, self.prices, self.rates))
        for state, *vectors in zip(self.states or [""], *columns, strict=False):
            for (name, side), queue, price, rate in zip(types, *vectors, strict=True):
                yield state, name, side, int(queue), float(price), float(rate)

    def save(self, folder: PathLike) -> None:
        """Write quote.json and quote.csv, whose names spare the files of `adp solve`."""
        target, first = writable_folder(folder), int(self.states is None)
        header = ("state", "type", "side", "queue", "price", "rate")[first:]
        table = csv_text(header, (row[first:] for row in self.rows()))
        write_files({target / "quote.json": json_text(self.to_json()), target / "quote.csv": table})


def quote(
    policy: Policy | PathLike,
    queues: Any,
    *,
    arrival: int | str | tuple[str, str] | None = None,
    market: Market | None = None,
    sheet: str | None = None,
) -> QuoteResult:
    """The prices to post for `queues`: a file, or anything that `Policy.prices` takes.

    With an `arrival`, which the queues already count, its matches are made first. With `market`,
    a policy that was made for another market is refused.
    """
    policy = policy if isinstance(policy, Policy) else load_policy(policy)
    if market is not None:
        policy.check(market)
    if isinstance(queues, str | os.PathLike):
        waiting = read_queues(Path(queues), policy.market, sheet)
    else:
        waiting = Waiting(TypeNames(policy.market).queues(queues))
    left, states = waiting.queues.copy(), waiting.states
    if left.ndim == 2 and states is None:
        states = [str(number) for number in range(1, len(left) + 1)]
    arrivals = waiting.arrivals or []
    if arrival is not None:
        if arrivals:
            raise InputError(f'{queues} has a column "arrival". Remove it, or leave out --arrival.')
        arrivals = [policy.index(arrival)] * len(np.atleast_2d(left))
    matches = _make_matches(policy, np.atleast_2d(left), arrivals, states)
    rates = policy.rates(left)
    return QuoteResult(policy, left, policy.market.curves.price(rates), rates, matches, states)


def _make_matches(
    policy: Policy, batch: Ints, arrivals: list[int | None], states: list[str] | None
) -> list[Match]:
    """Each arrival's matches, which are taken off `batch`."""
    types, matches, problems = policy.market.types, [], []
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
