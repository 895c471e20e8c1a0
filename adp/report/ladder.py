"""A policy's profit beside the bounds on it, as a chart and as text, and how a bound converged."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from adp.models.figures import interval
from adp.report.page import GREY, INK, Chart
from adp.runtime.progress import Step

#: The characters of the scale in a terminal.
_TRACK = 40


class Convergence(NamedTuple):
    """The rounds of the run that gave the bound, on all of the problem or its largest part."""

    history: Sequence[Step]
    is_lp: bool
    is_whole: bool


class Mark(NamedTuple):
    """A figure on the scale of profit, with its 95% half-width. `text` replaces its usual form."""

    name: str
    value: float
    error: float = 0.0
    is_bound: bool = False
    text: str = ""

    @property
    def label(self) -> str:
        """The figure as it is printed."""
        return self.text or interval(self.value, self.error)


def profit_lines(marks: Sequence[Mark]) -> list[str]:
    """The marks on one scale, for a terminal. Brackets show an interval wide enough to see."""
    low, high = _span(marks)
    names, labels = (max(len(getattr(m, part)) for m in marks) for part in ("name", "label"))
    lines = []
    for mark in marks:
        track = ["."] * _TRACK
        for sign, away in (
            ("(", -mark.error),
            (")", mark.error),
            ("|" if mark.is_bound else "o", 0),
        ):
            track[round((_TRACK - 1) * (mark.value + away - low) / (high - low or 1))] = sign
        lines.append(f"  {mark.name:{names}}  {mark.label:{labels}}  {''.join(track)}")
    return lines


def profit_chart(marks: Sequence[Mark], axis: str, caption: str) -> Chart:
    """The marks on one scale, the first at the top. One that is not finite is left out."""
    marks = [mark for mark in marks if math.isfinite(mark.value + mark.error)]
    errors = [mark.error for mark in marks]
    dots: dict[str, Any] = {
        "type": "scatter",
        "mode": "markers+text",
        "x": [mark.value for mark in marks],
        "y": [mark.name for mark in marks],
        "error_x": {"array": errors, "visible": any(errors), "color": INK},
        "text": [mark.label for mark in marks],
        "textposition": "top center",
        "marker": {
            "size": 13,
            "symbol": ["diamond-open" if mark.is_bound else "circle" for mark in marks],
            "color": [INK if m.is_bound or m.name == "this policy" else GREY for m in marks],
            "line": {"width": [2 * mark.is_bound for mark in marks]},
        },
        "cliponaxis": False,
        "hoverinfo": "y+text",
    }
    low, high = _span(marks)
    margin = 0.12 * (high - low)
    layout = {
        "xaxis": {"title": {"text": axis}, "range": [low - margin, high + margin]},
        "yaxis": {"autorange": "reversed"},
        "height": 100 + 46 * len(marks),
        "margin": {"t": 20},
    }
    caption += " The axis does not start at 0."
    return Chart("How much more any policy could earn", {"data": [dots], "layout": layout}, caption)


def convergence_chart(run: Convergence, reach: float, axis: str) -> list[Chart]:
    """The rounds of a run, if it had any. The axis goes `reach` either way from the last value."""
    if not run.history:
        return []
    rounds, below, above = np.array([(s.number, s.master_value, s.bound) for s in run.history]).T
    lower = "master LP's value (no bound)" if run.is_lp else "lower end of the bracket"
    data = [
        {"type": "scatter", "x": rounds.tolist(), "y": values.tolist(), "name": name, "line": line}
        for name, values, line in (
            ("certified bound", above, {"color": INK}),
            (lower, below, {"color": GREY, "dash": "dot"}),
        )
        if np.isfinite(values).any()
    ]
    # The first rounds of an LP are far off, and would flatten the rest.
    reach = 1.2 * max(reach, 1e-9 * abs(below[-1]))
    layout = {
        "xaxis": {"title": {"text": "round"}, **({"dtick": 1} if len(rounds) < 12 else {})},
        "yaxis": {"title": {"text": axis}, "range": [below[-1] - reach, below[-1] + reach]},
        "showlegend": True,
        "height": 340,
    }
    caption = (
        "Each point of the upper line is a certified bound. The work ends when the lines meet, or "
        "at a limit."
        if np.isfinite(above).any()
        else "This run certified no bound."
    ) + ("" if run.is_whole else " This is the largest connected part of the market.")
    return [Chart("How the bound converged", {"data": data, "layout": layout}, caption)]


def _span(marks: Sequence[Mark]) -> tuple[float, float]:
    return min(m.value - m.error for m in marks), max(m.value + m.error for m in marks)
