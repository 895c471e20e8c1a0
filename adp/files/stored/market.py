"""A market as plain data, for the files that carry one inside them."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import asdict
from typing import Any

from adp.models.market.curves import CURVES, Curve, Formula, Today
from adp.models.market.fields import MARKET_FIELDS, SHARED_FIELDS, TYPE_FIELDS, Field, is_set
from adp.models.market.market import Link, Market, Type
from adp.models.market.parts import Shadow
from adp.models.market.schedule import Period
from adp.models.market.shapes import Form, Shape

# A key that types share with the market is stored with each type.
_SETTINGS = [key for key in MARKET_FIELDS if key not in SHARED_FIELDS]


def market_data(market: Market) -> dict[str, Any]:
    """Everything that defines the market. Equal markets give equal data.

    A key that version 1 lacks appears only where it is set: checkpoints know a market by this data.
    """
    types = [
        {"name": kind.name}
        | {
            key.name: key.plain(value)
            for key in TYPE_FIELDS
            if (value := market.in_force(kind, key)) != key.default
        }
        | _curve_data(kind.curve)
        | ({"shadow": list(kind.shadow)} if kind.shadow else {})
        for kind in market.types
    ]
    data: dict[str, Any] = {
        "name": market.name,
        "queue_cap": market.queue_cap and int(market.queue_cap),
        "servers": types[: len(market.servers)],
        "customers": types[len(market.servers) :],
        "links": [[link.server, link.customer, float(link.match_cost)] for link in market.links],
    }
    for key in _SETTINGS:
        if key.name not in data and is_set(key, value := getattr(market, key.name)):
            data[key.name] = key.plain(value)
    if market.periods:
        data["periods"] = [
            [float(row.start), row.side, float(row.volume), row.name] for row in market.periods
        ]
    return data


def market_from_data(data: dict[str, Any]) -> Market:
    """The inverse of `market_data`."""
    servers, customers = (
        list(map(_type_from_data, data[side])) for side in ("servers", "customers")
    )
    links = [Link(*link) for link in data["links"]]
    periods = [Period(*row) for row in data.get("periods", ())]
    return Market(servers, customers, links, periods=periods, **_given(_SETTINGS, data))


def _type_from_data(data: dict[str, Any]) -> Type:
    shadow = Shadow(*map(float, data["shadow"])) if "shadow" in data else None
    return Type(data["name"], _curve_from_data(data), shadow=shadow, **_given(TYPE_FIELDS, data))


def _given(keys: Iterable[Field], data: dict[str, Any]) -> dict[str, Any]:
    return {key.name: data[key.name] for key in keys if key.version == 1 or key.name in data}


def _curve_data(curve: Curve) -> dict[str, Any]:
    data: dict[str, Any] = {
        "curve": curve.kind,
        "max_rate": curve.max_rate and float(curve.max_rate),
    }
    if isinstance(curve, Formula):
        shape = {**asdict(curve.shape), "form": curve.shape.form.name.lower()}
        return {**data, "formula": curve.formula, "stretch": float(curve.stretch), "shape": shape}
    if curve.today:
        data["today"] = curve.today._asdict()
    return data | {name: float(getattr(curve, name)) for name in curve.parameters}


def _curve_from_data(data: dict[str, Any]) -> Curve:
    kind = CURVES[data["curve"]]
    values = {name: data[name] for name in (*kind.parameters, "max_rate")}
    if kind is Formula:
        shape = data["shape"]
        a, b, p = (float(shape[name]) for name in "abp")
        analysed = Shape(Form[shape["form"].upper()], a, b, p, shape["price"], shape["marginal"])
        values |= {"stretch": float(data["stretch"]), "analysed": analysed}
    elif "today" in data:
        values["today"] = Today(*(float(data["today"][name]) for name in Today._fields))
    return kind(**values)
