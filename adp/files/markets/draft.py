"""Putting a market together from a file's records, with all of the file's errors at once."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from adp.errors import InputError
from adp.files.markets.entries import FORMAT_VERSION, TABLES, Entry, RawEntry, read_entry
from adp.models.market.curves import Curve, Linear, curve_from
from adp.models.market.faults import count_fault
from adp.models.market.fields import (
    CURVE_FIELDS,
    MARKET_FIELDS,
    SHARED_FIELDS,
    TYPE_FIELDS,
    Field,
)
from adp.models.market.market import Market
from adp.models.market.parts import Link, Type
from adp.models.market.schedule import Period

# Sound values stand in for faulty ones, so that `Market` can check the rest without knock-on
# errors. A market that holds one is never returned.
_STAND_IN_CURVES = {"server": Linear(0, 1, 1), "customer": Linear(1, -1, 1)}
_STAND_INS = {"holding_cost": 1, "patience": 1, "queue_cap": 1}
_CURVE_KEYS = {key.name for key in CURVE_FIELDS}


class Draft:
    """What has been read of a market file: its settings, and records for each of its tables."""

    def __init__(self, settings: RawEntry) -> None:
        self.problems: list[str] = []
        self.records: dict[str, list[RawEntry]] = {part: [] for part in TABLES}
        self.settings = read_entry("settings", settings, self.problems)
        self.version: float | None = self.settings.values.get("version")
        self.time_unit: str | None = self.settings.values.get("time_unit")
        self._lost: set[str] = set()
        if self.version not in (None, *range(1, FORMAT_VERSION + 1)):
            # Whatever else looks wrong may be right in that version.
            raise InputError(
                f"{settings.place}: the file has format version {self.version:g}, and this adp "
                f"reads up to version {FORMAT_VERSION}. If the file is newer, upgrade adp."
            )

    @contextmanager
    def reading(self, part: str) -> Iterator[None]:
        """Keep an error in one part of the file for later, and go on with the others."""
        try:
            yield
        except InputError as error:
            self.problems.extend(error.problems)
            self._lost.add(part if part in TABLES else "types")

    def market(self, default_name: str, changes: dict[str, Any]) -> Market:
        """The market, with the settings in `changes` in place of the file's."""
        place = self.settings.place
        settings = {"name": default_name} | self._settings(changes) | changes
        for part in ("types", "links"):
            check_count(place, part, len(self.records[part]))
        overruled = {key.name for key in SHARED_FIELDS} & changes.keys()
        sides, unplaced = self._sides(overruled)
        links = list(self._links())
        periods = list(self._periods())
        for side, types in sides.items():
            named = {getattr(link, side) for link in links}
            named |= {row.name for row in periods if row.side == side and row.name}
            absent = named - {kind.name for kind in types}
            excused = absent if "types" in self._lost else absent & unplaced
            if not (types or excused) and ("types" in self._lost or unplaced):
                excused = {side}
            types.extend(Type(name, _STAND_IN_CURVES[side], 1) for name in excused)
        if "cycle" in self.settings.faulty or ("periods" in self._lost and not periods):
            settings["cycle"] = None
            periods = []
        with self.reading("market"):
            market = Market(*sides.values(), links, periods=periods, place=place, **settings)  # type: ignore[call-arg, arg-type]
        if self.problems:
            raise InputError(*dict.fromkeys(self.problems))
        return market

    def _settings(self, changes: dict[str, Any]) -> dict[str, Any]:
        entry = self.settings
        for key in MARKET_FIELDS:
            if key.name not in changes and (fault := key.fault(entry.values.get(key.name))):
                self.problems.append(f"{entry.key_places[key.name]}: {fault}")
                entry.faulty.add(key.name)
        return _sound(entry, MARKET_FIELDS)

    def _entries(self, part: str) -> Iterator[Entry]:
        for record in self.records[part]:
            yield read_entry(part, record, self.problems, self.time_unit)

    def _sides(self, overruled: set[str]) -> tuple[dict[str, list[Type]], set[str]]:
        """The types of each side, and the names of those whose side is not known."""
        sides: dict[str, list[Type]] = {"server": [], "customer": []}
        unplaced = set()
        for entry in self._entries("types"):
            self._require(entry, "Give the type a name.", "name")
            self._require(entry, "Give server or customer.", "side")
            name = entry.values.get("name")
            side = entry.values.get("side")
            curve = self._curve(entry)
            if name is None:
                self._lost.add("types")
            elif side is None:
                unplaced.add(name)
            else:
                own: dict[str, Any] = _sound(entry, TYPE_FIELDS) | dict.fromkeys(overruled)
                kind = Type(name, curve or _STAND_IN_CURVES[side], place=entry.place, **own)
                sides[side].append(kind if curve else _with_limits_within_reach(kind))
        return sides, unplaced

    def _curve(self, entry: Entry) -> Curve | None:
        if not entry.faulty.isdisjoint(_CURVE_KEYS - {"max_rate"}):
            return None
        try:
            return curve_from(entry.values)
        except InputError as error:
            echoes = tuple(f"{key} is missing" for key in entry.faulty)
            causes = (cause for cause in error.problems if not cause.startswith(echoes))
            self.problems.extend(f"{entry.place}: {cause}" for cause in causes)
            return None

    def _links(self) -> Iterator[Link]:
        way_out = "A link names a server type and a customer type."
        for entry in self._entries("links"):
            if self._require(entry, way_out, "server", "customer"):
                yield Link(**entry.values, place=entry.place)

    def _periods(self) -> Iterator[Period]:
        way_out = "A period has a start, a side and a volume."
        for entry in self._entries("periods"):
            if self._require(entry, way_out, "start", "side", "volume") and not entry.faulty:
                yield Period(**entry.values, place=entry.place)
            else:
                self._lost.add("periods")

    def _require(self, entry: Entry, way_out: str, *keys: str) -> bool:
        missing = filter(entry.lacks, keys)
        self.problems.extend(f"{entry.place}: {key} is missing. {way_out}" for key in missing)
        return all(key in entry.values for key in keys)


def check_count(place: str, part: str, count: int) -> None:
    """Refuse too many types or links before any of them is looked at."""
    if fault := count_fault(part, count):
        raise InputError(f"{place}: {fault}")


def _sound(entry: Entry, fields: tuple[Field, ...]) -> dict[str, Any]:
    """The entry's values of these fields, with stand-ins for the faulty ones."""
    values = entry.values | {key: _STAND_INS.get(key) for key in entry.faulty}
    return {key.name: values[key.name] for key in fields if values.get(key.name) is not None}


def _with_limits_within_reach(kind: Type) -> Type:
    """A type with a stand-in curve, on which its own price limits might bring nobody."""
    return replace(kind, min_price=None, max_price=None, fixed_price=None, prices=None)
