"""How long each queue of a process can become, whatever the policy does."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from adp.models.arrays import Flags, Floats, Ints

if TYPE_CHECKING:
    from adp.models.dynamics.process import Process

#: Stands for "no cap" in arrays. No queue comes near it, and sums with it do not overflow.
UNCAPPED = 2**60
#: Chances that were rounded in a table may add to a little more than 1.
_ROUNDING = 1e-9


class Pools(NamedTuple):
    """By queue: the `members`, some queues from which units flow to it, itself included; and the
    most that they hold in `total`. That is their start if no jump adds to their sum, as in a fixed
    fleet, and otherwise UNCAPPED."""

    members: Flags
    totals: Ints

    @classmethod
    def of(cls, process: Process) -> Pools:
        """The pools of a process's queues."""
        steps = process.steps[(process.steps > 0).any(axis=1)].astype(np.float32)
        every = np.ones(len(process.queues), bool)
        own = cls._upstream(process, steps, every)
        # A car that picks up a waiting rider is still one of a fixed number, as the rider is not.
        kept = every
        while (fed := (steps[steps @ kept > 0] > 0).any(axis=0) & kept).any():
            kept = kept & ~fed
        inner = cls._upstream(process, steps, kept)
        is_better = inner.totals < own.totals
        members = np.where(is_better[:, None], inner.members, own.members)
        return cls(members, np.minimum(own.totals, inner.totals))

    @classmethod
    def _upstream(cls, process: Process, steps: Any, among: Flags) -> Pools:
        feeds = (steps > 0).T.astype(np.float32) @ (steps < 0)
        members = np.eye(len(among), dtype=bool) | ((feeds > 0) & among)
        for _ in range(len(members).bit_length()):
            members = members.astype(np.float32) @ members > 0
        is_closed = (steps @ members.T <= 0).all(axis=0)
        return cls(members, np.where(is_closed, members @ process.start, UNCAPPED))


def ceilings(process: Process) -> Ints:
    """By queue, a length that it never passes; UNCAPPED if none is known."""
    most = np.minimum(process.caps, process.pools.totals)
    if process.clock == "steps" and process.horizon:
        growth = int(process.horizon) * process.steps.max(axis=0).clip(0)
        most = np.minimum(most, process.start + growth)
    return most


def top_total_rates(process: Process) -> Floats:
    """By period, a ceiling on the rate of all events together. It may be infinite."""
    rates = process.period_rates
    positions = {event.name: at for at, event in enumerate(process.events)}
    lengths = np.where(process.ceilings < UNCAPPED, process.ceilings, np.inf)
    totals = np.zeros(len(rates))
    per_unit = np.zeros((len(rates), len(process.queues)))
    for clock, capacity in zip(process.clocks, process.capacities, strict=True):
        own = rates[:, [positions[event.name] for event in clock]]
        if len(clock) == 1 and clock[0].per:
            per_unit[:, process.positions[clock[0].per]] += own[:, 0]
        else:
            units = [lengths[process.positions[e.per]] if e.per else 1.0 for e in clock]
            totals += np.sort(_times(own, np.array(units)), axis=1)[:, -capacity:].sum(axis=1)
    if not per_unit.any():
        return totals
    # The units of one pool can all be in its fastest queue, but not in each of its queues at once.
    pools = np.unique(process.pools.members, axis=0, return_inverse=True)[1].ravel()
    for pool in range(pools.max() + 1):
        own = per_unit[:, pools == pool]
        units = process.pools.totals[pools == pool][0]
        apart = _times(own, lengths[pools == pool]).sum(axis=1)
        totals += np.minimum(apart, own.max(axis=1) * units) if units < UNCAPPED else apart
    return totals


def _times(rates: Floats, lengths: Floats) -> Floats:
    """Their product, in which 0 times an endless queue is 0."""
    return rates * np.where(rates > 0, lengths, 0.0)


def chance_fault(process: Process) -> str | None:
    """What is wrong, if the rates of a process in steps are not the chances of one event a step."""
    totals = process.top_total_rates
    if totals.max() <= 1 + _ROUNDING:
        return None
    period = int(np.argmax(totals > 1 + _ROUNDING))
    for event, rate in zip(process.events, process.period_rates[period], strict=True):
        if event.per and rate and process.ceilings[process.positions[event.per]] == UNCAPPED:
            return (
                f'the chance of "{event.name}" grows with the queue "{event.per}", which has no '
                "cap, so it can pass 1. Give that queue a cap."
            )
    when = f" in step {process.period_starts[period]:.0f}" if process.periods else ""
    return (
        f'the rates add to {totals[period]:.10g}{when}. With clock = "steps" they are the chances '
        "of a step's one event, so they may add to 1 at most. Use more and shorter steps, or "
        'clock = "continuous".'
    )
