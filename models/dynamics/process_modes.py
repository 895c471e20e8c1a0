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
    """In states from `least` to `most`, a clock may make some `jumps` at these `rates`."""

    least: Ints
    most: Ints
    jumps: Ints
    rates: Floats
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
    idle = Mode(*everywhere, np.zeros(0, np.int64), np.zeros(0), 0.0)
    clocks = []
    first = 0
    for clock in process.clocks:
        modes = [] if clock[0].is_forced else [idle]
        for event in clock:
            if len(event.jumps) > _MOST_MODES_AN_EVENT:
                return None
            cases = _cases(process, event, range(first, first + len(event.jumps)), everywhere)
            first += len(event.jumps)
            listed = list(itertools.islice(cases, _MOST_MODES_AN_EVENT + 1))
            if len(listed) > _MOST_MODES_AN_EVENT:
                return None
            for (rate, revenue), (region, found) in itertools.product(rate_corners(event), listed):
                jumps = np.array([jump for jump in found if process.chances[jump]], np.int64)
                shares = process.chances[jumps]
                reward = float(shares @ (revenue + rate * process.rewards[jumps]))
                if len(jumps) or event.is_forced:
                    modes.append(Mode(*region, jumps, rate * shares, reward, event))
        clocks.append(modes)
    return clocks


def is_inevitable(modes: Sequence[Mode]) -> bool:
    """Whether a clock with these modes is never still, as a forced arrival to an endless queue."""
    return all(mode.rates.any() and not mode.per for mode in modes)


def for_single_servers(process: Process, clocks: Sequence[list[Mode]]) -> list[list[Mode]]:
    """Clocks of one server each that can do all that these can.

    With a server for each event, each is a clock. With fewer, one server works that much faster.
    """
    singles = []
    for clock, capacity, modes in zip(process.clocks, process.capacities, clocks, strict=True):
        if capacity == len(clock) > 1:
            singles += [
                [m for m in modes if m.event is None or m.event is event] for event in clock
            ]
        else:
            singles.append(
                [replace(m, rates=capacity * m.rates, reward=capacity * m.reward) for m in modes]
            )
    return singles


def _cases(
    process: Process, event: Event, own: Sequence[int], everywhere: Region
) -> Iterator[tuple[Region, list[int]]]:
    """Regions, each with those of the event's `own` jumps that may happen together there."""
    if not event.chosen:
        yield from _partition(process, own, everywhere)
        return
    for jump in own:
        yield from ((region, [jump]) for region in _inside(process, jump, everywhere))
    if event.is_forced:
        yield from ((region, []) for region in _outside_all(process, own, everywhere))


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


def rate_corners(event: Event) -> list[tuple[float, float]]:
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
    intercepts = curves.value(worths, same)
    with np.errstate(all="ignore"):
        crossings = np.nan_to_num(np.diff(intercepts) / np.diff(worths))
    corners = np.array([0.0, *np.clip(crossings, touching[:-1], touching[1:]), event.top_rate])
    # Of the two tangents at a corner the higher is taken, so rounding cannot cut into R.
    lines = intercepts - worths * corners[:, None]
    revenues = [lines[at, max(at - 1, 0) : at + 1].max() for at in range(len(corners))]
    return list(zip(corners.tolist(), map(float, revenues), strict=True))
