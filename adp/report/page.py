"""One HTML page that works offline: a title, a verdict, then text, charts and tables.

Every string is shown as it is, inside charts too, so callers escape nothing.
"""

from __future__ import annotations

import html
import json
import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from importlib import resources
from numbers import Integral
from typing import Any

from adp.models.figures import figure

COLOURS = ("#0b6aa8", "#d55e00", "#00876c", "#a8508c", "#b58400", "#56a5d8", "#5b6470")
#: For whatever has no colour of its own.
INK = "#1c232b"
GREY = "#9aa3ad"

_MOST_ROWS_UNFILTERED = 14
# These hold Plotly's own syntax, or are never drawn. User text reaches a template through %{text}.
_SYNTAX_KEYS = frozenset({"hovertemplate", "texttemplate", "operation", "legendgroup"})
_AXIS = {"gridcolor": "#e6e9ed", "zerolinecolor": "#b9c0c8", "automargin": True}
_STYLE = {
    "colorway": COLOURS,
    "font": {"family": "system-ui, sans-serif", "size": 13, "color": INK},
    "margin": {"l": 60, "r": 20, "t": 40, "b": 50},
    "legend": {"orientation": "h", "yanchor": "bottom", "y": 1.02},
    "hoverlabel": {"namelength": -1},
    "xaxis": _AXIS,
    "yaxis": _AXIS,
}


@dataclass(frozen=True)
class Text:
    """Paragraphs, split at blank lines; or, with `verbatim`, text to copy."""

    heading: str
    text: str
    verbatim: bool = False


@dataclass(frozen=True)
class Chart:
    """A Plotly figure, or its dictionary. A line break in a label is written as a newline.

    A trace that is not `visible` is offered to the reader in a list, under its `legendgroup`.
    """

    heading: str
    figure: Any
    caption: str = ""


@dataclass(frozen=True)
class Shown:
    """A table cell that reads as `text` and sorts as `value`."""

    text: str
    value: float | None


@dataclass(frozen=True)
class Swatched:
    """A table cell of text, with the colour that stands for it in the charts."""

    text: str
    colour: str


@dataclass(frozen=True)
class Table:
    """A table that sorts by any column, and filters if long. None and NaN show as a dash.

    With `is_fixed` the rows keep their order. `totals` names the rows that sum those above them.
    """

    heading: str
    header: Sequence[str]
    rows: Sequence[Sequence[str | float | Shown | Swatched | None]]
    caption: str = ""
    is_fixed: bool = False
    totals: Collection[str] = ()

    def lines(self) -> list[str]:
        """The header and the rows as aligned text, for a terminal."""
        rows = [list(self.header), *([_cell(cell).text for cell in row] for row in self.rows)]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        return [
            "  ".join([name.ljust(widths[0]), *map(str.rjust, cells, widths[1:])]).rstrip()
            for name, *cells in rows
        ]


@dataclass(frozen=True)
class Sum:
    """Large figures by name: each is taken off those before it, or is one of their `totals`."""

    terms: Mapping[str, str]
    caption: str = ""
    totals: Collection[str] = ()


Section = Text | Chart | Table


def render_page(
    title: str,
    verdict: str,
    sections: Sequence[Section],
    *,
    lead: Sum | Table | None = None,
    warnings: Sequence[str] = (),
) -> str:
    """The page's HTML. `lead` precedes the verdict, which blank lines split into paragraphs."""
    from jinja2 import Environment, StrictUndefined
    from plotly.offline import get_plotlyjs

    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters.update(cell=_cell, plot=_plot)
    environment.tests.update(number=lambda cell: not isinstance(cell, str | Swatched))
    has_chart = any(isinstance(section, Chart) for section in sections)
    return environment.from_string(_asset("page.html")).render(
        title=title,
        lead=lead,
        lead_kind=type(lead).__name__,
        verdict=verdict,
        warnings=warnings,
        most_unfiltered=_MOST_ROWS_UNFILTERED,
        sections=[(type(section).__name__, section) for section in sections],
        style=_asset("page.css"),
        script=_asset("page.js"),
        plotly=get_plotlyjs() if has_chart else "",
    )


def _asset(name: str) -> str:
    return resources.files("adp.report").joinpath(name).read_text(encoding="utf-8")


def _cell(value: str | float | Shown | Swatched | None) -> Shown | Swatched:
    if isinstance(value, str | Swatched):
        return Swatched(value, "") if isinstance(value, str) else value
    if not isinstance(value, Shown):
        value = Shown(f"{value:,}" if isinstance(value, Integral) else figure(value), value)
    known = value.value is not None and math.isfinite(value.value)
    return Shown(value.text, float(value.value or 0) if known else None)


def _plot(chart: Any) -> Any:
    from plotly.io import to_json

    plot = _literal(json.loads(to_json(chart, validate=False)))
    plot.setdefault("layout", {})["template"] = {"layout": _STYLE}
    return plot


def _literal(data: Any) -> Any:
    """Escape every string, since Plotly reads tags and entities in its labels."""
    if isinstance(data, str):
        return html.escape(data, quote=False).replace("\n", "<br>")
    if isinstance(data, dict):
        return {key: item if key in _SYNTAX_KEYS else _literal(item) for key, item in data.items()}
    return [_literal(item) for item in data] if isinstance(data, list) else data
