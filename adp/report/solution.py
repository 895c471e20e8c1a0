"""The report of `solve` and `exact`: the verdict, then the evidence."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from adp.api.exact_result import ExactResult
from adp.api.solve_result import SolveResult
from adp.api.verdict import BASELINE_NAMES
from adp.models.market.market import SIDE_NAMES
from adp.policies.policy import Policy
from adp.report.behaviour import price_chart, queue_chart
from adp.report.network import network_chart
from adp.report.page import COLOURS, Chart, Section, Shown, Table, Text, render_page
from adp.runtime.figures import figure, interval
from adp.runtime.progress import Step
from adp.simulation.evaluation import Evaluation

_ASSUMPTIONS = (
    "Profit is the long-run average of fares, less pay, match costs and the cost of waiting. "
    "A figure with ± was simulated, and the ± is a 95% interval. The fluid value is what the "
    "market would earn if arrivals were not random.\n\n"
    "The certified bound covers every stable policy in this model: the curves are as given and "
    "never change, no rate exceeds its type's max_rate, and nobody leaves a queue unmatched."
)


def solution_page(result: SolveResult | ExactResult) -> str:
    """The page's HTML."""
    policy, evaluation = result.policy, result.evaluation
    verdict = "\n\n".join([*result.summary.splitlines(), *result.warnings])
    sections: list[Section] = []
    if policy.parts:
        sections += [price_chart(policy), queue_chart(evaluation)]
        sections += [*_convergence_chart(result), _profit_chart(result)]
    sections += [network_chart(policy.fluid, evaluation.flows.mean), _types(policy, evaluation)]
    if isinstance(result, SolveResult) and result.price_formulas:
        lines = [f"{label}: {price}" for label, price in result.price_formulas.items()]
        heading = "Prices in closed form, with z = customers − servers waiting"
        sections.append(Text(heading, "\n".join(lines), verbatim=True))
    return render_page(
        result.market.name, verdict, [*sections, Text("How to read this", _ASSUMPTIONS)]
    )


def _convergence_chart(result: SolveResult | ExactResult) -> list[Chart]:
    """The run that gave the bound, on the piece of the market with the most at stake."""
    history: Sequence[Step]
    if isinstance(result, ExactResult):
        history = max(result.runs, key=lambda run: run.upper).history
        whole, is_lp = len(result.runs) == 1, result.method == "lp"
    else:
        piece = max(result.findings.pieces, key=lambda piece: piece.fluid.value)
        attempt = piece.tightest(result.market.queue_cap)
        history, is_lp = attempt.history, attempt.method != "tabular"
        whole = len(result.findings.pieces) == 1
    if not history:
        return []
    rounds, below, above = np.array([(s.number, s.master_value, s.bound) for s in history]).T
    lower = "master LP's value" if is_lp else "earned by the policy so far"
    data = [
        {"type": "scatter", "x": rounds.tolist(), "y": values.tolist(), "name": name}
        for name, values in (("certified bound", above), (lower, below))
        if np.isfinite(values).any()
    ]
    # The first rounds of an LP are far off, and would flatten the rest.
    reach = 1.2 * max(result.evaluation.loss, 1e-9 * abs(below[-1]))
    layout = {
        "xaxis": {"title": {"text": "round"}, **({"dtick": 1} if len(rounds) < 12 else {})},
        "yaxis": {"title": {"text": "profit"}, "range": [below[-1] - reach, below[-1] + reach]},
        "showlegend": True,
        "height": 360,
    }
    caption = (
        "A certified bound holds after every round. The work ends when the value from below meets "
        f"it.{'' if whole else ' This is the largest connected part of the market.'}"
    )
    return [Chart("How the bound converged", {"data": data, "layout": layout}, caption)]


def _profit_chart(result: SolveResult | ExactResult) -> Chart:
    others: dict[str, Evaluation] = {}
    if isinstance(result, SolveResult):
        others = {f"tuned {BASELINE_NAMES[k]}": b.evaluation for k, b in result.compared.items()}
    elif result.max_weight:
        others = {"max-weight matching": result.max_weight}
    rows = [(name, run.profit, run.profit_error, COLOURS[-1]) for name, run in others.items()]
    rows += [
        ("this policy", result.profit, result.evaluation.profit_error, COLOURS[0]),
        ("certified bound", result.upper_bound, 0.0, COLOURS[1]),
        ("fluid value", result.policy.fluid.value, 0.0, COLOURS[1]),
    ]
    names, profits, errors, colours = zip(
        *(row for row in rows if np.isfinite(row[1])), strict=True
    )
    dots: dict[str, Any] = {
        "type": "scatter",
        "mode": "markers+text",
        "x": profits,
        "y": names,
        "error_x": {"array": errors, "visible": any(errors), "color": COLOURS[-1]},
        "text": list(map(interval, profits, errors)),
        "textposition": "top center",
        "marker": {"size": 13, "color": colours},
        "cliponaxis": False,
        "hoverinfo": "y+text",
    }
    margin = 0.12 * (max(profits) - min(profits))
    span = [min(profits) - margin, max(profits) + margin]
    layout = {"xaxis": {"title": {"text": "profit per unit of time"}, "range": span}, "height": 340}
    caption = "No policy can reach beyond the certified bound. The axis does not start at 0."
    return Chart("Profit beside the alternatives", {"data": [dots], "layout": layout}, caption)


def _types(policy: Policy, evaluation: Evaluation) -> Table:
    fluid, market = policy.fluid, policy.market
    measured = (evaluation.match_rates, evaluation.queue_lengths, evaluation.waiting_times)
    rows: list[list[str | float | Shown | None]] = [
        [
            kind.name,
            SIDE_NAMES[market.sides[k]],
            int(fluid.pool_labels[k]) + 1 or None,
            *(Shown(figure(column[k], 4), column[k]) for column in (fluid.prices, fluid.rates)),
            *(Shown(interval(each.mean[k], each.error[k], 4), each.mean[k]) for each in measured),
        ]
        for k, kind in enumerate(market.types)
    ]
    header = ("Type", "Side", "Pool", "Fluid price", "Fluid rate", "Match rate", "Queue", "Wait")
    caption = "Queues and waits are long-run means under the policy. Click a heading to sort."
    return Table("Types", header, rows, caption)
