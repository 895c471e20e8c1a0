"""Losses against the scale η, and the power laws fitted to them."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, TypeVar

import numpy as np
from scipy.special import stdtrit

from adp.errors import InputError
from adp.markets.fluid.solving import quick_fluid
from adp.markets.policies.policy import Policy
from adp.markets.results.optimum import ExactResult
from adp.markets.simulator.evaluation import evaluate
from adp.models.figures import figure
from adp.models.market.fluid_solution import FluidSolution
from adp.models.market.market import Market
from adp.report.study import slope_text
from adp.runtime.job import Job
from adp.runtime.status import status_warnings
from adp.studies.runner import CUT_SHORT, Record

_MOST_VALUES = 100


@dataclass(frozen=True, kw_only=True)
class Loss(Record):
    """The fluid value less one policy's profit at one scale, with its 95% half-width."""

    series: str
    eta: float
    loss: float | None = None
    loss_error: float | None = None

    @property
    def label(self) -> str:
        return f"{self.series} at η = {figure(self.eta)}"

    @property
    def is_finished(self) -> bool:
        """Whether there is a loss, and no limit cut its cell short."""
        return self.loss is not None and self.status not in CUT_SHORT

    def row(self) -> dict[str, Any]:
        """The record as a row of a table."""
        names = ("series", "eta", "loss", "loss_error", "status")
        return {name: getattr(self, name) for name in names}


L = TypeVar("L", bound=Loss)


@dataclass(frozen=True)
class Slope:
    """Loss grows as η to the power `value`. `error` is a 95% half-width."""

    value: float
    error: float

    def __str__(self) -> str:
        return slope_text(self.value, self.error)


def measured(policy: Policy, blank: L, job: Job, events: int | None = None) -> L:
    """The record of a policy's loss. An unstable policy has none."""
    found = evaluate(policy, job, events)
    status = "converged" if found.status == "ok" else found.status
    record = replace(blank, status=status, warnings=found.warnings)
    if not found.stable:
        return record
    return replace(record, loss=found.loss, loss_error=found.profit_error)


def optimal_loss(best: ExactResult, blank: L) -> L:
    """The record of an optimum. One that did not converge is no optimum, and has no loss."""
    if best.status != "converged":
        return replace(blank, status=best.status, warnings=status_warnings(best.status))
    return replace(blank, loss=best.evaluation.loss, loss_error=0.0)


def slope_row(fit: Slope | None) -> dict[str, float | None]:
    """A slope as two columns of a table."""
    return {"slope": fit.value if fit else None, "slope_error": fit.error if fit else None}


def by_series(losses: Iterable[L]) -> dict[str, list[L]]:
    """The records of each series, in the order given."""
    series: dict[str, list[L]] = {}
    for record in losses:
        series.setdefault(record.series, []).append(record)
    return series


def fitted_slope(losses: Iterable[Loss]) -> Slope | None:
    """Least squares of log loss on log η, over the finished cells; None with fewer than two.

    The interval is the wider of two: Student's, from the scatter about the line, and the one that
    the simulations' own intervals give. Two points have no scatter.
    """
    points = [
        (math.log(record.eta), math.log(record.loss), (record.loss_error or 0.0) / record.loss)
        for record in losses
        if record.is_finished and record.loss and record.loss > 0
    ]
    if len(points) < 2:
        return None
    x, y, noise = np.transpose(points)
    x = x - x.mean()
    y = y - y.mean()
    weights = x / (x @ x)
    spare = len(points) - 2
    slope = float(weights @ y)
    scatter = math.sqrt(((y - slope * x) ** 2).sum() / spare / (x @ x)) if spare else 0.0
    student = stdtrit(spare, 0.975) * scatter if spare else 0.0
    return Slope(slope, float(max(student, np.linalg.norm(weights * noise))))


def checked_numbers(name: str, values: Any, least: float, most: float) -> list[float]:
    """The distinct values of one axis of a study, ascending."""
    given = list(values) if isinstance(values, Iterable) and not isinstance(values, str) else []
    if not 1 <= len(given) <= _MOST_VALUES:
        raise InputError(f"{name}: give a list of 1 to {_MOST_VALUES} numbers.")
    for value in given:
        if not (isinstance(value, Real) and least <= float(value) <= most):
            raise InputError(f"{name}: {value} is not a number from {least:g} to {most:g}.")
    return sorted(set(map(float, given)))


def checked_etas(etas: Sequence[float]) -> list[float]:
    """The scales of a study, ascending."""
    distinct = checked_numbers("etas", etas, 1e-9, 1e12)
    if len(distinct) < 2:
        raise InputError("etas: a slope needs two different scales or more, such as 10,100,1000.")
    return distinct


def uncapped(market: Market) -> Market:
    """The market without its cap. Queues lengthen with η, so a fixed cap would set the loss."""
    if market.schedule:
        raise InputError(
            f"{market.place or market.name}: a study of scale needs volumes that do not change, "
            "and this market has periods. Leave out its cycle and periods."
        )
    if market.has_goals:
        raise InputError(
            f"{market.place or market.name}: a study of scale does not steer its policies to "
            "goals. Leave out min_matches, max_wait and min_rate."
        )
    if not (costs := market.holding_costs + market.leaving_rates).all():
        free = market.labels[int(costs.argmin())]
        raise InputError(
            f'{market.place or market.name}: waiting costs nothing for "{free}", and a study of '
            "scale lifts the queue cap. Give a positive holding cost, as with --holding-cost."
        )
    return market.changed(queue_cap=None)


def scaled_fluids(market: Market, etas: Sequence[float], job: Job) -> dict[float, FluidSolution]:
    """The fluid solution at each scale."""
    fluids = {eta: quick_fluid(market.scaled(eta), job.solver) for eta in etas}
    if not fluids[etas[0]].components:
        raise InputError(
            f"{market.place or market.name}: no trade pays, so nothing is lost at any scale. "
            "Check the curves and the match costs with `adp fluid`."
        )
    return fluids
