"""Saving an LP as an LP or MPS file that HiGHS, Gurobi, GLPK and CBC all read alike."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from scipy.sparse import csr_array

from adp.disk import write_files
from adp.errors import InputError
from adp.solvers.destinations import check_destination
from adp.solvers.errors import SolverSetupError
from adp.solvers.matrices import Matrices, RowBlock

_LONGEST_NAME = 90  # CBC's reader takes 100 characters.
_TERMS_PER_LINE = 3
# What some reader takes for a keyword or for the start of a number.
_RESERVED = re.compile(
    r"\d|inf|nan|e\d|(e|s|st|subject|such|that|to|min(imi[sz]e|imum)?|max(imi[sz]e|imum)?|bounds?|"
    r"free|end|gen(erals?)?|int(egers?)?|bin(ary|aries)?|semis?|sos|marker|lazy|user|rhs|ranges)?$",
    re.IGNORECASE,
)


def write_lp(lp: Matrices, columns: Sequence[str], rows: Sequence[str], path: Path) -> None:
    """Replace `path` in one step. `columns` and `rows` are the names."""
    check_destination(path)
    is_mps = path.suffix.lower() == ".mps"
    plain, senses, rows = _plain_form(lp, rows)
    extra = ["one"][: len(plain.cost) - len(columns)]
    names = _portable([*columns, *extra, *rows, "objective"], is_mps)
    width = len(plain.cost)
    lines = (_mps if is_mps else _lp)(plain, senses, names[:width], names[width:])
    try:
        write_files({path: "".join(f"{line}\n" for line in lines)})
    except InputError as error:
        raise SolverSetupError(str(error)) from None


def _plain_form(lp: Matrices, names: Sequence[str]) -> tuple[Matrices, list[str], list[str]]:
    """The LP with one limit to a row, and with its constant as the cost of a column fixed at 1.

    Readers refuse a ranged row, a constant and an LP with no row, or disagree on their meaning.
    """
    origins = []
    limits = []
    senses = []
    labels = []
    for row, (low, high) in enumerate(zip(lp.rows.lower, lp.rows.upper, strict=True)):
        sides = [("E", low, "")] if low == high else [("G", low, "_lower"), ("L", high, "_upper")]
        sides = [side for side in sides if np.isfinite(side[1])]
        for sense, limit, suffix in sides:
            origins.append(row)
            limits.append(limit)
            senses.append(sense)
            labels.append(names[row] + suffix * (len(sides) > 1))
    cost = lp.cost
    lower = lp.lower
    upper = lp.upper
    if lp.offset or not len(cost):
        cost = np.append(cost, lp.offset)
        lower = np.append(lower, 1)
        upper = np.append(upper, 1)
    matrix = csr_array(lp.rows.matrix[np.array(origins, np.intp)])
    if not origins:
        limits = [0.0]
        senses = ["G"]
        labels = ["empty"]
    matrix.resize((len(limits), len(cost)))
    rows = RowBlock(matrix, np.array(limits), np.array(limits))
    return Matrices(lp.maximise, cost, 0.0, lower, upper, rows), senses, labels


def _lp(lp: Matrices, senses: list[str], columns: list[str], rows: list[str]) -> Iterator[str]:
    def total(entries: list[float], positions: list[int]) -> Iterator[str]:
        terms = [
            f"{entry:+} {columns[k]}" for entry, k in zip(entries, positions, strict=True)
        ] or [f"0 {columns[0]}"]
        for first in range(0, len(terms), _TERMS_PER_LINE):
            yield "  " + " ".join(terms[first : first + _TERMS_PER_LINE])

    yield from ("Maximize" if lp.maximise else "Minimize", f" {rows[-1]}:")
    yield from total((lp.cost + 0.0).tolist(), list(range(len(columns))))
    yield "Subject To"
    matrix = lp.rows.matrix
    signs = {"E": "=", "G": ">=", "L": "<="}
    for row, limit in enumerate(lp.rows.lower.tolist()):
        span = slice(*matrix.indptr[row : row + 2])
        yield f" {rows[row]}:"
        yield from total(matrix.data[span].tolist(), matrix.indices[span].tolist())
        yield f"  {signs[senses[row]]} {limit}"
    yield "Bounds"
    for name, low, high in zip(columns, lp.lower.tolist(), lp.upper.tolist(), strict=True):
        yield f" {low} <= {name} <= {high:+}"
    yield "End"


def _mps(lp: Matrices, senses: list[str], columns: list[str], rows: list[str]) -> Iterator[str]:
    # The format has no sense. GLPK refuses the usual extension, OBJSENSE, and CBC ignores it.
    if lp.maximise:
        yield "* The model maximises. This file minimises its negative, so the value changes sign."
    yield from ("NAME adp FREE", "ROWS", f" N {rows[-1]}")
    yield from (f" {sense} {name}" for sense, name in zip(senses, rows, strict=False))
    yield "COLUMNS"
    matrix = lp.rows.matrix.tocsc()
    for column, cost in enumerate(((-lp.cost if lp.maximise else lp.cost) + 0.0).tolist()):
        span = slice(*matrix.indptr[column : column + 2])
        yield f" {columns[column]} {rows[-1]} {cost}"
        for row, entry in zip(matrix.indices[span], matrix.data[span].tolist(), strict=True):
            yield f" {columns[column]} {rows[row]} {entry}"
    yield "RHS"
    yield from (f" RHS {rows[row]} {limit}" for row, limit in enumerate(lp.rows.lower.tolist()))
    yield "BOUNDS"
    for name, low, high in zip(columns, lp.lower.tolist(), lp.upper.tolist(), strict=True):
        if low == -np.inf:
            yield f" {'FR' if high == np.inf else 'MI'} BND {name}"
        else:
            yield f" LO BND {name} {low}"
        if high < np.inf:
            yield f" UP BND {name} {high}"
    yield "ENDATA"


def _portable(names: Sequence[str], is_mps: bool) -> list[str]:
    """Distinct names, as near to the model's as the format allows. LP files have no `[`."""
    taken: dict[str, None] = {}
    for at, name in enumerate(names):
        plain = re.sub(r"[^A-Za-z0-9_,.\[\]]+", "_", name.replace("'", ""))[:_LONGEST_NAME]
        plain = plain if is_mps else plain.replace("[", "(").replace("]", ")")
        if _RESERVED.match(plain) or not (plain[0].isalpha() or plain[0] == "_"):
            plain = f"_{plain}"
        while plain in taken:
            plain += f"_{at}"
        taken[plain] = None
    return list(taken)
