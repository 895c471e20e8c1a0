"""The optimum over a horizon, and what a policy earns over one, for any `Operator`.

In steps, backward induction is exact. In continuous time the value V solves dV/dτ = F(V), where τ
is the time left, F(V) = T(V) − ρ·V, and ρ is the rate of discount. It is bracketed thus.

From above: on a piece of time, let c₀ be the value at its end, and c_(k+1) = c_k + F(c_k)/Λ. Their
mixture W(τ) by a Poisson law of mean Λτ has dW/dτ = mean F(c_k) ≥ F(W), since F is convex. So no
policy earns more than W, whatever Λ is. From below: a policy that is constant on each piece is
evaluated exactly. Both errors fall with the square of the pieces' length.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import pdtrc

from adp.core.criterion import Criterion
from adp.core.iteration import Converged, backward_induction
from adp.core.operator import Moves, Operator
from adp.models.arrays import Floats
from adp.runtime import clock
from adp.runtime.job import Job
from adp.runtime.progress import Step


@dataclass(frozen=True)
class HorizonTuning:
    """How finely continuous time is cut. Widths are shares of the value, or of a typical one."""

    #: The pieces of the first pass, whose bracket tells how many the next needs.
    first_pieces: int = 24
    #: The bracket's width to aim at, and the widest that still counts as converged.
    aim: float = 1e-6
    tolerance: float = 1e-4
    #: Pieces times states at which to stop short of the aim, and of the tolerance. A piece costs
    #: as much as `overhead` further states. The first takes seconds, and the second 160 MB.
    usual_entries: float = 1.5e6
    most_entries: float = 2e7
    overhead: int = 700
    #: The least mean of the Poisson law. The bound's error times its cost is flat from 2 to 8.
    least_mean: float = 2.0
    #: The chance at which a Poisson sum ends. The bound pays for the rest; the value leaves it out.
    bound_tail: float = 1e-10
    value_tail: float = 1e-15
    #: What rounding may add to a value in each piece or step.
    rounding: float = 1e-13


TUNING = HorizonTuning()


@dataclass(frozen=True, eq=False)
class HorizonPolicy:
    """From the time `knots[i]` until the next, the policy is greedy for `run.values[i]`."""

    knots: Floats
    run: Converged


def solve_horizon(
    operator: Operator,
    criterion: Criterion,
    changes: Floats,
    job: Job,
) -> HorizonPolicy:
    """The best policy, and a bracket on its value. The operator is constant between `changes`.

    Cut short before one whole pass, it proves nothing.
    """
    if criterion.in_steps:
        return _solve_in_steps(operator, criterion, job)
    started = clock.now()
    horizon = float(criterion.horizon or 0)
    history: list[Step] = []
    best = None
    pieces = float(TUNING.first_pieces)
    while True:
        knots = _cut(changes, horizon, pieces)
        biases, upper = _bound_backwards(operator, criterion, knots, job)
        if math.isinf(upper):
            status = job.deadline.status or "time_limit"
            knots, biases = best or (knots, biases)
            break
        best = knots, biases
        lower = greedy_value(operator, criterion, knots, biases)
        size = max(abs(upper), 1e-3 * operator.unit * criterion.duration)
        margin = TUNING.rounding * len(knots) * max(size, np.abs(biases).max())
        seconds = clock.now() - started
        history.append(Step(len(history) + 1, lower - margin, upper + margin, len(knots), seconds))
        job.progress.round(history[-1])
        width = (upper - lower) / size
        status = "converged" if width <= TUNING.tolerance else "round_limit"
        wanted = _pieces_wanted(operator.size, pieces, width)
        if wanted < 1.2 * pieces:
            break
        pieces = wanted
    job.progress.finish_table()
    ends = (history[-1].master_value, history[-1].bound) if history else (-math.inf, math.inf)
    return HorizonPolicy(knots, Converged(status, biases, *ends, tuple(history)))


def _solve_in_steps(operator: Operator, criterion: Criterion, job: Job) -> HorizonPolicy:
    started = clock.now()
    knots = np.arange(float(criterion.horizon or 0))
    biases = np.empty((len(knots), operator.size))
    for time, greedy, values in backward_induction(operator, criterion):  # noqa: B007
        biases[time] = greedy.bias
        if time and (status := job.deadline.status):
            return HorizonPolicy(
                knots[:1], Converged(status, biases[[time]], -math.inf, math.inf, ())
            )
    value = float(values[operator.start])
    margin = TUNING.rounding * len(knots) * max(np.abs(values).max(), operator.unit)
    step = Step(1, value - margin, value + margin, operator.size, clock.now() - started)
    return HorizonPolicy(
        knots, Converged("converged", biases, step.master_value, step.bound, (step,))
    )


def _cut(changes: Floats, horizon: float, pieces: float) -> Floats:
    """The starts of about so many pieces, none of which spans a change."""
    ends = np.append(changes[1:], horizon)
    counts = np.ceil(pieces * (ends - changes) / horizon).astype(int)
    parts = zip(changes, ends, counts, strict=True)
    return np.concatenate([np.linspace(*part, endpoint=False) for part in parts])


def _pieces_wanted(states: int, pieces: float, width: float) -> float:
    """For the next pass, after so many `pieces` gave a bracket of this `width`."""
    wanted = 0.0
    for goal, entries in (
        (TUNING.aim, TUNING.usual_entries),
        (TUNING.tolerance, TUNING.most_entries),
    ):
        if width > goal:
            needed = 1.3 * pieces * math.sqrt(width / goal)
            wanted = max(wanted, min(needed, 16 * pieces, entries / (states + TUNING.overhead)))
    return wanted


def _bound_backwards(
    operator: Operator, criterion: Criterion, knots: Floats, job: Job
) -> tuple[Floats, float]:
    """W in the middle of each piece, and at the start, where it is infinite if time ran out."""
    values = operator.final()
    biases = np.empty((len(knots), operator.size))
    spans = np.diff(knots, append=criterion.horizon or 0)
    pace = 0.0
    for piece in reversed(range(len(knots))):
        later = values
        rate = 0.0
        # Rates above Λ would make the recursion swing, so the piece is then done again.
        while rate < pace or not rate:
            rate = max(1.1 * pace, TUNING.least_mean / spans[piece])
            values, pace = _mix(operator, criterion, later, (knots[piece], spans[piece]), rate)
        biases[piece] = (later + values) / 2
        if piece and job.deadline.status:
            biases[:piece] = values
            return biases, math.inf
    return biases, float(values[operator.start])


def _mix(
    operator: Operator,
    criterion: Criterion,
    values: Floats,
    piece: tuple[Any, float],
    rate: float,
) -> tuple[Floats, float]:
    """W at the start of a piece, and the greatest total rate met. It stops if that is above Λ."""
    time, span = piece
    decay = criterion.restart_rate
    mixture = values.copy()
    pace = 0.0
    tails = _tails(rate * span, TUNING.bound_tail)
    for tail in (*tails, 0.0):
        greedy = operator.greedy(values, time)
        pace = max(pace, greedy.pace + decay)
        if pace > rate:
            return mixture, pace
        slopes = greedy.gains - decay * values
        values = values + slopes / rate
        mixture += tail / rate * slopes
    # The sum holds c_k still from its last term on, which leaves this much of F unpaid.
    return mixture + span * tails[-1] * max(slopes.max(), 0), pace


def _tails(mean: float, least: float) -> Floats:
    """P(N > k) for a Poisson N and k from 0, until it is below `least`."""
    tails = pdtrc(np.arange(int(mean + 9 * math.sqrt(mean)) + 25), mean)
    return np.asarray(tails[: np.count_nonzero(tails >= least) + 1])


def greedy_value(operator: Operator, criterion: Criterion, knots: Floats, biases: Floats) -> float:
    """What the policy that is greedy for a row of `biases` from each of `knots` earns."""

    def actions(piece: int) -> Any:
        time: Any = knots[piece]
        return operator.greedy(biases[piece], time).actions

    return sum(stay.profit for stay in follow_policy(operator, criterion, knots, actions))


@dataclass(frozen=True, eq=False)
class Stay:
    """A piece of time under some `actions`, with its discounted profit and time in each state."""

    actions: Any
    profit: float
    times: Floats


def follow_policy(
    operator: Operator, criterion: Criterion, knots: Floats, actions: Callable[[int], Any]
) -> Iterator[Stay]:
    """Follow a policy from the start. It takes `actions(i)` from `knots[i]` until the next.

    The last piece's profit includes the final values.
    """
    chances = np.zeros(operator.size)
    chances[operator.start] = 1.0
    for piece, span in enumerate(np.diff(knots, append=criterion.horizon or 0)):
        taken = actions(piece)
        moves = operator.moves(taken)
        assert moves is not None
        times, chances = _pass_piece(moves, criterion, chances, span)
        profit = float(times @ moves.rewards)
        if piece == len(knots) - 1:
            profit += float(chances @ operator.final())
        yield Stay(taken, profit, times)


def _pass_piece(
    moves: Moves, criterion: Criterion, chances: Floats, span: float
) -> tuple[Floats, Floats]:
    """The time in each state, and the chance of each at the end, both discounted to time 0."""
    inflows = moves.rates.T
    outflows = moves.rates.sum(axis=1)
    times = np.zeros(len(chances))
    if criterion.in_steps:
        for _ in range(round(span)):
            times += chances
            chances = criterion.weight(1) * (chances + inflows @ chances - outflows * chances)
        return times, chances
    outflows = outflows + criterion.restart_rate
    rate = float(outflows.max()) or 1 / span
    current = chances
    for tail in _tails(rate * span, TUNING.value_tail):
        times += tail / rate * current
        current = current + (inflows @ current - outflows * current) / rate
    return times, chances + inflows @ times - outflows * times
