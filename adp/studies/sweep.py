"""The policy family (12, 13): one member, or a sweep over its exponents."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, Unpack

from adp.files.stored.document import digest
from adp.files.stored.market import market_data
from adp.markets.fluid.solving import quick_fluid
from adp.markets.opening import MarketLike, open_market
from adp.markets.policies.family import Family
from adp.markets.policies.policy import Policy
from adp.models.display import Row
from adp.models.market.market import Market
from adp.report.scaling import sweep_page
from adp.runtime import clock
from adp.runtime.job import Job
from adp.runtime.settings import RESUMING, RUN, WORKERS, Settings, open_run, takes
from adp.studies.losses import (
    Loss,
    Slope,
    checked_etas,
    checked_numbers,
    fitted_slope,
    measured,
    scaled_fluids,
    slope_row,
    uncapped,
)
from adp.studies.runner import Cell, run_cells
from adp.studies.study import Study


@dataclass(frozen=True, kw_only=True)
class SweptLoss(Loss):
    """The loss of the member with these exponents."""

    alpha: float
    beta: float

    def row(self) -> dict[str, Any]:
        return {"alpha": self.alpha, "beta": self.beta} | super().row()


@dataclass(frozen=True, eq=False, repr=False)
class SweepResult(Study):
    """Each member's loss at each η, and the slope of log loss against log η."""

    market: Market
    cells: Sequence[SweptLoss]

    @property
    def records(self) -> Sequence[SweptLoss]:
        return self.cells

    @cached_property
    def fits(self) -> dict[tuple[float, float], Slope | None]:
        """The slope of each (α, β) with its interval; None where fewer than two scales gave one."""
        members = itertools.groupby(self.cells, lambda cell: (cell.alpha, cell.beta))
        return {exponents: fitted_slope(cells) for exponents, cells in members}

    @property
    def slopes(self) -> dict[tuple[float, float], float | None]:
        """The exponent of η in the loss of each (α, β)."""
        return {exponents: fit.value if fit else None for exponents, fit in self.fits.items()}

    @property
    def tables(self) -> Mapping[str, Sequence[Row]]:
        slopes = [{"alpha": a, "beta": b, **slope_row(fit)} for (a, b), fit in self.fits.items()]
        return {"losses": [cell.row() for cell in self.cells], "slopes": slopes}

    @property
    def summary(self) -> str:
        fitted = [(fit, exponents) for exponents, fit in self.fits.items() if fit]
        if not fitted:
            return "Too few cells gave a loss to fit a slope."
        fit, (alpha, beta) = min(fitted, key=lambda pair: pair[0].value)
        return (
            f"The loss grows most slowly at α = {alpha:.3g} and β = {beta:.3g}, with slope {fit}. "
            "Under its conditions, Theorem 3 allows no slope below 1/3 in the limit."
        )

    def page(self) -> str:
        return sweep_page(self.summary, self.to_json())

    def to_json(self) -> dict[str, Any]:
        rows = {"rows": self.tables["losses"], "slopes": self.tables["slopes"]}
        return super().to_json() | {"market": self.market.name} | rows


def family_policy(
    market: MarketLike, family: Family, *, eta: float, alpha: float, beta: float
) -> Policy:
    """One member of a family of policies.

    Args:
        market: A `Market`, the path of a market file, or the name of a bundled example.
        family: The shapes of the changes in rate.
        eta: The factor η on all of the market's rates.
        alpha: Queues are measured in units of η^α.
        beta: Rates change in units of η^β.

    Returns:
        An ordinary `Policy` for `market.scaled(eta)`, to simulate or to save.

    Example:
        >>> import adp
        >>> family = adp.Family(lambda q: -min(q, 1), lambda q: -min(q, 1))
        >>> policy = adp.family_policy("link-linear", family, eta=100, alpha=0, beta=0.5)
        >>> policy.rates([0, 3]).round().tolist()
        [125.0, 115.0]
    """
    return family.member(quick_fluid(open_market(market, {"scale": eta})), eta, alpha, beta)


@takes("holding_cost", *WORKERS, *RESUMING, *RUN)
def sweep(
    market: MarketLike,
    family: Family,
    *,
    alphas: Sequence[float],
    betas: Sequence[float],
    etas: Sequence[float],
    **settings: Unpack[Settings],
) -> SweepResult:
    """Fit a power law in η to the loss of each pair of exponents, with the queue cap lifted.

    Args:
        market: A `Market`, the path of a market file, or the name of a bundled example.
        family: The shapes of the changes in rate.
        alphas: Exponents from 0 to 1. Queues are measured in units of η^α.
        betas: Exponents from 0 to 1. Rates change in units of η^β.
        etas: The factors η on all of the market's rates.

    Returns:
        A `SweepResult` with each member's loss at each η, and the `slopes` by (α, β).

    Example:
        >>> import adp
        >>> family = adp.Family(lambda q: -min(q, 1), lambda q: -min(q, 1))
        >>> result = adp.sweep("link-linear", family, alphas=[0], betas=[0.5], etas=[10, 100])
        >>> list(result.slopes)
        [(0.0, 0.5)]
    """
    axes = checked_numbers("alphas", alphas, 0, 1), checked_numbers("betas", betas, 0, 1)
    checked = checked_etas(etas)
    market = uncapped(open_market(market, settings))
    with open_run(settings, "sweep", market_data(market)) as job:
        return sweeping(market, family, *axes, checked, job)


def sweeping(
    market: Market,
    family: Family,
    alphas: Sequence[float],
    betas: Sequence[float],
    etas: Sequence[float],
    job: Job,
) -> SweepResult:
    """`sweep` within a job, for a market that has no cap."""
    started = clock.now()
    fluids = scaled_fluids(market, etas, job)
    cells = []
    for alpha, beta, eta in itertools.product(alphas, betas, etas):
        # The user's functions are called here alone. Their table travels, and names the cell.
        policy = family.member(fluids[eta], eta, alpha, beta)
        blank = SweptLoss(
            series=f"α = {alpha:.3g}, β = {beta:.3g}", eta=eta, alpha=alpha, beta=beta
        )
        cells.append(Cell(blank, partial(measured, policy), digest(policy.text())))
    return SweepResult(market, run_cells(cells, job), seconds=clock.now() - started)
