"""The exact LP: the master LP with a weight for each state, and a row for each action of each.

A discount is a restart at the start. A horizon puts the step into the state, and restarts after
the last. Either way the LP is that of an average reward, and its duals are the shares of time.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, eye_array, hstack, vstack

from adp.core.criterion import Criterion
from adp.core.listed.master import Place
from adp.core.multichain import ActionTable
from adp.core.operator import Operator
from adp.errors import InputError
from adp.models.arrays import Floats
from adp.models.programs.master import master_lp
from adp.models.rows import Rows
from adp.runtime import clock
from adp.runtime.job import Job
from adp.runtime.progress import Step
from adp.solvers.base import Status

#: Pyomo builds about 100,000 entries a second, and the simplex method slows down beyond this.
_MOST_ENTRIES = 3_000_000


@dataclass(frozen=True, eq=False)
class ExactLP:
    """The LP's `bias` and its `occupancy`, which is None unless the LP was solved in time.

    `occupancy[step, state, action]` is the share of all steps, under a discount their discounted
    number, and under a horizon a chance. Without a horizon the step is 0.
    """

    status: str
    bias: Floats
    history: tuple[Step, ...] = ()
    occupancy: dict[Place, float] | None = None


def solve_lp(operator: Operator, criterion: Criterion, job: Job) -> ExactLP:
    """Build the LP in Pyomo, and solve it on the job's solver."""
    from adp.solvers.program import LinearProgram

    started = clock.now()
    blocks = _rows_by_step(operator, criterion)
    rows = Rows.joined(blocks)
    allowed = np.isfinite(rows.reward)
    scaled = Rows.of(rows.reward[allowed] / operator.unit, rows.drift[allowed])
    model = master_lp(rows.drift.shape[1], scaled, box=math.inf)
    model.weight[operator.start].fix(0.0)
    program = LinearProgram(model, job.solver)
    solution = program.optimum(job.deadline.seconds_left, lambda: job.deadline.status)
    if job.solver.write_to:
        program.write(job.solver.write_to)
    if solution.status is not Status.OPTIMAL:
        return ExactLP(job.deadline.status or "time_limit", np.zeros(operator.size))
    program.store(solution.values)
    bias = operator.unit * np.array([model.weight[at].value or 0.0 for at in range(operator.size)])
    length = criterion.horizon or criterion.duration
    shares = np.zeros(len(rows))
    shares[allowed] = np.abs(solution.duals) * length
    value = length * operator.unit * solution.objective
    step = Step(1, value, math.inf, len(scaled), clock.now() - started)
    by_step = np.split(shares, np.cumsum([len(block) for block in blocks[:-1]], dtype=int))
    duals = {
        (time, row % operator.size, row // operator.size): float(own[row])
        for time, own in enumerate(by_step)
        for row in np.flatnonzero(own).tolist()
    }
    return ExactLP("converged", bias, (step,), duals)


def _rows_by_step(operator: Operator, criterion: Criterion) -> list[Rows]:
    """For each step, the row of each action and state. A forbidden one has reward −∞."""
    steps = int(criterion.horizon or 1)
    blocks = []
    for time in range(steps):
        table = _table(operator, time, steps)
        own = vstack([eye_array(operator.size)] * len(table.rewards), format="csr")
        count = own.shape[0]
        restart = csr_array((np.ones(count), [operator.start] * count, range(count + 1)), own.shape)
        rewards = criterion.weight(time) * table.rewards.ravel()
        if not criterion.horizon:
            return [Rows.of(rewards, table.change + criterion.restart_rate * (restart - own))]
        onward = csr_array(table.change + own)
        if time == steps - 1:
            rewards = rewards + criterion.weight(steps) * (onward @ operator.final())
            onward = restart
        drift = _in_step(onward, (time + 1) % steps, steps) - _in_step(own, time, steps)
        blocks.append(Rows.of(rewards, drift))
    return blocks


def _in_step(block: csr_array, time: int, steps: int) -> csr_array:
    """The block, moved to the columns of one step."""
    count, size = block.shape
    before, after = (csr_array((count, size * number)) for number in (time, steps - time - 1))
    return csr_array(hstack([before, block, after], format="csr"))


def _table(operator: Operator, time: int, steps: int) -> ActionTable:
    table = operator.table(time)
    if table is None or table.change.nnz * steps > _MOST_ENTRIES:
        raise InputError(
            f"The exact LP of these {operator.size:,} states has over {_MOST_ENTRIES:,} entries. "
            "Use --method policy-iteration."
        )
    return table
