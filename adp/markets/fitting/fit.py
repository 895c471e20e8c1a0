"""A demand or supply curve from a log of prices and quantities."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Any, Unpack

from adp.errors import InputError, missing_extra, suggestion
from adp.files.atomic import PathLike
from adp.files.tables.cells import clean, keyword, quoted
from adp.files.tables.table import read_table
from adp.markets.fitting.curve import FittedCurve
from adp.markets.fitting.forms import KINDS
from adp.markets.fitting.log import Observations, PriceColumns, read_groups, table_of
from adp.markets.fitting.result import FitResult
from adp.models.market.curves import number_fault
from adp.models.market.fields import seconds_in
from adp.models.market.market import CUSTOMER, SIDE_WORDS
from adp.runtime.settings import Settings, takes


@takes("out", "quiet")
def fit(
    log: PathLike | Mapping[Any, Any] | Any,
    *,
    price: str,
    quantity: str,
    curve: str = "power",
    side: str = "demand",
    controls: Sequence[str] = (),
    instruments: Sequence[str] = (),
    exposure: str | None = None,
    group: str | None = None,
    max_rate: float | None = None,
    name: str | None = None,
    sheet: str | None = None,
    time: str | None = None,
    time_unit: str = "hour",
    **_: Unpack[Settings],
) -> FitResult:
    """Fit rate = quantity / exposure against the price, for each group or for the whole log.

    Args:
        log: A CSV, TSV or xlsx file, a data frame, or a dictionary of columns. Each row is a
            period, or a single request that was accepted (1) or not (0).
        price: The column of prices.
        quantity: The column of quantities.
        curve: "power", "linear", "exponential" or "logit".
        side: "demand" or "supply".
        controls: Other columns that move the quantity. Each word in one gets an effect of its
            own. Numbers get a slope, or a freer shape where the log rejects a slope.
        instruments: PriceColumns that move the quantity only through the price.
        exposure: The column of each period's length. Default: one unit of time.
        group: A column with a curve for each of its values.
        max_rate: A logit curve's ceiling, which is otherwise estimated, or is the rate of
            requests. Other curves just carry it.
        name: The type's name in a market file, when there are no groups.
        sheet: The workbook's sheet that holds the log.
        time: The column that says when each row happened, in place of `exposure`. A log of
            single requests needs one, and its only column of dates is the default.
        time_unit: What rates are counted in when times are dates: "second", "minute", "hour",
            "day" or "week".

    Returns:
        A `FitResult`: the `elasticity` with its `interval`, the `curves`, and `advice`.

    Example:
        >>> import adp
        >>> log = {"fare": [1, 2, 4, 5, 10], "trips": [1000, 250, 62.5, 40, 10]}
        >>> result = adp.fit(log, price="fare", quantity="trips")
        >>> round(result.elasticity, 3), result.usable
        (-2.0, True)
    """
    if find_spec("statsmodels") is None:
        raise missing_extra("fit", "Fitting a curve")
    columns = PriceColumns(
        price, quantity, _listed(controls), _listed(instruments), exposure, group, time, time_unit
    )
    _check_request(curve, side, max_rate, name, columns)
    kind = keyword(curve)
    sign = SIDE_WORDS[keyword(side)]
    if isinstance(log, str | os.PathLike):
        table = read_table(Path(log), columns.names, sheet)
    else:
        table = table_of(log)
    found, columns = read_groups(table, columns, kind == "power")
    default = clean(name or "") or ("demand" if sign == CUSTOMER else "supply")
    curves = []
    skipped = {}
    for label, sample in found.items():
        try:
            curves.append(_fit_group(label or default, sample, kind, sign, max_rate))
        except InputError as error:
            skipped[label] = str(error)
    if not curves:
        places = (f"{table.place}, {quoted(label)}" if label else table.place for label in skipped)
        raise InputError(*map("{}: {}".format, places, skipped.values()))
    return FitResult(sign, columns, curves, skipped)


def _fit_group(
    name: str, sample: Observations, kind: str, side: int, max_rate: float | None
) -> FittedCurve:
    from scipy.special import stdtrit

    from adp.markets.fitting.advice import find_fault, list_cautions
    from adp.markets.fitting.controls import add_control_shapes
    from adp.markets.fitting.regression import estimate_where_selling

    if not len(sample.prices):
        raise InputError("every row lacks a value. Fill in the rows, or remove them.")
    rows = len(sample.prices)
    found, sample = estimate_where_selling(add_control_shapes(sample, kind), kind, max_rate)
    half_width = float(stdtrit(found.freedom, 0.975)) * found.standard_error
    interval = (found.elasticity - half_width, found.elasticity + half_width)
    curve = found.relation.curve(max_rate)
    fault = find_fault(found, curve, side)
    cautions = list(list_cautions(found, interval, sample, side, rows - len(sample.prices)))
    return FittedCurve(name, curve, interval, fault, cautions, sample, found)


def _listed(names: Sequence[str]) -> tuple[str, ...]:
    return (names,) if isinstance(names, str) else tuple(names)


def _check_request(
    curve: str, side: str, max_rate: float | None, name: str | None, columns: PriceColumns
) -> None:
    problems = []
    if keyword(curve) not in KINDS:
        problems.append(
            f"--curve: a {quoted(curve)} curve cannot be fitted.{suggestion(curve, KINDS)} "
            f"Use one of {', '.join(KINDS)}."
        )
    if keyword(side) not in SIDE_WORDS:
        problems.append(f"--side: {quoted(side)} is no side. Use demand or supply.")
    if max_rate is not None and (number_fault("max_rate", max_rate) or max_rate <= 0):
        problems.append(f"--max-rate: {max_rate} is no rate. Give a positive, finite number.")
    if columns.time and columns.exposure:
        problems.append("--time: --exposure already gives each row's length. Leave one out.")
    if not seconds_in(columns.time_unit):
        problems.append(
            f"--time-unit: {quoted(columns.time_unit)} is unknown. Use second, minute, hour, day "
            "or week."
        )
    if name and columns.group:
        problems.append("--name: with --group, each curve takes its group's name. Leave it out.")
    if problems:
        raise InputError(*problems)
