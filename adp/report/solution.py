"""The report of `solve` and `exact`."""

from __future__ import annotations

from typing import TYPE_CHECKING

from adp.report.page import render_page

if TYPE_CHECKING:
    from adp.optimum.result import ExactResult
    from adp.solving.result import SolveResult


def solution_page(result: SolveResult | ExactResult) -> str:
    """The page's HTML."""
    return render_page(result.market.name, result.summary.replace("\n", " "), [])
