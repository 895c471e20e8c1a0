"""The cluster bound, which holds at any size and for unbounded queues."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

import numpy as np

from adp.core.generation.tightening import BOX_WARNING, MasterProblem, tighten
from adp.files.stored.document import digest
from adp.files.stored.market import market_data
from adp.markets.methods.attempt import PartAttempt
from adp.markets.methods.plug_in import PlugIn, Product
from adp.markets.oracles.separable import SeparableOracle
from adp.models.arrays import Floats, Ints
from adp.models.bases.clusters import ClusterBasis, partitions
from adp.models.bases.regions import regions
from adp.models.market.fluid_solution import FluidSolution
from adp.models.programs.cluster import cluster_lp
from adp.runtime.job import Job
from adp.runtime.progress import Step
from adp.runtime.status import worst_status

#: Of the loss. A certified gap is shown to fewer digits than this.
_TOLERANCE = 1e-4
#: The time of an LP grows faster than the square of its types.
_MOST_TYPES_AN_LP = 600


def cluster_attempts(name: str, fluid: FluidSolution, job: Job) -> list[PartAttempt]:
    """The bound of each partition, for as long as coarser ones improve it."""
    attempts: list[PartAttempt] = []
    for labels in partitions(fluid):
        best = attempts[-1].bound if attempts else math.inf
        found = cluster_attempt(name, fluid, labels, job, to_beat=best)
        # The box binds in the early rounds, which is where a hopeless partition is given up.
        attempts.append(found if found.bound < best else replace(found, warnings=()))
        if found.bound >= best or found.status != "converged" or len(labels) > _MOST_TYPES_AN_LP:
            break
    return attempts


def cluster_attempt(
    name: str,
    fluid: FluidSolution,
    labels: Ints,
    job: Job,
    most_types: int = _MOST_TYPES_AN_LP,
    to_beat: float = math.inf,
) -> PartAttempt:
    """The bound of one partition, found region by region. No match raises the sum of their biases.

    The last region stops early if the bound cannot fall below `to_beat`.
    """
    found = regions(fluid, labels, most_types)
    used = np.full(len(labels), np.nan)
    left = len(labels)
    bound = fluid.value
    runs = []
    history: list[Step] = []
    for number, types in enumerate(found, 1):
        own = np.unique(labels[types], return_inverse=True)[1]
        basis = ClusterBasis(fluid.part(types), own, slack_allowances(fluid, types, used))
        oracle = SeparableOracle(basis)
        clusters = len(basis.members)
        where = f" in region {number} of {len(found)}" if len(found) > 1 else ""
        job.progress.say(
            f"Bounding the profit with {clusters:,} cluster{'s' * (clusters > 1)}{where}"
        )
        problem = MasterProblem(
            f"{name} {clusters} clusters{where} {digest(basis.allowances)}",
            partial(cluster_lp, basis),
            oracle,
            origin=bound,
            unit=basis.loss,
            stabilised=True,
            tolerance=_TOLERANCE,
            content=(market_data(basis.fluid.market), own.tolist(), basis.fluid.duals.tolist()),
            to_beat=to_beat if number == len(found) else math.inf,
        )
        runs.append(tighten(problem, basis.features, job.share(len(types) / left)))
        bound = runs[-1].bound
        left -= len(types)
        used[types] = basis.slack_used(oracle.repaired(runs[-1].weights))
        history += [replace(step, number=len(history) + step.number) for step in runs[-1].history]
    bound += fluid.rounding  # With every price fixed it can meet the optimum.
    status = worst_status([run.status for run in runs])
    warnings = (BOX_WARNING,) if any(run.box_binds for run in runs) else ()
    return PartAttempt(
        "cluster", len(labels), status, bound, None, tuple(history), warnings=warnings
    )


def slack_allowances(fluid: FluidSolution, types: Ints, used: Floats) -> Floats:
    """The slack that each type of a region may use on its links to other regions.

    The first region at a link may use half of its slack, and the second whatever the first has
    left. `used` is what each type has used, and is NaN in the regions still to come.
    """
    ends = fluid.market.graph.ends
    inside = np.isin(ends, types)
    leaving = inside & ~inside[:, ::-1]
    theirs = used[ends[:, ::-1]]
    slack = fluid.slack[:, None]
    shares = np.where(np.isnan(theirs), slack / 2, slack - theirs)
    allowances = np.full(len(used), np.inf)
    np.minimum.at(allowances, ends[leaving], shares[leaving])
    return allowances[types]


PLUG_IN = PlugIn(
    Product.BOUND,
    lambda fluid, method: fluid.market.schedule is None,
    lambda name, fluid, method, job: cluster_attempts(name, fluid, job),
)
