"""How the time and memory of `adp solve` grow with types, degree and η. Writes growth.html."""

from __future__ import annotations

import tempfile
from collections.abc import Sequence
from pathlib import Path

import process
from comparison import Comparison, at_most

import adp
from adp.files.atomic import writable_folder, write_file
from adp.models.figures import figure
from adp.report.page import Chart, render_page

ZONES = (5, 26, 261, 2610)
DEGREES = (2, 4, 8, 16, 32)
ETAS = (1, 100, 10_000, 1_000_000)
PAGE = Path(__file__).resolve().parents[1] / "build" / "growth.html"


def solved(*words: object) -> process.Finished:
    run = process.adp("solve", *words, "--no-hindsight")
    assert run.result["profit"] - 2 * run.result["profit_error"] <= run.result["upper_bound"]
    return run


def chart(series: dict[str, tuple[Sequence[int], list[process.Finished]]]) -> Chart:
    """A column for each series, with time above memory."""
    data = []
    layout = {}
    for column, (name, (points, runs)) in enumerate(series.items()):
        rows = {
            "seconds, less start-up": [run.result["seconds"] for run in runs],
            "peak GB": [run.gigabytes for run in runs],
        }
        for row, (unit, values) in enumerate(rows.items()):
            axis = str(1 + column + len(series) * row).removeprefix("1")
            style = {
                "mode": "lines+markers+text",
                "textposition": "top center",
                "cliponaxis": False,
            }
            labels = [figure(value, 2) for value in values]
            data.append(
                {
                    "x": points,
                    "y": values,
                    "text": labels,
                    "xaxis": f"x{axis}",
                    "yaxis": f"y{axis}",
                    "line": {"color": "#0b6aa8"},
                    **style,
                }
            )
            layout[f"xaxis{axis}"] = {
                "type": "log",
                "tickvals": points,
                "title": {"text": name * row},
            }
            scale = {"rangemode": "tozero"} if row else {"type": "log", "dtick": 1}
            layout[f"yaxis{axis}"] = {"title": {"text": "" if column else unit}, **scale}
    grid = {"rows": 2, "columns": len(series), "pattern": "independent"}
    return Chart(
        "", {"data": data, "layout": {**layout, "grid": grid, "showlegend": False, "height": 560}}
    )


def measure() -> list[Comparison]:
    solved("city", "--time-limit", 1)  # Compiles the kernels.
    cities = []
    with tempfile.TemporaryDirectory() as folder:
        for zones in ZONES:
            adp.save_market(adp.generate_city(zones), Path(folder) / "city.toml")
            cities.append(solved(Path(folder) / "city.toml"))
    series = {
        "types, in a generated city": ([2 * zones for zones in ZONES], cities),
        "degree, on one link": (DEGREES, [solved("link-linear", "--degree", n) for n in DEGREES]),
        "η, on one link": (
            ETAS,
            [solved("link-linear", "--scale", eta, "--queue-cap", "none") for eta in ETAS],
        ),
    }
    writable_folder(PAGE.parent)
    write_file(
        PAGE, render_page("Growth", "Time and memory of adp solve --no-hindsight.", [chart(series)])
    )
    small, large = cities[-2:]
    work = f"A city of {2 * ZONES[-1]:,} types"
    beside = f"one of {2 * ZONES[-2]}"
    return [
        at_most(12, work, beside, large.seconds, small.seconds, "s"),
        at_most(1, f"{work}, memory", "its budget", large.gigabytes, 1, "GB"),
    ]
