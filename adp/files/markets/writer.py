"""Saving a market as TOML or as a workbook."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import tomli_w

from adp.errors import InputError
from adp.files.atomic import PathLike, write_file
from adp.files.markets.entries import FIELDS, names_of
from adp.files.tables.cells import clean
from adp.files.tables.writer import workbook_bytes
from adp.models.limits import MAX_TOML_BYTES
from adp.models.market.fields import MARKET_FIELDS, SIDE_NAMES, values_of
from adp.models.market.market import Market
from adp.models.market.parts import Type

_CURVE_NOTES = (
    ("linear", "intercept, slope", "price = intercept + slope * rate"),
    ("power", "scale, exponent", "price = scale * rate ^ exponent"),
    ("exponential", "scale, exponent", "rate = scale * exp(exponent * price)"),
    (
        "logit",
        "intercept, slope, max_rate",
        "rate = max_rate / (1 + exp(-intercept - slope * price))",
    ),
    (
        "formula",
        "formula",
        "price = an expression in rate, typed without =, such as 4 / sqrt(rate)",
    ),
    ("any but formula", "rate, price, elasticity", "the curve through today's rate and price"),
)


def save_market(market: Market, path: PathLike, *, notes: Sequence[str] = ()) -> None:
    """Write a file that `load_market` reads back.

    It is marked version 2 if the market has a key that version 1 lacks, and else version 1.

    Args:
        market: The `Market`.
        path: The file, which is replaced in one step. Its suffix, .toml or .xlsx, sets the format.
        notes: Paragraphs to put at the top as comments, or on a sheet "assumptions".

    Returns:
        Nothing.

    Example:
        >>> import adp
        >>> adp.save_market(adp.load_market("link-linear").changed(patience=10), "impatient.toml")
        >>> adp.load_market("impatient.toml").patience
        10.0
    """
    if not isinstance(market, Market):
        raise InputError(f"The market is a {type(market).__name__}. Give a Market, then the path.")
    write_file(path, market_bytes(market, Path(path), notes))


def market_bytes(market: Market, path: Path, notes: Sequence[str] = ()) -> bytes:
    """What `save_market` would write to `path`."""
    notes = [clean(note) for note in ([notes] if isinstance(notes, str) else notes)]
    if path.suffix.lower() == ".xlsx":
        return _workbook(market, notes)
    if path.suffix.lower() != ".toml":
        raise InputError(f"{path}: a market is saved as TOML or xlsx. End the name in either.")
    comments = [
        textwrap.fill(note, 100, initial_indent="# ", subsequent_indent="# ") for note in notes
    ]
    data = ("\n#\n".join(comments) + "\n\n" * bool(notes) + _toml(market)).encode()
    if len(data) > MAX_TOML_BYTES:
        raise InputError(f"{path}: the market is too large for TOML. Save it as .xlsx.")
    return data


def type_toml(side: int, kind: Type) -> str:
    """A type's table in a TOML market file."""
    return tomli_w.dumps({f"{SIDE_NAMES[side]}s": {kind.name: _tidy(kind.to_values())}})


def _settings(market: Market) -> dict[str, Any]:
    return {"version": 2 if market.needs_version_2 else 1} | values_of(MARKET_FIELDS, market)


def _tidy(values: Mapping[str, Any]) -> dict[str, Any]:
    """Values as a person would type them: none that is empty, and 5 for 5.0."""
    return {
        key: value if isinstance(value, str) else _plain(float(value))
        for key, value in values.items()
        if value is not None and (key, value) != ("match_cost", 0)
    }


def _plain(number: float) -> float:
    return int(number) if number.is_integer() and abs(number) < 1e15 else number


def _toml(market: Market) -> str:
    tables = {
        part: list(map(_tidy, rows)) for part, rows in market.tables.items() if part != "types"
    }
    head = tomli_w.dumps(_tidy(_settings(market)) | tables)
    return "\n".join([head, *map(type_toml, market.sides.tolist(), market.types)])


def _workbook(market: Market, notes: Sequence[str]) -> bytes:
    settings, sheets = _settings(market), {}
    for part, rows in market.tables.items():
        columns = names_of(part, settings["version"])
        sheets[part] = (columns, [list(map(_tidy(row).get, columns)) for row in rows])
    keys = [key for key in FIELDS["settings"] if key.version <= settings["version"]]
    meanings = [
        (key.name, part, key.meaning, key.unit, key.version)
        for part, fields in FIELDS.items()
        for key in fields
    ]
    return workbook_bytes(
        {
            **sheets,
            "settings": (
                ("setting", "value", "meaning"),
                [(key.name, settings[key.name], key.meaning) for key in keys],
            ),
            "notes": (("curve", "columns to fill", "meaning"), _CURVE_NOTES),
            "description": (("key", "sheet", "meaning", "unit", "needs version"), meanings),
            **({"assumptions": (("note",), [[note] for note in notes])} if notes else {}),
        }
    )
