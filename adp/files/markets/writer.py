"""Saving a market as TOML or as a workbook."""

from __future__ import annotations

import json
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from adp.files.atomic import PathLike, write_file
from adp.files.markets.entries import FORMAT_VERSION, LinkEntry, TypeEntry
from adp.files.tables.cells import as_text
from adp.files.tables.writer import workbook_bytes
from adp.models.errors import InputError
from adp.models.limits import MAX_TOML_BYTES
from adp.models.market.curves import Curve, Formula
from adp.models.market.market import SIDE_NAMES, Link, Market, Type

Values = Mapping[str, str | float | None]

_MEANINGS = {
    "version": "The version of this file's format.",
    "name": "The market's title in reports.",
    "holding_cost": "The cost of one unit waiting for one unit of time. A type may have its own.",
    "queue_cap": "A type closes when this many wait. Leave it empty for unbounded queues.",
}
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
)


def save_market(market: Market, path: PathLike) -> None:
    """Write a file that `load_market` reads back: TOML or a workbook, by the path's suffix."""
    write_file(path, market_bytes(market, Path(path)))


def market_bytes(market: Market, path: Path) -> bytes:
    """What `save_market` would write to `path`."""
    if path.suffix.lower() == ".xlsx":
        return _workbook(market)
    if path.suffix.lower() != ".toml":
        raise InputError(f"{path}: a market is saved as TOML or xlsx. End the name in either.")
    data = _toml(market).encode()
    if len(data) > MAX_TOML_BYTES:
        raise InputError(f"{path}: the market is too large for TOML. Save it as .xlsx.")
    return data


def curve_values(curve: Curve) -> Values:
    """A curve under the keys of a market file."""
    if isinstance(curve, Formula) and curve.stretch != 1:
        stretched = re.sub(r"(?i)\brate\b", f"(rate / {float(curve.stretch)!r})", curve.formula)
        curve = replace(curve, formula=stretched)
    names = (*curve.parameters, "max_rate")
    return {"curve": curve.kind} | {name: getattr(curve, name) for name in names}


def type_toml(side: int, kind: Type) -> str:
    """A type's table in a TOML market file."""
    key = kind.name if re.fullmatch(r"[A-Za-z0-9_-]+", kind.name) else _toml_value(kind.name)
    pairs = _pairs({**curve_values(kind.curve), "holding_cost": kind.holding_cost})
    return "\n".join([f"[{SIDE_NAMES[side]}s.{key}]", *pairs, ""])


def _settings(market: Market) -> Values:
    return {
        "version": FORMAT_VERSION,
        "name": market.name,
        "holding_cost": market.holding_cost,
        "queue_cap": market.queue_cap,
    }


def _link_values(link: Link) -> Values:
    return {"server": link.server, "customer": link.customer, "match_cost": link.match_cost or None}


def _toml(market: Market) -> str:
    links = [f"  {{ {', '.join(_pairs(_link_values(link)))} }}," for link in market.links]
    types = map(type_toml, market.sides.tolist(), market.types)
    return "\n".join([*_pairs(_settings(market)), "links = [", *links, "]", "", *types])


def _pairs(values: Values) -> list[str]:
    return [f"{key} = {_toml_value(value)}" for key, value in values.items() if value is not None]


def _toml_value(value: str | float) -> str:
    if isinstance(value, str):
        # A JSON string is a TOML string, except that TOML also escapes DEL.
        return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
    return as_text(float(value))


def _workbook(market: Market) -> bytes:
    types = [
        {"name": kind.name, "side": SIDE_NAMES[side], "holding_cost": kind.holding_cost}
        | dict(curve_values(kind.curve))
        for side, kind in zip(market.sides.tolist(), market.types, strict=True)
    ]
    columns = list(TypeEntry.model_fields)
    settings = [(key, value, _MEANINGS[key]) for key, value in _settings(market).items()]
    links = (list(_link_values(link).values()) for link in market.links)
    return workbook_bytes(
        {
            "types": (columns, ([row.get(key) for key in columns] for row in types)),
            "links": (list(LinkEntry.model_fields), links),
            "settings": (("setting", "value", "meaning"), settings),
            "notes": (("curve", "columns to fill", "meaning"), _CURVE_NOTES),
        }
    )
