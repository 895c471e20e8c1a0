"""Charts of what a policy does: its prices, and the queues that they lead to."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from adp.models.arrays import Floats
from adp.policies.policy import Policy
from adp.policies.profile import Profile, profiles
from adp.report.page import COLOURS, Chart
from adp.simulation.evaluation import Evaluation

_MOST_TYPES_A_SIDE = 4
_TAIL_LEFT_OUT = 1e-4
_MOST_BARS = 36
_WHISKER = {"thickness": 0.7, "width": 0}


def price_chart(policy: Policy) -> Chart:
    """Prices against queue length, for a link's two types or a network's busiest."""
    market, found = policy.market, profiles(policy)
    if market.is_link:
        data = [
            _line(profile, side, f"{word} {market.types[profile.k].name}")
            for profile, side, word in ((found[1], 1, "fare of"), (found[0], -1, "pay of"))
        ]
        layout: dict[str, Any] = {
            "xaxis": {"title": {"text": "← servers waiting · customers waiting →"}},
            "yaxis": {"title": {"text": "price"}},
        }
        caption = "When customers wait, fares rise to slow them, and pay rises to bring servers."
        return Chart("Prices against queue length", {"data": data, "layout": layout}, caption)

    data, layout = [], {"legend": {"yanchor": "top", "y": -0.22}, "height": 480}
    busiest = sorted(found, key=lambda profile: -policy.fluid.rates[profile.k])
    for side, axis, word, domain in ((1, "", "fare", [0, 0.46]), (-1, "2", "pay", [0.54, 1])):
        for profile in [p for p in busiest if market.sides[p.k] == side][:_MOST_TYPES_A_SIDE]:
            line = _line(profile, side, f"{word}: {market.types[profile.k].name}")
            colour = COLOURS[sum(trace["xaxis"] == f"x{axis}" for trace in data)]
            style = {"color": colour, "dash": "solid" if side > 0 else "dot"}
            data.append({**line, "xaxis": f"x{axis}", "yaxis": f"y{axis}", "line": style})
        title = {"text": "← servers waiting · customers waiting →"}
        layout[f"xaxis{axis}"] = {"title": title, "domain": domain, "anchor": f"y{axis}"}
        layout[f"yaxis{axis}"] = {"title": {"text": word}, "anchor": f"x{axis}"}
    caption = (
        f"{'The busiest types' if len(data) < len(found) else 'Each type'}, when only its own "
        "queue or that of its main partner is waiting. In use, every queue bears on a price."
    )
    return Chart("Prices against queue length", {"data": data, "layout": layout}, caption)


def queue_chart(evaluation: Evaluation) -> Chart:
    """The distribution of the number waiting on each side."""
    sides = dict(zip(("customers", "servers"), evaluation.waiting[::-1], strict=True))
    tails = [_TAIL_LEFT_OUT, 1 - _TAIL_LEFT_OUT]
    ends = np.array([np.searchsorted(np.cumsum(shares.mean), tails) for shares in sides.values()])
    width = math.ceil((np.ptp(ends) + 1) / _MOST_BARS)
    firsts = np.arange(ends.min() // width * width, ends.max() + 1, width)

    def binned(values: Floats) -> list[float]:
        return [float(values[first : first + width].sum()) for first in firsts]

    data = [
        {
            "type": "bar",
            "name": name,
            "x": (firsts + (width - 1) / 2).tolist(),
            "y": binned(shares.mean),
            # Half-widths that are added up can only overstate the half-width of the sum.
            "error_y": {
                "array": binned(shares.error),
                "visible": bool(shares.error.any()),
                **_WHISKER,
            },
        }
        for name, shares in sides.items()
    ]
    layout = {
        "xaxis": {"title": {"text": "number waiting, in the whole market"}},
        "yaxis": {"title": {"text": "share of time"}, "tickformat": "~%"},
        "height": 360,
    }
    caption = "The long-run distribution under the policy" + (
        f", in steps of {width}." if width > 1 else "."
    )
    return Chart("How long the queues get", {"data": data, "layout": layout}, caption)


def _line(profile: Profile, side: int, name: str) -> dict[str, Any]:
    x, y = (side * profile.lengths).tolist(), profile.prices.tolist()
    return {"type": "scatter", "mode": "lines", "x": x, "y": y, "name": name}
