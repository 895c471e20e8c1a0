"""Policy iteration where the long-run average depends on the start (Puterman, section 9.2).

A policy has a gain g and a bias h in each state. The next is greedy for h + M·g, with M so large
that a move to a higher gain comes first. If no action raises g in the mean, and T(h + M·g) ≤ g + δ
in every state, then no policy earns more than g + δ from any.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from adp.core.chains.reduction import ReducedChain
from adp.core.iteration import Bracket
from adp.core.multichain import ROUNDING, ActionTable
from adp.core.operator import Greedy
from adp.models.arrays import Floats
from adp.processes.box import ProcessBox

#: M times the least change of g, as a multiple of all else that a jump can gain.
_PRECEDENCE = 1e3
#: Scores so large that rewards and prices no longer sway a decision.
_OVERWHELMING = 1e30
#: Gains that differ by less than this share of the largest differ by rounding.
_LEVEL = 100 * ROUNDING


def iterate_by_classes(box: ProcessBox, greedy: Greedy) -> Iterator[Bracket]:
    """Brackets on the optimum from the box's start."""
    last = None
    while True:
        moves = box.moves(greedy.actions)
        chain = ReducedChain(ActionTable.of(moves.rewards[None], moves.rates).moves)
        gains = chain.average(moves.rewards)
        bias = chain.bias(moves.rewards, gains)
        rises = box.scores(gains)
        noise = _LEVEL * max(np.abs(gains).max(), box.unit)
        rises[np.abs(rises) <= noise] = 0.0
        weight = _weight(box, bias, rises)
        greedy = box.decide(box.scores(bias) + weight * rises, bias + weight * gains)
        steepest = box.decide(_OVERWHELMING * rises / noise, bias)
        climbs = (steepest.actions.rates * rises).sum(axis=1).max() > noise * steepest.pace
        own = float(gains[box.start]) if chain.is_reliable else -math.inf
        excess = max(float((greedy.gains - gains).max()), 0.0)
        yield Bracket(greedy.bias, own, math.inf if climbs or math.isinf(own) else own + excess)
        if last is not None and np.array_equal(last, greedy.bias):
            return
        last = greedy.bias


def _weight(box: ProcessBox, bias: Floats, rises: Floats) -> float:
    """M. It is held down where two gains nearly tie, or h would lose its digits beside M·g."""
    if not rises.any():
        return 0.0
    sizes = np.abs(rises[rises != 0])
    stake = np.ptp(bias) + np.abs(box.process.rewards).max() + box.unit / box.greedy(bias).pace
    return float(_PRECEDENCE * stake / max(sizes.min(), 1e-3 * sizes.max()))
