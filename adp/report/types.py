"""The tables by type: what each is charged or paid, how it fares, and what its limits cost."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np

from adp.methods.limit_costs import limit_costs
from adp.models.figures import decimals, figure, fixed, interval, percent
from adp.models.market.fluid_solution import FluidSolution
from adp.models.market.market import CUSTOMER, SIDE_NAMES, Market
from adp.report.amounts import Amounts
from adp.report.page import Shown, Swatched, Table
from adp.simulation.averages import Estimate
from adp.simulation.evaluation import Evaluation

_PRICE_DIGITS = 4
_LEAST_SHARE_SHOWN = 1e-4
_SMALLER_UNITS = {
    "week": (7, "day"),
    "day": (24, "hour"),
    "hour": (60, "minute"),
    "minute": (60, "second"),
}
_LIMIT_NAMES = {"min_price": "floor", "max_price": "cap", "fixed_price": "fixed"}


def type_table(market: Market, run: Evaluation, colours: Mapping[str, str]) -> Table:
    """Every type, customers first."""
    amounts, places = Amounts.of(market), _price_places(run)
    factor, unit = _unit_of_waiting(market, run)
    columns: dict[str, Sequence[str | Shown | Swatched]] = {
        "Type": [Swatched(kind.name, colours.get(kind.name, "")) for kind in market.types],
        "Side": [SIDE_NAMES[side] for side in market.sides.tolist()],
        amounts.price_title("Mean price"): [
            _price(mean, error, places)
            for mean, error in zip(run.prices.mean, run.prices.error, strict=True)
        ],
        "Usual range": [
            _range(low, high, places)
            for low, high in zip(run.low_prices.mean, run.high_prices.mean, strict=True)
        ],
    }
    if np.isfinite(today := market.todays_prices).any():
        columns["Today's price"] = [_price(price, 0.0, places) for price in today]
        changes = (run.prices.mean - today) / np.where(today, np.abs(today), np.nan)
        errors = run.prices.error / np.where(today, np.abs(today), np.nan)
        columns["Change"] = _shares(Estimate(changes, errors), "+")
    columns |= {
        f"Matches {amounts.per}": _figures(run.match_rates),
        f"Mean wait ({unit}s)" if unit else "Mean wait": _figures(run.waiting_times, factor),
        "Leave": _shares(run.leaving_shares),
        "Turned away": _shares(run.turned_away),
    }
    caption = (
        "A customer's price is the fare, and a server's is the pay. Eight in ten are quoted a "
        "price within the usual range. Of those who would come at the posted price, some are "
        "turned away at a price limit or a full queue. Of those admitted, some leave before they "
        "are matched. Click a heading to sort."
    )
    rows = list(zip(*columns.values(), strict=True))
    servers = len(market.servers)
    return Table(
        "Prices and service, by type", list(columns), rows[servers:] + rows[:servers], caption
    )


def limit_table(fluid: FluidSolution, colours: Mapping[str, str]) -> list[Table]:
    """What loosening each binding limit would gain, for a market that has limits."""
    market, amounts = fluid.market, Amounts.of(fluid.market)
    if not market.has_price_limits:
        return []
    limits, is_exact = limit_costs(fluid)
    rows: list[list[str | Shown | Swatched]] = []
    for limit in limits:
        name, side = market.types[limit.type].name, int(market.sides[limit.type])
        price = "fare" if side == CUSTOMER else "pay"
        kind = _LIMIT_NAMES[limit.key]
        rows.append(
            [
                Swatched(name, colours.get(name, "")),
                f"fixed {price}" if kind == "fixed" else f"{price} {kind}",
                Shown(figure(limit.price), limit.price),
                "raise it" if limit.slope > 0 else "lower it",
                Shown(figure(abs(limit.slope), 3), abs(limit.slope)),
            ]
        )
    source = (
        "It is the change in the best policy's profit, in the model."
        if is_exact
        else "It is an estimate from static prices, as if arrivals were not random. A limit that "
        "binds only while queues are long also costs something, and is not listed."
    )
    caption = (
        f"The gain from moving one limit alone, for each {amounts.money('1')} that it moves. The "
        f"rate holds for small moves. {source}"
        if rows
        else "Moving any one limit a little would gain next to nothing."
        if is_exact
        else "No limit binds at the static prices. One may still bind while queues are long, and "
        "what that costs is not estimated."
    )
    header = ["Type", "Limit", amounts.price_title("Now"), "To gain", amounts.flow_title("Gain")]
    return [Table("What the price limits cost", header if rows else [], rows, caption)]


def _price_places(run: Evaluation) -> int:
    """Decimal places for all prices: four digits of a typical one, and at least whole units."""
    known = np.abs(run.prices.mean[np.nan_to_num(run.prices.mean) != 0])
    typical = float(np.median(known)) if len(known) else 1.0
    return max(_PRICE_DIGITS - 1 - math.floor(math.log10(typical)), 0)


def _price(value: float, error: float, places: int) -> Shown:
    if math.isnan(value):
        return Shown("-", None)
    if error < 1e-12 * abs(value) or not error:
        return Shown(fixed(value, places), value)
    places = min(places, decimals(error))
    return Shown(f"{fixed(value, places)} ± {fixed(max(error, 10**-places), places)}", value)


def _range(low: float, high: float, places: int) -> Shown:
    """Sorts by its width."""
    ends = dict.fromkeys(_price(end, 0.0, places).text for end in (low, high))
    return Shown(" to ".join(ends), high - low)


def _figures(column: Estimate, factor: float = 1.0) -> list[Shown]:
    pairs = zip(factor * column.mean, factor * column.error, strict=True)
    return [Shown(interval(mean, error, 3), mean) for mean, error in pairs]


def _shares(column: Estimate, plus: str = "") -> list[Shown]:
    cells = []
    for share, error in zip(column.mean.tolist(), column.error.tolist(), strict=True):
        is_tiny = 0 < abs(share) + error < _LEAST_SHARE_SHOWN
        text = "< 0.01%" if is_tiny else plus * (share > 0) + percent(share, error)
        cells.append(Shown(text, share))
    return cells


def _unit_of_waiting(market: Market, run: Evaluation) -> tuple[float, str | None]:
    """The largest unit in which a typical wait is 1 or more, and how many make the market's."""
    factor, unit = 1.0, (market.time_unit or "").lower().removesuffix("s")
    if unit not in _SMALLER_UNITS:
        return factor, unit if unit == "second" else None
    typical = run.queue_lengths.mean.sum() / (run.match_rates.mean.sum() or 1.0)
    while unit in _SMALLER_UNITS and factor * typical < 1:
        factor, unit = factor * _SMALLER_UNITS[unit][0], _SMALLER_UNITS[unit][1]
    return factor, unit
