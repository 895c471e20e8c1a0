"""The cluster bound for a schedule: what each period's queues provably cost, beyond the plan."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from adp.core.generation.tightening import Problem, tighten
from adp.markets.methods.attempt import Attempt
from adp.markets.oracles.separable import SeparableOracle
from adp.markets.schedules.periods import leaving_costs
from adp.markets.schedules.plan import Plan
from adp.markets.schedules.ramps import RampOracle, Window
from adp.models.arrays import Floats
from adp.models.bases.clusters import ClusterBasis, merged_pools
from adp.models.market.fluid_solution import FluidSolution
from adp.models.programs.cluster import cluster_lp
from adp.models.programs.master import master_lp
from adp.runtime.job import Job
from adp.runtime.status import worst_status

#: The time of a period's LP grows faster than the square of its types.
MOST_TYPES = 1000
_TOLERANCE = 1e-2


@dataclass(frozen=True, eq=False)
class _Period:
    fluid: FluidSolution
    window: Window
    job: Job


@dataclass(frozen=True, eq=False)
class _Undoing(FluidSolution):
    """A period's fluid solution, with the prices that the model undoes all day."""

    undone: Floats

    @property
    def undone_prices(self) -> Floats:
        return self.undone


def cluster_bound(plan: Plan, job: Job) -> Attempt:
    """The plan's bound, less what each period's own clusters prove. The periods run in parallel."""
    day, types, periods = plan.day, plan.day.mean.trading, []
    mean = day.mean.part(types)
    duals, widths = plan.duals[:, types], np.diff(plan.times, append=day.cycle)
    for period, own in enumerate(fluid.part(types) for fluid in day.fluids):
        knots = np.flatnonzero(day.periods_at(plan.times) == period)
        window = _window(mean, widths[knots], duals[np.append(knots, knots[-1] + 1) % len(duals)])
        fluid = _Undoing(own.market, own.flows, own.duals, mean.undone_prices)
        periods.append(_Period(fluid, window, Job(deadline=job.deadline, solver=job.solver)))
    job.progress.say(f"Bounding the profit with clusters in each of {len(periods):,} periods")
    gains, statuses = zip(*job.workers.map(_gain, periods), strict=True)
    return Attempt(
        "cluster", len(types), worst_status(statuses), plan.value + sum(gains) / day.cycle
    )


def _window(mean: FluidSolution, widths: Floats, duals: Floats) -> Window:
    """Under a cap the plan may let waiting gain. Its own bound has paid for that."""
    market = mean.market
    costs = market.holding_costs + market.leaving_rates * (leaving_costs(mean) + duals)
    rises = np.diff(duals, axis=0) / widths[:, None]
    return Window(
        widths, duals, np.maximum(np.stack([costs[:-1] - rises, costs[1:] - rises], 1), 0)
    )


def _gain(period: _Period) -> tuple[float, str]:
    """The most that any policy earns over the period, less the plan's bound on that. At most 0."""
    fluid, job = period.fluid, period.job
    if job.deadline.status or len(period.window.widths) < 2:
        return 0.0, job.deadline.status or "converged"
    basis = ClusterBasis(fluid, merged_pools(fluid))
    oracle = SeparableOracle(basis)
    own = Problem("period", partial(cluster_lp, basis), oracle, 0.0, basis.loss, True, _TOLERANCE)
    steady = tighten(own, basis.features, job)
    ramps = RampOracle(basis, oracle.repaired(steady.weights), period.window)
    model = partial(master_lp, ramps.features, ramps.shaping, ramps.parts, 1.0)
    faded = tighten(
        Problem("ramps", model, ramps, 0.0, ramps.unit, True, _TOLERANCE / 10), ramps.features, job
    )
    # The repair of the last weights can leave a hair between the LP's value and the bound.
    is_close = faded.bound - (faded.master_value or 0.0) <= _TOLERANCE * ramps.unit
    ending = "converged" if faded.status == "stalled" and is_close else faded.status
    return min(faded.bound, 0.0), worst_status([steady.status, ending])
