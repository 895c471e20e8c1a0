"""Charts of what a policy does: its prices, and the queues that they lead to."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import partial
from itertools import groupby
from typing import Any

import numpy as np

from adp.markets.policies.policy import Policy
from adp.markets.policies.profile import profiles
from adp.markets.report.words import type_name
from adp.markets.simulator.outcome import MarketEvaluation
from adp.models.arrays import Floats, Ints
from adp.models.figures import counted, figure
from adp.models.market.market import CUSTOMER, SERVER, Market
from adp.report.amounts import Amounts
from adp.report.page import GREY, INK, Chart, Swatched, Table

#: More lines than this would make the page slow to open.
_MOST_TYPES_OFFERED = 2000
_MOST_TYPES_ON_CARD = 12
#: Queues that are seen for less than this share of the time are not drawn, beyond the least reach.
_TAIL_LEFT_OUT = 1e-4
_LEAST_REACH = 3
_MOST_BARS = 36
_WHISKER = {"thickness": 0.7, "width": 0}
_PANELS = {CUSTOMER: ("", "fare", [0, 0.46]), SERVER: ("2", "pay", [0.54, 1])}


def price_chart(policy: Policy, evaluation: MarketEvaluation, colours: Mapping[str, str]) -> Chart:
    """Fares and pay against queue length. A type without a colour is drawn on request."""
    market = policy.market
    data = []
    named = set()
    reach = max(_usual_counts(evaluation).max(), _LEAST_REACH)
    found = sorted(profiles(policy), key=lambda profile: -policy.fluid.rates[profile.k])
    for profile in sorted(found[:_MOST_TYPES_OFFERED], key=lambda profile: profile.k):
        name = market.types[profile.k].name
        side = int(market.sides[profile.k])
        near = np.abs(profile.lengths) <= reach
        axis = _PANELS[side][0]
        shape = "hvh" if market.price_lists[profile.k] else "linear"
        data.append(
            {
                "x": (side * profile.lengths[near]).tolist(),
                "y": [float(f"{price:.6g}") for price in profile.prices[near]],
                "xaxis": f"x{axis}",
                "yaxis": f"y{axis}",
                "mode": "lines+markers",
                "marker": {"size": 4},
                "line": {"color": colours.get(name, INK), "shape": shape},
                "name": type_name(market, profile.k),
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
    if (market.graph.degrees > 1).any():
        caption += (
            " Each shows a type's price when only it waits, or only its main partner. In use, "
            "other queues can bear on the price too."
        )
    if named - colours.keys():
        caption += " The busiest types are drawn; choose another from the list."
    return Chart("Prices against queue length", {"data": data, "layout": layout}, caption)


def price_card(
    policy: Policy, evaluation: MarketEvaluation, colours: Mapping[str, str]
) -> list[Table]:
    """Where a few types have listed prices: which to post at each length of the queues."""
    market = policy.market
    if market.schedule or not market.has_price_lists or len(market.types) > _MOST_TYPES_ON_CARD:
        return []
    reach = max(_usual_counts(evaluation).max(), _LEAST_REACH)
    rows = []
    for profile in sorted(profiles(policy), key=lambda profile: -market.sides[profile.k]):
        k = profile.k
        if not market.price_lists[k]:
            continue
        near = np.abs(profile.lengths) <= reach
        side = int(market.sides[k])
        shares = market.curves.admission(profile.rates[near], np.full(near.sum(), k))
        offers = map(partial(_offer, market, k), profile.prices[near].tolist(), shares.tolist())
        steps = sorted(zip((side * profile.lengths[near]).tolist(), offers, strict=True))
        name = Swatched(type_name(market, k), colours.get(market.types[k].name, ""))
        for offer, same in groupby(steps, key=lambda step: step[1]):
            levels = [level for level, _ in same]
            low = -math.inf if levels[0] == steps[0][0] else levels[0]
            high = math.inf if levels[-1] == steps[-1][0] else levels[-1]
            rows.append((name, _PANELS[side][1], _who_waits(low, high), offer))
    caption = "The price at each review, from who is waiting then."
    if (market.graph.degrees > 1).any():
        caption += " Only a type and its main partner wait here. Other queues bear on prices too."
    caption += " Queues that are hardly ever seen are left out: prices.csv has them."
    header = ["Type", "Price", "Waiting", "Post"]
    return [Table("Which price to post", header, rows, caption, is_fixed=True)] if rows else []


def _offer(market: Market, k: int, price: float, admission: float) -> str:
    if math.isnan(price):
        return "none: admit nobody"
    words = Amounts.of(market).money(f"{price:,.2f}" if price >= 1 else figure(price, 3))
    if np.isfinite(today := market.todays_prices[k]):
        words = f"{figure(price / today, 3)} × today's, {words}"
    return words + f", and admit {admission:.0%}" * (admission < 1 - 1e-6)


def _who_waits(low: float, high: float) -> str:
    """A range of the customers less the servers waiting, in words."""
    if low >= 0 or high <= 0:
        who = "customer" if high > 0 else "server"
        least, most = sorted((abs(low), abs(high)))
        if least == most:
            return counted(int(least), who) if least else "nobody"
        return (
            f"{least} or more {who}s"
            if math.isinf(most)
            else f"{least} to {counted(int(most), who)}"
        )
    ends = [
        f"any number of {who}s" if math.isinf(end) else f"up to {counted(int(abs(end)), who)}"
        for end, who in ((low, "server"), (high, "customer"))
    ]
    return ", or ".join(ends)


def queue_chart(evaluation: MarketEvaluation) -> Chart:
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


def _usual_counts(evaluation: MarketEvaluation) -> Ints:
    """For each side, the fewest and the most that wait, but for a tiny share of the time."""
    tails = [_TAIL_LEFT_OUT, 1 - _TAIL_LEFT_OUT]
    return np.array([np.searchsorted(np.cumsum(side.mean), tails) for side in evaluation.waiting])
