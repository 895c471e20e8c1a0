"""The structure of a market file: which keys it has, and what kind of value each takes."""

from __future__ import annotations

import difflib
import math
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cache
from typing import Annotated, Generic, TypeVar

from pydantic import BaseModel, ConfigDict, PlainValidator, ValidationError

from adp.files.tables.cells import Unreadable, as_text, clean, keyword, quoted
from adp.files.tables.numbers import Ambiguous, read_number
from adp.models.errors import suggestion
from adp.models.market.curves import CURVES
from adp.models.market.market import SIDE_NAMES, SIDE_WORDS

FORMAT_VERSION = 1

_SIDES = {word: SIDE_NAMES[side] for word, side in SIDE_WORDS.items()}


@dataclass(frozen=True)
class Record:
    """The keys and values of one type, one link or the settings, as a file gave them."""

    place: str
    values: Mapping[str, object]
    key_places: Mapping[str, str] = field(default_factory=dict)


def _text(value: object) -> str | None:
    if isinstance(value, Unreadable):
        raise ValueError(value.cause)
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise ValueError(f"is {quoted(value)}, which is not text. Give one name, in quotes.")
    return clean(as_text(value)) or None


def _number(value: object) -> float | None:
    if isinstance(value, str):
        text, value = value, read_number(clean(value))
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


def _cap(value: object) -> int | None:
    number = None if keyword(str(value)) == "unbounded" else _number(value)
    if number is None or number == math.inf:
        return None
    if not number.is_integer():
        raise ValueError(f"is {number:g}. Give a whole number, or leave it out for no cap.")
    return int(number)


def _one_of(words: Mapping[str, str]) -> Callable[[object], str | None]:
    def choose(value: object) -> str | None:
        text = _text(value)
        if text is not None and keyword(text) not in words:
            known = ", ".join(dict.fromkeys(words.values()))
            raise ValueError(
                f"is {quoted(text)}, which is unknown.{suggestion(text, words)} Use one of {known}."
            )
        return text and words[keyword(text)]

    return choose


Text = Annotated[str | None, PlainValidator(_text)]
Number = Annotated[float | None, PlainValidator(_number)]


class Entry(BaseModel):
    """Every field is optional, so that one bad value does not hide the checks on the rest."""

    model_config = ConfigDict(frozen=True, defer_build=True)


class Settings(Entry):
    """What holds for the whole market."""

    version: Number = None
    name: Text = None
    holding_cost: Number = None
    queue_cap: Annotated[int | None, PlainValidator(_cap)] = None


class TypeEntry(Entry):
    """A type, with the parameters of every kind of curve."""

    name: Text = None
    side: Annotated[str | None, PlainValidator(_one_of(_SIDES))] = None
    curve: Annotated[str | None, PlainValidator(_one_of({kind: kind for kind in CURVES}))] = None
    intercept: Number = None
    slope: Number = None
    scale: Number = None
    exponent: Number = None
    formula: Text = None
    max_rate: Number = None
    holding_cost: Number = None


class LinkEntry(Entry):
    """A link."""

    server: Text = None
    customer: Text = None
    match_cost: Number = None


E = TypeVar("E", bound=Entry)


@dataclass(frozen=True)
class Checked(Generic[E]):
    """The sound values of a record, and the keys whose faults are already reported."""

    entry: E
    faulty: Collection[str]
    places: Mapping[str, str]


def check(model: type[E], record: Record, problems: list[str]) -> Checked[E]:
    """Validate a record, adding what is wrong to `problems`."""
    known = _keys(model)
    values: dict[str, object] = {}
    places: dict[str, str] = {}
    for given, value in record.values.items():
        place = record.key_places.get(given, record.place)
        key = known.get(keyword(given))
        if key is None:
            taken = {known.get(keyword(other)) for other in record.values}
            key = misspelt(given, (name for name in known.values() if name not in taken))
            problems.append(f"{place}: unknown key {quoted(given)}.{_way_out(model, given, key)}")
        elif key in places:
            problems.append(f"{place}: duplicate key {key}. Remove one.")
        if key is not None:  # Checking a typo under its right name spares a "missing" error.
            values[key], places[key] = value, place
    try:
        return Checked(model.model_validate(values), (), places)
    except ValidationError as error:
        causes = {str(fault["loc"][0]): fault["ctx"]["error"] for fault in error.errors()}
    problems.extend(f"{places[key]}: {key} {cause}" for key, cause in causes.items())
    sound = {key: value for key, value in values.items() if key not in causes}
    return Checked(model.model_validate(sound), causes.keys(), places)


def misspelt(word: str, keys: Iterable[str]) -> str | None:
    """The key that `word` is so like that it can hardly mean anything else."""
    given, by_keyword = keyword(word[:100]), {keyword(key): key for key in keys}
    near = difflib.get_close_matches(given, by_keyword, n=1, cutoff=0.75)
    near += [key for key in by_keyword if len(given) > 2 and given in by_keyword[key].split("_")]
    return by_keyword[near[0]] if near else None


@cache
def _keys(model: type[Entry]) -> dict[str, str]:
    return {keyword(name): name for name in model.model_fields}


def _way_out(model: type[Entry], given: str, meant: str | None) -> str:
    if model is not Settings and keyword(given) in ("links", "types", "queuecap", "version"):
        return " It belongs to the whole market: move it above the first [table]."
    if meant:
        return f' Did you mean "{meant}"?'
    keys = [key for key in model.model_fields if model is Settings or key not in ("name", "side")]
    keys += ["servers", "customers", "types", "links"] if model is Settings else []
    return f"{suggestion(given, keys)} The keys here are {', '.join(keys)}."
