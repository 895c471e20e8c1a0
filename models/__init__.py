"""What the problem is: markets, bases, and the builders of their Pyomo models.

Each builder returns an ordinary model, to inspect, extend or write to a file.
"""

from typing import TYPE_CHECKING

from adp.models.lazy import lazy_exports

if TYPE_CHECKING:
    from adp.models.bases import polynomial_basis, ridge_basis
    from adp.models.boxed_lp import bias_lp, exact_lp
    from adp.models.clusters import cluster_basis, cluster_lp
    from adp.models.fluid import fluid_lp
    from adp.models.master import master_lp

__all__ = [
    "bias_lp", "cluster_basis", "cluster_lp", "exact_lp", "fluid_lp", "master_lp",
    "polynomial_basis", "ridge_basis",
]  # fmt: skip

if not TYPE_CHECKING:
    __getattr__, __dir__ = lazy_exports(
        __name__,
        {
            "adp.models.bases": ["polynomial_basis", "ridge_basis"],
            "adp.models.boxed_lp": ["bias_lp", "exact_lp"],
            "adp.models.clusters": ["cluster_basis", "cluster_lp"],
            "adp.models.fluid": ["fluid_lp"],
            "adp.models.master": ["master_lp"],
        },
    )
