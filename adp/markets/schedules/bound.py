"""The cluster bound for a schedule: what each period's queues provably cost, beyond the plan."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from adp.core.generation.driver import StopRule, run_to_end
from adp.core.generation.master import Candidate, Master
from adp.core.generation.oracle import InOutStabilised, Oracle, Separation
from adp.markets.methods.attempt import PartAttempt
from adp.markets.oracles.separable import SeparableOracle
from adp.markets.schedules.plan import FluidPlan, PlanSection
from adp.markets.schedules.ramps import RampOracle
from adp.models.arrays import Floats
from adp.models.bases.clusters import ClusterBasis, merged_pools
from adp.models.market.fluid_solution import FluidSolution
from adp.models.programs.master import master_lp
from adp.models.rows import Rows
from adp.runtime.job import Job
from adp.runtime.status import worst_status

#: The time of a period's LP grows faster than the square of its types.
MOST_TYPES = 1000
#: The gaps at which the LP for a period's own bias stops, and then that for its ramps.
_STEADY_TOLERANCE = 2e-2
_RAMP_TOLERANCE = 2e-3
#: Longer steps than usual. On a city they halve the rounds.
_IN_OUT_STEPS = (0.6, 1.0)
#: A period with less than this share of the mean trade is as good as closed, and is left out.
_NEGLIGIBLE_TRADE = 1e-4
#: Sparser knots than a steady market's. On a city they lose 2% of the gain, in 0.7 of the time.
_KNOT_RATIO = 1.5
#: The limit on a weight of the first, for each cluster.
_BOX = 100.0


@dataclass(frozen=True, eq=False)
class _PeriodTask:
    fluid: FluidSolution
    plan: PlanSection
    job: Job


def cluster_bound(plan: FluidPlan, job: Job) -> PartAttempt:
    """The plan's bound, less what each period's own clusters prove. The periods run in parallel."""
    periods = plan.periods
    types = periods.mean.trading
    numbers = periods.numbers_at(plan.times)
    portable = Job(deadline=job.deadline, solver=job.solver)
    tasks = []
    for period, whole in enumerate(periods.fluids):
        knots = np.flatnonzero(numbers == period)
        # With no knot inside, there is no room for a ramp.
        is_open = whole.rates.sum() > _NEGLIGIBLE_TRADE * periods.mean.rates.sum()
        if len(knots) > 1 and is_open and not job.deadline.status:
            tasks.append(_PeriodTask(periods.trading_fluid(period), plan.between(knots), portable))
    job.progress.say(f"Bounding the profit with clusters in each of {len(tasks):,} periods")
    found = job.workers.map(_period_gain, tasks)
    status = worst_status([job.deadline.status, *(status for _, status in found)])
    gain = sum(gain for gain, _ in found) / periods.cycle
    return PartAttempt("cluster", len(types), status, plan.value + gain)


def _period_gain(task: _PeriodTask) -> tuple[float, str]:
    """The most that any policy earns over the period, less the plan's bound on that. At most 0."""
    if status := task.job.deadline.status:
        return 0.0, status
    basis = ClusterBasis(task.fluid, merged_pools(task.fluid), knot_ratio=_KNOT_RATIO)
    oracle = SeparableOracle(basis)
    clusters = len(basis.members)
    shaping = Rows.joined([basis.link_rows(), basis.allowance_rows(), basis.concavity_rows()])
    master = Master(master_lp(basis.features, None, clusters, _BOX * clusters), task.job.solver)
    start = np.zeros(basis.features)
    steady, status = _minimise(master, oracle, shaping, start, _STEADY_TOLERANCE, task.job)
    ramps = RampOracle(basis, oracle.repaired(steady.weights), task.plan)
    master = Master(master_lp(ramps.features, None, ramps.parts, 1.0), task.job.solver)
    start = np.zeros(ramps.features)
    best, ending = _minimise(master, ramps, ramps.shaping, start, _RAMP_TOLERANCE, task.job)
    return min(ramps.unit * best.certified_bound, 0.0), worst_status([status, ending])


def _minimise(
    master: Master, oracle: Oracle, shaping: Rows, start: Floats, tolerance: float, job: Job
) -> tuple[Separation, str]:
    """The oracle's least answer. It repairs any weights that break the `shaping` rows."""
    stabilised = InOutStabilised(oracle, Candidate(start, np.full(1, np.inf)), _IN_OUT_STEPS)
    master.add(Rows.joined([shaping, stabilised.best.rows]))
    stop = StopRule(job.deadline, tolerance)
    outcome = run_to_end(master, _Shaped(stabilised, shaping), stop, lambda _: None)
    last = outcome.last
    # The repair of the last weights can leave a hair between the LP's value and the bound.
    is_close = last is not None and replace(stop, tolerance=5 * tolerance)(last) == "converged"
    return stabilised.best, "converged" if is_close else outcome.status


@dataclass(frozen=True, eq=False)
class _Shaped:
    """Offers the shaping rows as generated ones, which skip Pyomo, and go while they are slack."""

    oracle: Oracle
    shaping: Rows

    def separate(self, candidate: Candidate) -> Separation:
        found = self.oracle.separate(candidate)
        return replace(found, rows=Rows.joined([found.rows, candidate.violated(self.shaping)]))
