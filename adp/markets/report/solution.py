"""A market's report: today and the policy, the verdict, what to post, and then the evidence."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from adp.markets.report.behaviour import price_card, price_chart, queue_chart
from adp.markets.report.colours import type_colours
from adp.markets.report.ladder import BOUNDS_TOPIC, ladder_chart, rounds_chart
from adp.markets.report.money import money_sum, opening_table, rivals_table
from adp.markets.report.network import network_chart
from adp.markets.report.types import limit_table, region_table, type_table
from adp.markets.report.words import has_floor_or_cap
from adp.markets.results.service import goal_words
from adp.markets.results.today import todays_rates
from adp.models.arrays import Floats
from adp.models.figures import figure, percent
from adp.models.market.market import CUSTOMER, SERVER, Market
from adp.report.amounts import Amounts
from adp.report.page import Section, Table, Text, render_page

if TYPE_CHECKING:
    from adp.markets.results.common import MarketResult

#: More goals than this get a table, since the verdict names only a few.
_MOST_GOALS_UNLISTED = 2


def solution_page(result: MarketResult) -> str:
    """The page's HTML."""
    market = result.market
    run = result.evaluation
    colours = type_colours(result.policy.fluid)
    is_trading = bool(result.policy.parts) and run.stable
    topics = {title: "\n\n".join(lines) for title, lines in result.topics().items() if lines}
    if result.today is None:  # The verdict is then short enough to hold them all.
        topics = {"": "\n\n".join(topics.values())}
    verdict = topics.pop("")
    proof = [Text(BOUNDS_TOPIC, topics.pop(BOUNDS_TOPIC))] if BOUNDS_TOPIC in topics else []
    sections: list[Section] = [Text(title, text) for title, text in topics.items()]
    assumptions = Text("What the figures assume", "\n\n".join(_assumptions(market)))
    # Whoever compares a plan with a log must see what that rests on before the details.
    if market.observed:
        sections.insert(0, assumptions)
    if is_trading:
        sections += [*rivals_table(result), *_goal_table(result), *region_table(result, colours)]
        sections.append(type_table(market, run, colours))
        sections += price_card(result.policy, run, colours)
        if has_floor_or_cap(market):
            sections.append(limit_table(market, result.limit_costs, run, colours))
        sections += result.sections()
        if not market.schedule:
            sections.append(price_chart(result.policy, run, colours))
        sections.append(queue_chart(run))
    sections += [*proof, ladder_chart(result)] if is_trading else proof
    sections.append(network_chart(result.policy.fluid, run.flows.mean, colours))
    sections += rounds_chart(result) if is_trading else []
    sections += [] if market.observed else [assumptions]
    lead = opening_table(result) or (money_sum(market, run) if is_trading else None)
    title = f"Pricing plan: {market.name}" if market.observed else market.name
    return render_page(title, verdict, sections, lead=lead, warnings=result.warnings)


def _goal_table(result: MarketResult) -> list[Table]:
    if len(result.goals) <= _MOST_GOALS_UNLISTED:
        return []
    rows = [(*goal_words(result, goal), "yes" if goal.met else "no") for goal in result.goals]
    return [Table("The goals", ["Goal", "Achieved", "Price", "Met"], rows)]


def _assumptions(market: Market) -> Iterator[str]:
    but = " but the log's" * bool(market.observed)
    yield (
        f"All figures{but} are long-run averages in a model of the market, and were not observed. "
        "A ± is a 95% interval for the noise of simulation alone. Neither it nor any bound allows "
        "for error in the inputs."
    )
    if market.has_goals:
        yield (
            "A goal's price is the rate at which profit falls as the goal is tightened a little. "
            "It comes from a search, and is approximate."
        )
    if inputs := list(_inputs(market)):
        yield (
            f"These inputs were given: {'; '.join(inputs)}. The command “adp scenarios” shows how "
            "the answer moves with them, and what this policy loses if they are wrong."
        )
    volumes = "volumes follow the schedule" if market.schedule else "volumes never change"
    yield f"Arrivals are random and answer the posted price at once, as the curves say; {volumes}."
    if market.is_impatient:
        yield (
            "Whoever waits gives up after a random time whose mean is their patience. Such a "
            "customer pays nothing, and such a server is not paid. Each type is served first come, "
            "first served."
        )


def _inputs(market: Market) -> Iterator[str]:
    """The guesses behind a market whose curves were drawn through today's prices."""
    amounts = Amounts.of(market)
    points = [kind.curve.today for kind in market.types]
    if not all(points):
        return
    elasticities = np.abs([point.elasticity for point in points if point])
    yield f"1% more fare loses {_span(elasticities[market.sides == CUSTOMER])}% of customers"
    yield f"1% more pay brings {_span(elasticities[market.sides == SERVER])}% more servers"
    yield f"waiting costs {amounts.flow(_span(market.holding_costs))} for each who waits"
    if market.observed and market.is_impatient:
        served = market.observed.matches / todays_rates(market)[market.sides == CUSTOMER].sum()
        yield f"{percent(round(served, 3))} of the customers who come today are served"
    for side, who in ((CUSTOMER, "customers"), (SERVER, "servers")):
        rates = market.leaving_rates[(market.sides == side) & (market.leaving_rates > 0)]
        if len(rates):
            ends = dict.fromkeys(amounts.duration(1 / rate) for rate in (rates.max(), rates.min()))
            yield f"{who} give up after {' to '.join(ends)} on average"


def _span(values: Floats) -> str:
    return " to ".join(dict.fromkeys(figure(end, 4) for end in (values.min(), values.max())))
