"""The master LP over a cluster basis, as a Pyomo model."""

from __future__ import annotations

from typing import TYPE_CHECKING

from adp.models.bases.clusters import ClusterBasis
from adp.models.programs.master import master_lp
from adp.models.rows import Rows

if TYPE_CHECKING:
    import pyomo.core as pyo

_BOX = 100.0


def cluster_lp(basis: ClusterBasis) -> pyo.ConcreteModel:
    """The master LP over a cluster basis, with a gain for each cluster.

    The profit is the fluid value plus `basis.loss` times the total gain.

    Args:
        basis: What `cluster_basis` returns.

    Returns:
        A Pyomo model, as `master_lp` gives.

    Example:
        >>> import adp, adp.models
        >>> basis = adp.models.cluster_basis(adp.fluid("link-linear"))
        >>> len(adp.models.cluster_lp(basis).gain)
        1
    """
    rows = Rows.joined([basis.link_rows(), basis.allowance_rows(), basis.concavity_rows()])
    model = master_lp(basis.features, rows, len(basis.members), _BOX * len(basis.members))
    model.basis = basis
    return model
