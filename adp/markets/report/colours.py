"""The colour of each type, which is the same in every chart and table of a page."""

from __future__ import annotations

from collections import defaultdict

from adp.models.market.fluid_solution import FluidSolution
from adp.report.page import COLOURS

_PALETTE = (*COLOURS[:-1], "#5e3c99", "#7a9a01", "#8c510a", "#e7298a", "#00b5a5", "#a50f15")
_BUSIEST = 5


def type_colours(fluid: FluidSolution) -> dict[str, str]:
    """A colour for every name if there are enough, or else for the busiest of each side.

    A server and a customer of one name, such as a zone's, share a colour.
    """
    market = fluid.market
    sides = defaultdict(list)
    names = dict.fromkeys(kind.name for kind in market.types)
    if len(names) > len(_PALETTE):
        for k in (-fluid.rates).argsort(kind="stable").tolist():
            sides[market.sides[k]].append(market.types[k].name)
        busiest = {name for ranked in sides.values() for name in ranked[:_BUSIEST]}
        names = dict.fromkeys(name for name in names if name in busiest)
    return dict(zip(names, _PALETTE, strict=False))
