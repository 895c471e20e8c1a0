"""A market as plain data, for the files that carry one inside them."""

from __future__ import annotations

from dataclasses import asdict
from typing import Any

from adp.models.market.curves import CURVES, Curve, Formula
from adp.models.market.market import Link, Market, Type
from adp.models.market.shapes import Form, Shape


def market_data(market: Market) -> dict[str, Any]:
    """Everything that defines the market. Equal markets give equal data."""
    costs = market.holding_costs.tolist()
    types = [
        {"name": kind.name, "holding_cost": cost, **_curve_data(kind.curve)}
        for kind, cost in zip(market.types, costs, strict=True)
    ]
    return {
        "name": market.name,
        "queue_cap": market.queue_cap and int(market.queue_cap),
        "servers": types[: len(market.servers)],
        "customers": types[len(market.servers) :],
        "links": [[link.server, link.customer, float(link.match_cost)] for link in market.links],
    }


def market_from_data(data: dict[str, Any]) -> Market:
    """The inverse of `market_data`."""
    servers, customers = (
        [
            Type(entry["name"], _curve_from_data(entry), entry["holding_cost"])
            for entry in data[side]
        ]
        for side in ("servers", "customers")
    )
    links = [Link(*link) for link in data["links"]]
    return Market(servers, customers, links, queue_cap=data["queue_cap"], name=data["name"])


def _curve_data(curve: Curve) -> dict[str, Any]:
    data: dict[str, Any] = {
        "curve": curve.kind,
        "max_rate": curve.max_rate and float(curve.max_rate),
    }
    if isinstance(curve, Formula):
        shape = {**asdict(curve.shape), "form": curve.shape.form.name.lower()}
        return {**data, "formula": curve.formula, "stretch": float(curve.stretch), "shape": shape}
    return data | {name: float(getattr(curve, name)) for name in curve.parameters}


def _curve_from_data(data: dict[str, Any]) -> Curve:
    kind = CURVES[data["curve"]]
    values = {name: data[name] for name in (*kind.parameters, "max_rate")}
    if kind is Formula:
        shape = data["shape"]
        a, b, p = (float(shape[name]) for name in "abp")
        analysed = Shape(Form[shape["form"].upper()], a, b, p, shape["price"], shape["marginal"])
        values |= {"stretch": float(data["stretch"]), "analysed": analysed}
    return kind(**values)
