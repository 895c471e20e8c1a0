"""The paper's section 8: one link, solved exactly and with a polynomial bias.

Its "linear approximation" is a linear increment of the bias, which is degree 2 in
z = customers − servers waiting. Its "quadratic" one is degree 3.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from adp.examples import example_file
from adp.markets.fluid.solving import quick_fluid
from adp.markets.loading import load_market
from adp.markets.methods.boxed import BoxedBasis
from adp.markets.methods.request import MarketRequest
from adp.markets.policies.policy import Part, Policy
from adp.markets.problem import optimum
from adp.models.arrays import Floats, Ints
from adp.models.bases.boxed import plain_coefficients
from adp.models.display import Row
from adp.models.dynamics.states import all_states
from adp.models.market.market import Market
from adp.runtime.job import Job
from adp.runtime.status import status_warnings, worst_status
from adp.studies import printed
from adp.studies.runner import Cell, Record

#: The paper puts no ceiling on rates. Under power demand the polynomial bound depends on it.
POWER_MAX_RATE = 10_000.0


@dataclass(frozen=True, kw_only=True)
class SolvedLink(Record):
    """`figures` are a row of Table 1 or 2. The lists run over `imbalances`, the values of z.

    `prices` holds a (server, customer) pair for each z, by policy.
    """

    market: str
    holding_cost: float
    figures: Mapping[str, float] = field(default_factory=dict)
    optimum_at_most: float | None = None
    imbalances: Sequence[int] = ()
    probabilities: Sequence[float] = ()
    prices: Mapping[str, Sequence[Sequence[float | None]]] = field(default_factory=dict)

    @property
    def label(self) -> str:
        return f"{self.market} at s = {self.holding_cost:g}"


def bundled(name: str) -> Market:
    """An example, even where the working folder has a file of its name."""
    return load_market(example_file(name) or name)


def link_cells() -> list[Cell[SolvedLink]]:
    """A cell for each row of Tables 1 and 2."""
    power = bundled("link-power")
    curves = [replace(kind.curve, max_rate=POWER_MAX_RATE) for kind in power.types]  # type: ignore[type-var]
    types = [replace(kind, curve=curve) for kind, curve in zip(power.types, curves, strict=True)]
    markets = {"link-power": power.with_types(types), "link-linear": bundled("link-linear")}
    return [
        Cell(SolvedLink(market=name, holding_cost=cost), partial(_solved, market))
        for name, market in markets.items()
        for cost in printed.TABLES[name]
    ]


def table_rows(links: Sequence[SolvedLink], market: str) -> Iterator[Row]:
    """Each printed figure of one table beside the computed one, with the cause if they differ."""
    for link in (link for link in links if link.market == market):
        row = printed.TABLES[market][link.holding_cost]
        for column, theirs in zip(printed.COLUMNS, row, strict=True):
            ours = link.figures.get(column)
            agrees = None if ours is None else abs(ours - theirs) <= printed.COLUMNS[column]
            yield {
                "holding_cost": link.holding_cost,
                "quantity": column,
                "printed": theirs,
                "computed": ours,
                "agrees": {True: "yes", False: "no", None: None}[agrees],
                "cause": _cause(link, column, theirs) if agrees is False else None,
            }


def price_rows(link: SolvedLink, policies: Sequence[str]) -> Iterator[Row]:
    """Both prices of these policies at each z. A closed type has none."""
    for policy in policies if link.prices else ():
        for z, (server, customer) in zip(link.imbalances, link.prices[policy], strict=True):
            head = {"holding_cost": link.holding_cost, "policy": policy, "z": z}
            yield head | {"server_price": server, "customer_price": customer}


def _cause(link: SolvedLink, column: str, theirs: float) -> str:
    unit = printed.COLUMNS[column]
    ours = link.figures
    if column == "optimum" and theirs - unit > (link.optimum_at_most or np.inf):
        return "above the optimum"
    if column == "exact_intercept" and abs(ours[column] + ours["exact_slope"] - theirs) <= unit:
        return "one step"
    return printed.KNOWN_CAUSES.get((link.market, link.holding_cost, column), "unexplained")


def _solved(market: Market, blank: SolvedLink, job: Job) -> SolvedLink:
    fluid = quick_fluid(market.changed(holding_cost=blank.holding_cost), job.solver)
    best = optimum(fluid, job)
    queues = all_states(market, best.queue_cap).queues.astype(np.int64)
    z = queues[:, 1] - queues[:, 0]
    prices = {"optimal": best.policy.prices(queues), "fluid": np.tile(fluid.prices, (len(z), 1))}
    boxes = {degree: BoxedBasis(fluid, MarketRequest.of(degree=degree)) for degree in (2, 3)}
    runs = {degree: box.solve("link", False, job) for degree, box in boxes.items()}
    for degree, run in runs.items():
        part = Part(fluid.trading, boxes[degree].greedy(run.weights))
        prices[f"degree {degree}"] = Policy(fluid, (part,), "polynomial").prices(queues)
    status = worst_status([best.status, *(run.status for run in runs.values())])
    if status != "converged":
        return replace(blank, status=status, warnings=status_warnings(status))
    linear, square = plain_coefficients(boxes[2].basis, runs[2].weights)[0]
    approximate = _increment_line(z, linear * z + square * z**2)
    exact = _increment_line(z, best.runs[0].values + fluid.duals[1] * z)
    figures = (*approximate, runs[2].bound, *exact, best.profit)
    [shares] = best.distributions
    visited = shares.queues[:, 1] - shares.queues[:, 0]
    return replace(
        blank,
        figures=dict(zip(printed.COLUMNS, figures, strict=True)),
        optimum_at_most=best.upper_bound,
        imbalances=z.tolist(),
        probabilities=np.bincount(visited - z[0], shares.probabilities, len(z)).tolist(),
        prices={policy: table.tolist() for policy, table in prices.items()},
    )


def _increment_line(z: Ints, bias: Floats) -> tuple[float, float]:
    """c0 and c1 of h(z) − h(z − 1) ≈ c0 + c1·z, by least squares over every state."""
    slope, intercept = np.polyfit(z[1:], np.diff(bias), 1)
    return float(intercept), float(slope)
