"""The true optimum of a small market, with continuous prices and full freedom in matching."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TYPE_CHECKING, Unpack

from adp.errors import InputError, check_choice
from adp.files.stored.checkpoint import Checkpoint
from adp.markets.exact.bellman import Bellman, FluidPrices, most_states
from adp.markets.exact.iteration import (
    Converged,
    converge,
    policy_iteration,
    starting_bias,
    value_iteration,
)
from adp.markets.fluid.solving import quick_fluid
from adp.markets.methods.baselines import fluid_policy
from adp.markets.opening import MarketLike, open_market
from adp.markets.policies.policy import Part, Policy
from adp.markets.policies.rules.listed import ListedRule
from adp.markets.policies.rules.tabular import TabularRule
from adp.markets.results.optimum import ExactResult
from adp.markets.simulator.evaluation import evaluate
from adp.models.dynamics.states import ample_cap, largest_cap, state_count
from adp.models.figures import count
from adp.models.market.fluid_solution import FluidSolution
from adp.models.market.market import Market
from adp.processes.problem import exact_process, is_process, refuse_market_options
from adp.runtime import clock
from adp.runtime.job import Job
from adp.runtime.settings import CHANGES, RUN, SOLVER, Settings, open_run, takes

if TYPE_CHECKING:
    from adp.models.dynamics.process import Process
    from adp.processes.results import ProcessOptimum

METHODS = ("policy-iteration", "value-iteration", "lp")

_MOST_LP_STATES = 3000
_STATES_AT_A_CHOSEN_CAP = 300_000


@takes(*CHANGES, *SOLVER, *RUN)
def exact(
    market: MarketLike | Process,
    *,
    method: str = "policy-iteration",
    fluid_prices: bool = False,
    **settings: Unpack[Settings],
) -> ExactResult | ProcessOptimum:
    """Compute the optimum of a small market over all its states, and bracket it.

    A market with unbounded queues is given a cap, and the answer is the capped market's.

    Args:
        market: A `Market` or a `Process`, the path of its file, or the name of a bundled example.
        method: "policy-iteration", "value-iteration", or "lp" for the paper's (16, 17).
        fluid_prices: Hold prices at the fluid policy's, whose buffer is the cap, and optimise
            the matching alone (the paper's 7.1).

    Returns:
        An `ExactResult` with the `policy` and its `profit`. The optimum lies between its
        `lower_bound` and `upper_bound`. A process gives a result with the same keys.

    Example:
        >>> import adp
        >>> result = adp.exact("link-linear", queue_cap=5)
        >>> result.states, round(result.profit, 4)
        (11, 2.8723)
    """
    check_choice("method", method, METHODS)
    if is_process(market):
        refuse_market_options(fluid_prices=fluid_prices)
        return exact_process(market, method, settings)
    market = open_market(market, settings)
    if market.schedule:
        raise InputError(
            f"{market.place or market.name}: exact needs volumes that do not change, and this "
            "market has periods. Run `adp solve`, which gives a policy and a certified bound."
        )
    with open_run(settings | {"workers": 1}) as job:
        started = clock.now()
        fluid = quick_fluid(market, job.solver)
        result = optimum(fluid, job, method, fluid_prices)
        return replace(result, seconds=clock.now() - started)


def optimum(
    fluid: FluidSolution, job: Job, method: str = "policy-iteration", fluid_prices: bool = False
) -> ExactResult:
    """`exact` from a fluid solution. Each connected part is solved alone."""
    pieces = [fluid.part(types) for types in fluid.components]
    cap = fluid.market.queue_cap or _chosen_cap(pieces, method)
    for piece in pieces:
        _check_size(piece.market, cap, method)
    parts, runs = [], []
    for at, (types, piece) in enumerate(zip(fluid.components, pieces, strict=True)):
        bellman = (FluidPrices if fluid_prices else Bellman)(piece, cap)
        job.progress.say(f"Solving {bellman.size:,} states by {method}")
        runs.append(_run(bellman, method, job.share(1 / (len(pieces) - at))))
        greedy = ListedRule.greedy if fluid_prices else TabularRule.greedy
        parts.append(Part(types, greedy(bellman, runs[-1].values)))
    policy = Policy(fluid, tuple(parts), "optimal matching" if fluid_prices else "optimal")
    max_weight = evaluate(fluid_policy(fluid, job, cap), Job()) if fluid_prices else None
    states = sum(state_count(piece.market, cap) for piece in pieces)
    return ExactResult(method, cap, states, tuple(runs), policy, max_weight)


def _run(bellman: Bellman, method: str, job: Job) -> Converged:
    if method == "lp":
        return _by_lp(bellman, job)
    iterate = policy_iteration if method == "policy-iteration" else value_iteration
    return converge(iterate, bellman, starting_bias(bellman), job.deadline, job.progress)


def _by_lp(bellman: Bellman, job: Job) -> Converged:
    """The LP certifies the bound. It leaves the bias loose where the chain almost never goes, so
    the policy is evaluated and improved before prices are read from it."""
    from adp.core.generation.tightening import Problem, tighten
    from adp.markets.oracles.exhaustive import ExhaustiveOracle
    from adp.models.bases.boxed import tabular_basis
    from adp.models.programs.boxed import bias_lp

    fluid, basis = bellman.fluid, tabular_basis(bellman.fluid, bellman.states.cap)
    oracle = ExhaustiveOracle(basis, bellman)
    problem = Problem("exact", lambda: bias_lp(basis), oracle, fluid.value, basis.sizes.loss, True)
    # Parts of one size would otherwise resume from each other's weights.
    solved = tighten(problem, basis.features, replace(job, checkpoint=Checkpoint()))
    bias = basis.bias(solved.weights, bellman.states)
    polished = converge(policy_iteration, bellman, bias, job.deadline, Job().progress)
    return replace(polished, status=solved.status, upper=solved.bound, history=solved.history)


def _limit(market: Market, method: str) -> int:
    return _MOST_LP_STATES if method == "lp" else 2 * most_states(market)


def _chosen_cap(pieces: list[FluidSolution], method: str) -> int:
    ample = max(map(ample_cap, pieces), default=1)
    limits = [min(_limit(piece.market, method) // 4, _STATES_AT_A_CHOSEN_CAP) for piece in pieces]
    caps = [largest_cap(piece.market, limit) for piece, limit in zip(pieces, limits, strict=True)]
    # A cap of 1 would answer for a market that is nothing like the user's.
    return max(2, int(min(ample, min(caps, default=math.inf))))


def _check_size(market: Market, cap: int, method: str) -> None:
    states, limit = state_count(market, cap), _limit(market, method)
    if states <= limit:
        return
    ways = ["run `adp solve`, which gives a policy and a certified bound at any size"]
    if (lower := largest_cap(market, limit)) >= 1:
        ways.insert(0, f"give --queue-cap {lower} or less")
    if states <= _limit(market, METHODS[0]):
        ways.insert(0, f"use --method {METHODS[0]}")
    advice = ", or ".join(ways)
    raise InputError(
        f"{market.place or market.name}: {len(market.types):,} connected types with queues up to "
        f"{cap:,} make {count(states)} states, and {method} takes at most {limit:,}. "
        f"{advice[0].upper()}{advice[1:]}."
    )
