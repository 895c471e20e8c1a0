"""The cluster bound, which holds at any size and for unbounded queues."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from adp.core.generation.tightening import BOX_WARNING, Problem, tighten
from adp.files.stored.document import digest
from adp.markets.methods.attempt import PartAttempt
from adp.markets.methods.plug_in import PlugIn, Product
from adp.markets.oracles.separable import SeparableOracle
from adp.models.arrays import Ints
from adp.models.bases.clusters import ClusterBasis, partitions
from adp.models.bases.regions import regions
from adp.models.market.fluid_solution import FluidSolution
from adp.models.programs.cluster import cluster_lp
from adp.runtime.job import Job
from adp.runtime.progress import Step
from adp.runtime.status import worst_status

_TOLERANCE = 1e-4
#: The time of an LP grows faster than the square of its types.
_MOST_TYPES_AN_LP = 600


def cluster_attempts(name: str, fluid: FluidSolution, job: Job) -> list[PartAttempt]:
    """The bound of each partition, for as long as coarser ones improve it."""
    attempts: list[PartAttempt] = []
    for labels in partitions(fluid):
        attempts.append(cluster_attempt(name, fluid, labels, job))
        improved = len(attempts) == 1 or attempts[-1].bound < attempts[-2].bound
        if not improved or attempts[-1].status != "converged" or len(labels) > _MOST_TYPES_AN_LP:
            break
    return attempts


def cluster_attempt(
    name: str, fluid: FluidSolution, labels: Ints, job: Job, most_types: int = _MOST_TYPES_AN_LP
) -> PartAttempt:
    """The bound of one partition, found region by region.

    Of the slack on a link between two regions, the first may use half, and the second whatever
    the first has left. So no match raises the sum of their biases, and their bounds add up.
    """
    ends, found = fluid.market.graph.ends, regions(fluid, labels, most_types)
    used, left = np.full(len(labels), np.nan), len(labels)
    bound, runs = fluid.value, []
    history: list[Step] = []
    for number, types in enumerate(found, 1):
        inside, allowances = np.isin(ends, types), np.full(len(labels), np.inf)
        theirs, slack = used[ends[:, ::-1]], fluid.slack[:, None]
        shares, leaving = (
            np.where(np.isnan(theirs), slack / 2, slack - theirs),
            inside & ~inside[:, ::-1],
        )
        np.minimum.at(allowances, ends[leaving], shares[leaving])
        own = np.unique(labels[types], return_inverse=True)[1]
        basis = ClusterBasis(fluid.part(types), own, allowances[types])
        oracle, clusters = SeparableOracle(basis), len(basis.members)
        where = f" in region {number} of {len(found)}" if len(found) > 1 else ""
        job.progress.say(
            f"Bounding the profit with {clusters:,} cluster{'s' * (clusters > 1)}{where}"
        )
        key = f"{name} {clusters} clusters{where} {digest(basis.allowances)}"
        problem = Problem(
            key, partial(cluster_lp, basis), oracle, bound, basis.loss, True, _TOLERANCE
        )
        runs.append(tighten(problem, basis.features, job.share(len(types) / left)))
        bound, left = runs[-1].bound, left - len(types)
        used[types] = basis.slack_used(oracle.repaired(runs[-1].weights))
        history += [replace(step, number=len(history) + step.number) for step in runs[-1].history]
    bound += fluid.rounding  # With every price fixed it can meet the optimum.
    status = worst_status([run.status for run in runs])
    warnings = (BOX_WARNING,) if any(run.box_binds for run in runs) else ()
    return PartAttempt(
        "cluster", len(labels), status, bound, None, tuple(history), warnings=warnings
    )


PLUG_IN = PlugIn(
    Product.BOUND,
    lambda fluid, method: fluid.market.schedule is None,
    lambda name, fluid, method, job: cluster_attempts(name, fluid, job),
)
