"""Whom a policy serves and what it may post, in sentences: the log, goals, closures and limits."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from adp.core.estimates import Estimate
from adp.files.tables.cells import quoted
from adp.markets.report.words import limit_name, match_word, type_name
from adp.markets.results.gain import Amount
from adp.markets.results.today import closed_types, share_of_demand
from adp.models.arrays import Ints
from adp.models.figures import brief, counted, figure, is_noise, percent
from adp.models.market.market import CUSTOMER, SERVER, SIDE_NAMES, Market

if TYPE_CHECKING:
    from adp.markets.goals.goals import Goal
    from adp.markets.goals.restrictions import RestrictionCost
    from adp.markets.results.common import MarketResult

#: The most types or goals that a summary names. The tables have them all.
_MOST_NAMED = 5
#: A type's loss of matches is worth a sentence if it exceeds the market's by the first share, and
#: the type has the second share of all matches.
_NOTABLE_FALL = 0.05
_NOTABLE_TYPE = 0.01
#: So is a price that moves against such a type by this share.
_NOTABLE_MOVE = 0.02
#: A policy that keeps less than this share of a log's trips suggests that the log is a sample.
_THIN_SHARE = 0.25


def fidelity(result: MarketResult) -> Iterator[str]:
    """Whether the model of today does what the log shows."""
    observed = result.market.observed
    today = result.today
    if not observed:
        return
    if today and today.mismatches:
        faults = "; ".join(today.mismatches)
        yield f"The model does not match the log. At today's prices it has {faults}."
    elif today:
        yield (
            "At today's prices the model matches the log's trips, revenue and pay. It was fitted "
            "to do so, and that does not test how people answer other prices."
        )
    if result.matches < _THIN_SHARE * observed.matches:
        yield (
            f"At {figure(observed.matches, 3)} trips {result.amounts.each}, the market may be too "
            "thin to pay for its waiting. If the log is a sample, build again with --sample-share."
        )


def coarseness(result: MarketResult) -> Iterator[str]:
    """What a market that was built from a log leaves out."""
    market = result.market
    if not market.observed:
        return
    largest = 1 + max(len(kind.zones) for kind in market.types)
    gaps = [
        f"within a region (up to {largest:,} zones) any server serves any customer at once, with "
        "no pickup time (see build's --regions)"
    ] * (largest > 1)
    gaps += ["it has no rush hours (see build's --by hour)"] * (not market.schedule)
    if gaps:
        yield f"The model is coarse: {', and '.join(gaps)}. Try the plan on a small scale first."


def price_moves(result: MarketResult) -> Iterator[str]:
    """Who pays most for the gain: the largest rise of a fare, and the largest cut of pay."""
    if result.today is None or result.gain is None:
        return
    market = result.market
    prices = result.evaluation.prices
    before = result.today.evaluation.match_rates.mean
    worse = market.sides * (prices.mean / market.todays_prices - 1)
    is_large = (before >= _NOTABLE_TYPE * before.sum() / 2) & (worse > _NOTABLE_MOVE)
    for side, words in ((CUSTOMER, "The mean fare rises"), (SERVER, "Mean pay falls")):
        if len(types := np.flatnonzero(is_large & (market.sides == side))):
            k = int(types[worse[types].argmax()])
            is_alone = np.count_nonzero(market.sides == side) == 1
            where = "" if is_alone else f" most in {quoted(type_name(market, k))}:"
            move = percent(worse[k], prices.error[k] / market.todays_prices[k])
            yield f"{words}{where} by {move}."


def closures(result: MarketResult) -> Iterator[str]:
    """The types that the policy shuts, and of the others the one that loses most."""
    market = result.market
    if not (result.stable and result.matches):
        return
    closed = closed_types(market, result.evaluation)
    for side in (CUSTOMER, SERVER):
        if len(own := closed[market.sides[closed] == side]):
            types = counted(int(np.count_nonzero(market.sides == side)), f"{SIDE_NAMES[side]} type")
            share = share_of_demand(market, own) if side == CUSTOMER else np.nan
            demand = "" if np.isnan(share) else f", with {percent(share)} of today's demand"
            yield f"It closes {len(own):,} of {types}{demand}: {_names(market, own)}."
    if result.today and result.today.is_credible:
        if not len(closed):
            yield f"It closes no {'region' if market.observed else 'type'}."
        yield from _largest_fall(result, result.today.evaluation.match_rates, closed)


def _names(market: Market, types: Ints) -> str:
    names = ", ".join(quoted(type_name(market, k)) for k in types[:_MOST_NAMED].tolist())
    return names + f" and {len(types) - _MOST_NAMED:,} more" * (len(types) > _MOST_NAMED)


def _largest_fall(result: MarketResult, before: Estimate, closed: Ints) -> Iterator[str]:
    market = result.market
    after = result.evaluation.match_rates
    is_large = before.mean >= _NOTABLE_TYPE * before.mean[market.sides == CUSTOMER].sum()
    types = np.setdiff1d(np.flatnonzero(is_large & (market.sides == CUSTOMER)), closed)
    if len(market.customers) == 1 or not (len(types) and before.mean.any()):
        return
    k = int(types[(after.mean[types] / before.mean[types]).argmin()])
    fall = 1 - after.mean[k] / before.mean[k]
    error = np.hypot(after.error[k], before.error[k]) / before.mean[k]
    overall = max(1 - after.mean.sum() / before.mean.sum(), 0.0)
    if fall - overall > max(_NOTABLE_FALL, error):
        yield (
            f"{match_word(market, plural=True).capitalize()} fall most for the customers of "
            f"{quoted(type_name(market, k))}: by {percent(fall, error)}."
        )


def goals(result: MarketResult) -> Iterator[str]:
    """Each goal with its price. Of many floors on types, those missed and the costliest."""
    ranked = sorted(result.goals, key=lambda goal: (_is_floor(goal), goal.met, -(goal.price or 0)))
    for goal in ranked[:_MOST_NAMED]:
        aim, achieved, price = goal_words(result, goal)
        verdict = "is met" if goal.met else "is MISSED"
        yield f"The goal of {aim} {verdict} ({achieved}){f': {price}' if price else ''}."
    if rest := ranked[_MOST_NAMED:]:
        met = sum(goal.met for goal in rest)
        yield f"Of {counted(len(rest), 'more floor')} on types, it meets {met:,}."


def goal_words(result: MarketResult, goal: Goal) -> tuple[str, str, str]:
    """A goal, the policy's own figure, and the goal's price, which is empty if it is unknown."""
    amounts = result.amounts
    price = goal.price or 0.0
    if goal.name == "max_wait":
        factor, unit = amounts.duration_unit(goal.target)
        aim = f"a mean wait of at most {amounts.duration(goal.target)}"
        achieved = amounts.duration(goal.achieved, goal.achieved_error, like=goal.target)
        # A tenth of the unit, where a whole one would be much of the wait.
        step = 10.0 ** np.floor(np.log10(factor * goal.target / 2))
        less = amounts.duration(step / factor, like=goal.target) if unit else figure(step)
        cost = f"a wait shorter by {less} costs {amounts.flow(figure(price * step / factor, 3))}"
    else:
        label = quoted(goal.name.removeprefix("min_rate of "))
        one = f"arrival of {label}" if _is_floor(goal) else match_word(result.market)
        many = f"arrivals of {label}" if _is_floor(goal) else match_word(result.market, True)
        aim = f"at least {figure(goal.target, 4)} {many} {amounts.each}"
        achieved = brief(goal.achieved, goal.achieved_error, max(3 - _magnitude(goal.target), 0))
        cost = f"one more {one} {amounts.each} costs {amounts.money(_price_text(price))}"
    if goal.price is None:
        return aim, achieved, ""
    return aim, achieved, cost if price else "it costs nothing, as the best policy meets it anyway"


def _is_floor(goal: Goal) -> bool:
    return goal.name.startswith("min_rate")


def _magnitude(value: float) -> int:
    return int(np.floor(np.log10(value)))


def _price_text(price: float) -> str:
    return f"{price:,.2f}" if 0.1 <= price < 100 else figure(price, 3)


def restriction_name(result: MarketResult, name: str) -> str:
    """Such as "Holding each price for 15 minutes"."""
    market = result.market
    if name == "reprice_every":
        return f"Holding each price for {result.amounts.duration(market.reprice_every or 0.0)}"
    if market.price_multiples and not any(kind.prices for kind in market.types):
        multiples = ", ".join(map(figure, sorted(market.price_multiples)))
        return f"Posting only {multiples} times today's price"
    return "Posting only listed prices"


def restrictions(result: MarketResult, costs: Sequence[RestrictionCost]) -> Iterator[str]:
    """What each restriction on prices costs."""
    amounts = result.amounts
    measured = {name: (cost, error) for name, cost, error in costs}
    in_force = {
        "prices": result.market.has_price_lists,
        "reprice_every": result.market.reprice_every,
    }
    for name in filter(in_force.get, in_force):
        words = restriction_name(result, name)
        if name not in measured:
            yield f"{words} has a cost that this run could not work out."
            continue
        cost, error = measured[name]
        if cost <= 0 or is_noise(cost, error):
            yield f"{words} costs too little to measure."
        else:
            share = result.share_of_revenue(Amount(cost, error))
            yield f"{words} costs {amounts.flow(brief(cost, error))}{share} (already deducted)."


def price_changes(result: MarketResult, changes: Estimate | None) -> Iterator[str]:
    """How often the price that a typical customer or server sees changes."""
    if changes is None or not result.matches:
        return
    figures = []
    for side in (CUSTOMER, SERVER):
        weights = result.evaluation.match_rates.mean * (result.market.sides == side)
        mean, error = (np.average(part, weights=weights) for part in (changes.mean, changes.error))
        figures.append(brief(float(mean), float(error), 1 if mean >= 1 else 2))
    advice = "" if result.market.reprice_every else " To hold prices for longer, set reprice_every."
    if (result.evaluation.turned_away.mean > _NOTABLE_TYPE).any():
        advice = f" Closing a type for a while counts as a change.{advice}"
    yield (
        f"A fare changes {figures[0]} times {result.amounts.each} on average, and pay "
        f"{figures[1]} times.{advice}"
    )


def costliest_limit(result: MarketResult) -> Iterator[str]:
    """The price limit that costs most at the margin."""
    limits, is_known = result.limit_costs
    amounts = result.amounts
    for limit in limits[:1]:
        name = result.market.types[limit.type].name
        which = f"{limit_name(result.market, limit)} of {quoted(name)}"
        claim = f"The {which} is" if is_known else f"Without randomness, the {which} would be"
        yield (
            f"{claim} the costliest limit. {'Raising' if limit.slope > 0 else 'Lowering'} it a "
            f"little would gain {amounts.flow(figure(abs(limit.slope), 3))} for each "
            f"{amounts.unit} that it moves."
        ) + " Queues can change that severalfold." * (not is_known)
