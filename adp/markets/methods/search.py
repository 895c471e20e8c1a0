"""Which methods to try on which parts of a market, and the best that they found."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from importlib import import_module

import numpy as np

from adp.core.method import Method, applicable, run_methods
from adp.files.stored.document import digest
from adp.markets.methods.attempt import PartAttempt, best_of
from adp.markets.methods.plug_in import PlugIn, Product
from adp.markets.methods.request import PLUG_INS, MarketRequest
from adp.markets.policies.policy import Part, Policy
from adp.models.arrays import Ints
from adp.models.market.fluid_solution import FluidSolution
from adp.runtime.job import Job
from adp.runtime.status import worst_status

#: A connected part with at most this share of the types is not solved apart from a city.
_NEGLIGIBLE_SHARE = 0.02
_NO_BOUND = (
    "Only a box of states gives this basis a bound, and none was searched, so the fluid value "
    "stands in. --basis neighbourhood certifies a bound at any size."
)


@dataclass(frozen=True, eq=False)
class Piece:
    """Some connected parts, all that was tried on them, and the attempt whose rule is best."""

    types: Ints
    fluid: FluidSolution
    attempts: tuple[PartAttempt, ...]
    chosen: PartAttempt

    def tightest(self, cap: int | None) -> PartAttempt:
        """The attempt with the least bound at this cap."""
        return min(self.attempts, key=lambda attempt: attempt.bound_up_to(cap))

    def bound(self, cap: int | None) -> float:
        """The least certified bound at this cap. The fluid value always is one."""
        return min(self.tightest(cap).bound_up_to(cap), self.fluid.value)


@dataclass(frozen=True, eq=False)
class Findings:
    """The pieces of a market put together.

    For a relaxation of goals, the whole's bounds are net of its `constant`, and at most `ceiling`.
    """

    fluid: FluidSolution
    pieces: tuple[Piece, ...]
    constant: float = 0.0
    ceiling: float = math.inf

    @property
    def attempts(self) -> list[PartAttempt]:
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
        bound = min(math.fsum(piece.bound(cap) for piece in self.pieces), self.fluid.value)
        return min(bound - self.constant, self.ceiling)


def search(fluid: FluidSolution, request: MarketRequest, job: Job) -> Findings:
    """Find a policy and a bound. Connected parts are separate problems."""
    groups = _pieces(fluid, request)
    pieces = []
    left = sum(map(len, groups))
    # One job may search several relaxations, and must not resume one from another's checkpoint.
    shadows = [kind.shadow for kind in fluid.market.types]
    relaxation = f" {digest(shadows)}" if any(shadows) else ""
    for number, types in enumerate(groups):
        part = fluid.part(types)
        own = job.share(len(types) / left)
        attempts = _attempts(f"piece {number}{relaxation}", part, request, own)
        ruled = [attempt for attempt in attempts if attempt.rule]
        chosen = ruled[best_of([attempt.rule for attempt in ruled if attempt.rule], own)]
        pieces.append(Piece(types, part, attempts, chosen))
        left -= len(types)
    return Findings(fluid, tuple(pieces))


def _plug_ins(request: MarketRequest) -> Iterator[PlugIn]:
    # Each is imported when it is reached: a small capped market does without the LP machinery.
    return (
        import_module(f"adp.markets.methods.{name}").PLUG_IN for name in PLUG_INS[request.basis]
    )


def _pieces(fluid: FluidSolution, request: MarketRequest) -> list[Ints]:
    """The parts that are solved alone, smallest first, then all the others as one."""
    parts = sorted(fluid.components, key=len)
    alone = [
        any(plug_in.wants_alone(part, request) for plug_in in _plug_ins(request))
        for part in map(fluid.part, parts)
    ]
    if not all(alone) and not request.has_box:
        # Beside a city, a lone zone's own table would gain nothing, and slow every quote.
        least = _NEGLIGIBLE_SHARE * len(fluid.rates)
        alone = [own and len(types) > least for types, own in zip(parts, alone, strict=True)]
    shared = [types for types, own in zip(parts, alone, strict=True) if not own]
    return [types for types, own in zip(parts, alone, strict=True) if own] + (
        [np.sort(np.concatenate(shared))] if shared else []
    )


def _attempts(
    name: str, fluid: FluidSolution, request: MarketRequest, job: Job
) -> tuple[PartAttempt, ...]:
    wanted = Product.BOTH if request.bounds else Product.POLICY
    methods = (
        Method(
            one.gives & wanted, partial(one.attempts, name), one.accepts, one.weight, one.settles
        )
        for one in _plug_ins(request)
    )
    chosen = applicable(methods, fluid, request)
    found = list(run_methods(chosen, fluid, request, job))
    if request.bounds and not any(Product.BOUND in method.gives for method in chosen):
        found[-1] = replace(found[-1], warnings=(*found[-1].warnings, _NO_BOUND))
    return tuple(found)
