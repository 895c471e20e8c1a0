"""A demand or supply curve from a log of prices and quantities."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from adp.files.atomic import PathLike
from adp.files.tables.cells import clean, keyword, quoted
from adp.files.tables.table import read_table
from adp.fitting.forms import KINDS
from adp.fitting.log import Columns, Sample, samples, table_of
from adp.fitting.result import FitResult, FittedCurve
from adp.models.errors import InputError, missing_extra, suggestion
from adp.models.market.curves import number_fault
from adp.models.market.market import CUSTOMER, SIDE_WORDS


def fit(
    log: PathLike | Mapping[Any, Any],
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
) -> FitResult:
    """Fit rate = quantity / exposure against the price, for each group or for the whole log.

    `log` is a CSV, TSV or xlsx file, or columns by name, such as a data frame. `max_rate` is a
    logit curve's ceiling, which is otherwise estimated; other curves just carry it.
    """
    if find_spec("statsmodels") is None:
        raise missing_extra("fit", "Fitting a curve")
    _check_request(curve, side, max_rate, name, group)
    kind, sign = keyword(curve), SIDE_WORDS[keyword(side)]
    columns = Columns(price, quantity, _listed(controls), _listed(instruments), exposure, group)
    is_file = isinstance(log, str | os.PathLike)
    table = read_table(Path(log), columns.names, sheet) if is_file else table_of(log)  # type: ignore[arg-type]
    default = clean(name or "") or ("demand" if sign == CUSTOMER else "supply")
    curves, skipped = [], {}
    for label, sample in samples(table, columns, kind == "power").items():
        try:
            curves.append(_fit_one(label or default, sample, kind, sign, max_rate))
        except InputError as error:
            skipped[label] = str(error)
    if not curves:
        places = (f"{table.place}, {quoted(label)}" if label else table.place for label in skipped)
        raise InputError(*map("{}: {}".format, places, skipped.values()))
    return FitResult(sign, columns, curves, skipped)


def _fit_one(name: str, sample: Sample, kind: str, side: int, top: float | None) -> FittedCurve:
    from scipy.special import stdtrit

    from adp.fitting.advice import cautions, fault
    from adp.fitting.regression import estimate

    if not len(sample.prices):
        raise InputError("every row lacks a value. Fill in the rows, or remove them.")
    found = estimate(sample, kind, top)
    half = float(stdtrit(found.freedom, 0.975)) * found.standard_error
    curve, interval = found.line.curve(top), (found.elasticity - half, found.elasticity + half)
    notes = list(cautions(found, interval, sample, side))
    return FittedCurve(name, curve, interval, fault(found, curve, side), notes, sample, found)


def _listed(names: Sequence[str]) -> tuple[str, ...]:
    return (names,) if isinstance(names, str) else tuple(names)


def _check_request(
    curve: str, side: str, max_rate: float | None, name: str | None, group: str | None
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
    if name and group:
        problems.append("--name: with --group, each curve takes its group's name. Leave it out.")
    if problems:
        raise InputError(*problems)
