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
from adp.files.markets.lists import join_cell
from adp.files.tables.cells import clean
from adp.files.tables.writer import workbook_bytes
from adp.models.limits import MAX_TOML_BYTES
from adp.models.market.fields import MARKET_FIELDS, SIDE_NAMES, Observed, is_set, values_of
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

    It is marked with the oldest version of the format that has all of the market's keys.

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
    values = values_of(MARKET_FIELDS, market)
    return {"version": market.file_version} | {
        key.name: values[key.name] for key in MARKET_FIELDS if is_set(key, values[key.name])
    }


def _tidy(values: Mapping[str, Any]) -> dict[str, Any]:
    """Values as a person would type them: none that is empty, and 5 for 5.0."""
    return {
        key: _plain(value)
        for key, value in values.items()
        if value is not None and (key, value) != ("match_cost", 0)
    }


def _cells(values: Mapping[str, Any]) -> dict[str, Any]:
    """The same for a workbook, in which a list is one cell of text."""
    return {
        key: join_cell(value) if isinstance(value, list | dict) else value
        for key, value in _tidy(values).items()
    }


def _plain(value: Any) -> Any:
    if isinstance(value, str):
        return value
    if isinstance(value, Observed):
        return _tidy(value._asdict())
    if isinstance(value, tuple):
        return list(map(_plain, value))
    number = float(value)
    return int(number) if number.is_integer() and abs(number) < 1e15 else number


def _toml(market: Market) -> str:
    tables = {
        part: list(map(_tidy, rows)) for part, rows in market.tables.items() if part != "types"
    }
    head = tomli_w.dumps(_tidy(_settings(market)) | tables)
    return "\n".join([head, *map(type_toml, market.sides.tolist(), market.types)])


def _workbook(market: Market, notes: Sequence[str]) -> bytes:
    settings = _settings(market)
    settings |= _cells({key: value for key, value in settings.items() if isinstance(value, tuple)})
    sheets = {}
    for part, rows in market.tables.items():
        columns = names_of(part, settings["version"])
        sheets[part] = (columns, [list(map(_cells(row).get, columns)) for row in rows])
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
                [(key.name, settings.get(key.name), key.meaning) for key in keys],
            ),
            "notes": (("curve", "columns to fill", "meaning"), _CURVE_NOTES),
            "description": (("key", "sheet", "meaning", "unit", "needs version"), meanings),
            **({"assumptions": (("note",), [[note] for note in notes])} if notes else {}),
        }
    )
