"""Whether small buffers block a process so often that no policy is stable.

Mean flows cannot tell, since they let a full buffer and an empty one average out. So this LP
follows some bounded queues state by state, and the others in the mean. Its columns are the share
of time in each such state, and in each state with each mode. Every stable policy gives a solution.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.sparse import coo_array

from adp.errors import InputError
from adp.models.arrays import Ints
from adp.models.dynamics.process import UNCAPPED, Process
from adp.models.dynamics.process_modes import Mode, clock_modes, for_single_servers, is_inevitable
from adp.models.figures import percent
from adp.processes.rule import strides_of

#: The most columns of one LP, and the most LPs: together, a second or two at worst.
_MOST_COLUMNS = 20_000
_MOST_GROUPS = 6
#: A process at exactly its capacity is unstable too, so it must carry this much more.
_HEADROOM = 1 + 1e-5
_BISECTIONS = 10


def check_blocking(process: Process) -> None:
    """Raise `InputError` if bounded queues keep the process from carrying its forced arrivals."""
    if (process.tops == UNCAPPED).all():
        return
    bounded = process.capped(process.tops)
    clocks = for_single_servers(bounded, clock_modes(bounded) or [[]] * len(process.clocks))
    arrival = next((own[0].event for own in clocks if own and is_inevitable(own)), None)
    for group in _groups(process, _MOST_COLUMNS / (1 + sum(map(len, clocks)))):
        if arrival is None or _can_carry(bounded, clocks, group, _HEADROOM):
            continue
        low = 0.0
        high = 1.0
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            low, high = (
                (middle, high) if _can_carry(bounded, clocks, group, middle) else (low, middle)
            )
        names = ", ".join(f'"{process.names[queue]}"' for queue in group)
        raise InputError(
            f'{process.locate(("events", arrival.name))}, event "{arrival.name}": {names} '
            f"{'is' if len(group) == 1 else 'are'} so often full or empty that at most about "
            f"{percent(high)} of the forced arrivals can be carried, so the queues grow without "
            "end under every policy. Make more room there, lower the arrivals, or make them "
            "optional."
        )


def _groups(process: Process, most_states: float) -> Iterator[Ints]:
    """Sets of bounded queues, each grown from a small one through the jumps that they share."""
    touched = (process.windows[0] > 0) | (process.steps != 0)
    shared = touched[touched.sum(axis=1) > 1].astype(np.float32)
    linked = shared.T @ shared > 0
    order = np.argsort(process.tops, kind="stable")
    order = order[(process.tops[order] < most_states) & linked.any(axis=1)[order]]
    covered = np.zeros(len(linked), bool)
    for _ in range(_MOST_GROUPS):
        if covered[order].all():
            return
        group = [order[~covered[order]][0]]
        while near := [k for k in order[linked[group].any(axis=0)[order]] if k not in group]:
            if np.prod(process.tops[[*group, near[0]]] + 1.0) > most_states:
                break
            group.append(near[0])
        covered[group] = True
        yield np.sort(group)


def _can_carry(
    process: Process, clocks: Sequence[Sequence[Mode]], group: Ints, factor: float
) -> bool:
    """False only if the LP is infeasible with the forced arrivals times `factor`."""
    from scipy.optimize import linprog

    shape = process.caps[group] + 1
    states = np.indices(shape.tolist()).reshape(len(group), -1).T
    size = len(states)
    # No pool holds more units than it started with.
    pools = process.pools
    is_open = (states @ pools.members[:, group].T <= pools.totals).all(axis=1)
    offsets = process.steps[:, group] @ strides_of(shape)
    pace = max(mode.rates.sum() for own in clocks for mode in own)
    # The rows: each state's balance, each queue's drift, the total time, then each clock's time.
    total = size + len(process.queues)
    parts = [(np.full(size, total), np.arange(size), 1.0 * is_open)]
    columns = size
    for clock, own in enumerate(clocks):
        first = total + 1 + clock * size
        parts.append((first + np.arange(size), np.arange(size), -1.0 * is_open))
        for mode in own:
            inside = (states >= mode.least[group]) & (states <= mode.most[group])
            where = np.flatnonzero(inside.all(axis=1) & is_open)
            new = columns + np.arange(len(where))
            columns += len(where)
            units = np.full(len(where), (factor if is_inevitable(own) else 1.0) / pace)
            per = process.positions[mode.per] if mode.per else None
            if per is not None and per in group:
                units *= states[where, np.searchsorted(group, per)]
            if per is None or per in group:
                parts.append((first + where, new, np.ones(len(where))))
            else:  # Its share is a mean length, which has no limit. The clock's time is then free.
                parts.append((first + where, columns + np.arange(len(where)), np.ones(len(where))))
                columns += len(where)
            for jump, rate in zip(mode.jumps, mode.rates, strict=True):
                parts += [(where, new, -rate * units), (where + offsets[jump], new, rate * units)]
            drifts = mode.rates @ process.steps[mode.jumps]
            for queue in np.setdiff1d(np.flatnonzero(drifts), group):
                parts.append((np.full(len(where), size + queue), new, drifts[queue] * units))
    rows, places, values = map(np.concatenate, zip(*parts, strict=True))
    matrix = coo_array((values, (rows, places)), (total + 1 + len(clocks) * size, columns))
    sums = 1.0 * size * (np.arange(matrix.shape[0]) == total)
    found = linprog(np.zeros(columns), A_eq=matrix, b_eq=sums, options={"time_limit": 5.0})
    return bool(found.status != 2)
