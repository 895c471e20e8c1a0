"""The policy of a bias of degree 1: fluid prices, with a tuned buffer to keep the queues finite."""

from __future__ import annotations

from adp.markets.methods.attempt import PartAttempt
from adp.markets.methods.baselines import static_policy
from adp.markets.methods.plug_in import PlugIn, Product
from adp.markets.methods.request import MarketRequest
from adp.models.market.fluid_solution import FluidSolution
from adp.runtime.job import Job


def _attempts(
    name: str, fluid: FluidSolution, request: MarketRequest, job: Job
) -> list[PartAttempt]:
    """The bias is d·q, which on a link is linear in z."""
    job.progress.say("Tuning the buffer of fluid pricing")
    rule = static_policy(fluid, job).parts[0].rule
    duals = fluid.duals[:, None]
    linear = (duals[1:] - duals[:1]) / 2 if fluid.market.is_link else duals
    status = job.deadline.status or "converged"
    return [PartAttempt(request.name, len(duals), status, rule=rule, coefficients=linear)]


PLUG_IN = PlugIn(Product.POLICY, lambda fluid, request: request.degree == 1, _attempts)
