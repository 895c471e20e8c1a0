"""For each builder's model: the rows that it lacks, and what its numbers mean."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import diags_array

from adp.core.generation.master import Candidate
from adp.core.generation.oracle import RowSource, Separation
from adp.errors import InputError
from adp.markets.exact.bellman import Bellman
from adp.markets.fluid.solving import quick_fluid
from adp.markets.oracles.exhaustive import ExhaustiveOracle
from adp.markets.oracles.separable import SeparableOracle
from adp.markets.policies.policy import Part, Policy
from adp.markets.policies.rules.tabular import TabularRule
from adp.mdp.described import MDP, ScaledOracle
from adp.models.arrays import Floats
from adp.models.bases.boxed import Basis
from adp.models.bases.clusters import ClusterBasis
from adp.models.dynamics.states import state_count
from adp.models.figures import count
from adp.models.market.market import Market
from adp.models.market.units import Units, rate_ceilings
from adp.models.programs.fluid import tangent_lines
from adp.models.rows import Rows

#: Each round sweeps the box, so the limit is that of the exhaustive oracle.
_MOST_STATES = 2_000_000
#: A tangent at either end of a curve may be vertical.
_EDGE = 1e-9


def source_of(model: Any, mdp: MDP | None) -> RowSource:
    """What generates the rows of a model: the user's MDP, or what its builder left on it."""
    basis = getattr(model, "basis", None)
    if mdp is not None:
        return _of_mdp(model, mdp)
    if isinstance(source := getattr(model, "source", None), RowSource):
        return source
    if isinstance(basis, ClusterBasis):
        return RowSource(SeparableOracle(basis), basis.fluid.value, basis.loss, proves=True)
    if isinstance(basis, Basis):
        return _of_box(basis)
    if isinstance(market := getattr(model, "market", None), Market):
        unit = model.units.price * model.units.rate
        return RowSource(_Tangents(market, model.units), unit=unit, bound=quick_fluid(market).value)
    raise InputError(
        "solve_model: nothing says which rows this model lacks. Start from exact_lp, bias_lp, "
        "cluster_lp or fluid_lp in adp.models, or from a model that built_models gives, or pass "
        "your MDP beside a model from master_lp."
    )


def _of_mdp(model: Any, mdp: MDP) -> RowSource:
    oracle = ScaledOracle(mdp, scales=False)
    sizes = [len(getattr(model, name, ())) for name in ("weight", "gain")]
    if sizes != [oracle.features, 1]:
        raise InputError(
            f"solve_model: the MDP has {oracle.features} features, which this model does not "
            f"match. Start from adp.models.master_lp({oracle.features}, mdp.rows())."
        )
    return RowSource(oracle, proves=True)


def _of_box(basis: Basis) -> RowSource:
    fluid = basis.fluid
    if (states := state_count(fluid.market, basis.cap)) > _MOST_STATES:
        raise InputError(
            f"solve_model: each round would visit {count(states)} states; the limit is "
            f"{_MOST_STATES:,}. Lower the cap, or start from cluster_lp."
        )
    bellman = Bellman(fluid, basis.cap)

    def policy(weights: Floats) -> Policy:
        rule = TabularRule.greedy(bellman, basis.bias(weights, bellman.states))
        return Policy(fluid, (Part(np.arange(len(fluid.rates)), rule),), "greedy")

    oracle = ExhaustiveOracle(basis, bellman)
    return RowSource(oracle, fluid.value, basis.sizes.loss, True, basis.cap, policy)


@dataclass(frozen=True)
class _Tangents:
    """The fluid program's oracle. Its weights are the rates, and its gains the negated revenues."""

    market: Market
    units: Units

    def separate(self, candidate: Candidate) -> Separation:
        ceilings = rate_ceilings(self.market)
        weights = candidate.weights
        rates = np.clip(weights * self.units.rate, _EDGE * ceilings, (1 - _EDGE) * ceilings)
        slopes, intercepts = tangent_lines(self.market, rates, self.units)
        rows = Rows.of(-intercepts, diags_array(slopes), np.arange(len(rates)))
        return Separation(rows, float(slopes @ weights - intercepts.sum()), True, weights)
