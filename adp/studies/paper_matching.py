"""Matching rules side by side: the erratum's experiment, and each rule beside the best matching."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

from adp.markets.fluid.solving import quick_fluid
from adp.markets.methods.baselines import fluid_policy, two_price_policy
from adp.markets.policies.rules.stepwise import MATCHINGS
from adp.markets.problem import optimum
from adp.models.display import Row
from adp.models.market.fluid_solution import FluidSolution
from adp.runtime.job import Job
from adp.studies import printed
from adp.studies.losses import Loss, measured, optimal_loss, scaled_fluids
from adp.studies.paper_links import bundled
from adp.studies.runner import Cell

#: Enough for the slopes, and the gaps between matching rules, to stand out from their intervals.
_ERRATUM_EVENTS_AT_UNIT_SCALE = 2e6
_MATCHING_EVENTS = 20_000_000
# The erratum's queues are unbounded, and the best matching needs a finite box.
_ERRATUM_SCALE = 10
_ERRATUM_BUFFER = 10


@dataclass(frozen=True, kw_only=True)
class MatchedLoss(Loss):
    """The loss of one matching rule, the `series`, at the fluid prices and this buffer."""

    market: str
    buffer: int

    @property
    def label(self) -> str:
        return f"{self.series} matching on {self.market}"


def erratum_cells(job: Job) -> list[Cell[Loss]]:
    """Two-price with the erratum's own threshold and cut, under Algorithms 1 and 2."""
    fluids = scaled_fluids(bundled("erratum"), list(printed.MAX_WEIGHT_LOSSES), job)
    return [
        Cell(Loss(series=matching, eta=eta), partial(_two_price, fluid))
        for matching in ("max-weight", "modified")
        for eta, fluid in reversed(fluids.items())
    ]


def erratum_rows(losses: Sequence[Loss]) -> Iterator[Row]:
    """Each loss beside the printed one. They agree when their intervals overlap."""
    for record in losses:
        theirs = error = agrees = None
        if record.series == "max-weight":
            theirs, error = printed.MAX_WEIGHT_LOSSES[round(record.eta)]
            if record.loss is not None:
                overlap = abs(record.loss - theirs) <= error + (record.loss_error or 0.0)
                agrees = "yes" if overlap else "no"
        yield record.row() | {"printed": theirs, "printed_error": error, "agrees": agrees}


def matching_cells(job: Job) -> list[Cell[MatchedLoss]]:
    """The paper's 7.1: prices stay at the fluid policy's, and only the matching differs."""
    markets = {
        ("three-regions", 1): bundled("three-regions"),
        ("erratum", _ERRATUM_SCALE): bundled("erratum").changed(queue_cap=_ERRATUM_BUFFER),
    }
    cells = []
    for (name, eta), market in markets.items():
        fluid = quick_fluid(market.scaled(eta), job.solver)
        buffer = market.queue_cap or 0
        for rule in ("optimal", *MATCHINGS):
            blank = MatchedLoss(series=rule, eta=eta, market=name, buffer=buffer)
            cells.append(Cell(blank, partial(_best if rule == "optimal" else _ruled, fluid)))
    return cells


def matching_rows(losses: Sequence[MatchedLoss]) -> Iterator[Row]:
    """Each rule's loss, and its `excess` as a share of the optimal matching's loss."""
    least = {record.market: record.loss for record in losses if record.series == "optimal"}
    for record in losses:
        best = least[record.market]
        excess = None
        error = None
        if best and record.loss is not None:
            excess = record.loss / best - 1
            error = (record.loss_error or 0.0) / best
        head = {"market": record.market, "buffer": record.buffer}
        yield head | record.row() | {"excess": excess, "excess_error": error}


def _two_price(fluid: FluidSolution, blank: Loss, job: Job) -> Loss:
    cut = blank.eta ** (2 / 3) / len(fluid.market.servers) ** (1 / 3)
    policy = two_price_policy(fluid, job, 0, cut, blank.series)
    # Algorithm 2 splits this network into two links, which are solved exactly.
    events = round(_ERRATUM_EVENTS_AT_UNIT_SCALE * blank.eta**0.5)
    return measured(policy, blank, job, events if blank.series == "max-weight" else None)


def _ruled(fluid: FluidSolution, blank: MatchedLoss, job: Job) -> MatchedLoss:
    policy = fluid_policy(fluid, job, blank.buffer, blank.series)
    is_exact = all(part.rule.is_enumerable for part in policy.parts)
    return measured(policy, blank, job, None if is_exact else _MATCHING_EVENTS)


def _best(fluid: FluidSolution, blank: MatchedLoss, job: Job) -> MatchedLoss:
    return optimal_loss(optimum(fluid, job, fluid_prices=True), blank)
