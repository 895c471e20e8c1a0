"""The master LP (16, 17) over a basis, as a Pyomo model."""

from __future__ import annotations

from typing import TYPE_CHECKING

from adp.models.rows import NO_GAIN, Rows

if TYPE_CHECKING:
    import pyomo.core as pyo

#: In an LP of unit size: wide enough to bind rarely, and narrow enough to keep five digits.
DEFAULT_BOX = 1e4


def master_lp(
    features: int, rows: Rows | None = None, parts: int = 1, box: float = DEFAULT_BOX
) -> pyo.ConcreteModel:
    """Build the master LP: the least total gain that satisfies `rows`, with |weight| ≤ `box`.

    The box is Algorithm 3's M. It keeps the LP bounded while rows are few.

    Args:
        features: The number of weights.
        rows: The rows to start with.
        parts: The number of gains, whose sum is minimised.
        box: The greatest size of a weight.

    Returns:
        A Pyomo model with the variables `weight` and `gain`, and the constraints `row`.

    Example:
        >>> import adp, adp.models
        >>> adp.models.master_lp(features=3, box=10).weight[0].bounds
        (-10, 10)
    """
    import pyomo.core as pyo

    model = pyo.ConcreteModel(name="master")
    model.weight = pyo.Var(range(features), bounds=(-box, box))
    model.gain = pyo.Var(range(parts), bounds=(-box, None))
    model.total_gain = pyo.Objective(expr=pyo.quicksum(model.gain.values()), sense=pyo.minimize)
    model.row = pyo.ConstraintList()
    if rows is None:
        return model
    starts, columns, drifts = (
        array.tolist() for array in (rows.drift.indptr, rows.drift.indices, rows.drift.data)
    )
    for at, (reward, part) in enumerate(zip(rows.reward.tolist(), rows.part.tolist(), strict=True)):
        span = range(starts[at], starts[at + 1])
        drift = pyo.quicksum(drifts[entry] * model.weight[columns[entry]] for entry in span)
        if part != NO_GAIN:
            model.row.add(model.gain[part] - drift >= reward)
        elif len(span):
            model.row.add(-drift >= reward)
    return model
