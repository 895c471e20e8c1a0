"""Kernels that run a rule's steps on queues that a caller brings."""

from __future__ import annotations

from typing import Any

from adp.models.arrays import Floats, Ints
from adp.models.compiled import inline, kernel
from adp.policies.rules.rule import Memory
from adp.policies.rules.steps import follow_up, moved, offer


@inline
def _remember(rule: Any, memory: Memory, queues: Ints, buffers: Ints) -> None:
    """Fill the memory as if the queues had built up, each as far as the rule lets it."""
    for at in range(len(memory)):
        memory[at] = 0
    for k in range(len(queues) if len(memory) else 0):
        queues[k] = min(queues[k], buffers[k])
        if queues[k] > 0:
            moved(rule, memory, k, queues[k])


@kernel
def serve_rates(
    rule: Any, types: Ints, buffers: Ints, memory: Memory, queues: Ints, batch: Ints, rates: Floats
) -> None:
    """Write the rates of the rule's `types` for each row of `batch`. `queues` is scratch space."""
    for row in range(len(batch)):
        for k in range(len(types)):
            queues[k] = batch[row, types[k]]
        _remember(rule, memory, queues, buffers)
        for k in range(len(types)):
            rates[row, types[k]] = offer(rule, memory, queues, k, 0.0)[0]


@kernel
def serve_match(
    rule: Any, buffers: Ints, memory: Memory, queues: Ints, arrival: int, chance: float
) -> int:
    """The link along which an arrival matches at once, from the queues before it came.

    With a negative `arrival`: the next match to follow up with.
    """
    if arrival < 0:
        return follow_up(rule, queues)
    _remember(rule, memory, queues, buffers)
    return offer(rule, memory, queues, arrival, chance)[2]


@kernel
def serve_profile(
    rule: Any, memory: Memory, queues: Ints, k: int, partner: int, lengths: Ints, rates: Floats
) -> None:
    """Type k's rate when only it waits, or for a negative length only its partner.

    `memory` and `queues` are those of the empty market, and are left so.
    """
    for at in range(len(lengths)):
        waiting, length = k if lengths[at] >= 0 else partner, abs(lengths[at])
        queues[waiting] = length
        moved(rule, memory, waiting, length)
        rates[at] = offer(rule, memory, queues, k, 0.0)[0]
        queues[waiting] = 0
        moved(rule, memory, waiting, -length)
