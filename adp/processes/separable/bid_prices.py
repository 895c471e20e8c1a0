"""What a policy puts on each unit, by time and stock: as a CSV table, and as charts."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from adp.errors import InputError
from adp.files.tables.writer import csv_text
from adp.models.arrays import Floats, Ints
from adp.models.dynamics.process import UNCAPPED, Process
from adp.processes.episodes import visited_states
from adp.processes.rule import ScoreRule, SeparableRule
from adp.processes.separable.baselines import sells_stock
from adp.report.page import COLOURS, Chart, Section, Table

if TYPE_CHECKING:
    from adp.processes.policy import ProcessPolicy

_FILE = "bid_prices.csv"
#: Times are left out to keep the rows within these. The first is half of what a spreadsheet takes.
_MOST_ROWS = 500_000
_MOST_JOINT_ROWS = 20_000
#: The stocks of a queue that has no ceiling, beyond its start.
_OPEN_STOCKS = 50
#: The runs that find the usual stocks of the other queues.
_RUNS = 101
_MOST_CHARTS = 4
_MOST_POINTS = 250
#: A chart has a line for these shares of the greatest stock, and for the last unit.
_STOCK_SHARES = (0.1, 0.25, 0.5, 0.75, 1.0)


@dataclass(frozen=True, eq=False)
class BidPrices:
    """By queue, `prices[time, stock − 1]`: what is lost if that stock falls by one.

    Where prices depend on all the queues, the others stand at their `usual` stocks, by time.
    """

    process: Process
    times: Floats
    prices: list[Floats]
    usual: Ints | None = None

    @classmethod
    def of(cls, policy: ProcessPolicy) -> Self | None:
        """None for a policy that puts no value on a unit."""
        process = policy.process
        rule = policy.rule
        tops = np.where(process.ceilings < UNCAPPED, process.ceilings, process.start + _OPEN_STOCKS)
        tops = tops.clip(max=_MOST_ROWS // len(tops))
        if isinstance(rule, SeparableRule) and rule.values.any():
            rows = _spread(len(rule.knots), _MOST_ROWS // max(tops.sum(), 1))
            prices = []
            for table, top in zip(
                np.split(rule.values[rows], rule.first[1:-1], 1), tops, strict=True
            ):
                steps = np.diff(
                    table, append=table[:, -1:] if table.shape[1] == 1 else table[:, :0]
                )
                prices.append(steps[:, np.arange(top).clip(max=steps.shape[1] - 1)])
            return cls(process, rule.knots[rows], prices)
        if not (isinstance(rule, ScoreRule) and rule.bias.size and sells_stock(process)):
            return None
        times = rule.knots[_spread(len(rule.knots), _MOST_JOINT_ROWS // max(tops.sum(), 1))]
        runs = visited_states(process, rule, (0,), _RUNS, times)
        # The state nearest the mean is one that can be reached, which the mean may not be.
        nearest = np.abs(runs - runs.mean(axis=1, keepdims=True)).sum(axis=2).argmin(axis=1)
        usual = runs[np.arange(len(times)), nearest]
        try:
            prices = [_joint_prices(policy, times, usual, *own) for own in enumerate(tops.tolist())]
        except InputError:  # The rule only ranks events.
            return None
        return cls(process, times, prices, usual)

    def files(self) -> dict[str, str]:
        """The CSV table. A row holds from its time until the next."""
        others = [] if self.usual is None else ["other_queues"]
        return {_FILE: csv_text(["time", "queue", "stock", "bid_price", *others], self._rows())}

    def sections(self) -> Iterator[Section]:
        """Charts of the queues that are worth most, and a table of all at the start."""
        process = self.process
        term = "bid price" if sells_stock(process) else "marginal value"
        opening = [
            own[0, min(max(start, 1), own.shape[1]) - 1] if own.size else np.nan
            for own, start in zip(self.prices, process.start.tolist(), strict=True)
        ]
        ranked = np.argsort(-np.abs(np.nan_to_num(opening)), kind="stable").tolist()
        ranked = [queue for queue in ranked if self.prices[queue].size]
        if len(self.times) > 1:
            yield from (self._by_time(queue, term) for queue in sorted(ranked[:_MOST_CHARTS]))
        elif long := [queue for queue in ranked if self.prices[queue].shape[1] > 1]:
            yield self._by_stock(sorted(long[: len(COLOURS)]), term)
        rows = list(zip(process.names, process.start.tolist(), opening, strict=True))
        caption = f"What a unit is worth at the starting stock. {_FILE} has the others."
        header = ("Queue", "Start", term.capitalize())
        yield Table(f"{term.capitalize()}s at the start", header, rows, caption)

    def _rows(self) -> Iterator[tuple[Any, ...]]:
        names = self.process.names
        for at, time in enumerate(self.times.tolist()):
            moment = int(time) if time.is_integer() else time
            for queue, name in enumerate(names):
                others = []
                if self.usual is not None:
                    held = zip(names, self.usual[at].tolist(), strict=True)
                    others = ["; ".join(f"{other}={n}" for other, n in held if other != name)]
                for stock, price in enumerate(self.prices[queue][at].round(6).tolist(), 1):
                    if not np.isnan(price):
                        yield moment, name, stock, price + 0.0, *others

    def _by_time(self, queue: int, term: str) -> Chart:
        prices = self.prices[queue]
        stocks = {1, *(max(round(share * prices.shape[1]), 1) for share in _STOCK_SHARES)}
        rows = _spread(len(self.times), _MOST_POINTS)
        lines = [
            _line(f"{stock:,} left", self.times[rows], prices[rows, stock - 1])
            for stock in sorted(stocks)
        ]
        caption = "What one unit is worth, by the stock that is left."
        if term == "bid price":
            caption += " Sell a product if its price exceeds the bid prices of all that it takes."
        if self.usual is not None and len(self.prices) > 1:
            caption += " The other queues stand at their usual stocks for that time."
        layout = _layout("step" if self.process.clock == "steps" else "time", term)
        heading = f"{term.capitalize()}s of {self.process.names[queue]}"
        return Chart(heading, {"data": lines, "layout": layout}, caption)

    def _by_stock(self, queues: list[int], term: str) -> Chart:
        lines = []
        for queue in queues:
            prices = self.prices[queue][0]
            stocks = _spread(len(prices), _MOST_POINTS)
            lines.append(_line(self.process.names[queue], stocks + 1, prices[stocks]))
        figure = {"data": lines, "layout": _layout("units in the queue", term)}
        return Chart(f"{term.capitalize()}s", figure, "What the last unit of a queue is worth.")


def _spread(count: int, most: int) -> Ints:
    """At most so many positions, evenly from the first to the last."""
    return np.linspace(0, count - 1, int(np.clip(most, 1, count))).round().astype(np.int64)


def _joint_prices(
    policy: ProcessPolicy, times: Floats, usual: Ints, queue: int, top: int
) -> Floats:
    prices = np.empty((len(times), top))
    for at, time in enumerate(times.tolist()):
        state = usual[at].copy()
        for stock in range(1, top + 1):
            state[queue] = stock
            prices[at, stock - 1] = policy.rule.marginal_values(policy.process, state, time)[queue]
    return prices


def _line(name: str, x: Floats | Ints, y: Floats) -> dict[str, Any]:
    return {"type": "scatter", "mode": "lines", "name": name, "x": x.tolist(), "y": y.tolist()}


def _layout(x_title: str, y_title: str) -> dict[str, Any]:
    return {
        "xaxis": {"title": {"text": x_title}},
        "yaxis": {"title": {"text": y_title}, "rangemode": "tozero"},
        "showlegend": True,
        "height": 340,
    }
