"""What a way of bounding the profit, or of building a policy, tells the search about itself."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from adp.core.method import Product as Product
from adp.markets.methods.attempt import PartAttempt
from adp.markets.methods.request import MarketRequest
from adp.models.market.fluid_solution import FluidSolution
from adp.runtime.job import Job


@dataclass(frozen=True)
class PlugIn:
    """One module's `PLUG_IN`, listed in `request.py` under the bases that use it.

    A bound must not accept a market that its proof does not cover.
    """

    gives: Product
    accepts: Callable[[FluidSolution, MarketRequest], bool]
    #: The work. The name that it is given keys its entries in the checkpoint.
    attempts: Callable[[str, FluidSolution, MarketRequest, Job], list[PartAttempt]]
    #: Its claim on a time limit, beside those of the others that run.
    weight: float = 1.0
    #: Whether it wants a connected part of the market to itself.
    wants_alone: Callable[[FluidSolution, MarketRequest], bool] = lambda fluid, request: False
    #: What it finds so well on a market that no later plug-in need try.
    settles: Callable[[FluidSolution], Product] = lambda fluid: Product.NOTHING
