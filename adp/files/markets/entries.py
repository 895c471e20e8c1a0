"""Reading the values of one type, link or period, or of the settings, by their fields."""

from __future__ import annotations

import difflib
import math
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from datetime import time
from functools import cache
from typing import Any

from adp.errors import suggestion
from adp.files.markets.lists import split_figures, split_names, split_numbers
from adp.files.tables.cells import Unreadable, as_text, clean, keyword, quoted
from adp.files.tables.numbers import Ambiguous, read_number
from adp.models.market.curves import CURVES
from adp.models.market.fields import (
    CURVE_FIELDS,
    LINK_FIELDS,
    MARKET_FIELDS,
    OBJECTIVES,
    PERIOD_FIELDS,
    SIDE_NAMES,
    SIDE_WORDS,
    TYPE_FIELDS,
    Field,
    Observed,
    seconds_in,
)

FORMAT_VERSION = 3

#: The fields of the settings, and the columns of each table.
FIELDS = {
    "settings": (Field("version", "The version of this file's format"), *MARKET_FIELDS),
    "types": (
        Field("name", "Unique on its side", kind="text"),
        Field("side", "server or customer", kind="side"),
        *CURVE_FIELDS,
        *TYPE_FIELDS,
    ),
    "links": LINK_FIELDS,
    "periods": PERIOD_FIELDS,
}
TABLES = ("types", "links", "periods")

_WORDS = {
    "side": {word: SIDE_NAMES[side] for word, side in SIDE_WORDS.items()},
    "curve": {kind: kind for kind in CURVES},
    "objective": {objective: objective for objective in OBJECTIVES},
}
_CLOCK = re.compile(r"(\d{1,3}):([0-5]\d)(?::([0-5]\d))?")
_SPAN = re.compile(r"(\d+(?:\.\d+)?) ?([a-z]+)")


@dataclass(frozen=True)
class RawEntry:
    """The keys and values of one type, link or period, or the settings, as a file gave them."""

    place: str
    values: Mapping[str, object]
    key_places: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Entry:
    """A record's sound `values`, and the keys whose faults are already reported."""

    place: str
    values: dict[str, Any]
    faulty: set[str]
    key_places: Mapping[str, str]

    def lacks(self, key: str) -> bool:
        """Whether the record left the key out."""
        return key not in self.values and key not in self.faulty


def read_entry(
    part: str, record: RawEntry, problems: list[str], time_unit: str | None = None
) -> Entry:
    """Read a record of the "settings" or of one of `TABLES`, adding what is wrong to `problems`."""
    known = _by_keyword(part)
    given: dict[Field, object] = {}
    places: dict[str, str] = {}
    for word, value in record.values.items():
        place = record.key_places.get(word, record.place)
        key = known.get(keyword(word))
        if key is None:
            taken = set(map(keyword, record.values))
            meant = misspelt(word, (key.name for name, key in known.items() if name not in taken))
            problems.append(f"{place}: unknown key {quoted(word)}.{_way_out(part, word, meant)}")
            key = known.get(keyword(meant or ""))
        elif key in given:
            problems.append(f"{place}: duplicate key {key.name}. Remove one.")
        if key is not None:  # Checking a typo under its right name spares a "missing" error.
            given[key] = value
            places[key.name] = place
    entry = Entry(record.place, {}, set(), places)
    # The market's own time_unit must be known before its spans of time are read.
    for key, value in sorted(given.items(), key=lambda pair: pair[0].unit == "time"):
        try:
            read = _read(key, value, entry.values.get("time_unit", time_unit))
        except ValueError as error:
            problems.append(f"{places[key.name]}: {key.name} {error}")
            entry.faulty.add(key.name)
        else:
            if read is not None:
                entry.values[key.name] = read
    return entry


def misspelt(word: str, keys: Iterable[str]) -> str | None:
    """The key that `word` is so like that it can hardly mean anything else."""
    given = keyword(word[:100])
    by_keyword = {keyword(key): key for key in keys}
    near = difflib.get_close_matches(given, by_keyword, n=1, cutoff=0.75)
    near += [key for key in by_keyword if len(given) > 2 and given in by_keyword[key].split("_")]
    return by_keyword[near[0]] if near else None


def names_of(part: str, version: float = FORMAT_VERSION) -> tuple[str, ...]:
    """The keys of the settings or of a table, in a version of the format."""
    return tuple(key.name for key in FIELDS[part] if key.version <= version)


def _read(key: Field, value: object, time_unit: str | None) -> object:
    if isinstance(value, Unreadable):
        raise ValueError(value.cause)
    if key.kind == "text":
        return _text(value)
    if key.kind in _WORDS:
        return _one_of(_WORDS[key.kind], value)
    if key.kind == "whole":
        return _whole(value)
    if key.kind == "floor" and isinstance(value, str) and "%" in value:
        return clean(value)
    if key.kind == "numbers":
        return _each(_number, split_numbers(value))
    if key.kind == "names":
        return _each(_text, split_names(value))
    if key.kind == "figures":
        return _observed(value)
    return _time(value, time_unit) if key.unit == "time" else _number(value)


def _each(read: Callable[[object], object], items: list[object] | None) -> object:
    if items is None:
        return None
    try:
        return tuple(value for item in items if (value := read(item)) is not None)
    except ValueError as error:
        raise ValueError(f"has an entry that {error}") from None


def _observed(value: object) -> Observed:
    given = split_figures(value)
    if given.keys() != set(Observed._fields):
        raise ValueError(
            f"has {', '.join(map(quoted, given)) or 'no figure'}. Give matches, revenue and pay "
            "for a unit of time, and nothing else."
        )
    figures: Any = _each(_number, [given[name] for name in Observed._fields])
    if len(figures) < len(given):
        raise ValueError("has an empty figure. Give matches, revenue and pay for a unit of time.")
    return Observed(*figures)


def _text(value: object) -> str | None:
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise ValueError(f"is {quoted(value)}, which is not text. Give one name, in quotes.")
    return clean(as_text(value)) or None


def _number(value: object) -> float | None:
    if isinstance(value, str):
        text = value
        value = read_number(clean(value))
        if isinstance(value, Ambiguous):
            # Only TOML gets here, and its own decimal mark is the point.
            value = value.settled(frozenset("." if "." in text else ""))
    if value is None:
        return None
    if isinstance(value, Unreadable):
        raise ValueError(value.cause)
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise ValueError(f"is {quoted(value)}, which is not a number. Give a number such as 12.5.")
    if value != value:
        raise ValueError("is NaN, which is not a number. Give a finite number.")
    return float(value) if abs(value) < 1e300 else math.inf if value > 0 else -math.inf


def _whole(value: object) -> int | None:
    number = None if keyword(str(value)) == "unbounded" else _number(value)
    if number is None or number == math.inf:
        return None
    if not number.is_integer():
        raise ValueError(f"is {number:g}. Give a whole number, or leave it out for no cap.")
    return int(number)


def _time(value: object, time_unit: str | None) -> float | None:
    """A number in the market's unit of time, from such a number, "07:30", "5 min" or "never"."""
    text = clean(str(value)).casefold() if isinstance(value, str | time) else ""
    if text == "never":
        return math.inf
    if clock := _CLOCK.fullmatch(text):
        seconds = 3600.0 * int(clock[1]) + 60 * int(clock[2]) + int(clock[3] or 0)
    elif (span := _SPAN.fullmatch(text)) and (each := seconds_in(span[2])):
        seconds = float(span[1]) * each
    else:
        return _number(value)
    if not (unit := seconds_in(time_unit)):
        raise ValueError(
            f"is {quoted(value)}, which needs the market's time_unit. Set that to second, minute, "
            "hour, day or week, or give a plain number."
        )
    return seconds / unit


def _one_of(words: Mapping[str, str], value: object) -> str | None:
    text = _text(value)
    if text is not None and keyword(text) not in words:
        known = ", ".join(dict.fromkeys(words.values()))
        raise ValueError(
            f"is {quoted(text)}, which is unknown.{suggestion(text, words)} Use one of {known}."
        )
    return text and words[keyword(text)]


@cache
def _by_keyword(part: str) -> dict[str, Field]:
    return {keyword(key.name): key for key in FIELDS[part]}


def _way_out(part: str, given: str, meant: str | None) -> str:
    if part != "settings" and keyword(given) in (*TABLES, *_by_keyword("settings")):
        if keyword(given) in _by_keyword("types"):
            return " It belongs to a type, or to the whole market."
        return " It belongs to the whole market: move it above the first [table]."
    if part == "settings" and keyword(given) in _by_keyword("types"):
        return " It belongs to a type: move it under the type's heading, or into its row."
    if meant:
        return f' Did you mean "{meant}"?'
    keys = [key for key in names_of(part) if part != "types" or key not in ("name", "side")]
    keys += ["servers", "customers", *TABLES] if part == "settings" else []
    return f"{suggestion(given, keys)} The keys here are {', '.join(keys)}."
