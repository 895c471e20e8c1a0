"""A market's policy beside the bounds on it."""

from __future__ import annotations

from adp.markets.report.outcome import Outcome
from adp.models.figures import at_most, figure
from adp.models.market.market import Market
from adp.report.amounts import Amounts
from adp.report.ladder import Mark


def ladder(outcome: Outcome) -> list[Mark]:
    """The policy, the sampled bound if there is one, the certified bound and the fluid value."""
    run, bound, fluid = outcome.evaluation, outcome.upper_bound, outcome.fluid_bound
    digits = Amounts.of(outcome.market).digits(bound)
    # A bound that the policy meets to the digits shown should read the same.
    rounded = figure if figure(bound, digits) == figure(run.profit, digits) else at_most
    return [
        Mark("this policy", run.profit, run.profit_error),
        *([Mark("sampled bound", *outcome.sampled, True)] if outcome.sampled else []),
        Mark("certified bound", bound, 0.0, True, rounded(bound, digits)),
        Mark("fluid value", fluid, 0.0, True, rounded(fluid, digits)),
    ]


def profit_title(market: Market) -> str:
    """The title of that scale."""
    return Amounts.of(market).flow_title("The model's profit" if market.is_impatient else "Profit")
