"""Reading a market from a file."""

from __future__ import annotations

import csv
import tomllib
from pathlib import Path
from typing import Any

from adp.files.atomic import PathLike
from adp.models.curves import CURVES
from adp.models.errors import InputError
from adp.models.market import Link, Market, Type


def load_market(source: PathLike, **changes: Any) -> Market:
    """The market in a file, or the bundled example of that name."""
    path = Path(source)
    if not path.exists():
        if str(source) == "city":
            from adp.examples.city import generate_city

            return generate_city().changed(**changes)
        path = Path(__file__).parent.parent / "examples" / f"{source}.toml"
    try:
        data = tomllib.loads(path.read_text("utf-8-sig"))
    except (OSError, ValueError) as error:
        raise InputError(f"{source}: {error}") from None
    if "types" in data:
        for row in _rows(path.parent / data["types"]):
            data.setdefault(row.pop("side") + "s", {})[row.pop("name")] = row
    links = data["links"]
    market = Market(
        [_type(*item) for item in data["servers"].items()],
        [_type(*item) for item in data["customers"].items()],
        [Link(**row) for row in (_rows(path.parent / links) if isinstance(links, str) else links)],
        data.get("holding_cost"),
        data.get("queue_cap"),
        data.get("name", path.stem),
        place=str(source),
    ).changed(**changes)
    if any(kind.curve.max_rate is None for kind in market.types):
        from adp.fluid_program import with_max_rates

        return with_max_rates(market)
    return market


def _type(name: str, entry: dict[str, Any]) -> Type:
    cost = entry.pop("holding_cost", None)
    return Type(name, CURVES[entry.pop("curve")](**entry), cost)


def _rows(path: Path) -> list[dict[str, Any]]:
    words = {"name", "side", "curve", "formula", "server", "customer"}
    return [
        {key: text if key in words else float(text) for key, text in row.items() if text}
        for row in csv.DictReader(path.read_text("utf-8-sig").splitlines())
    ]
