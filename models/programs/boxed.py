"""The master LP and the exact LP (16, 17) of a market, as Pyomo models."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from adp.errors import InputError
from adp.models.bases.boxed import Basis, RidgeBasis, tabular_basis
from adp.models.dynamics.events import at_fluid_rates
from adp.models.dynamics.states import all_states, jumps, price, state_count
from adp.models.market.fluid_solution import FluidSolution
from adp.models.programs.master import master_lp
from adp.models.rows import Rows

if TYPE_CHECKING:
    import pyomo.core as pyo

_MOST_STARTING_STATES = 5000


def bias_lp(basis: Basis, concave: bool = False) -> pyo.ConcreteModel:
    """The master LP over a basis, before any row is generated.

    It starts from the rows of posting the fluid prices and matching nobody, in a spread of states.
    The profit is the fluid value plus `basis.sizes.loss` times the gain.

    Args:
        basis: A polynomial or a ridge basis.
        concave: Also require each of its functions to be concave.

    Returns:
        A Pyomo model, as `master_lp` gives.

    Example:
        >>> import adp, adp.models
        >>> basis = adp.models.polynomial_basis(adp.fluid("link-linear"), cap=10, degree=4)
        >>> len(adp.models.bias_lp(basis).weight)
        4
    """
    blocks = [Rows.none(basis.features)]
    if state_count(basis.fluid.market, basis.cap) <= _MOST_STARTING_STATES:
        blocks.append(_fluid_rows(basis))
    if concave and isinstance(basis, RidgeBasis):
        blocks.append(basis.concavity_rows())
    model = master_lp(basis.features, Rows.joined(blocks))
    model.basis = basis
    return model


def exact_lp(fluid: FluidSolution, cap: int | None = None) -> pyo.ConcreteModel:
    """The exact average-reward LP: `bias_lp` with one weight for each state.

    Prices are continuous, so it has infinitely many rows. Constraint generation adds the rest.

    Args:
        fluid: The market's fluid solution, from `adp.fluid`.
        cap: The longest queue. Default: the market's.

    Returns:
        A Pyomo model, as `master_lp` gives.

    Example:
        >>> import adp, adp.models
        >>> len(adp.models.exact_lp(adp.fluid("link-linear"), cap=3).row)
        7
    """
    cap = fluid.market.queue_cap if cap is None else cap
    if cap is None:
        raise InputError("exact_lp: the market's queues are unbounded. Give a cap.")
    return bias_lp(tabular_basis(fluid, cap))


def _fluid_rows(basis: Basis) -> Rows:
    fluid = basis.fluid
    states = all_states(basis.fluid.market, basis.cap)
    count = min(len(states.queues), 2 * basis.features + 1)
    origins = np.linspace(0, len(states.queues) - 1, count).round().astype(np.int64)
    events = at_fluid_rates(fluid)
    flat = np.zeros(len(states.queues))
    _, rates, rewards = (part[origins] for part in price(states, events, flat, flat))
    targets = origins[:, None] + np.where(rates > 0, jumps(states, events), 0)
    return basis.rows(states, origins, rates, targets, rewards)
