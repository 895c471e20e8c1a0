"""What each clock of a process can be doing, listed as cases with constant rates.

The proof of a bound without caps needs a few rows for each case.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from adp.models.arrays import Floats, Ints
from adp.models.dynamics.process import Process
from adp.models.dynamics.process_parts import Event
from adp.models.market.response import Curves, table_row

_MOST_MODES_AN_EVENT = 300
_TANGENTS = 24

Region = tuple[Ints, Ints]


@dataclass(frozen=True, eq=False)
class Mode:
    """In states from `least` to `most`, a clock may make each jump at the rate `flows`."""

    least: Ints
    most: Ints
    flows: Floats
    reward: float
    #: The event that runs; None if the clock idles.
    event: Event | None = None

    @property
    def per(self) -> str | None:
        """The queue whose length multiplies the flows and the reward, if any."""
        return self.event.per if self.event else None


def clock_modes(process: Process) -> list[list[Mode]] | None:
    """By clock, modes such that in any state, for any h, one earns at least the clock's term of T.

    None if the cases are too many. A mode with `per` holds the rates for one waiting unit.
    """
    everywhere = (np.zeros_like(process.caps), process.caps)
    clocks = []
    for clock in process.clocks:
        still = np.zeros(len(process.jumps))
        modes = [] if clock[0].is_forced else [Mode(*everywhere, still, 0.0)]
        for event in clock:
            cases = _cases(process, event, everywhere)
            listed = list(itertools.islice(cases, _MOST_MODES_AN_EVENT + 1))
            if len(listed) > _MOST_MODES_AN_EVENT:
                return None
            modes += [
                Mode(
                    *region,
                    rate * shares,
                    revenue * float(shares.sum()) + rate * float(shares @ process.rewards),
                    event,
                )
                for rate, revenue in _rates(event)
                for region, shares in listed
                if shares.any() or event.is_forced
            ]
        clocks.append(modes)
    return clocks


def for_single_servers(process: Process, clocks: Sequence[list[Mode]]) -> list[list[Mode]]:
    """Clocks of one server each that can do all that these can.

    With a server for each event, each is a clock. With fewer, one server works that much faster.
    """
    singles = []
    for clock, capacity, modes in zip(process.clocks, process.capacities, clocks, strict=True):
        if capacity == len(clock) > 1:
            singles += [[m for m in modes if m.event in (None, event)] for event in clock]
        else:
            singles.append(
                [replace(m, flows=capacity * m.flows, reward=capacity * m.reward) for m in modes]
            )
    return singles


def _cases(process: Process, event: Event, everywhere: Region) -> Iterator[tuple[Region, Floats]]:
    """Regions, each with the share of the event's rate that goes to each jump there."""
    own = [at for at, (owner, _) in enumerate(process.jumps) if owner is event]
    unit = np.eye(len(process.jumps))
    if event.chosen:
        for jump in own:
            yield from ((region, unit[jump]) for region in _inside(process, jump, everywhere))
        yield from ((region, 0 * unit[0]) for region in _outside_all(process, own, everywhere))
        return
    for region, possible in _partition(process, own, everywhere):
        yield region, process.dynamics.chances * unit[possible].sum(axis=0)


def _inside(process: Process, jump: int, region: Region) -> Iterator[Region]:
    """The part of a region in which a jump is possible, if there is one."""
    least = np.maximum(region[0], process.windows[0][jump])
    most = np.minimum(region[1], process.windows[1][jump])
    if (least <= most).all():
        yield least, most


def _outside(process: Process, jump: int, region: Region) -> Iterator[Region]:
    """Regions that make up the rest."""
    inside = next(_inside(process, jump, region), None)
    if inside is None:
        yield region
        return
    rest = np.array(region)
    for end, queue in np.argwhere(rest != inside):
        part = rest.copy()
        part[1 - end, queue] = inside[end][queue] + (1 if end else -1)
        rest[end, queue] = inside[end][queue]
        yield part[0], part[1]


def _outside_all(process: Process, jumps: Sequence[int], region: Region) -> Iterator[Region]:
    if not jumps:
        yield region
        return
    for part in _outside(process, jumps[0], region):
        yield from _outside_all(process, jumps[1:], part)


def _partition(
    process: Process, jumps: Sequence[int], region: Region
) -> Iterator[tuple[Region, list[int]]]:
    """Regions that make up this one, each with the jumps that are possible throughout it."""
    if not jumps:
        yield region, []
        return
    for split, found in ((_inside, [jumps[0]]), (_outside, [])):
        for part in split(process, jumps[0], region):
            yield from ((last, found + more) for last, more in _partition(process, jumps[1:], part))


def _rates(event: Event) -> list[tuple[float, float]]:
    """Rates with their revenues. For a curve, the corners of a polygon that lies above R.

    Each tangent to the concave R lies above it, and a linear function is greatest at a corner.
    """
    if event.curve is None:
        return [(event.rate, 0.0)]
    curves = Curves([table_row(event.curve.shape, event.side, event.top_rate, event.curve.stretch)])
    touching = event.top_rate * ((np.arange(_TANGENTS) + 0.5) / _TANGENTS) ** 2
    same = np.zeros(_TANGENTS, np.int64)
    worths = curves.worth(touching, same)
    # The tangent of slope −d is C(d) − d·x.
    heights = curves.value(worths, same)
    with np.errstate(all="ignore"):
        crossings = np.nan_to_num(np.diff(heights) / np.diff(worths))
    corners = np.array([0.0, *np.clip(crossings, touching[:-1], touching[1:]), event.top_rate])
    # Of the two tangents at a corner the higher is taken, so rounding cannot cut into R.
    lines = heights - worths * corners[:, None]
    revenues = [lines[at, max(at - 1, 0) : at + 1].max() for at in range(len(corners))]
    return list(zip(corners.tolist(), map(float, revenues), strict=True))
