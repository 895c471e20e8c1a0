"""A policy as users hold it: prices, rates and matches for the queues now waiting."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np

from adp.core.policy import SavedPolicy
from adp.errors import InputError
from adp.files.stored.market import market_data, market_from_data
from adp.markets.policies.checking import check_market
from adp.markets.policies.part import Part as Part
from adp.markets.policies.profile import price_table
from adp.markets.policies.queues import TypeName, TypeNames
from adp.markets.policies.rules.kinds import rule_from_data
from adp.markets.policies.rules.rule import holds_floats, holds_integers
from adp.markets.policies.tracker import PartTracker
from adp.models.arrays import Floats
from adp.models.display import Displayed, Tables, rows_of
from adp.models.market.fluid_solution import FluidSolution
from adp.models.market.market import SIDE_NAMES, Market


@dataclass(frozen=True, eq=False, repr=False)
class Policy(SavedPolicy, Displayed):
    """Sets prices and makes matches, given the queues. It keeps no state; a `Dispatcher` does.

    Get one from a result's `policy`, or from `adp.load_policy`. A vector over types lists servers
    first, as `market.labels` does. Wherever a method takes `queues`, it takes such a vector, a
    mapping or a pandas Series by type name, or a batch: a list of those, or a data frame with a
    column for each type. A type that is not named has an empty queue. A name that both sides
    share is written "server NAME" or ("server", NAME). Each of a type's `zones` names it too, and
    the queues of its zones are added up.

    Under the market's `reprice_every`, ask for prices at each multiple of that time and hold them
    until the next, as a `Dispatcher` does.

    Attributes:
        market: The market that the policy was made for.
        fluid: That market's fluid solution.
        parts: The rules. Types in no part, where no trade pays, stay closed.
        name: The method that made it.
        parameters: That method's tuned settings, if it has any.

    Example:
        >>> import adp
        >>> policy = adp.exact("link-linear").policy
        >>> policy.prices({"riders": 2}).round(2).tolist()
        [1.36, 3.91]
        >>> policy.match({"drivers": 1, "riders": 2}, "drivers")
        [(0, 1)]
    """

    fluid: FluidSolution
    parts: tuple[Part, ...]
    name: str
    parameters: Mapping[str, Any] = field(default_factory=dict)
    kind = "market"

    def __repr__(self) -> str:
        return f"<Policy {self.name!r} for {self.market.name!r}>"

    @property
    def market(self) -> Market:
        """The market that the policy was made for."""
        return self.fluid.market

    @property
    def summary(self) -> str:
        """What the policy is, in two lines."""
        size = len(self.market.types)
        served = sum(len(part.types) for part in self.parts)
        return (
            f'The {self.name} policy for "{self.market.name}", which prices {served:,} of its '
            f"{size:,} types.\nIts table gives the prices when nobody waits."
        )

    @property
    def tables(self) -> Tables:
        """Each type's price, rate and share admitted when nobody waits."""
        rates = self.rates({})
        curves = self.market.curves
        rows = rows_of(
            name=[kind.name for kind in self.market.types],
            side=[SIDE_NAMES[side] for side in self.market.sides.tolist()],
            price=curves.price(rates),
            rate=rates,
            admission=curves.admission(rates),
        )
        return {"types": rows}

    def prices(self, queues: Any) -> Floats:
        """The price to post for each type, within its limits.

        Args:
            queues: Who is waiting, in one state or a batch.

        Returns:
            A vector over types, or a row for each state. A closed type has NaN.
        """
        return self._quote(queues, as_prices=True)

    def admissions(self, queues: Any) -> Floats:
        """The share to admit, of those who accept the posted price.

        Args:
            queues: Who is waiting, in one state or a batch.

        Returns:
            A vector over types, or a row for each state. The share is 1, but less where a price
            is held at its limit, and 0 for a closed type.
        """
        return self.market.curves.admission(self.rates(queues))

    def rates(self, queues: Any) -> Floats:
        """The rate at which each type should arrive, at its price and after admission.

        Args:
            queues: Who is waiting, in one state or a batch.

        Returns:
            A vector over types, or a row for each state. A closed type has 0.
        """
        return self._quote(queues, as_prices=False)

    def match(self, queues: Any, arrival: TypeName | None = None) -> list[tuple[int, int]]:
        """Whom to match now. Ask after every arrival and every departure.

        Args:
            queues: Who is waiting, the arrival included.
            arrival: The type that has just arrived, by index or name. None after a departure.

        Returns:
            The (server, customer) pairs, as indices. Take them off the queues. A unit may be left
            waiting beside a partner, which is then worth more to someone else.
        """
        state = self._names.queues(queues)
        if state.ndim != 1:
            raise InputError(
                "Matches are made one state at a time. Give a single vector of queues."
            )
        if arrival is None:
            return [pair for part in self.parts for pair in PartTracker(part, state).settle()]
        k = self.index(arrival)
        if state[k] == 0:
            raise InputError(
                f'The queues must count the arrival, but "{self.market.labels[k]}" has 0.'
            )
        if (place := self.places[k]) is None:
            return []
        before = state - (np.arange(len(state)) == k)
        return PartTracker(self.parts[place[0]], before).move(place[1], 1, self._chances.random())

    def index(self, name: TypeName) -> int:
        """A type's place in every vector.

        Args:
            name: Its name, "server NAME", ("server", NAME), or the index itself.

        Returns:
            The index, from 0.
        """
        return self._names.index(name)

    def by_name(self, values: Floats) -> dict[str, dict[str, float | None]]:
        """Label a vector over types.

        Args:
            values: The vector, such as the prices for one state.

        Returns:
            {"servers": {name: value}, "customers": {name: value}}, with None for NaN.
        """
        plain = iter(
            [None if math.isnan(value) else value for value in np.asarray(values).tolist()]
        )
        sides = {"servers": self.market.servers, "customers": self.market.customers}
        return {side: {kind.name: next(plain) for kind in kinds} for side, kinds in sides.items()}

    def check(self, market: Market) -> None:
        """Refuse any market but the one that the policy was made for.

        Args:
            market: The market to compare with.

        Raises:
            InputError: It differs. The message says where.
        """
        check_market(self.market, market)

    def at(self, time: float) -> Policy:
        """The policy in force at some moment, so that a caller need not know of schedules.

        Args:
            time: The moment, in the market's unit of time.

        Returns:
            This policy, since it has no schedule.
        """
        return self

    def until(self, time: float) -> float:
        """When `at` next changes.

        Args:
            time: The present moment.

        Returns:
            Infinity, since this policy has no schedule.
        """
        return math.inf

    @cached_property
    def places(self) -> list[tuple[int, int] | None]:
        """For each type, the number of its part and its index there; None for a closed type."""
        places: list[tuple[int, int] | None] = [None] * len(self.market.types)
        for number, part in enumerate(self.parts):
            for own, k in enumerate(part.types.tolist()):
                places[k] = number, own
        return places

    @property
    def file_version(self) -> int:
        """The oldest version of the format that has the market's keys and the rules' kinds."""
        return max([self.market.file_version, *(part.rule.file_version for part in self.parts)])

    def files(self) -> dict[str, str]:
        """The policy's file, and a table of each type's price against its queue."""
        return super().files() | {"prices.csv": price_table(self)}

    def to_data(self) -> dict[str, Any]:
        """What a policy file holds, by name."""
        return {
            "name": self.name,
            "parameters": dict(self.parameters),
            "market": market_data(self.market),
            "flows": self.fluid.flows,
            "duals": np.nan_to_num(self.fluid.duals),
            "parts": [
                {"kind": part.rule.kind, "types": part.types, **part.rule.to_data()}
                for part in self.parts
            ],
        }

    @classmethod
    def from_data(cls, data: dict[str, Any]) -> Self:
        """The inverse of `to_data`."""
        return cls.for_market(market_from_data(data["market"]), data)

    @classmethod
    def for_market(cls, market: Market, data: dict[str, Any]) -> Self:
        """The same, for a market that is already read."""
        size = len(market.types)
        flows = data["flows"]
        duals = data["duals"]
        if not (holds_floats(flows, len(market.links), least=0) and holds_floats(duals, size)):
            raise InputError("its fluid solution does not fit its market")
        fluid = FluidSolution(market, flows, np.where(market.graph.degrees > 0, duals, np.nan))
        parts = []
        for entry in data["parts"]:
            types = entry["types"]
            if not (holds_integers(types, None, 0, size - 1) and (np.diff(types) > 0).all()):
                raise InputError("a rule names types that its market lacks")
            parts.append(Part(types, rule_from_data(fluid.part(types), entry)))
        return cls(fluid, tuple(parts), str(data["name"]), dict(data["parameters"]))

    def _quote(self, queues: Any, as_prices: bool) -> Floats:
        states = self._names.queues(queues)
        batch = states.reshape(-1, states.shape[-1])
        quotes = np.empty(batch.shape)
        quotes.fill(np.nan if as_prices else 0.0)
        for part in self.parts:
            part.write(batch, part.types, as_prices, quotes)
        return quotes.reshape(states.shape)

    @cached_property
    def _names(self) -> TypeNames:
        return TypeNames(self.market)

    @cached_property
    def _chances(self) -> np.random.Generator:
        return np.random.default_rng(0)
