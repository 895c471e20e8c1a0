"""The cluster bound, which holds at any size and for unbounded queues."""

from __future__ import annotations

from adp.job import Job
from adp.models.clusters import ClusterBasis, cluster_lp, partitions
from adp.models.pools import FluidSolution
from adp.oracles.separable import SeparableOracle
from adp.solving.attempt import Attempt
from adp.solving.tightening import BOX_WARNING, Problem, tighten

_TOLERANCE = 1e-4


def cluster_attempts(name: str, fluid: FluidSolution, job: Job) -> list[Attempt]:
    """The bound of each partition, for as long as coarser ones improve it."""
    attempts: list[Attempt] = []
    for labels in partitions(fluid):
        attempts.append(_attempt(name, ClusterBasis(fluid, labels), job))
        improved = len(attempts) == 1 or attempts[-1].bound < attempts[-2].bound
        if not improved or attempts[-1].status != "converged":
            break
    return attempts


def _attempt(name: str, basis: ClusterBasis, job: Job) -> Attempt:
    fluid, clusters = basis.fluid, len(basis.members)
    job.progress.say(f"Bounding the profit with {clusters:,} cluster{'s' * (clusters > 1)}")
    problem = Problem(
        f"{name} {clusters} clusters",
        lambda: cluster_lp(basis),
        SeparableOracle(basis),
        fluid.value,
        basis.loss,
        True,
        _TOLERANCE,
    )
    run = tighten(problem, basis.features, job)
    warnings = (BOX_WARNING,) if run.box_binds else ()
    return Attempt(
        "cluster", len(fluid.rates), run.status, run.bound, None, run.history, warnings=warnings
    )
