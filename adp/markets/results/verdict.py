"""What a market's policy earns, against its baselines and its bounds, in a manager's words.

The engine's sentences would not do here: where some leave, policies are compared in cash but
bounded in the model, and a gain is a share of revenue, since profit is a small difference.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from adp.core.verdict import left_to_gain
from adp.markets.report.money import money_changes, money_places
from adp.markets.report.outcome import ALTERNATIVES
from adp.markets.report.words import match_word
from adp.markets.results.gain import Amount, GainParts, earned, revenue_less_pay
from adp.markets.simulator.outcome import MarketEvaluation
from adp.models.figures import at_most, figure, is_exact, is_noise, percent, to_places

if TYPE_CHECKING:
    from adp.markets.results.common import MarketResult

NO_TRADE = "No trade pays in this market. The best policy keeps it closed, and earns 0."

#: Exact figures that differ by less than this share differ by rounding.
_ROUNDING = 1e-9
#: What is left to gain is a share of the profit only up to this, and beyond it an amount.
_LARGEST_SHARE_LEFT = 0.25
#: A bound below this share of the fluid value is 0, but for the tolerance of the methods.
_NOTHING = 1e-7


def earnings(result: MarketResult, subject: str, digits: int | None = None) -> Iterator[str]:
    """What a policy earns, and how much of that is money."""
    run = result.evaluation
    amounts = result.amounts
    if not run.stable:
        yield f"{subject} appears unstable: its queues kept growing, so it has no long-run profit."
        return
    how = "computed exactly" if is_exact(*earned(run)) else "simulated, with a 95% interval"
    if not (run.matches.error or is_exact(*earned(run))):
        how = "a figure with ± is simulated, with a 95% interval, and any other is computed"
    if not run.settled:
        how = "simulated before its queues had settled, so it may earn less"
    verb = "earns" if run.welfare is None else "creates welfare of"
    amount = amounts.estimate(*earned(run), digits)
    if result.today and result.today.evaluation.settled:
        amount = _money(result, result.today.evaluation, *earned(run))
    yield f"{subject} {verb} {amount} {amounts.per} ({how})."
    if not run.match_rates.mean.any():
        yield "It keeps the market closed, and makes no matches."
        return
    if run.welfare is not None:
        profit = amounts.estimate(run.cash_profit, run.cash_profit_error)
        yield f"Welfare counts what customers and servers gain too. The platform earns {profit}."
    if result.today is None:  # Otherwise the table at the top has these.
        cash = run.cash
        costs = {"waiting": cash.waiting, "matching": cash.matching, "leaving": cash.abandonment}
        listed = [
            f"{name} costs {amounts.estimate(*Amount.of(cost), 4)}"
            for name, cost in costs.items()
            if cost.mean
        ]
        value, error = revenue_less_pay(run)
        is_rounding = abs(value) <= _ROUNDING * abs(float(cash.revenue.mean))
        margin = f"Revenue less pay is {amounts.estimate(0.0 if is_rounding else value, error, 4)}"
        yield f"{'; '.join([margin, *listed])}."


def gain_over_today(result: MarketResult) -> Iterator[str]:
    """What the policy earns, and its gain over today's prices: in money first, then in all."""
    today = result.today
    if today is None or result.gain is None or today.evaluation is result.evaluation:
        yield from earnings(result, "The policy")
        if today and today.mismatches:
            yield "No gain over today is claimed, since the model does not match the log."
        elif today and result.stable:
            yield _against(result, "today", today.evaluation)
        return
    yield _in_money(result, today.evaluation)
    has_waiting = result.market.holding_costs.any() and result.welfare is None
    subject = "After the cost of waiting, which nobody pays out, it" if has_waiting else "It"
    yield from earnings(result, subject)
    yield _against(result, "today", today.evaluation)
    if (split := result.gain_split) and not is_noise(*result.gain):
        yield _split_words(result, today.evaluation, split)


def comparisons(result: MarketResult) -> Iterator[str]:
    """The gain over each of the usual policies."""
    for key in ALTERNATIVES:
        if key != "today" and key in result.alternatives and result.stable:
            yield _against(result, key, result.alternatives[key])


def _against(result: MarketResult, key: str, theirs: MarketEvaluation) -> str:
    name = ALTERNATIVES[key].name
    amounts = result.amounts
    if theirs is result.evaluation:
        return f"The policy is {name}: nothing else that was tried did better."
    if not theirs.settled:
        return f"The queues under {name} did not settle, so there is no figure to compare."
    if key != "today" and result.is_today(theirs):
        return f"Today's prices are {name} too: no others that were tried did better."
    base = earned(theirs)
    gain = earned(result.evaluation).less(base)
    misses = "" if theirs.meets_goals or key == "today" else ", missing a goal"
    shown = _money(result, theirs, *base) if result.today else amounts.estimate(*base)
    named = f"{name} ({shown}{misses})"
    if abs(gain.value) <= max(gain.error, _ROUNDING * abs(base.value)):
        return f"The policy cannot be told apart from {named}."
    changes = money_changes(result.market, result.evaluation, theirs)
    gain = changes["Profit"] if theirs.welfare is None else gain
    verb = "beats" if gain.value > 0 else "falls short of"
    subject = "Its welfare" if theirs.welfare else "That" if key == "today" else "The policy"
    words = f"{subject} {verb} {named} by "
    words += f"{_money(result, theirs, abs(gain.value), gain.error)} {amounts.per}"
    saved = -changes.get("Cost of waiting", Amount(0.0)).value
    if key == "today" and theirs.welfare is None and saved > gain.value / 2 > 0:
        return f"{words}, but most of this is time saved, not money."
    words += f"{result.share_of_revenue(gain)}."
    margin = changes["Revenue less pay"]
    if key != "today" and gain.value > 0 > margin.value + margin.error:
        more = _money(result, theirs, -margin.value, margin.error)
        words += f" In revenue less pay alone, that is {more} ahead of the policy."
    return words


def _money(result: MarketResult, other: MarketEvaluation, value: float, error: float) -> str:
    """A difference from another policy, to the places that their table has."""
    return result.amounts.money(to_places(value, error, money_places([result.evaluation, other])))


def _in_money(result: MarketResult, today: MarketEvaluation) -> str:
    """The change in revenue less pay, and in any other cost that is paid out."""
    amounts = result.amounts
    changes = money_changes(result.market, result.evaluation, today)
    margin = changes["Revenue less pay"]
    words = f"In money, the policy's revenue less pay is {_differs(result, today, margin)} today's"
    if not is_noise(*margin) and margin.value:
        words += result.share_of_revenue(margin)
        if month := amounts.month:
            words += f": about {amounts.money(_two_digits(month * abs(margin.value)))} in 30 days"
    others = [
        f" Its {title.lower()} is {_differs(result, today, changes[title])} today's."
        for title in ("Cost of matches", "Cost of leaving")
        if title in changes
    ]
    return "".join([words, ".", *others])


def _differs(result: MarketResult, today: MarketEvaluation, change: Amount) -> str:
    if is_noise(*change) or not change.value:
        return "level with"
    size = _money(result, today, abs(change.value), change.error)
    return f"{size} {result.amounts.per} {'above' if change.value > 0 else 'below'}"


def _split_words(result: MarketResult, today: MarketEvaluation, split: GainParts) -> str:
    matches = match_word(result.market, plural=True)
    if split.source == "kept":
        return (
            f"It keeps today's number of {matches}, so none of the gain comes from trading them "
            "for higher prices. It does rest on the guesses at how people answer a price."
        )
    money = result.amounts.money
    if split.source == "solved":
        level = _money(result, today, *split.price_level)
        rest = _money(result, today, *split.at_todays_matches)
    else:
        level, rest = (f"roughly {money(_two_digits(part.value))}" for part in split[:2])
    ratio = float(result.evaluation.matches.mean / today.matches.mean)
    change = f"{percent(round(abs(ratio - 1), 3))} {'fewer' if ratio < 1 else 'more'}"
    volume = f"{change} {matches}" if ratio < 2 else f"{figure(ratio, 2)} times the {matches}"
    return (
        f"A change of the price level, to {volume}, accounts for {level}, and rests wholly on the "
        f"elasticities. At today's number of {matches} the gain is {rest}"
        f"{' (an estimate from the curves)' * (split.source == 'estimated')}."
    )


def _two_digits(value: float) -> str:
    rounded = float(f"{value:.2g}")
    return figure(rounded, 2 if abs(rounded) < 10 else 6)


def model_profit(result: MarketResult, digits: int | None = None) -> Iterator[str]:
    """Where some leave, the figure that the bounds speak of."""
    run = result.evaluation
    if result.market.is_impatient and run.stable and run.match_rates.mean.any():
        share = percent(float(run.leaving_share.mean), float(run.leaving_share.error))
        yield (
            f"Of those admitted, {share} give up. The bounds need simpler books, which take back "
            "one fixed price for each of those, not the price that they were quoted. On those "
            f"books the policy's {result.market.objective} is "
            f"{result.amounts.estimate(*result.objective, digits)}."
        )


def headroom(result: MarketResult) -> Iterator[str]:
    """The certified bound and the sampled one, and the most that each leaves to gain."""
    bound, sampled, _, _ = result.bounds
    market = result.market
    amounts = result.amounts
    objective = result.objective
    is_best = _is_optimal(result, bound)
    which = "policy that meets the goals" if market.has_goals else "policy"
    verb = "earn" if market.objective == "profit" else "create"
    shown = amounts.estimate(bound) if is_best else amounts.at_most(bound)
    where = " on those books" * (market.is_impatient and bool(result.evaluation.matches.mean))
    proof = f"No {which} can {verb} more than {shown}{where} (certified)"
    if is_best:
        yield f"{proof}, so this one is optimal to the digits shown."
    elif not result.evaluation.matches.mean and bound <= _NOTHING * result.fluid_bound:
        yield f"{proof}, so closing it is best, to within that."
    elif objective.error and objective.value > bound and result.evaluation.meets_goals:
        yield f"{proof}. The simulated figure lies above that, by chance or from runs too short."
    else:
        yield f"{proof}{_left(result, bound)}."
    if market.reprice_every and not is_best:
        yield "The bound lets prices change at any moment, so holding them is part of any gap."
    if sampled:
        words = f"The sampled bound, an estimate and no proof, is {amounts.estimate(*sampled)}"
        if sum(sampled) < bound:
            yield f"{words}{_left(result, sum(sampled), 'with 95% confidence ')}."
        else:
            yield f"{words}, which adds nothing to the certified one."


def _is_optimal(result: MarketResult, bound: float) -> bool:
    """Whether the objective is exact, and meets the bound to the six digits that are printed."""
    value, error = result.objective
    run = result.evaluation
    tolerance = max(min(1e-5 * run.loss, 5e-7 * abs(value)), 1e-10 * abs(value))
    return run.stable and run.meets_goals and not error and bound - value <= tolerance


def _left(result: MarketResult, bound: float, confidence: str = "") -> str:
    value, error = result.objective
    low = value - error
    if not (result.evaluation.settled and result.evaluation.meets_goals and low <= bound):
        return ""
    if bound - low <= _LARGEST_SHARE_LEFT * low and (left := left_to_gain(bound, value, error)):
        return f", so {confidence}{left}"
    most = result.amounts.money(at_most(bound - low, 3))
    return f", so {confidence}at most {most} is left to gain"
