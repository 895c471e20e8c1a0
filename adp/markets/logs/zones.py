"""Zones' names from a log's cells, which may spell one zone in several ways."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

from adp.files.tables.cells import clean, keyword

_MISSING = {"", "-", "--", "na", "<na>", "n/a", "#n/a", "nan", "none", "null", "\\n"}
_DECIMAL = re.compile(r"\d+\.\d+")
# In the column PULocationID of New York's files: "unknown", and "outside the city".
_NEW_YORK_PLACELESS = ("264", "265")


def zone_key(text: str) -> str:
    """The form in which "Midtown" and "midtown ", 74.0 and 074, or 53.10 and 53.1 are one zone."""
    key = re.sub(r"^0+(?=\d+$)", "", _tidy(text).casefold())
    return key.rstrip("0") if _DECIMAL.fullmatch(key) else key


def zone_names(counts: Mapping[str, int]) -> dict[str, str]:
    """The name of the zone in each cell: its commonest spelling. A cell with none is left out."""
    names: dict[str, str] = {}
    for cell in sorted(counts, key=lambda cell: (-counts[cell], cell)):
        names.setdefault(zone_key(cell), _tidy(cell))
    return {cell: names[key] for cell in counts if (key := zone_key(cell)) not in _MISSING}


def respelt_numbers(cells: Iterable[str]) -> list[str]:
    """The spellings of the first zone, if any, that the cells write as both 53.10 and 53.1."""
    spellings = defaultdict[str, set[str]](set)
    for name in sorted(filter(_DECIMAL.fullmatch, map(_tidy, cells))):
        spellings[zone_key(name)].add(name)
    return next((sorted(names) for names in spellings.values() if len(names) > 1), [])


def is_new_york(title: str) -> bool:
    """Whether a column of origins has the title that New York's taxi files give it."""
    return keyword(title) == keyword("PULocationID")


def placeless_zones(title: str, zones: Sequence[str]) -> list[int]:
    """The indices of the zones that stand for no place, given the title of the origins' column."""
    names = _NEW_YORK_PLACELESS if is_new_york(title) else ()
    return [at for at, zone in enumerate(zones) if zone in names]


def zone_places(zones: Sequence[str], names: Iterable[str]) -> list[int | None]:
    """Where each name is among the zones, if it is. "74 East Harlem" also finds the zone 74."""
    index = {zone_key(zone): at for at, zone in enumerate(zones)}
    numbers = {key: at for key, at in index.items() if key.isdecimal()}
    keys = [zone_key(name) for name in names]
    # A name that is exactly a zone's keeps it from one that only starts with its number.
    for key in keys:
        numbers.pop(key, None)
    return [index.get(key, numbers.get(key.partition(" ")[0])) for key in keys]


def natural_order(name: str) -> tuple[bool, int, str]:
    """A key that sorts numbers by size, before names."""
    return not name.isdecimal(), len(name) * name.isdecimal(), name.casefold()


def _tidy(text: str) -> str:
    return re.sub(r"^(\d+)[.,]0+$", r"\1", clean(text))
