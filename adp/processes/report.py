"""The report on a policy for a process."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from typing import TYPE_CHECKING, Any

import numpy as np

from adp.models.arrays import Floats, Ints
from adp.models.dynamics.process_parts import Event
from adp.models.figures import at_least, at_most, interval
from adp.processes.priorities import RULES
from adp.report.ladder import Mark, profit_chart
from adp.report.page import COLOURS, Chart, Section, Shown, Table, render_page

if TYPE_CHECKING:
    from adp.processes.evaluation import ProcessEvaluation
    from adp.processes.policy import ProcessPolicy
    from adp.processes.search import Findings
    from adp.processes.trials import Trial

_MOST_MAPS, _WIDEST_MAP, _PROBES = 7, 25, 300
_OFF = "#e6e9ed"


def process_page(
    policy: ProcessPolicy,
    run: ProcessEvaluation,
    verdict: str,
    warnings: Sequence[str],
    usual: Mapping[str, Trial],
    found: Findings | None,
) -> str:
    """The page's HTML. Only `solve` has the `usual` rules and the findings of a search."""
    process = policy.process
    sign, word = (-1, "cost") if process.has_only_costs else (1, "profit")
    sections: list[Section] = []
    if found and run.stable:
        marks = [Mark("this policy", sign * run.profit, run.profit_error)]
        marks += [
            Mark(RULES[name], sign * trial.evaluation.profit, trial.evaluation.profit_error)
            for name, trial in usual.items()
            if trial.evaluation.settled
        ]
        if found.bound:
            text = _bound(found.bound.value, sign).text
            marks.append(Mark("certified bound", sign * found.bound.value, 0.0, True, text))
        chart = profit_chart(marks, f"{word} per unit of time", "Whiskers are 95% intervals.")
        sections.append(
            Chart("The policy, the usual rules and the bound", chart.figure, chart.caption)
        )
    if run.stable:
        sections += islice(_maps(policy, run), _MOST_MAPS)
    lengths, rates = run.queue_lengths, run.event_rates
    queues = [
        (queue.name, queue.holding_cost, queue.cap, _shown(mean, error))
        for queue, mean, error in zip(process.queues, lengths.mean, lengths.error, strict=True)
    ]
    events = [
        (row["name"], row["effect"], row["resource"] or "", _shown(mean, error))
        for row, mean, error in zip(process.tables["events"], rates.mean, rates.error, strict=True)
    ]
    sections += [
        Table("Queues", ("Queue", "Holding cost", "Cap", "Mean length"), queues),
        Table("Events", ("Event", "Effect", "Resource", "Mean rate"), events),
    ]
    if found and found.bounds:
        rows = [(bound.terms, bound.rows, _bound(bound.value, sign)) for bound in found.bounds]
        caption = "Each figure is certified for every stable policy. A dash proves nothing."
        sections.append(
            Table("Bounds", ("Bias", "Rows or states", f"Bound on the {word}"), rows, caption)
        )
    if found and found.trials:
        tried = [
            (
                t.policy.name,
                t.evaluation.status,
                _shown(sign * t.evaluation.profit, t.evaluation.profit_error),
            )
            for t in found.trials
        ]
        caption = "These runs chose the policy. The figure at the top comes from other seeds."
        sections.append(Table("Policies tried", ("Policy", "Status", word.title()), tried, caption))
    return render_page(process.name, verdict.replace("\n", "\n\n"), sections, warnings=warnings)


def _shown(mean: float, error: float) -> Shown:
    return Shown(interval(mean, error, 4), mean)


def _bound(value: float, sign: int) -> Shown:
    return Shown(at_most(value) if sign > 0 else at_least(-value), sign * value)


def _maps(policy: ProcessPolicy, run: ProcessEvaluation) -> Iterator[Chart]:
    """For each decision: what is done along the one or two queues that sway it most."""
    process, means = policy.process, run.queue_lengths.mean
    tops = np.minimum(np.clip(np.ceil(4 * means), 10, _WIDEST_MAP), process.caps).astype(int)
    for clock in (c for c in process.clocks if c[0].chosen or not c[0].is_forced):
        own = np.flatnonzero([event in clock for event, _ in process.jumps])
        # With work for every event, a change of decision is a choice and no necessity.
        least = np.minimum(process.windows[0][own].max(axis=0), tops)
        sways = _sways(policy, own, least, tops)
        axes = np.argsort(-sways, kind="stable")[: min(np.count_nonzero(sways), 2)]
        if not len(axes):
            continue
        grid = np.indices(tops[axes] + 1).reshape(len(axes), -1).T
        usual = np.maximum(means.round().astype(np.int64), least)
        states = np.tile(usual, (len(grid), 1))
        states[:, axes] = grid
        held = [f"{process.names[k]} {usual[k]}" for k in range(len(means)) if k not in axes]
        caption = f"With the other queues near their means: {', '.join(held)}." if held else ""
        yield _map(policy, clock, states, axes, caption)


def _sways(policy: ProcessPolicy, jumps: Ints, least: Ints, most: Ints) -> Floats:
    """By queue: how much the rates of some jumps move, in random states, when it is drawn anew."""
    draws = np.random.default_rng(0).random((2, _PROBES, len(least))) ** 2
    states, others = (least + draws * (most + 1 - least)).astype(np.int64)
    before = policy.rule.flows(policy.process, states)[:, jumps]
    changed = (np.where(own, others, states) for own in np.eye(len(least), dtype=bool))
    moves = (policy.rule.flows(policy.process, own)[:, jumps] - before for own in changed)
    return np.array([np.abs(move).sum() for move in moves])


def _map(
    policy: ProcessPolicy, clock: Sequence[Event], states: Ints, axes: Ints, caption: str
) -> Chart:
    process, first = policy.process, clock[0]
    actions = [policy.actions(state) for state in states]
    x, y = states[:, axes[0]], states[:, axes[1]] if len(axes) > 1 else np.zeros(len(states), int)
    titles = [
        {"title": {"text": process.names[k]}, "zeroline": False, "showgrid": False} for k in axes
    ]
    layout: dict[str, Any] = {
        "xaxis": titles[0],
        "yaxis": titles[1] if len(axes) > 1 else {"visible": False},
    }
    layout |= {"height": 420 if len(axes) > 1 else 190}
    if first.curve and len(clock) == 1:
        prices = [action.prices[first.name] for action in actions]
        trace = {
            "type": "heatmap",
            "x": x.tolist(),
            "y": y.tolist(),
            "z": prices,
            "colorscale": "Viridis",
        }
        if len(axes) == 1:
            trace = {"type": "scatter", "mode": "lines+markers", "x": x.tolist(), "y": prices}
            layout |= {"yaxis": {"title": {"text": "price"}}, "height": 320}
        return Chart(f"The price of {first.name}", {"data": [trace], "layout": layout}, caption)
    labels = np.array([action.decisions[first.resource or first.name] for action in actions])
    data = []
    for at, label in enumerate(
        sorted(set(labels.tolist()), key=lambda own: (own in ("idle", "off"), own))
    ):
        colour = _OFF if label in ("idle", "off") else COLOURS[at % len(COLOURS)]
        data.append(
            {"type": "heatmap", "x": x.tolist(), "y": y.tolist(), "name": label, "showlegend": True}
            | {"z": [1 if own == label else None for own in labels], "showscale": False}
            | {"colorscale": [[0, colour], [1, colour]], "xgap": 1, "ygap": 1, "hoverongaps": False}
            | {"hoverinfo": "x+y+name"}
        )
    heading = f"What {first.resource} does" if first.resource else f"The decision on {first.name}"
    return Chart(heading, {"data": data, "layout": layout | {"showlegend": True}}, caption)
