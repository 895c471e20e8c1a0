"""A market's policy beside the bounds on it."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

from adp.markets.report.outcome import ALTERNATIVES
from adp.models.figures import at_most, figure
from adp.report.ladder import Convergence, Mark, convergence_chart, profit_chart, profit_lines
from adp.report.page import Chart

if TYPE_CHECKING:
    from adp.markets.results.common import MarketResult
    from adp.markets.results.gain import Amount

#: The heading of the sentences that a page shows beside the chart of the bounds.
BOUNDS_TOPIC = "How far from the best possible?"


class Bounds(NamedTuple):
    """`scope` says, as a sentence, which policies the bounds cover if that is not all of them."""

    certified: float
    sampled: Amount | None = None
    convergence: Convergence | None = None
    scope: str = ""


def ladder_lines(result: MarketResult) -> list[str]:
    """The policy and the bounds on one scale for a terminal, unless the sentences say it all."""
    has_gap = result.bounds.sampled or result.objective.error
    if result.market.observed or not (result.evaluation.settled and has_gap):
        return []
    return [f"{_title(result)}:", *profit_lines(_marks(result))]


def ladder_chart(result: MarketResult) -> Chart:
    """The same for the page, with the usual policies that meet the goals."""
    others = [
        Mark(ALTERNATIVES[key].name, float(run.objective.mean), float(run.objective.error))
        for key, run in result.rivals.items()
        # Where some leave, this scale would give each a second profit beside that in its table.
        if run.meets_goals and not result.market.is_impatient
    ]
    others.sort(key=lambda mark: mark.value)
    caption = (
        "The fluid value is what the market would earn if arrivals were not random. The certified "
        "bound is proved: no policy earns more, though none need earn as much."
    )
    if result.bounds.sampled:
        caption += (
            " The sampled bound is an estimate with a 95% interval, from simulated arrivals "
            "matched with hindsight. It is no proof."
        )
    caption = f"{caption} {result.bounds.scope}".strip()
    return profit_chart([*others, *_marks(result)], _title(result), caption)


def rounds_chart(result: MarketResult) -> list[Chart]:
    """How the bound converged. With goals, the rounds are of a market with other costs."""
    rounds = result.bounds.convergence
    if rounds is None or result.policy.market.has_shadows:
        return []
    return convergence_chart(rounds, result.evaluation.loss, _title(result))


def _marks(result: MarketResult) -> list[Mark]:
    bound, sampled, _, _ = result.bounds
    fluid = result.fluid_bound
    digits = result.amounts.digits(bound)
    # A bound that the policy meets to the digits shown should read the same.
    rounded = figure if figure(bound, digits) == figure(result.objective.value, digits) else at_most
    return [
        Mark("this policy", *result.objective),
        *([Mark("sampled bound", *sampled, True)] if sampled else []),
        Mark("certified bound", bound, 0.0, True, rounded(bound, digits)),
        Mark("fluid value", fluid, 0.0, True, rounded(fluid, digits)),
    ]


def _title(result: MarketResult) -> str:
    market = result.market
    name = market.objective.capitalize() + ", on the bounds' books" * market.is_impatient
    return result.amounts.flow_title(name)
