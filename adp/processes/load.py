"""A process in the mean: can any policy carry its load, and what is a waiting unit worth?

Both are LPs over the share of time that each clock spends in each of its modes. Under a stable
policy such shares exist, and what flows into each queue flows out.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from adp.errors import InputError
from adp.models.arrays import Flags, Floats
from adp.models.dynamics.process import UNCAPPED, Process
from adp.models.dynamics.process_modes import clock_modes
from adp.models.figures import figure

_TOLERANCE = 1e-9
#: In `marginal_values`, the mean length of a queue that multiplies a rate is at most this.
_LONGEST_MEAN = 1e4


@dataclass(frozen=True, eq=False)
class _Modes:
    """Arrays over the modes in which something moves, and `owners`, by clock and mode."""

    drifts: Floats
    rewards: Floats
    #: Whether the mode's share is really a mean queue length, and so may exceed 1.
    unlimited: Flags
    owners: Floats
    #: By clock: whether it is never still.
    inevitable: Flags

    @classmethod
    def of(cls, process: Process) -> _Modes | None:
        if (clocks := clock_modes(process)) is None:
            return None
        moving = [(at, m) for at, modes in enumerate(clocks) for m in modes if m.flows.any()]
        if not moving:
            return None
        costs = dict(zip(process.names, process.holding_costs, strict=True))
        return cls(
            np.array([mode.flows @ process.steps for _, mode in moving]).T,
            np.array([mode.reward - costs.get(mode.per or "", 0.0) for _, mode in moving]),
            np.array([mode.per is not None for _, mode in moving]),
            np.eye(len(clocks))[:, [at for at, _ in moving]],
            np.array([all(m.flows.any() and not m.per for m in modes) for modes in clocks]),
        )

    @property
    def busy(self) -> Floats:
        """The rows that sum each clock's share of time at work, but for the inevitable ones."""
        return np.asarray((self.owners * ~self.unlimited)[~self.inevitable])

    def solve(self, costs: Floats, growth: Floats, busy: Floats, most: float, top: Any) -> Any:
        """Minimise over the shares and further columns, which enter as `growth` and `busy`.

        Each queue's drift plus its `growth` is 0, and each `busy` row is at most `most`.
        """
        from scipy.optimize import linprog

        always = np.pad(self.owners[self.inevitable], ((0, 0), (0, growth.shape[1])))
        sizes = np.abs(self.drifts).max(axis=1, keepdims=True).clip(1e-300)
        found = linprog(
            costs,
            busy,
            np.full(len(busy), most),
            np.vstack([np.hstack([self.drifts / sizes, growth]), always]),
            np.append(np.zeros(len(growth)), np.ones(len(always))),
            (0, top),
        )
        found.worths = found.eqlin.marginals[: len(sizes)] / sizes[:, 0] if found.success else None
        return found


def check_load(process: Process) -> dict[str, float]:
    """Each resource's share of time at work, when the busiest is spared as much as it can be.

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
    modes = _Modes.of(process)
    if modes is None or not modes.inevitable.any():
        return dict.fromkeys(process.resources, 0.0)
    size, count = modes.drifts.shape
    rows = np.column_stack([modes.busy, -np.ones(len(modes.busy))])
    # The small cost of every share picks, of the best answers, one with no needless work.
    costs = np.append(1e-7 * modes.busy.sum(axis=0), 1.0)
    found = modes.solve(costs, np.zeros((size, 1)), rows, 0.0, None)
    if found.status == 2:
        raise _no_way_out(process, modes)
    if not found.success:
        return {}
    loads = modes.busy @ found.x[:count]
    clocks = [c for c, always in zip(process.clocks, modes.inevitable, strict=True) if not always]
    problems = []
    for clock, load in zip(clocks, loads, strict=True):
        if load >= 1 - _TOLERANCE and not process.is_finite:
            first = clock[0]
            who = f'resource "{first.resource}"' if first.resource else f'event "{first.name}"'
            problems.append(
                f"{process.locate(('events', first.name))}, {who}: its load is {figure(load, 4)}, "
                "so the queues grow without end under every policy. Bring the load below 1, make "
                "an arrival optional, or give its queue a cap."
            )
    if problems:
        raise InputError(*problems)
    return {c[0].resource: float(x) for c, x in zip(clocks, loads, strict=True) if c[0].resource}


def _no_way_out(process: Process, modes: _Modes) -> InputError:
    size, count = modes.drifts.shape
    # Of two queues in a row, the later is blamed: leaving units there costs a little less.
    costs = np.append(np.zeros(count), np.where(process.steps.min(axis=0) < 0, 1.0, 1e-3))
    found = modes.solve(costs, -np.eye(size), np.zeros((0, count + size)), 0.0, None)
    queue = int(np.argmax(found.x[count:] * (process.caps == UNCAPPED)))
    feeding = (modes.drifts[queue] * found.x[:count]).argmax()
    clock = process.clocks[int(modes.owners[:, feeding].argmax())]
    name = process.names[queue]
    event = max(clock, key=lambda e: max(jump.step(name) for jump in e.jumps))
    return InputError(
        f'{process.locate(("events", event.name))}, event "{event.name}": it fills the queue '
        f'"{name}", which no policy can empty as fast. Add an event that takes from that queue, '
        "give it a cap, or make the arrival optional."
    )


def marginal_values(process: Process) -> Floats:
    """By queue, what one more waiting unit would earn if nothing were random."""
    if (modes := _Modes.of(process)) is not None:
        none = np.zeros((len(process.queues), 0))
        values = modes.solve(-modes.rewards, none, modes.busy, 1.0, _LONGEST_MEAN).worths
        if values is not None:
            return np.asarray(values)
    return np.zeros(len(process.queues))
