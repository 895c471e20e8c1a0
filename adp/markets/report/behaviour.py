"""Charts of what a policy does: its prices, and the queues that they lead to."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from adp.markets.policies.policy import Policy
from adp.markets.policies.profile import profiles
from adp.markets.simulator.outcome import Evaluation
from adp.models.arrays import Floats, Ints
from adp.models.market.market import CUSTOMER, SERVER
from adp.report.amounts import Amounts
from adp.report.page import GREY, INK, Chart

_MOST_TYPES_OFFERED = 2000
_TAIL_LEFT_OUT = 1e-4
_LEAST_REACH = 3
_MOST_BARS = 36
_WHISKER = {"thickness": 0.7, "width": 0}
_PANELS = {CUSTOMER: ("", "fare", [0, 0.46]), SERVER: ("2", "pay", [0.54, 1])}


def price_chart(policy: Policy, evaluation: Evaluation, colours: Mapping[str, str]) -> Chart:
    """Fares and pay against queue length. A type without a colour is drawn on request."""
    market, data, named = policy.market, [], set()
    reach = max(_usual_counts(evaluation).max(), _LEAST_REACH)
    found = sorted(profiles(policy), key=lambda profile: -policy.fluid.rates[profile.k])
    for profile in sorted(found[:_MOST_TYPES_OFFERED], key=lambda profile: profile.k):
        name, side = market.types[profile.k].name, int(market.sides[profile.k])
        near, axis = np.abs(profile.lengths) <= reach, _PANELS[side][0]
        data.append(
            {
                "x": (side * profile.lengths[near]).tolist(),
                "y": [float(f"{price:.6g}") for price in profile.prices[near]],
                "xaxis": f"x{axis}",
                "yaxis": f"y{axis}",
                "mode": "lines+markers",
                "marker": {"size": 4},
                "line": {"color": colours.get(name, INK)},
                "name": name,
                "legendgroup": name,
                "showlegend": name not in named,
                "visible": name in colours,
            }
        )
        named.add(name)
    layout: dict[str, Any] = {"legend": {"yanchor": "top", "y": -0.27}, "height": 460}
    for axis, word, domain in _PANELS.values():
        title = {"text": "← servers waiting · customers waiting →"}
        layout[f"xaxis{axis}"] = {"title": title, "domain": domain, "anchor": f"y{axis}"}
        title = {"text": Amounts.of(market).price_title(word)}
        layout[f"yaxis{axis}"] = {"title": title, "anchor": f"x{axis}"}
    caption = "What to charge customers, and to pay servers. A closed type has no price."
    if not market.is_link:
        caption += (
            " Each shows a type's price when only it waits, or only its main partner. In use, "
            "other queues can bear on the price too."
        )
    if named - colours.keys():
        caption += " The busiest types are drawn; choose another from the list."
    return Chart("Prices against queue length", {"data": data, "layout": layout}, caption)


def queue_chart(evaluation: Evaluation) -> Chart:
    """The distribution of the number waiting on each side."""
    sides = dict(zip(("customers", "servers"), evaluation.waiting[::-1], strict=True))
    ends = _usual_counts(evaluation)
    width = math.ceil((np.ptp(ends) + 1) / _MOST_BARS)
    firsts = np.arange(ends.min() // width * width, ends.max() + 1, width)

    def binned(values: Floats) -> list[float]:
        return [float(values[first : first + width].sum()) for first in firsts]

    data = [
        {
            "type": "bar",
            "name": name,
            "marker": {"color": INK if name == "customers" else GREY},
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
        "yaxis": {
            "title": {"text": "share of time"},
            "tickformat": "~%",
            "rangemode": "nonnegative",
        },
        "height": 360,
    }
    caption = "The long-run distribution under the policy" + (
        f", in steps of {width}." if width > 1 else "."
    )
    return Chart("How long the queues get", {"data": data, "layout": layout}, caption)


def _usual_counts(evaluation: Evaluation) -> Ints:
    """For each side, the fewest and the most that wait, but for a tiny share of the time."""
    tails = [_TAIL_LEFT_OUT, 1 - _TAIL_LEFT_OUT]
    return np.array([np.searchsorted(np.cumsum(side.mean), tails) for side in evaluation.waiting])
