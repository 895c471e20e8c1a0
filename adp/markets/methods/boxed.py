"""The polynomial and ridge bases, on a connected market whose queues stop at a cap."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from adp.core.generation.oracle import Certifying, Oracle
from adp.core.generation.tightening import BOX_WARNING, MasterProblem, Tightened, tighten
from adp.errors import InputError
from adp.files.stored.market import market_data
from adp.markets.exact.bellman import Bellman
from adp.markets.methods.attempt import PartAttempt, best_of
from adp.markets.methods.plug_in import PlugIn, Product
from adp.markets.methods.request import MarketRequest
from adp.markets.oracles.exhaustive import ExhaustiveOracle
from adp.markets.oracles.gradient import GradientOracle
from adp.markets.policies.rules.ridge import RidgeRule
from adp.markets.policies.rules.rule import Rule
from adp.markets.policies.rules.tabular import TabularRule
from adp.models.arrays import Floats
from adp.models.bases.boxed import RidgeBasis, plain_coefficients, polynomial_basis, ridge_basis
from adp.models.dynamics.states import ample_cap, largest_cap, state_count
from adp.models.figures import count
from adp.models.market.fluid_solution import FluidSolution
from adp.models.programs.boxed import bias_lp
from adp.runtime.deadline import Deadline
from adp.runtime.job import Job
from adp.runtime.status import worst_status

#: The exhaustive oracle runs each round up to these states, and only to certify up to the most.
_MOST_STATES_EVERY_ROUND = 200_000
_MOST_STATES = 2_000_000
#: A bound for shorter queues says little of the market.
_LEAST_USEFUL_CAP = 3
#: As shares of the price scale: from a tie-break to matching at once.
_PAIR_PENALTIES = (0.01, 0.1, 0.3, 1.0)
#: Constraint generation in a large box may never converge, so it ends even without a time limit.
_SECONDS_IN_A_BOX = 180.0


class BoxedBasis:
    """A basis on a market, with the oracle that suits the number of states."""

    def __init__(self, fluid: FluidSolution, request: MarketRequest) -> None:
        self._request = request
        self.cap = fluid.market.queue_cap or _chosen_cap(fluid)
        self._states = state_count(fluid.market, self.cap)
        if request.oracle == "exhaustive" and self._states > _MOST_STATES:
            raise InputError(
                f"--oracle exhaustive would visit {count(self._states)} states; the "
                f"limit is {_MOST_STATES:,}. Lower --queue-cap, or use --basis neighbourhood."
            )
        self.basis: RidgeBasis = (
            polynomial_basis(fluid, self.cap, request.degree)
            if request.degree
            else ridge_basis(fluid, self.cap)
        )
        self._bellman = Bellman(fluid, self.cap) if self._states <= _MOST_STATES else None

    def solve(self, name: str, concave: bool, job: Job) -> Tightened:
        """Generate constraints, with the bias free or held concave."""
        basis = self.basis
        (oracle, certifies) = self._oracle(job)
        shape = "concave" if concave else "free"
        job.progress.say(
            f"Fitting a {shape} {self._request.name} bias ({basis.features:,} weights)"
        )
        problem = MasterProblem(
            f"{name} {self._request.name} {shape}",
            lambda: bias_lp(basis, concave),
            oracle,
            basis.fluid.value,
            basis.sizes.loss,
            certifies,
            content=(market_data(basis.fluid.market), basis.cap),
        )
        return tighten(problem, basis.features, job)

    def greedy(self, weights: Floats, pair_penalty: float = 0.0) -> Rule:
        """The greedy rule of a bias. `pair_penalty` charges for pairs left unmatched.

        The LP pins the bias only where it binds, so it can leave pairs waiting over a trifle.
        """
        basis = self.basis
        bellman = self._bellman
        if bellman is None:
            ridges = basis.ridges
            levels = basis.table @ weights
            return RidgeRule(basis.fluid, self.cap, ridges.starts, ridges.members, levels)
        bias = basis.bias(weights, bellman.states)
        if pair_penalty:
            pairs = bellman.states.queues[:, bellman.states.ends].min(axis=2).max(axis=1)
            bias = bias - pair_penalty * basis.sizes.price * pairs
        return TabularRule.greedy(bellman, bias)

    @property
    def pair_penalties(self) -> tuple[float, ...]:
        """The penalties worth trying. The polynomial policy is left as the paper defines it."""
        has_choices = self._bellman is not None and len(self._bellman.states.ends)
        return _PAIR_PENALTIES if has_choices and not self._request.degree else ()

    def _oracle(self, job: Job) -> tuple[Oracle, bool]:
        """The oracle, and whether every one of its answers is certified."""
        if self._bellman is None or self._request.oracle == "gradient":
            return GradientOracle(self.basis, job.seed, job.deadline), False
        exhaustive = ExhaustiveOracle(self.basis, self._bellman)
        if self._request.oracle == "exhaustive" or self._states <= _MOST_STATES_EVERY_ROUND:
            return exhaustive, True
        return Certifying(GradientOracle(self.basis, job.seed, job.deadline), exhaustive), False


def _accepts(fluid: FluidSolution, request: MarketRequest) -> bool:
    """A connected market whose box is small enough to certify, or any if a box was asked for."""
    if request.states == "sampled" or len(fluid.components) > 1:
        return False
    states = state_count(fluid.market, fluid.market.queue_cap or _chosen_cap(fluid))
    return states <= _MOST_STATES or request.states == "box" or request.oracle != "auto"


def _wants_alone(fluid: FluidSolution, request: MarketRequest) -> bool:
    """A link's polynomial is in z, on sampled states too."""
    return fluid.market.is_link or _accepts(fluid, request)


def _attempts(
    name: str, fluid: FluidSolution, request: MarketRequest, job: Job
) -> list[PartAttempt]:
    """The bound of the free bias, and the best greedy rule of the free and the concave one.

    The bias with the tightest bound can have a ruinous policy, so each rule is evaluated.
    """
    if job.deadline.seconds_left is None:
        job = replace(job, deadline=Deadline.after(_SECONDS_IN_A_BOX))
    box = BoxedBasis(fluid, request)
    concave = box.solve(name, True, job.share(0.35))
    free = box.solve(name, False, job.share(0.7))
    bound = min(free.bound, concave.bound) + fluid.rounding
    warnings = []
    if np.isinf(bound):
        warnings.append(
            "The gradient oracle finds rows and proves nothing, so the fluid value stands in for "
            "this basis's bound. --basis neighbourhood certifies one at any size."
        )
    if free.box_binds:
        warnings.append(BOX_WARNING)
    status = worst_status([free.status, concave.status])
    history = free.history or concave.history
    found = PartAttempt(request.name, len(fluid.rates), status, bound, box.cap, history)
    if request.degree != 1:
        options = [
            (run.weights, pair_penalty)
            for run in (concave, free)
            for pair_penalty in (0.0, *box.pair_penalties)
        ]
        rules = [box.greedy(*option) for option in options]
        best = best_of(rules, job)
        plain = plain_coefficients(box.basis, options[best][0]) if request.degree else None
        found = replace(found, rule=rules[best], coefficients=plain)
    return [replace(found, warnings=tuple(warnings))]


def _chosen_cap(fluid: FluidSolution) -> int:
    """A cap for an unbounded market, lowered if that lets every state be visited."""
    affordable = largest_cap(fluid.market, _MOST_STATES_EVERY_ROUND // 4)
    return (
        min(ample_cap(fluid), affordable) if affordable >= _LEAST_USEFUL_CAP else ample_cap(fluid)
    )


PLUG_IN = PlugIn(Product.BOUND | Product.POLICY, _accepts, _attempts, 2.0, _wants_alone)
