"""Putting a market together from a file's records, with all of the file's errors at once."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

from adp.files.markets.entries import (
    FORMAT_VERSION,
    Checked,
    LinkEntry,
    Record,
    Settings,
    TypeEntry,
    check,
)
from adp.models.errors import InputError
from adp.models.market.curves import CURVES, Curve, Linear
from adp.models.market.fields import MARKET_FIELDS
from adp.models.market.market import Link, Market, Type, count_fault

# Sound values stand in for faulty ones, so that `Market` can check the rest without knock-on
# errors. A market that holds one is never returned.
_STAND_IN_CURVES = {"server": Linear(0, 1, 1), "customer": Linear(1, -1, 1)}
_STAND_IN = 1
_PARAMETERS = tuple(dict.fromkeys(name for kind in CURVES.values() for name in kind.parameters))


@dataclass
class Draft:
    """What has been read of a market file. `types_lost` says that some could not be."""

    settings: Record
    types: list[Record] = field(default_factory=list)
    links: list[Record] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    types_lost: bool = False

    @contextmanager
    def reading(self, part: str) -> Iterator[None]:
        """Keep an error in one part of the file for later, and go on with the others."""
        try:
            yield
        except InputError as error:
            self.problems.extend(error.problems)
            self.types_lost |= part != "links"

    def market(self, default_name: str, changes: dict[str, Any]) -> Market:
        """The market, with the settings in `changes` in place of the file's."""
        place = self.settings.place
        settings = self._settings(default_name, changes)
        check_count(place, "types", len(self.types))
        check_count(place, "links", len(self.links))
        sides, unplaced = self._sides()
        links = list(self._links())
        for side, types in sides.items():
            if "holding_cost" in changes:
                types[:] = [replace(kind, holding_cost=None) for kind in types]
            absent = {getattr(link, side) for link in links} - {kind.name for kind in types}
            excused = absent if self.types_lost else absent & unplaced
            if not (types or excused) and (self.types_lost or unplaced):
                excused = {side}
            types.extend(Type(name, _STAND_IN_CURVES[side], _STAND_IN) for name in excused)
        with self.reading("market"):
            market = Market(sides["server"], sides["customer"], links, place=place, **settings)
        if self.problems:
            raise InputError(*dict.fromkeys(self.problems))
        return market

    def _settings(self, default_name: str, changes: dict[str, Any]) -> dict[str, Any]:
        checked = check(Settings, self.settings, self.problems)
        entry = checked.entry
        if entry.version not in (None, FORMAT_VERSION):
            # Whatever else looks wrong may be right in that version.
            raise InputError(
                f"{self.settings.place}: the file has format version {entry.version:g}, and this "
                f"adp reads version {FORMAT_VERSION}. If the file is newer, upgrade adp."
            )
        values = {
            key: _STAND_IN if key in checked.faulty else getattr(entry, key)
            for key in ("holding_cost", "queue_cap")
        } | changes
        for key in values:
            fault = next(f for f in MARKET_FIELDS if f.name == key).fault(values[key])
            if fault and key not in changes:
                self.problems.append(f"{checked.places[key]}: {fault}")
                values[key] = _STAND_IN
        return {"name": entry.name or default_name} | values

    def _sides(self) -> tuple[dict[str, list[Type]], set[str]]:
        """The types of each side, and the names of those whose side is not known."""
        sides: dict[str, list[Type]] = {"server": [], "customer": []}
        unplaced = set()
        for record in self.types:
            checked = check(TypeEntry, record, self.problems)
            entry = checked.entry
            self._require(record, checked, name="Give the type a name.")
            self._require(record, checked, side="Give server or customer.")
            curve = self._curve(record, checked)
            if entry.name is None:
                self.types_lost = True
            elif entry.side is None:
                unplaced.add(entry.name)
            else:
                cost = _STAND_IN if "holding_cost" in checked.faulty else entry.holding_cost
                curve = curve or _STAND_IN_CURVES[entry.side]
                sides[entry.side].append(Type(entry.name, curve, cost, place=record.place))
        return sides, unplaced

    def _curve(self, record: Record, checked: Checked[TypeEntry]) -> Curve | None:
        entry = checked.entry
        self._require(record, checked, curve=f"Give one of {', '.join(CURVES)}.")
        if entry.curve is None:
            return None
        kind = CURVES[entry.curve]
        needed = (*kind.parameters, "max_rate") if entry.curve == "logit" else kind.parameters
        takes = f"The {entry.curve} curve takes {' and '.join(needed)}."
        for name in _PARAMETERS:
            if name not in needed and getattr(entry, name) is not None:
                self.problems.append(
                    f"{record.place}: {name} does not belong to this curve. {takes} "
                    f"Remove {name}, or change the curve."
                )
        self._require(record, checked, **dict.fromkeys(needed, takes))
        values = {name: getattr(entry, name) for name in (*needed, "max_rate")}
        return None if any(values[name] is None for name in needed) else kind(**values)

    def _links(self) -> Iterator[Link]:
        for record in self.links:
            checked = check(LinkEntry, record, self.problems)
            entry = checked.entry
            if entry.server and entry.customer:
                yield Link(
                    entry.server, entry.customer, entry.match_cost or 0.0, place=record.place
                )
            else:
                way_out = "A link names a server type and a customer type."
                self._require(record, checked, server=way_out, customer=way_out)

    def _require(self, record: Record, checked: Checked[Any], **ways_out: str) -> None:
        for key, way_out in ways_out.items():
            if getattr(checked.entry, key) is None and key not in checked.faulty:
                self.problems.append(f"{record.place}: {key} is missing. {way_out}")


def check_count(place: str, part: str, count: int) -> None:
    """Refuse too many types or links before any of them is looked at."""
    if fault := count_fault(part, count):
        raise InputError(f"{place}: {fault}")
