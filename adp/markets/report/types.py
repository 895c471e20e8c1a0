"""The tables by type: what each is charged or paid, how it fares, and what its limits cost."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np

from adp.markets.methods.limit_costs import LimitCosts
from adp.markets.simulator.averages import Estimate
from adp.markets.simulator.evaluation import Evaluation
from adp.models.figures import brief, figure, places_of
from adp.models.market.fluid_solution import BindingLimit
from adp.models.market.market import CUSTOMER, SIDE_NAMES, Market
from adp.report.amounts import Amounts
from adp.report.page import Shown, Swatched, Table

_MOST_IN_FILE_ORDER = 24
_PRICE_DIGITS = 3
_LEAST_SHARE_SHOWN = 5e-4
_SMALLER_UNITS = {
    "week": (7, "day"),
    "day": (24, "hour"),
    "hour": (60, "minute"),
    "minute": (60, "second"),
}
_LIMIT_NAMES = {"min_price": "{} floor", "max_price": "{} cap", "fixed_price": "fixed {}"}


def type_table(market: Market, run: Evaluation, colours: Mapping[str, str]) -> Table:
    """Every type, customers first; among many, the busiest first."""
    amounts, places = Amounts.of(market), _price_places(market, run)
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
        columns["Change"] = _cells(Estimate(changes, errors), change_in_percent)
    columns |= {
        f"Matches {amounts.per}": _cells(run.match_rates, brief),
        f"Mean wait ({unit}s)" if unit else "Mean wait": _cells(run.waiting_times, brief, factor),
        "Leave": _cells(run.leaving_shares, _share),
        "Turned away": _cells(run.turned_away, _share),
    }
    caption = (
        "A customer's price is the fare, and a server's is the pay. At least eight in ten are "
        "quoted a price within the usual range. Of those who would come at the posted price, some "
        "are turned away at a price limit or a full queue. Of those admitted, some leave before "
        "they are matched. A dash means that none was admitted. Click a heading to sort."
    )
    rows = list(zip(*columns.values(), strict=True))
    ranks = -run.match_rates.mean * (len(rows) > _MOST_IN_FILE_ORDER)
    rows = [rows[k] for k in np.lexsort((ranks, -market.sides))]
    return Table("Prices and service, by type", list(columns), rows, caption)


def limit_name(market: Market, limit: BindingLimit) -> str:
    """Such as "pay floor"."""
    return _LIMIT_NAMES[limit.key].format("fare" if market.sides[limit.type] == CUSTOMER else "pay")


def limit_table(
    market: Market, costs: LimitCosts, run: Evaluation, colours: Mapping[str, str]
) -> Table:
    """What loosening each binding limit would gain."""
    amounts, places = Amounts.of(market), _price_places(market, run)
    unpriced = [] if costs.is_exact else _also_reached(market, costs, run)
    rows: list[list[str | Shown | Swatched]] = []
    for limit in (*costs.limits, *unpriced):
        name, gain = market.types[limit.type].name, abs(limit.slope)
        is_raised = limit.slope > 0 if gain else limit.key == "max_price"
        rows.append(
            [
                Swatched(name, colours.get(name, "")),
                limit_name(market, limit),
                "raise it" if is_raised else "lower it",
                _price(limit.price, 0.0, places),
                Shown(figure(gain, 3), gain) if gain else Shown("not estimated", None),
            ]
        )
    header = ["Type", "Limit", "To gain", amounts.price_title("Now"), amounts.flow_title("Gain")]
    caption = " ".join(_limit_notes(market, costs, bool(unpriced)))
    return Table("What the price limits cost", header if rows else [], rows, caption)


def _also_reached(market: Market, costs: LimitCosts, run: Evaluation) -> list[BindingLimit]:
    """The floors and caps that the usual range of a price reaches, but not the static price."""
    priced = {(limit.type, limit.key) for limit in costs.limits}
    ends = {
        "max_price": (run.high_prices.mean, market.max_prices),
        "min_price": (run.low_prices.mean, market.min_prices),
    }
    return [
        BindingLimit(k, key, float(limits[k]), 0.0)
        for key, (prices, limits) in ends.items()
        for k in np.flatnonzero(np.isclose(prices, limits, 1e-6, 0)).tolist()
        if (k, key) not in priced and market.types[k].fixed_price is None
    ]


def _limit_notes(market: Market, costs: LimitCosts, has_unpriced: bool) -> Iterator[str]:
    amounts = Amounts.of(market)
    if costs.limits:
        yield f"The gain for each {amounts.unit} that one limit moves, if it moves little."
        yield (
            "It is the change in the best policy's profit, in the model."
            if costs.is_exact
            else "It is an estimate from static prices, as if arrivals were not random."
        )
    elif costs.is_exact:
        yield "Moving any one limit a little would gain next to nothing."
    else:
        yield "No limit binds at the static prices."
    gains = defaultdict(list)
    for limit in costs.limits:
        gains[limit_name(market, limit)].append(abs(limit.slope))
    for name, each in gains.items():
        if len(each) > 1 and not name.startswith("fixed"):
            total = amounts.flow(figure(sum(each), 3))
            yield f"The gains of the {len(each):,} {name}s add up to {total}."
    if not costs.is_exact:
        yield "A limit that binds only while queues are long costs something too" + (
            ": those that the usual range reaches are listed without a figure."
            if has_unpriced
            else ", which is not estimated."
        )


def _price_places(market: Market, run: Evaluation) -> int:
    """Decimal places for all prices: three digits of a typical one, and cents up to 1,000."""
    known = np.abs(run.prices.mean[np.nan_to_num(run.prices.mean) != 0])
    places = places_of(float(np.median(known)) if len(known) else 1.0, _PRICE_DIGITS)
    return max(places + (not market.currency), 2) if places >= 0 else 0


def _price(value: float, error: float, places: int) -> Shown:
    return Shown(brief(value, error, places), value)


def _range(low: float, high: float, places: int) -> Shown:
    """Sorts by its width."""
    ends = dict.fromkeys(_price(end, 0.0, places).text for end in (low, high))
    return Shown(" to ".join(ends), high - low)


def change_in_percent(change: float, error: float) -> str:
    """Such as "+4.2% ± 0.1%"."""
    return "+" * (change >= _LEAST_SHARE_SHOWN) + _percent(change, error)


def _share(share: float, error: float) -> str:
    is_tiny = share + error < _LEAST_SHARE_SHOWN
    return ("< 0.1%" if share > 0 else "0%") if is_tiny else _percent(share, error)


def _percent(share: float, error: float) -> str:
    text = brief(100 * share, 100 * error * (error > 1e-12), 1)
    return text if math.isnan(share) else text.replace(" ±", "% ±") + "%"


def _cells(column: Estimate, text: Callable[[float, float], str], factor: float = 1) -> list[Shown]:
    pairs = zip((factor * column.mean).tolist(), (factor * column.error).tolist(), strict=True)
    return [Shown(text(mean, error), mean) for mean, error in pairs]


def _unit_of_waiting(market: Market, run: Evaluation) -> tuple[float, str | None]:
    """The largest unit in which a typical wait is 1 or more, and how many make the market's."""
    factor, unit = 1.0, (market.time_unit or "").lower().removesuffix("s")
    if unit not in _SMALLER_UNITS:
        return factor, unit if unit == "second" else None
    typical = run.queue_lengths.mean.sum() / (run.match_rates.mean.sum() or 1.0)
    while unit in _SMALLER_UNITS and factor * typical < 1:
        factor, unit = factor * _SMALLER_UNITS[unit][0], _SMALLER_UNITS[unit][1]
    return factor, unit
