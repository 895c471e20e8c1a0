"""From the statement of a process to the arrays that the kernels run."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from adp.models.dynamics.events import NONE, Events
from adp.models.dynamics.process_kernel import NEVER, Dynamics
from adp.models.market.response import Curves, table_row

if TYPE_CHECKING:
    from adp.models.dynamics.process import Process


def dynamics_of(process: Process) -> Dynamics:
    """Events are in the order of their clocks, and have the rates that they were stated with."""
    events = [event for clock in process.clocks for event in clock]
    rows = [
        table_row(e.curve.shape, e.side, e.top_rate, e.curve.stretch) for e in events if e.curve
    ]
    is_priced = np.array([event.curve is not None for event in events])
    jumps, queues = np.nonzero(process.steps)
    least, most = process.windows
    slots = [max(1 if e.chosen else len(e.jumps) for e in clock) for clock in process.clocks]
    simple = [not any(e.curve or e.per or len(e.jumps) > 1 for e in c) for c in process.clocks]
    watched, watching = np.nonzero(((least > 0) | (most < process.caps)).T)
    return Dynamics(
        events=Events(
            holding=process.holding_costs,
            rates=np.array([event.rate for event in events]),
            per=np.array([process.positions[e.per] if e.per else NONE for e in events], np.int64),
            rewards=np.zeros(len(events)),
            curves=np.where(is_priced, np.cumsum(is_priced) - 1, NONE),
            table=Curves(rows).table if rows else np.zeros((1, 1)),
            duals=np.zeros(len(rows)),
            values=np.zeros(len(rows)),
            starts=np.searchsorted(jumps, np.arange(len(process.jumps) + 1)),
            queues=np.ascontiguousarray(queues),
            steps=process.steps[jumps, queues],
        ),
        first_event=np.cumsum([0, *map(len, process.clocks)]).astype(np.uint32),
        first_jump=np.cumsum([0, *(len(event.jumps) for event in events)]).astype(np.uint32),
        first_slot=np.cumsum([0, *(slots * process.capacities)]).astype(np.uint32),
        capacities=process.capacities,
        floors=np.array(
            [NEVER / 2 * (not (c[0].resource or c[0].optional)) for c in process.clocks]
        ),
        plain=np.array(simple) & (process.capacities == 1),
        chosen=np.array([event.chosen for event in events]),
        rewards=process.rewards,
        chances=process.chances,
        first_condition=np.searchsorted(watched, np.arange(len(process.queues) + 1)).astype(
            np.uint32
        ),
        conditions=np.column_stack([watching, least[watching, watched], most[watching, watched]]),
    )
