"""A two-sided market: its types, its links, and the arrays that algorithms read from it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from adp.errors import InputError
from adp.models.arrays import Flags, Floats, Ints
from adp.models.display import Displayed, Tables
from adp.models.market.faults import market_faults
from adp.models.market.fields import CUSTOMER as CUSTOMER
from adp.models.market.fields import (
    LINK_FIELDS,
    MARKET_FIELDS,
    PERIOD_FIELDS,
    SHARED_FIELDS,
    TYPE_FIELDS,
    Field,
    Observed,
    freeze_fields,
    is_set,
    number_fault,
    values_of,
)
from adp.models.market.fields import SERVER as SERVER
from adp.models.market.fields import SIDE_NAMES as SIDE_NAMES
from adp.models.market.fields import SIDE_WORDS as SIDE_WORDS
from adp.models.market.graph import Graph
from adp.models.market.parts import Link as Link
from adp.models.market.parts import (
    Shadow,
)
from adp.models.market.parts import Type as Type
from adp.models.market.resolving import resolve_share, resolve_zones
from adp.models.market.schedule import Period, Schedule
from adp.models.market.summary import market_size, market_summary

if TYPE_CHECKING:
    from adp.models.market.response import Curves

# A curve cannot be scaled to nothing, so a volume of 0 counts as this.
_LEAST_VOLUME = 1e-9


@dataclass(frozen=True, repr=False)
class Market(Displayed):
    """Who can serve whom, at what prices they come, and what their waiting costs.

    A vector over types lists servers first, then customers. Building a market checks it, and
    raises one `InputError` with all that is wrong.

    Args:
        servers: The `Type`s of one side.
        customers: Those of the other.
        links: Who can serve whom.
        holding_cost: The cost of one unit waiting for one unit of time, unless a type has its own.
        queue_cap: A type closes when this many wait. None leaves queues unbounded.
        name: The title in reports.
        patience: The mean time until a waiting unit leaves, unless a type has its own. None: never.
        abandonment_cost: Charged when one leaves, on top of undoing its price.
        time_unit: Such as "hour", for display and for reading clock times and logs.
        currency: Such as "$", for display.
        cycle: The length of a repeating schedule of volumes.
        periods: Its rows, as `Period`s.
        objective: "profit", or "welfare": what customers' trips are worth to them, less what they
            cost the servers, and less the costs of waiting and matching.
        min_matches: The least long-run rate of matches, or a share of the observed, as "100%".
        max_wait: The most that admitted customers may wait on average.
        price_multiples: The only prices that may be posted, as multiples of today's, for each type
            that has today's price and no `prices` of its own.
        reprice_every: Prices and admissions change only at multiples of this time.
        observed: A log's own "matches", "revenue" and "pay" for each unit of time, by name.
        place: The file that defined it, for messages.

    Example:
        >>> from adp import Linear, Link, Market, Type
        >>> drivers, riders = Type("drivers", Linear(0, 1)), Type("riders", Linear(5, -1))
        >>> Market([drivers], [riders], [Link("drivers", "riders")], holding_cost=0.05)
        <Market "Market": 1 server type, 1 customer type, 1 link>
    """

    servers: Sequence[Type]
    customers: Sequence[Type]
    links: Sequence[Link]
    holding_cost: float | None = None
    queue_cap: int | None = None
    name: str = "Market"
    _: KW_ONLY
    patience: float | None = None
    abandonment_cost: float | None = None
    time_unit: str | None = None
    currency: str | None = None
    cycle: float | None = None
    periods: Sequence[Period] = ()
    objective: str = "profit"
    min_matches: float | None = None
    max_wait: float | None = None
    price_multiples: Sequence[float] | None = None
    reprice_every: float | None = None
    observed: Observed | None = None
    place: str = field(default="", compare=False, repr=False)

    def __post_init__(self) -> None:
        for part in ("servers", "customers", "links", "periods"):
            object.__setattr__(self, part, tuple(getattr(self, part)))
        freeze_fields(MARKET_FIELDS, self)
        resolve_share(self)
        resolve_zones(self)
        if problems := market_faults(self):
            raise InputError(*problems)

    def __repr__(self) -> str:
        return f'<Market "{self.name}": {market_size(self)}>'

    @property
    def summary(self) -> str:
        """The market's size and settings, in a few lines."""
        return market_summary(self)

    @property
    def tables(self) -> Tables:
        """The "types", "links" and any "periods", in the columns of a market file."""
        types = [
            {"name": kind.name, "side": SIDE_NAMES[side]}
            | {key: value for key, value in kind.to_values().items() if value is not None}
            for side, kind in zip(self.sides.tolist(), self.types, strict=True)
        ]
        tables = {"types": types, "links": [values_of(LINK_FIELDS, link) for link in self.links]}
        periods = [values_of(PERIOD_FIELDS, row) for row in self.periods]
        return tables | {"periods": periods} if periods else tables

    @cached_property
    def types(self) -> tuple[Type, ...]:
        """All types, in the order of every vector."""
        return (*self.servers, *self.customers)

    @cached_property
    def sides(self) -> Ints:
        """−1 for each server type and +1 for each customer type."""
        return np.repeat([SERVER, CUSTOMER], [len(self.servers), len(self.customers)])

    @cached_property
    def labels(self) -> tuple[str, ...]:
        """A name for each type that is unique across both sides, such as "server Midtown"."""
        pairs = zip(self.sides.tolist(), self.types, strict=True)
        return tuple(f"{SIDE_NAMES[side]} {kind.name}" for side, kind in pairs)

    @cached_property
    def indices(self) -> dict[str, int]:
        """The index of each type by its label, and by those of its zones, as "server 74"."""
        return {
            f"{SIDE_NAMES[side]} {name}": k
            for k, (side, kind) in enumerate(zip(self.sides.tolist(), self.types, strict=True))
            for name in (kind.name, *kind.zones)
        }

    @cached_property
    def holding_costs(self) -> Floats:
        """The holding cost in force for each type, with its shadow cost."""
        return self._array("holding_cost") + self.shadow_costs("holding")

    @cached_property
    def leaving_rates(self) -> Floats:
        """θ: the rate at which one waiting unit of each type leaves; 0 for never."""
        return 1 / self._array("patience")

    @cached_property
    def abandonment_costs(self) -> Floats:
        """What is charged when a unit of each type leaves, on top of undoing its price."""
        return self._array("abandonment_cost") + self.shadow_costs("abandonment")

    @cached_property
    def min_prices(self) -> Floats:
        """The least price that each type may be posted; −∞ for no limit."""
        return np.array([kind.price_limits[0] for kind in self.types], np.float64)

    @cached_property
    def max_prices(self) -> Floats:
        """The most; +∞ for no limit."""
        return np.array([kind.price_limits[1] for kind in self.types], np.float64)

    @cached_property
    def price_lists(self) -> tuple[tuple[float, ...] | None, ...]:
        """The only prices that each type may be posted, ascending; None where any may be."""
        return tuple(kind.listed_prices(self.price_multiples) for kind in self.types)

    @cached_property
    def min_rates(self) -> Floats:
        """The least long-run rate at which each type must be admitted; 0 for no floor."""
        return np.array([kind.min_rate or 0.0 for kind in self.types], np.float64)

    @cached_property
    def todays_prices(self) -> Floats:
        """The price that each type's curve was drawn through; NaN where it was not."""
        return np.array([t.curve.today.price if t.curve.today else np.nan for t in self.types])

    @cached_property
    def schedule(self) -> Schedule | None:
        """The volume of each type in each period, if volumes vary."""
        if self.cycle is None:
            return None
        return Schedule.of(self.cycle, self.periods, self.sides, self.labels)

    @cached_property
    def match_costs(self) -> Floats:
        """The match cost of each link, with the shadow costs of its two ends."""
        costs = np.array([link.match_cost for link in self.links], np.float64)
        return np.asarray(costs + self.shadow_costs("match")[self.graph.ends].sum(axis=1))

    @cached_property
    def steady(self) -> Market:
        """The market at its mean volumes, with no schedule."""
        return self.with_volumes(self.schedule.mean_volumes) if self.schedule else self

    @cached_property
    def without_goals(self) -> Market:
        """The market with no floors and no limit on the wait."""
        if not self.has_goals:
            return self
        types = tuple(replace(kind, min_rate=None) for kind in self.types)
        return self._unchecked(types, curves=self.curves, min_matches=None, max_wait=None)

    @cached_property
    def has_shadows(self) -> bool:
        """Whether the costs include the multipliers of goals, which are no money."""
        return any(kind.shadow for kind in self.types)

    @cached_property
    def actual(self) -> Market:
        """The market without shadow costs, in which money is counted."""
        return self.with_shadows([None] * len(self.types)) if self.has_shadows else self

    @cached_property
    def max_rates(self) -> Floats:
        """The largest rate of each type that its curve and its price limits allow."""
        return self.curves.max_rates if self.has_price_limits else np.array(self._reaches(), float)

    @cached_property
    def graph(self) -> Graph:
        """The links, as pairs of indices into a vector over types."""
        ends = [
            (self.indices[f"server {link.server}"], self.indices[f"customer {link.customer}"])
            for link in self.links
        ]
        return Graph(len(self.types), np.array(ends, np.int64).reshape(-1, 2))

    @cached_property
    def curves(self) -> Curves:
        """All curves in the form that the kernels run."""
        from adp.models.market.response import Curves, table_row

        kinds = zip(self.types, self.sides.tolist(), self._reaches(), strict=True)
        welfare = self.objective == "welfare"
        rows = [
            table_row(kind.curve.shape, side, top, kind.curve.stretch, welfare)
            for kind, side, top in kinds
        ]
        limits = (self.min_prices, self.max_prices) if self.has_price_limits else None
        return Curves(rows, limits, self.price_lists)

    @cached_property
    def is_impatient(self) -> bool:
        """Whether units of some type leave while they wait."""
        return bool(self.leaving_rates.any())

    @cached_property
    def has_price_limits(self) -> bool:
        """Whether some type's price has a limit, or must be one of a list."""
        return bool(self.restricted.any())

    @cached_property
    def restricted(self) -> Flags:
        """For each type, whether its price has a limit or must be one of a list."""
        is_listed = np.array([prices is not None for prices in self.price_lists])
        return np.asarray(np.isfinite([self.min_prices, self.max_prices]).any(axis=0) | is_listed)

    @cached_property
    def has_price_lists(self) -> bool:
        """Whether some type may be posted only the prices of a list."""
        return any(self.price_lists)

    @cached_property
    def has_goals(self) -> bool:
        """Whether there is a floor on matches or on a type's rate, or a limit on the wait."""
        return bool(self.min_matches or self.max_wait or self.min_rates.any())

    @cached_property
    def file_version(self) -> int:
        """The oldest version of the file formats that has all of the market's keys."""
        owners = [(self, MARKET_FIELDS), *((kind, TYPE_FIELDS) for kind in self.types)]
        versions = {
            key.version
            for owner, keys in owners
            for key in keys
            if is_set(key, getattr(owner, key.name))
        }
        return max(2 if any(kind.curve.today for kind in self.types) else 1, *versions)

    @property
    def needs_version_2(self) -> bool:
        """Whether the market has a key that version 1 of the file formats lacks."""
        return self.file_version > 1

    @property
    def is_link(self) -> bool:
        """Whether the market is one server type linked to one customer type."""
        return len(self.types) == 2 and len(self.links) == 1

    def scaled(self, eta: float) -> Market:
        """The market with all its rates multiplied, floors and observed ones too. The cap stays.

        Args:
            eta: The factor, from 1e-9 to 1e12.

        Returns:
            Another `Market`.
        """
        if number_fault("scale", eta) or not 1e-9 <= eta <= 1e12:
            raise InputError(f"The scale is {eta}; it must be a number from 1e-9 to 1e12.")
        if eta == 1:
            return self
        types = [
            replace(
                kind, curve=kind.curve.scaled(eta), min_rate=kind.min_rate and kind.min_rate * eta
            )
            for kind in self.types
        ]
        return replace(
            self,
            servers=types[: len(self.servers)],
            customers=types[len(self.servers) :],
            min_matches=self.min_matches and self.min_matches * eta,
            observed=self.observed and Observed(*(amount * eta for amount in self.observed)),
        )

    def changed(self, **settings: Any) -> Market:
        """The market with other settings, checked afresh.

        Args:
            **settings: Any of the constructor's. A `holding_cost`, `patience` or
                `abandonment_cost` replaces every type's own.

        Returns:
            Another `Market`.
        """
        if shared := {key.name: None for key in SHARED_FIELDS if key.name in settings}:
            for side in ("servers", "customers"):
                kinds = settings.get(side, getattr(self, side))
                settings[side] = [replace(kind, **shared) for kind in kinds]
        return replace(self, **settings) if settings else self

    def with_volumes(self, volumes: Floats) -> Market:
        """The market with each type's rates multiplied by its own factor, and no schedule.

        Args:
            volumes: A factor for each type, servers first.

        Returns:
            Another `Market`, with the same prices and limits.
        """
        factors = np.broadcast_to(np.maximum(volumes, _LEAST_VOLUME), len(self.types))
        if not np.isfinite(factors).all():
            raise InputError("A volume is not a finite number. Give 0 or more for each type.")
        types = tuple(
            kind if factor == 1 else replace(kind, curve=kind.curve.scaled(factor))
            for kind, factor in zip(self.types, factors.tolist(), strict=True)
        )
        return self._unchecked(types, cycle=None, periods=(), match_costs=self.match_costs)

    def with_shadows(self, shadows: Sequence[Shadow | None]) -> Market:
        """The market with these shadow costs, one for each type, in place of any that it has."""
        pairs = zip(self.types, shadows, strict=True)
        types = tuple(replace(kind, shadow=shadow) for kind, shadow in pairs)
        return self._unchecked(types, curves=self.curves)

    def with_types(self, types: Sequence[Type]) -> Market:
        """The market with each type replaced by its counterpart in `types`."""
        return replace(
            self, servers=types[: len(self.servers)], customers=types[len(self.servers) :]
        )

    def part(self, types: Ints) -> Market:
        """The market among the types with these ascending indices, less what is of the whole."""
        if len(types) == len(self.types):
            return self
        kept = {self.labels[k] for k in types}
        periods = [
            row
            for row in self.periods
            if row.name is None or f"{SIDE_NAMES[SIDE_WORDS[row.side]]} {row.name}" in kept
        ]
        # A start still ends the period before it when no row of its own is left.
        lost = {row.start for row in self.periods} - {row.start for row in periods}
        return replace(
            self,
            servers=[self.types[k] for k in types if k < len(self.servers)],
            customers=[self.types[k] for k in types if k >= len(self.servers)],
            links=[self.links[link] for link in self.graph.links_among(types)],
            periods=[*periods, *(Period(start, "server", 1.0) for start in sorted(lost))],
            min_matches=None,
            max_wait=None,
            observed=None,
            price_multiples=self.price_multiples
            if any(self.types[k].curve.today for k in types)
            else None,
        )

    def in_force(self, kind: Type, key: Field) -> Any:
        """A type's own value of a key, or else the market's, or else the default."""
        values = (getattr(kind, key.name), getattr(self, key.name, None), key.default)
        return next((value for value in values if value is not None), None)

    def _unchecked(self, types: tuple[Type, ...], **attributes: Any) -> Market:
        """A copy with a change that keeps it valid. Checking it would take most of the time."""
        market = object.__new__(Market)
        count = len(self.servers)
        vars(market).update({key.name: getattr(self, key.name) for key in fields(self)})
        vars(market).update(servers=types[:count], customers=types[count:], graph=self.graph)
        vars(market).update(attributes)
        return market

    def shadow_costs(self, name: str) -> Floats:
        """One field of each type's `Shadow`."""
        return np.array([getattr(kind.shadow, name, 0.0) for kind in self.types], np.float64)

    def _array(self, name: str) -> Floats:
        key = next(key for key in TYPE_FIELDS if key.name == name)
        return np.array([self.in_force(kind, key) for kind in self.types], np.float64)

    def _reaches(self) -> list[float]:
        return [t.curve.reach(s) for t, s in zip(self.types, self.sides.tolist(), strict=True)]
