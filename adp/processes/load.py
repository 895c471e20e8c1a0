"""A process in the mean: can any policy carry its load, and what is a waiting unit worth?

Both are LPs over the share of time that each clock spends in each of its modes. Under a stable
policy such shares exist, and what flows into each queue flows out. `blocking.py` adds what small
buffers cost.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array, hstack, vstack

from adp.errors import InputError
from adp.models.arrays import Flags, Floats, Ints
from adp.models.dynamics.process import UNCAPPED, Process
from adp.models.dynamics.process_modes import Mode, clock_modes, is_inevitable
from adp.models.figures import figure
from adp.processes.blocking import check_blocking

_TOLERANCE = 1e-9
#: In `marginal_values`, the mean length of a queue that multiplies a rate is at most this.
_LONGEST_MEAN = 1e4
_INFEASIBLE = 2


@dataclass(frozen=True, eq=False)
class _MeanFlows:
    """Arrays over the `modes` in which something moves.

    Attributes:
        drifts: By queue and mode.
        busy: Rows that sum shares of time at work, each of which is at most 1: first one for each
            clock that is not inevitable, then one for each event of a clock with several servers.
        always: The same for the inevitable clocks, each of which is exactly 1.
        inevitable: By clock: whether it is never still.
        shared: The positions of the events that have a row of `busy`.
    """

    modes: list[Mode]
    drifts: csr_array
    rewards: Floats
    busy: csr_array
    always: csr_array
    inevitable: Flags
    shared: Ints

    @classmethod
    def of(cls, process: Process) -> _MeanFlows | None:
        clocks = clock_modes(process) or []
        moving = [(at, mode) for at, own in enumerate(clocks) for mode in own if mode.rates.any()]
        if not moving:
            return None
        owners = np.array([at for at, _ in moving])
        modes = [mode for _, mode in moving]
        events = np.array([process.owners[mode.jumps[0]] for mode in modes])
        # The share of a mode with `per` is really a mean queue length, and so may exceed 1.
        limited = np.array([mode.per is None for mode in modes], float)
        columns = np.arange(len(modes))
        servers = process.capacities[owners]
        by_clock = csr_array((limited / servers, (owners, columns)), (len(clocks), len(modes)))
        shared = np.unique(events[servers > 1])
        by_event = csr_array((limited, (events, columns)))[shared]
        inevitable = np.array(list(map(is_inevitable, clocks)))
        costs = dict(zip(process.names, process.holding_costs, strict=True))
        return cls(
            modes,
            csr_array(np.array([mode.rates @ process.steps[mode.jumps] for mode in modes]).T),
            np.array([mode.reward - costs.get(mode.per or "", 0.0) for mode in modes]),
            csr_array(vstack([by_clock[~inevitable], by_event])),
            by_clock[inevitable],
            inevitable,
            shared,
        )

    def solve(self, costs: Floats, growth: Any, busy: Any, most: float, top: Any) -> Any:
        """Minimise over the shares and further columns, which enter as `growth` and `busy`.

        Each queue's drift plus its `growth` is 0, and each `busy` row is at most `most`.
        """
        from scipy.optimize import linprog

        sizes = abs(self.drifts).max(axis=1).toarray().ravel().clip(1e-300)
        balance = hstack([diags_array(1 / sizes) @ self.drifts, growth])
        always = hstack([self.always, csr_array((self.always.shape[0], growth.shape[1]))])
        totals = np.append(np.zeros(len(sizes)), np.ones(always.shape[0]))
        limits = np.full(busy.shape[0], most)
        found = linprog(costs, busy, limits, vstack([balance, always]), totals, (0, top))
        found.worths = found.eqlin.marginals[: len(sizes)] / sizes if found.success else None
        return found


def check_load(process: Process) -> dict[str, float]:
    """Each resource's share of time at work, when the busiest is spared as much as it can be.

    A total over a horizon or under a discount is finite whatever the load, so it has none.

    Raises:
        InputError: No policy keeps the queues from growing without end.
    """
    return {} if process.horizon or process.discount else _long_run_loads(process)


def is_overloaded(process: Process) -> bool:
    """Whether the queues would grow without end under every policy, if time went on for ever."""
    try:
        _long_run_loads(process)
    except InputError:
        return True
    return False


def _long_run_loads(process: Process) -> dict[str, float]:
    flows = None if process.is_finite else _MeanFlows.of(process)
    if flows is None or not flows.inevitable.any():
        return dict.fromkeys(process.resources, 0.0)
    queues, count = flows.drifts.shape
    rows = hstack([flows.busy, csr_array(-np.ones((flows.busy.shape[0], 1)))])
    # The small cost of every share picks, of the best answers, one with no needless work.
    costs = np.append(1e-7 * flows.busy.sum(axis=0), 1.0)
    found = flows.solve(costs, csr_array((queues, 1)), rows, 0.0, None)
    if found.status == _INFEASIBLE:
        raise _no_way_out(process, flows)
    if not found.success:
        return {}
    clocks = [c for c, always in zip(process.clocks, flows.inevitable, strict=True) if not always]
    loads = flows.busy @ found.x[:count]
    shared = [process.events[at] for at in flows.shared]
    holders = [(c[0], c[0].resource) for c in clocks] + [(event, None) for event in shared]
    problems = [
        f"{process.locate(('events', event.name))}, "
        + (f'resource "{resource}"' if resource else f'event "{event.name}"')
        + f": its load is {figure(load, 4)}, so the queues grow without end under every policy. "
        "Bring the load below 1, make an arrival optional, or give its queue a cap."
        for (event, resource), load in zip(holders, loads, strict=True)
        if load >= 1 - _TOLERANCE
    ]
    if problems:
        raise InputError(*problems)
    check_blocking(process)
    return {name: float(load) for (_, name), load in zip(holders, loads, strict=True) if name}


def _no_way_out(process: Process, flows: _MeanFlows) -> InputError:
    queues, count = flows.drifts.shape
    # Of two queues in a row, the later is blamed: leaving units there costs a little less.
    costs = np.append(np.zeros(count), np.where(process.steps.min(axis=0) < 0, 1.0, 1e-3))
    found = flows.solve(costs, -eye_array(queues), csr_array((0, count + queues)), 0.0, None)
    queue = int(np.argmax(found.x[count:] * (process.caps == UNCAPPED)))
    event = flows.modes[(flows.drifts[[queue]].toarray() * found.x[:count]).argmax()].event
    assert event is not None
    return InputError(
        f'{process.locate(("events", event.name))}, event "{event.name}": it fills the queue '
        f'"{process.names[queue]}", which no policy can empty as fast. Add an event that takes '
        "from that queue, give it a cap, or make the arrival optional."
    )


def marginal_values(process: Process) -> Floats:
    """By queue, what one more waiting unit would earn if nothing were random."""
    if (flows := _MeanFlows.of(process)) is not None:
        none = csr_array((len(process.queues), 0))
        values = flows.solve(-flows.rewards, none, flows.busy, 1.0, _LONGEST_MEAN).worths
        if values is not None:
            return np.asarray(values)
    return np.zeros(len(process.queues))
