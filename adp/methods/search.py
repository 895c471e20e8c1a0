"""Which methods to try on which parts of a market, and the best that they found."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from adp.exact_methods.bellman import Bellman, most_states
from adp.exact_methods.iteration import converge, policy_iteration, starting_bias
from adp.methods.attempt import Attempt, best_of
from adp.methods.method import Method
from adp.models.arrays import Ints
from adp.models.dynamics.states import ample_cap, largest_cap
from adp.models.market.fluid_solution import FluidSolution
from adp.policies.policy import Part, Policy
from adp.policies.rules.tabular import TabularRule
from adp.runtime.deadline import Deadline
from adp.runtime.job import Job
from adp.runtime.status import worst_status

_STATES_AT_A_LOWERED_CAP = 300_000
_LEAST_LOWERED_CAP = 3
_NEGLIGIBLE_SHARE = 0.02
#: Constraint generation in a large box may never converge, so it ends even without a time limit.
_SECONDS_IN_A_BOX = 180.0


@dataclass(frozen=True, eq=False)
class Piece:
    """Some connected parts, all that was tried on them, and the attempt whose rule is best."""

    types: Ints
    fluid: FluidSolution
    attempts: tuple[Attempt, ...]
    chosen: Attempt

    def tightest(self, cap: int | None) -> Attempt:
        """The attempt with the least bound at this cap."""
        return min(self.attempts, key=lambda attempt: attempt.bound_up_to(cap))

    def bound(self, cap: int | None) -> float:
        """The least certified bound at this cap. The fluid value always is one."""
        return min(self.tightest(cap).bound_up_to(cap), self.fluid.value)


@dataclass(frozen=True, eq=False)
class Findings:
    """The pieces of a market put together."""

    fluid: FluidSolution
    pieces: tuple[Piece, ...]

    @property
    def attempts(self) -> list[Attempt]:
        """All that was tried."""
        return [attempt for piece in self.pieces for attempt in piece.attempts]

    @property
    def status(self) -> str:
        """Whether every attempt ran to its end."""
        return worst_status([attempt.status for attempt in self.attempts])

    @property
    def policy(self) -> Policy:
        """The best rule of each piece."""
        parts = [Part(piece.types, piece.chosen.rule) for piece in self.pieces if piece.chosen.rule]
        methods = dict.fromkeys(piece.chosen.method for piece in self.pieces)
        return Policy(self.fluid, tuple(parts), " and ".join(methods) or "closed")

    @property
    def upper_bound(self) -> float:
        """The certified bound on the market as it was given."""
        return self.bound(self.fluid.market.queue_cap)

    @property
    def master_value(self) -> float | None:
        """The value from below of the runs that gave the bound."""
        cap = self.fluid.market.queue_cap
        values = [piece.tightest(cap).master_value for piece in self.pieces]
        return None if None in values else math.fsum(value or 0.0 for value in values)

    @property
    def lowered_cap(self) -> int | None:
        """The least cap below the market's own at which something was certified."""
        given = self.fluid.market.queue_cap or math.inf
        caps = [a.cap for a in self.attempts if a.cap and a.cap < given and a.bound < math.inf]
        return min(caps, default=None)

    def bound(self, cap: int | None) -> float:
        """The certified bound on the market with this cap."""
        return min(math.fsum(piece.bound(cap) for piece in self.pieces), self.fluid.value)


def search(fluid: FluidSolution, method: Method, job: Job) -> Findings:
    """Find a policy and a bound. Connected parts are separate problems."""
    if method.basis in ("polynomial", "ridge") and job.deadline.seconds_left is None:
        job = replace(job, deadline=Deadline.after(_SECONDS_IN_A_BOX))
    groups, pieces = _grouped(fluid, method), []
    left = sum(map(len, groups))
    for number, types in enumerate(groups):
        part, own = fluid.part(types), job.share(len(types) / left)
        attempts = tuple(_attempts(f"piece {number}", part, method, own))
        ruled = [attempt for attempt in attempts if attempt.rule]
        chosen = ruled[best_of([attempt.rule for attempt in ruled if attempt.rule], own)]
        pieces.append(Piece(types, part, attempts, chosen))
        left -= len(types)
    return Findings(fluid, tuple(pieces))


def _grouped(fluid: FluidSolution, method: Method) -> list[Ints]:
    """Parts that are solved alone, then those that share one cluster LP and one smoothed rule."""
    parts = sorted(fluid.components, key=len)
    if method.basis in ("polynomial", "ridge"):
        return parts
    alone = [method.basis == "auto" and _tabular_cap(fluid.part(types)) > 0 for types in parts]
    if not all(alone):
        # Beside a city, a lone zone's own table would gain nothing, and slow every quote.
        least = _NEGLIGIBLE_SHARE * len(fluid.rates)
        alone = [own and len(types) > least for types, own in zip(parts, alone, strict=True)]
    shared = [types for types, own in zip(parts, alone, strict=True) if not own]
    return [types for types, own in zip(parts, alone, strict=True) if own] + (
        [np.sort(np.concatenate(shared))] if shared else []
    )


def _tabular_cap(fluid: FluidSolution) -> int:
    """The cap at which to tabulate a connected market: its own if possible; 0 if none is of use."""
    market = fluid.market
    if market.queue_cap and market.queue_cap <= largest_cap(market, most_states(market)):
        return market.queue_cap
    lowered = largest_cap(market, _STATES_AT_A_LOWERED_CAP)
    if lowered < _LEAST_LOWERED_CAP:
        return 0
    return min(lowered, ample_cap(fluid), market.queue_cap or lowered)


def _attempts(name: str, fluid: FluidSolution, method: Method, job: Job) -> Iterator[Attempt]:
    # The LP machinery is imported only when it is needed: a small capped market does without.
    if method.basis in ("polynomial", "ridge"):
        from adp.methods.boxed import boxed_attempt

        yield boxed_attempt(name, fluid, method, job)
        return
    cap = _tabular_cap(fluid) if method.basis == "auto" and len(fluid.components) == 1 else 0
    if cap:
        whole = cap == fluid.market.queue_cap
        yield _tabular_attempt(fluid, cap, job if whole else job.share(0.4))
        if whole:
            return
    from adp.methods.clustered import cluster_attempts
    from adp.methods.tuning import tuned_attempt

    yield from cluster_attempts(name, fluid, job.share(0.4))
    if not cap or cap < ample_cap(fluid):
        yield tuned_attempt(name, fluid, job.share(0.9 if cap else 1.0))


def _tabular_attempt(fluid: FluidSolution, cap: int, job: Job) -> Attempt:
    bellman = Bellman(fluid, cap)
    job.progress.say(f"Improving the policy exactly over {bellman.size:,} states")
    run = converge(policy_iteration, bellman, starting_bias(bellman), job.deadline, job.progress)
    rule = TabularRule.greedy(bellman, run.values)
    return Attempt("tabular", len(fluid.rates), run.status, run.upper, cap, run.history, rule)
