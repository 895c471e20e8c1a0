"""When a study computes the true optimum beside its approximations."""

from __future__ import annotations

from adp.models.dynamics.states import ample_cap, state_count
from adp.models.market.fluid_solution import FluidSolution

_MOST_STATES = 300_000


def has_affordable_optimum(fluid: FluidSolution) -> bool:
    """Whether the states are few, at the market's cap or at one that a good policy never feels."""
    parts = [fluid.part(types) for types in fluid.components]
    cap = fluid.market.queue_cap or max(map(ample_cap, parts), default=1)
    return all(state_count(part.market, cap) <= _MOST_STATES for part in parts)
