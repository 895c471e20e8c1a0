"""The one specification of each key of a market: its meaning, unit, check and format version.

`Market` checks itself by these tables, and TOML, tables, workbooks, data frames and stored policies
are read and written by them. A new key is a row here and an attribute of the class that it is of.
"""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, Literal, NamedTuple

from adp.models.limits import MAX_MAGNITUDE, MAX_QUEUE

SERVER = -1
CUSTOMER = 1
SIDE_NAMES = {SERVER: "server", CUSTOMER: "customer"}
#: The words that users may write for a side.
SIDE_WORDS = dict.fromkeys(("server", "servers", "supply"), SERVER) | dict.fromkeys(
    ("customer", "customers", "demand"), CUSTOMER
)

OBJECTIVES = ("profit", "welfare")

_LONGEST_LABEL = 40
# Every type's row of the curves' table has room for the longest list.
_MOST_PRICES = 200
_SECONDS = {
    word: float(seconds)
    for seconds, words in (
        (1, "s sec secs second seconds"),
        (60, "min mins minute minutes"),
        (3600, "h hr hrs hour hours"),
        (86_400, "d day days"),
        (604_800, "wk week weeks"),
    )
    for word in words.split()
}


class Observed(NamedTuple):
    """What a log shows for each unit of time."""

    matches: float
    revenue: float
    pay: float


def seconds_in(time_unit: str | None) -> float | None:
    """The length of a unit of time, if it is a second, a minute, an hour, a day or a week."""
    return _SECONDS.get((time_unit or "").strip().casefold())


def number_fault(name: str, value: object) -> str | None:
    """Why `value` is no usable number, if it is not."""
    if isinstance(value, bool) or not isinstance(value, Real) or value != value:
        return f"{name} is {value!r}, which is not a number. Give a finite number."
    if value > MAX_MAGNITUDE or -value > MAX_MAGNITUDE:  # type: ignore[operator]
        return f"{name} is too large. Give a finite number below {MAX_MAGNITUDE:g} in size."
    if 0 < abs(float(value)) < 1 / MAX_MAGNITUDE:
        return f"{name} is too near 0 ({value}). Give 0, or change the units."
    return None


def _not_negative(name: str, value: float) -> str | None:
    fault = number_fault(name, value)
    if not fault and value < 0:
        what = "a cost of " if name.endswith("cost") else ""
        return f"{name} is negative ({value:g}). Give {what}0 or more."
    return fault


def positive_fault(name: str, value: float) -> str | None:
    """Why `value` is no usable number above 0, if it is not."""
    fault = number_fault(name, value)
    return f"{name} is {value:g}; it must be positive." if not fault and value <= 0 else fault


def _patience(name: str, value: float) -> str | None:
    fault = None if value == math.inf else number_fault(name, value)
    if not fault and value <= 0:
        return (
            f"{name} is {value:g}. Give the mean time until a waiting unit leaves, above 0, or "
            "leave it out if none does."
        )
    return fault


def _cap(name: str, value: int) -> str | None:
    if isinstance(value, Integral) and not isinstance(value, bool) and 1 <= value <= MAX_QUEUE:
        return None
    return (
        f"{name} is {value!r}. Give a whole number from 1 to {MAX_QUEUE:,}, or leave it out for "
        "unbounded queues."
    )


def _label(name: str, value: object) -> str | None:
    if isinstance(value, str) and value.strip() and len(value) <= _LONGEST_LABEL:
        return None
    return f"{name} must be text of 1 to {_LONGEST_LABEL} characters. Mend it, or leave it out."


def _objective(name: str, value: object) -> str | None:
    return None if value in OBJECTIVES else f'{name} is {value!r}. Give "profit" or "welfare".'


def _floor(name: str, value: Any) -> str | None:
    if not isinstance(value, str):
        return _not_negative(name, value)
    if percentage(value) is None:
        return f"{name} is {value!r}. Give a rate such as 60, or a share of the observed, as 100%."
    return None


def percentage(text: str) -> float | None:
    """The share that a text such as "95%" stands for, if it is such a text."""
    found = re.fullmatch(r"\s*(\d{1,9}(?:[.,]\d+)?)\s*%\s*", text)
    return float(found[1].replace(",", ".")) / 100 if found else None


def _price_list(name: str, values: object) -> str | None:
    if not isinstance(values, tuple) or not 1 <= len(values) <= _MOST_PRICES:
        return f"{name} must be a list of 1 to {_MOST_PRICES} numbers. Mend it, or leave it out."
    check = positive_fault if name == "price_multiples" else number_fault
    return next(filter(None, (check(f"one of {name}", value) for value in values)), None)


def _names(name: str, values: object) -> str | None:
    if isinstance(values, tuple) and all(isinstance(v, str) and v.strip() for v in values):
        return None
    return f'{name} must be a list of names, such as ["north", "east"]. Mend it, or leave it out.'


def _observed(name: str, value: object) -> str | None:
    if not isinstance(value, Observed):
        return f"{name} must give matches, revenue and pay for a unit of time, and nothing else."
    return (
        positive_fault(f"{name} matches", value.matches)
        or number_fault(f"{name} revenue", value.revenue)
        or number_fault(f"{name} pay", value.pay)
    )


@dataclass(frozen=True)
class Field:
    """A key of a market file, which is also a column of its tables.

    `kind` says how it is read. `check` says why a value is wrong; a key without one is checked
    with the others that it depends on. `default` is in force where the key is left out. `version`
    is that of the first format to have the key.
    """

    name: str
    meaning: str
    unit: str = ""
    check: Callable[[str, Any], str | None] | None = None
    kind: Literal[
        "number",
        "whole",
        "text",
        "side",
        "curve",
        "objective",
        "floor",
        "numbers",
        "names",
        "figures",
    ] = "number"
    default: Any = None
    version: int = 1

    def fault(self, value: object) -> str | None:
        """Why the key cannot have this value, if it cannot."""
        return None if value is None or self.check is None else self.check(self.name, value)

    def freeze(self, value: Any) -> Any:
        """The value as a market keeps it. One that is faulty is left for `fault` to describe."""
        if self.kind == "figures" and isinstance(value, Mapping):
            return Observed(**value) if value.keys() == set(Observed._fields) else value
        if isinstance(value, str) or not isinstance(value, Iterable):
            return value
        if self.kind == "numbers":
            return tuple(item if number_fault("", item) else float(item) for item in value)
        return tuple(value) if self.kind == "names" else value

    def plain(self, value: Any) -> Any:
        """A sound value in the types of JSON and TOML."""
        if self.kind == "figures":
            return {name: float(number) for name, number in value._asdict().items()}
        if isinstance(value, tuple):
            return list(map(float if self.kind == "numbers" else str, value))
        return value if isinstance(value, str) else float(value)


#: Of the market, and of any type that differs from it.
SHARED_FIELDS = (
    Field("holding_cost", "The cost of one unit waiting", "money/time", _not_negative),
    Field(
        "patience",
        "The mean time until a waiting unit leaves. Empty: never",
        "time",
        _patience,
        default=math.inf,
        version=2,
    ),
    Field(
        "abandonment_cost",
        "Charged when a unit leaves, on top of undoing its price",
        "money",
        _not_negative,
        default=0.0,
        version=2,
    ),
)
TYPE_FIELDS = (
    *SHARED_FIELDS,
    Field("min_price", "The least price that may be posted", "money", number_fault, version=2),
    Field("max_price", "The most that may be posted", "money", number_fault, version=2),
    Field("fixed_price", "The only price that may be posted", "money", number_fault, version=2),
    Field(
        "prices", "The only prices that may be posted", "money", _price_list, "numbers", version=3
    ),
    Field("min_rate", "The least long-run rate of admission", "1/time", _not_negative, version=3),
    Field("zones", "Other names for the type", "", _names, "names", default=(), version=3),
)
MARKET_FIELDS = (
    Field("name", "The market's title in reports", kind="text"),
    *SHARED_FIELDS,
    Field("queue_cap", "A type closes when this many wait. Empty: no cap", "", _cap, kind="whole"),
    Field("time_unit", "The unit of time, such as hour", "", _label, kind="text", version=2),
    Field("currency", "The unit of money, such as $ or EUR", "", _label, kind="text", version=2),
    Field("cycle", "The length of a repeating schedule", "time", positive_fault, version=2),
    Field("objective", "profit or welfare", "", _objective, "objective", "profit", version=3),
    Field(
        "min_matches", "The least long-run rate of matches", "1/time", _floor, "floor", version=3
    ),
    Field("max_wait", "The most that customers wait on average", "time", positive_fault, version=3),
    Field(
        "price_multiples",
        "The only prices, as multiples of each type's price",
        "",
        _price_list,
        "numbers",
        version=3,
    ),
    Field("reprice_every", "The time between changes of price", "time", positive_fault, version=3),
    Field("observed", "A log's matches, revenue and pay", "", _observed, "figures", version=3),
)
#: What a curve is made of. Each kind of curve takes some of these, and checks them.
CURVE_FIELDS = (
    Field("curve", "The kind of curve", kind="curve"),
    Field("intercept", "Of a linear or logit curve"),
    Field("slope", "Of a linear or logit curve"),
    Field("scale", "Of a power or exponential curve"),
    Field("exponent", "Of a power or exponential curve"),
    Field("formula", "The price as an expression in rate", "money", kind="text"),
    Field("rate", "Today's rate, in place of the curve's parameters", "1/time", version=2),
    Field("price", "Today's price", "money", version=2),
    Field("elasticity", "The % change of the rate for 1% more price, at today's price", version=2),
    Field("max_rate", "The most that can arrive", "1/time"),
)
LINK_FIELDS = (
    Field("server", "A server type's name", kind="text"),
    Field("customer", "A customer type's name", kind="text"),
    Field("match_cost", "The cost of one match", "money", _not_negative, default=0.0),
)
PERIOD_FIELDS = (
    Field("start", "When the period begins, within the cycle", "time", _not_negative, version=2),
    Field("side", "server or customer", kind="side", version=2),
    Field("name", "A type's name. Empty: the whole side", kind="text", version=2),
    Field("volume", "What multiplies the rate at every price", "", _not_negative, version=2),
)


def values_of(fields: Iterable[Field], owner: object) -> dict[str, Any]:
    """These attributes of a market, a type, a link or a period, by name."""
    return {field.name: getattr(owner, field.name) for field in fields}


def is_set(field: Field, value: object) -> bool:
    """Whether a file must hold the value. Version 3's keys are left out at their defaults."""
    return value is not None and (field.version < 3 or value != field.default)


def freeze_fields(fields: Iterable[Field], owner: object) -> None:
    """Make the lists and tables of a new market or type immutable."""
    for field in fields:
        if field.version >= 3:
            value = field.freeze(getattr(owner, field.name))
            object.__setattr__(owner, field.name, field.default if value is None else value)


def field_faults(fields: Iterable[Field], owner: object) -> Iterator[str]:
    """What is wrong with each of these attributes of a market, a type, a link or a period."""
    return (fault for field in fields if (fault := field.fault(getattr(owner, field.name))))
