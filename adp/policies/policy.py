"""A policy as users hold it: prices, rates and matches for the queues now waiting."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np

from adp.files.stored.market import market_data, market_from_data
from adp.models.arrays import Floats, Ints
from adp.models.errors import InputError
from adp.models.market.fluid_solution import FluidSolution
from adp.models.market.market import Market
from adp.policies.queues import TypeNames
from adp.policies.rules.kinds import rule_from_data
from adp.policies.rules.rule import NO_LINK, Memory, Rule, holds_floats, holds_integers
from adp.policies.saved import SavedPolicy
from adp.policies.serving import serve_match, serve_rates

_MOST_PAIRS = 1_000_000


@dataclass(frozen=True, eq=False)
class Part:
    """A rule, and the ascending indices of the types that it governs."""

    types: Ints
    rule: Rule

    @cached_property
    def buffers(self) -> Ints:
        """The queue at which each of the types closes."""
        return self.rule.buffers

    def blank_memory(self) -> Memory:
        """Scratch space for one call, so that threads can share a policy."""
        return np.empty(self.rule.memory_size, np.int32)


@dataclass(frozen=True, eq=False, repr=False)
class Policy(SavedPolicy):
    """Sets prices and makes matches. Types in no part, where no trade pays, stay closed.

    `queues` is a vector over types (servers first), a mapping from type names, or a batch of
    either. A name on both sides is written "server NAME" or "customer NAME".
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

    def rates(self, queues: Any) -> Floats:
        """The arrival rate to aim at for each type; 0 for a closed one."""
        states = self._names.queues(queues)
        batch = states.reshape(-1, states.shape[-1])
        rates, scratch = np.zeros(batch.shape), np.empty(batch.shape[1], np.int64)
        for part in self.parts:
            own, memory = scratch[: len(part.types)], part.blank_memory()
            serve_rates(part.rule.arrays, part.types, part.buffers, memory, own, batch, rates)
        return rates.reshape(states.shape)

    def prices(self, queues: Any) -> Floats:
        """The price to post for each type; NaN for a closed one."""
        return self.market.curves.price(self.rates(queues))

    def match(self, queues: Any, arrival: int | str | tuple[str, str]) -> list[tuple[int, int]]:
        """The (server, customer) pairs to match now, as indices. `queues` count the arrival."""
        state, k = self._names.queues(queues), self.index(arrival)
        if state.ndim != 1:
            raise InputError(
                "Matches are made one state at a time. Give a single vector of queues."
            )
        if state[k] == 0:
            raise InputError(
                f'The queues must count the arrival, but "{self.market.labels[k]}" has 0.'
            )
        for part in self.parts:
            own = int(part.types.searchsorted(k))
            if own < len(part.types) and part.types[own] == k:
                pairs = part.types[
                    part.rule.fluid.market.graph.ends[list(self._links(part, state, own))]
                ]
                return [(server, customer) for server, customer in pairs.tolist()]
        return []

    def index(self, name: int | str | tuple[str, str]) -> int:
        """A type's place in every vector."""
        return self._names.index(name)

    def by_name(self, values: Floats) -> dict[str, dict[str, float | None]]:
        """A vector over types as {"servers": {name: value}, "customers": …}; NaN becomes None."""
        plain = iter([None if np.isnan(value) else value for value in np.asarray(values).tolist()])
        sides = {"servers": self.market.servers, "customers": self.market.customers}
        return {side: {kind.name: next(plain) for kind in kinds} for side, kinds in sides.items()}

    def check(self, market: Market) -> None:
        """Raise `InputError` unless `market` is the market that the policy was made for."""
        problems = list(_differences(market_data(self.market), market_data(market)))
        if problems:
            raise InputError(
                f'The policy was made for another market than "{market.name}". Solve this market, '
                "or repeat the --scale, --holding-cost and --queue-cap of the first run.",
                *problems[:10],
            )

    def at(self, time: float) -> Policy:
        """The policy in force at `time`. With no schedule, that is this one."""
        return self

    def until(self, time: float) -> float:
        """The first moment after `time` at which `at` changes. With no schedule, never."""
        return math.inf

    @property
    def file_version(self) -> int:
        """1 wherever the first release would read the file rightly."""
        is_new = getattr(self.market, "needs_version_2", False)
        return max([1 + is_new, *(part.rule.file_version for part in self.parts)])

    def to_data(self) -> dict[str, Any]:
        """What a policy file holds, by name."""
        return {
            "name": self.name,
            "parameters": dict(self.parameters),
            "market": market_data(self.market),
            "flows": self.fluid.flows,
            "duals": np.nan_to_num(self.fluid.duals),
            "parts": [{"types": part.types, **part.rule.to_data()} for part in self.parts],
        }

    @classmethod
    def from_data(cls, data: dict[str, Any]) -> Self:
        """The inverse of `to_data`."""
        market = market_from_data(data["market"])
        size, flows, duals = len(market.types), data["flows"], data["duals"]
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

    @cached_property
    def _names(self) -> TypeNames:
        return TypeNames(self.market)

    @cached_property
    def _chances(self) -> np.random.Generator:
        return np.random.default_rng(0)

    def _links(self, part: Part, state: Ints, arrival: int) -> Iterator[int]:
        arrays, memory, queues = part.rule.arrays, part.blank_memory(), state[part.types]
        before = queues - (np.arange(len(queues)) == arrival)
        link = serve_match(arrays, part.buffers, memory, before, arrival, self._chances.random())
        for _ in range(_MOST_PAIRS):
            if link == NO_LINK:
                link = serve_match(arrays, part.buffers, memory, queues, -1, 0.0)
            if link == NO_LINK:
                return
            yield link
            queues[part.rule.fluid.market.graph.ends[link]] -= 1
            link = NO_LINK
        raise InputError(f"These queues call for over {_MOST_PAIRS:,} matches at once. Check them.")


def _differences(ours: dict[str, Any], theirs: dict[str, Any]) -> Iterator[str]:
    if ours["queue_cap"] != theirs["queue_cap"]:
        yield f"queue_cap: the policy has {ours['queue_cap']}, the market {theirs['queue_cap']}."
    for side in ("servers", "customers"):
        names = [[kind["name"] for kind in market[side]] for market in (ours, theirs)]
        if names[0] != names[1]:
            odd = sorted(set(names[0]) ^ set(names[1]))
            yield f'{side}: only one has "{odd[0]}".' if odd else f"{side}: their order differs."
            continue
        for mine, other in zip(ours[side], theirs[side], strict=True):
            for key, value in other.items():
                if key != "shape" and value is not None and not _same(mine.get(key), value):
                    yield (
                        f'{side}, "{mine["name"]}": the policy has {key} {mine.get(key)}, the '
                        f"market {value}."
                    )
                    break
    for server, customer, _ in sorted(
        {*map(tuple, ours["links"])} ^ {*map(tuple, theirs["links"])}
    )[:1]:
        yield f'links: the one from "{server}" to "{customer}" is missing, or costs another amount.'


def _same(first: object, second: object) -> bool:
    if isinstance(first, float) and isinstance(second, float):
        return abs(first - second) <= 1e-9 * abs(first)
    return first == second
