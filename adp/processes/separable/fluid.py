"""The fluid LP's bound, and its bid prices as a rule that solves again along the way."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any, ClassVar, Self

import numpy as np

from adp.errors import InputError
from adp.models.arrays import Floats, Ints
from adp.models.dynamics.process import Process
from adp.models.programs.separable_fluid import FluidProgram
from adp.processes.rule import FixedRule, ReplanningRule, SeparableRule
from adp.runtime import clock
from adp.runtime.job import Job

#: Bid prices are moved by this share, which decides on a fare that equals them.
_TIE = 1e-7
#: The stretches of a plan that is made along the way. Only the first few are ever used.
_REPLANNED_STRETCHES = 10


@dataclass(frozen=True, eq=False)
class FluidBidPrices:
    """The LP's certified `bound`, infinite if it has no optimum, and the rule of its bid prices."""

    bound: float
    rule: SeparableRule | None
    rows: int
    status: str = "converged"


def solve_fluid(process: Process, job: Job) -> FluidBidPrices:
    """Solve the fluid LP on the job's solver. The bound rests on its duals alone."""
    with clock.paused():
        from adp.solvers.program import LinearProgram, Status

    fluid = FluidProgram(process)
    program = LinearProgram(fluid.model(), job.solver)
    solution = program.solve(job.deadline.seconds_left, lambda: job.deadline.status)
    if job.solver.write_to:
        program.write(job.solver.write_to)
    if solution.status is not Status.OPTIMAL:
        return FluidBidPrices(math.inf, None, program.row_count, job.deadline.status or "converged")
    rule = _linear_rule(fluid, solution.duals)
    return FluidBidPrices(fluid.bound(solution.duals), rule, program.row_count)


def _linear_rule(fluid: FluidProgram, duals: Floats, accepts_ties: bool = True) -> SeparableRule:
    prices = fluid.bid_prices(duals) * (1 - _TIE if accepts_ties else 1 + _TIE)
    values = np.stack([np.zeros(prices.shape), prices], axis=2).reshape(len(prices), -1)
    return SeparableRule(fluid.times[:-1], np.arange(0, values.shape[1] + 1, 2), values)


@dataclass(frozen=True, eq=False)
class ResolvingRule(ReplanningRule):
    """The fluid LP's bid prices, found again at each of the `replan_times` from the stock left.

    A bid price is usually some product's fare, so it matters whether the rule `accepts_ties`.
    """

    kind: ClassVar[str] = "resolving"

    replan_times: Floats
    accepts_ties: bool = True
    critic: FixedRule | None = None
    _programs: dict[float, FluidProgram] = field(default_factory=dict, repr=False)

    def replan(self, process: Process, state: Ints, time: float) -> SeparableRule:
        """An evaluation solves thousands of small LPs, so they go to HiGHS as matrices."""
        from adp.solvers.base import Approach, Solver, Status
        from adp.solvers.matrices import Matrices, RowBlock
        from adp.solvers.registry import backend_for

        fluid = self._programs.get(time)
        if fluid is None or fluid.process is not process:
            since = min(time, float(np.nextafter(process.horizon or math.inf, 0)))
            fluid = FluidProgram(process, since, _REPLANNED_STRETCHES, process.caps)
            if time in self.replan_times:
                self._programs[time] = fluid
        limits = np.array([fluid.lower, fluid.upper])
        limits[:, fluid.columns["stock"][0]] = state
        rows = RowBlock(fluid.matrix, fluid.row_lower, fluid.row_upper)
        lp = Matrices(True, fluid.cost, 0.0, limits[0], limits[1], rows)
        solution = backend_for("highs")(Solver(), lp).solve(math.inf, Approach.WARM, lambda: False)
        if solution.status is not Status.OPTIMAL:
            raise InputError(
                f"{process.locate(())}: the fluid LP from time {time:g} has no optimum. Check that "
                "no event earns without end, or use another policy."
            )
        return _linear_rule(fluid, solution.duals, self.accepts_ties)

    def to_data(self) -> dict[str, Any]:
        """The settings. The critic only serves simulation."""
        return {"replan_times": self.replan_times, "accepts_ties": self.accepts_ties}

    @classmethod
    def from_data(cls, process: Process, data: dict[str, Any]) -> Self:
        """The inverse of `to_data`."""
        times = np.asarray(data["replan_times"], np.float64)
        if times[0] != 0 or not (np.diff(times, append=process.horizon or 0) > 0).all():
            raise InputError("its times of solving again do not fit its horizon")
        return cls(times, bool(data["accepts_ties"]))
