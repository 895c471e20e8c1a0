"""Kernels that run a rule's steps on queues that a caller brings."""

from __future__ import annotations

import math
from typing import Any

from adp.markets.policies.rules.rule import NO_LINK, Memory
from adp.markets.policies.rules.steps import RATE, follow_up, moved, offer, update_rates
from adp.models.arrays import Floats, Ints
from adp.models.compiled import inline, kernel
from adp.models.market.response import price_at


@inline
def _remember(rule: Any, memory: Memory, queues: Ints, buffers: Ints) -> None:
    """Fill the memory as if the queues had built up, each as far as the rule lets it."""
    for at in range(len(memory)):
        memory[at] = 0
    for k in range(len(queues) if len(memory) else 0):
        queues[k] = min(queues[k], buffers[k])
        if queues[k] > 0:
            moved(rule, memory, k, queues[k])


@inline
def _price(table: Floats, k: int, rate: float) -> float:
    return price_at(table, k, rate) if rate > 0 else math.nan


@kernel
def serve_batch(
    rule: Any,
    buffers: Ints,
    table: Floats,
    memory: Memory,
    board: Floats,
    queues: Ints,
    batch: Ints,
    columns: Ints,
    as_prices: bool,
    out: Floats,
) -> None:
    """Write the rates or the prices for each row of `batch`. Type k has the column `columns[k]`."""
    for row in range(len(batch)):
        for k in range(len(columns)):
            queues[k] = batch[row, columns[k]]
        _remember(rule, memory, queues, buffers)
        update_rates(rule, memory, queues, board)
        for k in range(len(columns)):
            out[row, columns[k]] = _price(table, k, board[k, RATE]) if as_prices else board[k, RATE]


@kernel
def serve_memory(rule: Any, buffers: Ints, memory: Memory, seen: Ints) -> None:
    """Fill the memory for the queues in `seen`, and cut those down to what the rule may see."""
    _remember(rule, memory, seen, buffers)


@kernel
def serve_rate(rule: Any, memory: Memory, seen: Ints, k: int) -> float:
    """One type's rate, from a memory that is up to date."""
    return offer(rule, memory, seen, k, 0.0)[0]


@kernel
def serve_changes(
    rule: Any,
    memory: Memory,
    seen: Ints,
    board: Floats,
    table: Floats,
    types: Ints,
    rates: Floats,
    prices: Floats,
) -> None:
    """Bring the `types`' entries of `rates` up to date, and the prices of those that moved."""
    update_rates(rule, memory, seen, board)
    for k in range(len(types)):
        if board[k, RATE] != rates[types[k]]:
            rates[types[k]] = board[k, RATE]
            prices[types[k]] = _price(table, k, board[k, RATE])


@inline
def _shift(
    rule: Any, buffers: Ints, memory: Memory, queues: Ints, seen: Ints, k: int, change: int
) -> None:
    queues[k] += change
    # A memory indexes tables that end at the buffers, and a caller may admit past those.
    step = (min(queues[k], buffers[k]) if len(memory) else queues[k]) - seen[k]
    if step != 0:
        seen[k] += step
        moved(rule, memory, k, step)


@kernel
def serve_event(
    rule: Any,
    buffers: Ints,
    memory: Memory,
    queues: Ints,
    seen: Ints,
    ends: Ints,
    k: int,
    change: int,
    chance: float,
) -> int:
    """A unit of type k arrives (`change` 1) or leaves (−1), or nothing happens (0).

    Makes the next match that is due and returns its link, or NO_LINK.
    """
    link = NO_LINK
    if change > 0:
        _, _, link, partner = offer(rule, memory, seen, k, chance)
        if link != NO_LINK:
            k = partner
            change = -1
    if change != 0:
        _shift(rule, buffers, memory, queues, seen, k, change)
    if link == NO_LINK:
        link = follow_up(rule, queues)
        for end in range(0 if link == NO_LINK else 2):
            _shift(rule, buffers, memory, queues, seen, ends[link, end], -1)
    return link


@kernel
def serve_profile(
    rule: Any, memory: Memory, queues: Ints, k: int, partner: int, lengths: Ints, rates: Floats
) -> None:
    """Type k's rate when only it waits, or for a negative length only its partner.

    `memory` and `queues` are those of the empty market, and are left so.
    """
    for at in range(len(lengths)):
        waiting = k if lengths[at] >= 0 else partner
        length = abs(lengths[at])
        queues[waiting] = length
        moved(rule, memory, waiting, length)
        rates[at] = offer(rule, memory, queues, k, 0.0)[0]
        queues[waiting] = 0
        moved(rule, memory, waiting, -length)
