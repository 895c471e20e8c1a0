"""The report of `solve` and `exact`: the money, what to do about it, then the evidence."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from adp.markets.report.behaviour import price_chart, queue_chart
from adp.markets.report.colours import type_colours
from adp.markets.report.ladder import ladder, profit_title
from adp.markets.report.money import money_sum, money_table
from adp.markets.report.network import network_chart
from adp.markets.report.outcome import ALTERNATIVES, Outcome
from adp.markets.report.types import limit_table, type_table
from adp.report.ladder import Mark, convergence_chart, profit_chart
from adp.report.page import Chart, Section, Text, render_page


def solution_page(
    outcome: Outcome, verdict: Sequence[str], warnings: Sequence[str], own: Sequence[Section] = ()
) -> str:
    """The page's HTML. `own` sections follow the table of types."""
    policy, run, market = outcome.policy, outcome.evaluation, outcome.market
    colours = type_colours(policy.fluid)
    is_trading = bool(policy.parts) and run.stable
    sections: list[Section] = []
    if is_trading:
        sections += [*money_table(outcome), type_table(market, run, colours)]
        if market.has_price_limits:
            sections.append(limit_table(market, outcome.limit_costs, run, colours))
        sections += own if market.schedule else [*own, price_chart(policy, run, colours)]
        sections += [queue_chart(run), _bounds(outcome)]
    sections.append(network_chart(policy.fluid, run.flows.mean, colours))
    if is_trading and outcome.convergence:
        sections += convergence_chart(outcome.convergence, run.loss, profit_title(market))
    sections.append(Text("What the figures assume", "\n\n".join(_assumptions(outcome))))
    lead = money_sum(market, run) if is_trading else None
    return render_page(market.name, "\n\n".join(verdict), sections, lead=lead, warnings=warnings)


def _bounds(outcome: Outcome) -> Chart:
    others = [
        Mark(ALTERNATIVES[key].name, run.profit, run.profit_error)
        for key, run in outcome.rivals.items()
        if key != "today"  # Often so far off that the rest would fall on one spot.
    ]
    others.sort(key=lambda mark: mark.value)
    caption = (
        "The fluid value is what the market would earn if arrivals were not random. The certified "
        "bound is proved: no policy earns more, though none need earn as much."
    )
    if outcome.sampled:
        caption += (
            " The sampled bound is an estimate with a 95% interval, from simulated arrivals "
            "matched with hindsight. It is no proof."
        )
    axis = profit_title(outcome.market)
    return profit_chart([*others, *ladder(outcome)], axis, f"{caption} {outcome.scope}".strip())


def _assumptions(outcome: Outcome) -> Iterator[str]:
    market = outcome.market
    yield (
        "All figures are long-run averages in a model of the market, and none was observed. A "
        "figure with ± was simulated, and the ± is a 95% interval for the noise of simulation "
        "alone. Neither it nor any bound allows for error in the curves."
    )
    volumes = "volumes follow the schedule" if market.schedule else "volumes never change"
    leaving = (
        "A waiting unit leaves after a random time whose mean is its patience. A customer who "
        "leaves is refunded, and a server is not paid. The cash figures undo each one's own "
        "price, with each type served first come, first served. The model undoes the type's "
        "static price, so it keeps any surge that the leaver was quoted."
        if market.is_impatient
        else "Nobody leaves a queue unmatched."
    )
    yield (
        f"Arrivals are random and respond to the posted price as the curves say, {volumes}, and "
        f"no rate exceeds its type's max_rate. {leaving}"
    )
