"""The parts of a report that every kind of problem has."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

from adp.core.verdict import signed
from adp.models.figures import at_least, at_most, interval
from adp.report.ladder import Mark, profit_chart
from adp.report.page import Chart, Shown, Table

if TYPE_CHECKING:
    from adp.core.result import Result, Solution


def ladder_chart(result: Result, bound: float | None = None) -> Iterator[Chart]:
    """The policy, the baselines and the bound on one scale, if there is more than one of them."""
    usual = result.problem.baselines()
    marks = [Mark("this policy", signed(result, result.profit), result.profit_error)]
    for name, trial in result.compared.items():
        run = trial.evaluation
        if run.settled:
            words = usual[name].words if name in usual else name
            marks.append(Mark(words, signed(result, run.profit), run.profit_error))
    if bound is not None:
        text = _bound(result, bound).text
        marks.append(Mark("certified bound", signed(result, bound), 0.0, True, text))
    if result.stable and len(marks) > 1:
        axis = result.problem.amounts.flow_title(_word(result).title())
        chart = profit_chart(marks, axis, "Whiskers are 95% intervals.")
        yield Chart("The policy, the baselines and the bound", chart.figure, chart.caption)


def attempt_table(result: Solution) -> Iterator[Table]:
    """Each method that was tried, with its bound and its policy's figure."""
    rows = []
    for attempt in result.search.attempts:
        run = attempt.evaluation
        earned = None
        if run and run.stable:
            value = signed(result, run.profit)
            earned = Shown(interval(value, run.profit_error, 4), value)
        bound = _bound(result, attempt.bound) if math.isfinite(attempt.bound) else None
        if earned or bound:
            rows.append((attempt.method, attempt.to_json()["status"], bound, earned))
    header = ("Method", "Status", "Certified bound", f"Policy's {_word(result)}")
    caption = "These runs chose the policy. The figure at the top comes from other seeds."
    if rows:
        yield Table("What was tried", header, rows, caption, is_fixed=True)


def _word(result: Result) -> str:
    return "cost" if result.problem.has_only_costs else "profit"


def _bound(result: Result, bound: float) -> Shown:
    text = at_least(-bound) if result.problem.has_only_costs else at_most(bound)
    return Shown(text, signed(result, bound))
