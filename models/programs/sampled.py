"""The master LP on sampled states, as a Pyomo model."""

from __future__ import annotations

from typing import TYPE_CHECKING

from adp.models.programs.master import master_lp
from adp.models.rows import Rows

if TYPE_CHECKING:
    import pyomo.core as pyo

_BOX = 100.0


def sampled_lp(features: int, rows: Rows | None = None, box: float = _BOX) -> pyo.ConcreteModel:
    """Build the master LP on sampled states, before any row is generated.

    Its gain is the mean rate of gain over the worst share of some visited states, so it is no
    bound. Each generated row is the mean of those states' rows.

    Parameters
    ----------
    features : int
        The number of weights. Scale the features so that good weights are of the order of 1.
    rows : Rows, optional
        Rows that shape the weights, such as those that hold the bias concave.
    box : float
        The largest size of a weight.

    Returns
    -------
    pyomo.ConcreteModel
        With the variables `weight` and `gain`, as from `master_lp`.

    Examples
    --------
    >>> len(sampled_lp(3).weight)
    3
    """
    model = master_lp(features, rows, box=box)
    model.name = "sampled"
    return model
