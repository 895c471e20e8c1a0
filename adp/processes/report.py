"""The report on a policy for a process."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import islice, pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from adp.models.arrays import Floats, Ints
from adp.models.dynamics.process_parts import Event
from adp.models.figures import interval
from adp.processes.rule import FixedRule, ScoreRule, usual_levels
from adp.processes.separable.baselines import sells_stock
from adp.report.page import COLOURS, Chart, Section, Shown, Table

if TYPE_CHECKING:
    from adp.processes.figures import ProcessEvaluation
    from adp.processes.policy import ProcessPolicy

_MOST_MAPS = 7
#: The longest queue that a map shows, unless the process starts with more.
_WIDEST_MAP = 25
#: The random states in which to see which queues sway a decision.
_PROBES = 300
#: The most queues that a caption lists.
_MOST_LISTED = 12
_OFF = "#e6e9ed"


def policy_sections(policy: ProcessPolicy, run: ProcessEvaluation) -> list[Section]:
    """Maps of the policy's decisions, and the mean of each queue and event."""
    process = policy.process
    sections: list[Section] = []
    # Where stock is sold, the charts of bid prices say more.
    is_drawn = isinstance(policy.rule, FixedRule) and not sells_stock(process)
    if run.stable and is_drawn and usual_levels(process):
        sections += islice(_maps(policy, run), _MOST_MAPS)
    lengths = run.queue_lengths
    rates = run.event_rates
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
    return sections


def _shown(mean: float, error: float) -> Shown:
    return Shown(interval(mean, error, 4), mean)


def _maps(policy: ProcessPolicy, run: ProcessEvaluation) -> Iterator[Chart]:
    """For each decision: what is done along the one or two queues that sway it most."""
    process = policy.process
    rule = policy.rule
    means = run.queue_lengths.mean
    tops = np.clip(np.ceil(4 * means), 10, _WIDEST_MAP).astype(int)
    tops = np.minimum(np.maximum(tops, process.start.clip(max=4 * _WIDEST_MAP)), process.tops)
    clocks = zip(process.clocks, pairwise(process.first_jumps), strict=True)
    for clock, ends in islice(
        (pair for pair in clocks if pair[0][0].is_controlled), 3 * _MOST_MAPS
    ):
        own = np.arange(*ends)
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
        if isinstance(rule, ScoreRule):  # A fixed fleet cannot be in every state.
            states = states[[rule.covers(process, state) for state in states]]
        if len(states) < 3:
            continue
        held = [f"{process.names[k]} {usual[k]}" for k in range(len(means)) if k not in axes]
        listed = f": {', '.join(held)}" if len(held) <= _MOST_LISTED else ""
        caption = f"With the other queues near their means{listed}." if held else ""
        caption = f"At time 0. {caption}" if process.horizon else caption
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
    process = policy.process
    first = clock[0]
    actions = [policy.actions(state) for state in states]
    x = states[:, axes[0]]
    y = states[:, axes[1]] if len(axes) > 1 else np.zeros(len(states), int)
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
