"""From what a user wants varied to the markets of each scenario."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

from adp.errors import InputError, suggestion
from adp.markets.fluid.solving import quick_fluid
from adp.models.figures import figure
from adp.models.market.curves import Curve
from adp.models.market.market import CUSTOMER, SERVER, Market

#: What to vary: the values of each key, or texts such as "demand=0.8,1.2".
Vary = Mapping[str, Any] | Sequence[str] | str

ELASTICITIES = {"demand_elasticity": CUSTOMER, "supply_elasticity": SERVER}
VOLUMES = {"demand": CUSTOMER, "supply": SERVER}
_MARKET_KEYS = (
    "holding_cost", "patience", "abandonment_cost", "queue_cap", "objective", "min_matches",
    "max_wait", "price_multiples", "reprice_every",
)  # fmt: skip
_KEYS = (*ELASTICITIES, *VOLUMES, *_MARKET_KEYS)
#: Each scenario is a search of its own, so more than this is surely a slip.
_MOST_SCENARIOS = 200
_LARGEST_VOLUME = 1e6


def combinations(vary: Vary) -> list[dict[str, Any]]:
    """The settings of each scenario: every value of each key, with every value of the others."""
    values: dict[str, list[Any]] = {}
    pairs = vary.items() if isinstance(vary, Mapping) else map(_pair, _listed(vary))
    for given, own in pairs:
        key = str(given).strip().replace("-", "_")
        if key not in _KEYS:
            raise InputError(
                f'--vary: "{given}" cannot be varied.{suggestion(key, _KEYS)} The keys are '
                f"{', '.join(_KEYS)}."
            )
        known = values.setdefault(key, [])
        for value in (_value(key, value) for value in _listed(own)):
            known += [] if value in known else [value]
    if not (values and all(values.values())):
        raise InputError("Nothing to vary. Give a key and its values, as in --vary demand=0.8,1.2.")
    if (count := math.prod(map(len, values.values()))) > _MOST_SCENARIOS:
        raise InputError(
            f"--vary: the values combine to {count:,} scenarios, and the limit is "
            f"{_MOST_SCENARIOS}. Give fewer, or vary one key at a time."
        )
    return [dict(zip(values, row, strict=True)) for row in itertools.product(*values.values())]


def variant(market: Market, settings: Mapping[str, Any]) -> Market:
    """The market of one scenario. An error names the scenario."""
    try:
        varied = market.changed(**{key: settings[key] for key in _MARKET_KEYS if key in settings})
        for key, value in settings.items():
            if key in ELASTICITIES:
                varied = _with_elasticity(varied, ELASTICITIES[key], value, market)
        for key, value in settings.items():
            if key in VOLUMES:
                varied = _with_volume(varied, VOLUMES[key], value)
    except InputError as error:
        raise InputError(f"--vary {label(settings)}: {str(error).splitlines()[0]}") from None
    return varied


def label(settings: Mapping[str, Any]) -> str:
    """Such as "demand=0.8, patience=none"."""
    return ", ".join(f"{key}={value_text(value)}" for key, value in settings.items())


def value_text(value: Any) -> str:
    """A value as --vary takes it."""
    if isinstance(value, list):
        return "/".join(map(value_text, value))
    return figure(value) if isinstance(value, float) else "none" if value is None else str(value)


def _listed(values: Any) -> list[Any]:
    return (
        list(values) if isinstance(values, Iterable) and not isinstance(values, str) else [values]
    )


def _pair(text: object) -> tuple[str, list[str]]:
    key, _, values = str(text).partition("=")
    words = [word.strip() for word in values.split(",")]
    if not all(words):
        raise InputError(f'--vary: "{text}" lacks a value. Write KEY=A,B,C, as in demand=0.8,1.2.')
    return key, words


def _value(key: str, value: Any) -> Any:
    """Plain data, with text read as a number where it is one. The market checks the rest."""
    if value is None or (isinstance(value, str) and value.lower() == "none"):
        return None
    if key == "price_multiples":
        parts = re.split(r"[/\s]+", value) if isinstance(value, str) else _listed(value)
        return [_value("", part) for part in parts]
    if isinstance(value, bool) or not isinstance(value, str | Real):
        raise InputError(f"--vary: {key} cannot be {value!r}. Give a number.")
    try:
        number = float(value)
    except ValueError:
        return value
    if not math.isfinite(number):
        raise InputError(f'--vary: {key} cannot be {value}. Give a finite number, or "none".')
    return int(number) if key == "queue_cap" and number.is_integer() else number


def _with_volume(market: Market, side: int, factor: Any) -> Market:
    if not (isinstance(factor, float) and 1 / _LARGEST_VOLUME <= factor <= _LARGEST_VOLUME):
        raise InputError("give a positive factor on the volume, such as 0.8 or 1.2.")
    return market.with_types(
        [
            replace(kind, curve=kind.curve.scaled(factor)) if own == side else kind
            for kind, own in zip(market.types, market.sides.tolist(), strict=True)
        ]
    )


def _with_elasticity(market: Market, side: int, elasticity: Any, base: Market) -> Market:
    """Turn each curve about today's rate and price, or if it names none, about the fluid ones."""
    if not isinstance(elasticity, float):
        raise InputError("give the % change of the rate for 1% more price, such as -2 or 1.2.")
    types = list(market.types)
    own = [k for k in range(len(types)) if market.sides[k] == side]
    fluid = None if all(types[k].curve.today for k in own) else quick_fluid(base)
    for k in own:
        curve = types[k].curve
        if curve.today:
            curve = _turned(curve, side, curve.today.rate, curve.today.price, elasticity)
        elif fluid and fluid.rates[k] > 0:
            rate = fluid.rates[k] / (base.schedule.mean_volumes[k] if base.schedule else 1.0)
            turned: Any = _turned(curve, side, float(rate), float(fluid.prices[k]), elasticity)
            curve = replace(turned, today=None)
        types[k] = replace(types[k], curve=curve)
    return market.with_types(types)


def _turned(curve: Curve, side: int, rate: float, price: float, elasticity: float) -> Curve:
    """A `max_rate` stays as far as the new curve reaches, unless it was the old curve's end."""
    top = curve.max_rate
    drawn = type(curve).through(rate, price, elasticity, top)
    if faults := drawn.faults(side):
        raise InputError(*faults)
    end = drawn.end(side)
    if top is not None:
        top = end if math.isclose(top, curve.end(side)) and end < math.inf else min(top, end)
    return type(curve).through(rate, price, elasticity, top)
