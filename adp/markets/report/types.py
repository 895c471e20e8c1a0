"""The tables by type: what each is charged or paid, how it fares, and what its limits cost."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from adp.core.estimates import Estimate
from adp.markets.methods.limit_costs import LimitCosts
from adp.markets.report.words import limit_name, match_word, type_name
from adp.markets.simulator.outcome import MarketEvaluation
from adp.models.figures import brief, change, figure, is_noise, places_of, size, with_percent_signs
from adp.models.market.fluid_solution import BindingLimit
from adp.models.market.market import CUSTOMER, SIDE_NAMES, Market
from adp.report.amounts import Amounts
from adp.report.page import Shown, Swatched, Table

if TYPE_CHECKING:
    from adp.markets.results.common import MarketResult

_MOST_IN_FILE_ORDER = 24
_PRICE_DIGITS = 3
#: A smaller share would be printed as 0.0%.
_LEAST_SHARE_SHOWN = 5e-4
#: In place of a figure of a type that the simulation saw too seldom.
_TOO_RARE = "too rare"


def type_table(market: Market, run: MarketEvaluation, colours: Mapping[str, str]) -> Table:
    """Every type, customers first; among many, the busiest first."""
    amounts = Amounts.of(market)
    places = _price_places(market, run)
    factor, unit = amounts.duration_unit(
        float(run.queue_lengths.mean.sum() / (run.match_rates.mean.sum() or 1.0))
    )
    columns: dict[str, Sequence[str | Shown | Swatched]] = {
        "Type": [_swatched(market, k, colours) for k in range(len(market.types))],
        "Side": [SIDE_NAMES[side] for side in market.sides.tolist()],
        amounts.price_title("Mean quote" if market.is_impatient else "Mean price"): _cells(
            run.prices, partial(_price_text, places=places)
        ),
        "Usual range": [
            _range(low, high, places)
            for low, high in zip(run.low_prices.mean, run.high_prices.mean, strict=True)
        ],
    }
    if np.isfinite(today := market.todays_prices).any():
        columns["Today's price"] = [_price(price, places) for price in today]
        columns["Change"] = _changes(run.prices, Estimate(today, 0 * today))
    volume = match_word(market, plural=True).capitalize()
    columns[f"{volume} {amounts.per}"] = _cells(run.match_rates, size)
    columns["Mean wait" + f" ({unit}s)" * bool(unit)] = _cells(run.waiting_times, size, factor)
    notes = [
        "A customer's price is the fare, and a server's is the pay. At least eight in ten are "
        "quoted a price within the usual range."
    ]
    if (run.turned_away.mean >= _LEAST_SHARE_SHOWN).any():
        columns["Turned away"] = _cells(run.turned_away, _share)
        notes.append("Some who accept the price are turned away, to keep a queue short.")
    if market.is_impatient:
        columns["Give up"] = _cells(run.leaving_shares, _share)
        notes.append(
            "Some of those admitted give up. Their quotes count in the mean though no money moves, "
            "so quotes times matches is not quite the revenue or the pay."
        )
    if np.isnan(run.prices.mean).any():
        notes.append("A dash means that none was admitted.")
    rows = list(zip(*columns.values(), strict=True))
    ranks = -run.match_rates.mean * (len(rows) > _MOST_IN_FILE_ORDER)
    rows = [rows[k] for k in np.lexsort((ranks, -market.sides))]
    caption = " ".join([*notes, "Click a heading to sort."])
    return Table("Prices and service, by type", list(columns), rows, caption)


def region_table(result: MarketResult, colours: Mapping[str, str]) -> list[Table]:
    """Each region's trips in the log, in the model of today and under the policy."""
    market = result.market
    if not (market.observed and result.today and len(market.customers) > 1):
        return []
    from adp.markets.logs.fidelity import logged_trips

    types = np.flatnonzero(market.sides == CUSTOMER)
    logged = logged_trips(market)
    before, after = (
        Estimate(run.match_rates.mean[types], run.match_rates.error[types])
        for run in (result.today.evaluation, result.evaluation)
    )
    columns: dict[str, Sequence[Shown | Swatched]] = {
        "Region": [_swatched(market, k, colours) for k in types.tolist()],
        "The log": _cells(Estimate(logged, 0 * logged), size),
        "Model of today": _cells(before, size),
        "This policy": _cells(after, size),
    }
    if result.today.is_credible:
        columns["Change"] = _changes(after, before)
    rows = list(zip(*columns.values(), strict=True))
    rows = [rows[k] for k in np.argsort(-logged, kind="stable")]
    caption = f"Trips {result.amounts.per}, by where they start. The market's file lists the zones."
    return [Table("Trips by region", list(columns), rows, caption)]


def limit_table(
    market: Market, costs: LimitCosts, run: MarketEvaluation, colours: Mapping[str, str]
) -> Table:
    """What loosening each binding limit would gain."""
    amounts = Amounts.of(market)
    places = _price_places(market, run)
    unpriced = [] if costs.is_exact else _also_reached(market, costs, run)
    rows: list[list[str | Shown | Swatched]] = []
    for limit in (*costs.limits, *unpriced):
        gain = abs(limit.slope)
        is_raised = limit.slope > 0 if gain else limit.key == "max_price"
        rows.append(
            [
                _swatched(market, limit.type, colours),
                limit_name(market, limit),
                "raise it" if is_raised else "lower it",
                _price(limit.price, places),
                Shown(figure(gain, 3), gain) if gain else Shown("not estimated", None),
            ]
        )
    header = ["Type", "Limit", "To gain", amounts.price_title("Now"), amounts.flow_title("Gain")]
    caption = " ".join(_limit_notes(market, costs, bool(unpriced)))
    return Table("What the price limits cost", header if rows else [], rows, caption)


def _also_reached(market: Market, costs: LimitCosts, run: MarketEvaluation) -> list[BindingLimit]:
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


def _price_places(market: Market, run: MarketEvaluation) -> int:
    """Decimal places for all prices: three digits of a typical one, and cents up to 1,000."""
    known = np.abs(run.prices.mean[np.nan_to_num(run.prices.mean) != 0])
    places = places_of(float(np.median(known)) if len(known) else 1.0, _PRICE_DIGITS)
    return max(places + (not market.currency), 2) if places >= 0 else 0


def _swatched(market: Market, k: int, colours: Mapping[str, str]) -> Swatched:
    return Swatched(type_name(market, k), colours.get(market.types[k].name, ""))


def _price_text(value: float, error: float, places: int) -> str:
    return _TOO_RARE if is_noise(value, error) else brief(value, error, places)


def _price(value: float, places: int) -> Shown:
    return Shown(brief(value, 0.0, places), value)


def _range(low: float, high: float, places: int) -> Shown:
    """Sorts by its width."""
    ends = dict.fromkeys(_price(end, places).text for end in (low, high))
    return Shown(" to ".join(ends), high - low)


def _changes(after: Estimate, before: Estimate) -> list[Shown]:
    """In percent of `before`."""
    base = np.where(before.mean, np.abs(before.mean), np.nan)
    errors = np.hypot(after.error, before.error * after.mean / base)
    shares = Estimate((after.mean - before.mean) / base, errors / base)
    return _cells(shares, lambda mean, error: with_percent_signs(change(mean, error, 1)), 100)


def _share(share: float, error: float) -> str:
    if share + error < _LEAST_SHARE_SHOWN:
        return "< 0.1%" if share > 0 else "0%"
    if is_noise(share, error) and share + error > 1:
        return _TOO_RARE
    return with_percent_signs(size(100 * share, 100 * error * (error > 1e-12), 1))


def _cells(column: Estimate, text: Callable[[float, float], str], factor: float = 1) -> list[Shown]:
    pairs = zip((factor * column.mean).tolist(), (factor * column.error).tolist(), strict=True)
    return [Shown(text(mean, error), mean) for mean, error in pairs]
