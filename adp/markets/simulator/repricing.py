"""Prices that are held for an interval: the simulator's side of a market's `reprice_every`.

At each multiple of the interval, every type is posted the rule's rate for the queues of that
moment. Matching follows the queues at all times. A type that stands at the market's `queue_cap` is
closed while it stands there, but one that passes its rule's buffer stays open until the next post.

Each step takes `held`, which is None where prices follow the queues. Numba then drops the branch.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from adp.markets.policies.rules import steps
from adp.markets.policies.rules.rule import UNBOUNDED, Memory, Rule
from adp.models.arrays import Floats, Ints
from adp.models.compiled import inline

#: Rates that differ by less than this share are the same price.
_SAME = 1e-9


class Held(NamedTuple):
    """What is posted to each type, and when that is next reviewed. Times are in ticks."""

    interval: float
    #: One cell: the time until the next post. At 0 or less, one precedes the next event.
    countdown: Floats
    rates: Floats
    revenue_losses: Floats
    #: How many posts have changed each type's price, or opened or closed it.
    changes: Ints
    #: The queues as the rule sees them. Its memory may index tables that end at the `limits`.
    seen: Ints
    limits: Ints
    queue_cap: int
    #: The revenue loss of each type while it is closed.
    closed_losses: Floats

    @classmethod
    def of(cls, rule: Rule, interval: float) -> Held:
        """With nobody waiting, and the first post due."""
        size = len(rule.fluid.rates)
        return cls(
            interval=float(interval),
            countdown=np.zeros(1),
            rates=np.zeros(size),
            revenue_losses=np.zeros(size),
            changes=np.zeros(size, np.int64),
            seen=np.zeros(size, np.int64),
            limits=rule.buffers if rule.memory_size else np.full(size, UNBOUNDED),
            queue_cap=int(rule.fluid.market.queue_cap or UNBOUNDED),
            closed_losses=rule.fluid.values,
        )


@inline
def elapse(rule: Any, memory: Memory, held: Held | None, pace: float, chance: float) -> None:
    """Let time pass until the next event, which comes at the rate `pace`, and post when due."""
    if held is None:
        return
    held.countdown[0] += math.log(1 - chance) / pace
    if held.countdown[0] > 0:
        return
    # No queue moves between events, so several posts in one gap are the same as one.
    held.countdown[0] %= held.interval
    for k in range(len(held.rates)):
        rate, held.revenue_losses[k], _, _ = steps.offer(rule, memory, held.seen, k, 0.0)
        held.changes[k] += abs(rate - held.rates[k]) > _SAME * rate
        held.rates[k] = rate


@inline
def standing_offer(
    rule: Any, memory: Memory, queues: Ints, held: Held | None, k: int, chance: float
) -> tuple[float, float, int, int]:
    """As the rule's `offer`, but at the rate that is posted."""
    if held is None:
        return steps.offer(rule, memory, queues, k, chance)
    _, _, link, partner = steps.offer(rule, memory, held.seen, k, chance)
    if queues[k] >= held.queue_cap:
        return 0.0, held.closed_losses[k], link, partner
    return held.rates[k], held.revenue_losses[k], link, partner


@inline
def notify(rule: Any, memory: Memory, held: Held | None, k: int, queue: int, change: int) -> None:
    """Tell the rule that queue k has moved by `change`, to the length `queue`."""
    if held is None:
        steps.moved(rule, memory, k, change)
    else:
        held.seen[k] = min(queue, held.limits[k])
        steps.moved(rule, memory, k, held.seen[k] - min(queue - change, held.limits[k]))
