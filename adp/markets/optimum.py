"""The true optimum of a small market, with continuous prices and full freedom in matching."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from adp.core.iteration import METHODS, Converged
from adp.errors import InputError
from adp.files.stored.market import market_data
from adp.markets.exact.bellman import Bellman, FluidPrices, most_states
from adp.markets.exact.iteration import iterate
from adp.markets.methods.baselines import fluid_policy
from adp.markets.policies.policy import Part, Policy
from adp.markets.policies.rules.listed import ListedRule
from adp.markets.policies.rules.tabular import TabularRule
from adp.markets.results.optimum import ExactResult
from adp.markets.simulator.evaluation import evaluate
from adp.models.dynamics.states import ample_cap, largest_cap, state_count
from adp.models.figures import count
from adp.models.market.fluid_solution import FluidSolution
from adp.models.market.market import Market
from adp.runtime.job import Job
from adp.runtime.status import worst_status

if TYPE_CHECKING:
    from adp.markets.problem import MarketProblem

#: Policy iteration takes a few seconds on so many states.
QUICK_STATES = 300_000
#: Row generation on more takes minutes.
_MOST_LP_STATES = 3000


def optimum(problem: MarketProblem, job: Job, method: str, fluid_prices: bool) -> ExactResult:
    """`exact` for a market without a schedule. Each connected part is solved alone."""
    fluid = problem.fluid
    pieces = [fluid.part(types) for types in fluid.components]
    cap = fluid.market.queue_cap or _chosen_cap(pieces, method)
    for piece in pieces:
        _check_size(piece.market, cap, method)
    parts = []
    runs = []
    for at, (types, piece) in enumerate(zip(fluid.components, pieces, strict=True)):
        bellman = (FluidPrices if fluid_prices else Bellman)(piece, cap)
        job.progress.say(f"Solving {bellman.size:,} states by {method}")
        own = job.share(1 / (len(pieces) - at))
        runs.append(_by_lp(bellman, own) if method == "lp" else iterate(bellman, own, method))
        greedy = ListedRule.greedy if fluid_prices else TabularRule.greedy
        parts.append(Part(types, greedy(bellman, runs[-1].values)))
    policy = Policy(fluid, tuple(parts), "optimal matching" if fluid_prices else "optimal")
    max_weight = evaluate(fluid_policy(fluid, job, cap), Job()) if fluid_prices else None
    status = worst_status([run.status for run in runs])
    upper = min(math.fsum(run.upper for run in runs), fluid.value)
    lower = math.fsum(run.lower for run in runs)
    if status != "converged" and not (run := evaluate(policy, Job())).events:
        lower = max(lower, min(run.profit, upper))
    return ExactResult(
        problem,
        policy,
        partial(evaluate, policy, Job()),
        status,
        method=method,
        lower_bound=lower,
        upper_bound=upper,
        states=sum(state_count(piece.market, cap) for piece in pieces),
        capped_at=cap if runs and fluid.market.queue_cap is None else None,
        queue_cap=cap,
        runs=tuple(runs),
        max_weight=max_weight,
    )


def has_affordable_optimum(fluid: FluidSolution) -> bool:
    """Whether the states are few, at the market's cap or at one that a good policy never feels."""
    parts = [fluid.part(types) for types in fluid.components]
    cap = fluid.market.queue_cap or max(map(ample_cap, parts), default=1)
    return all(state_count(part.market, cap) <= QUICK_STATES for part in parts)


def _by_lp(bellman: Bellman, job: Job) -> Converged:
    """The LP certifies the bound. It leaves the bias loose where the chain almost never goes, so
    the policy is evaluated and improved before prices are read from it."""
    from adp.core.generation.tightening import MasterProblem, tighten
    from adp.markets.oracles.exhaustive import ExhaustiveOracle
    from adp.models.bases.boxed import tabular_basis
    from adp.models.programs.boxed import bias_lp

    fluid = bellman.fluid
    basis = tabular_basis(bellman.fluid, bellman.states.cap)
    oracle = ExhaustiveOracle(basis, bellman)
    content = market_data(fluid.market), basis.cap
    problem = MasterProblem(
        "exact",
        lambda: bias_lp(basis),
        oracle,
        fluid.value,
        basis.sizes.loss,
        True,
        content=content,
    )
    solved = tighten(problem, basis.features, job)
    bias = basis.bias(solved.weights, bellman.states)
    polished = iterate(bellman, Job(deadline=job.deadline), bias=bias)
    return replace(polished, status=solved.status, upper=solved.bound, history=solved.history)


def _limit(market: Market, method: str) -> int:
    return _MOST_LP_STATES if method == "lp" else 2 * most_states(market)


def _chosen_cap(pieces: list[FluidSolution], method: str) -> int:
    ample = max(map(ample_cap, pieces), default=1)
    limits = [min(_limit(piece.market, method) // 4, QUICK_STATES) for piece in pieces]
    caps = [largest_cap(piece.market, limit) for piece, limit in zip(pieces, limits, strict=True)]
    # A cap of 1 would answer for a market that is nothing like the user's.
    return max(2, int(min(ample, min(caps, default=math.inf))))


def _check_size(market: Market, cap: int, method: str) -> None:
    states = state_count(market, cap)
    limit = _limit(market, method)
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
