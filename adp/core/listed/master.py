"""The master LP over a basis, for listed states. Its oracle sweeps them all, so it certifies.

With h the weighted features, B the Bellman operator and c the weights of the first state, it is

    minimise    c·h₀ + Σ_t length_t · gain_t
    subject to  gain_t ≥ [B h_(t+1) − h_t](s)    for each step t and state s.

The average reward has one gain of length 1, and no term in c. A discount γ has one gain, of length
1/(1 − γ): this is the LP of de Farias and Van Roy (2003). A horizon has a gain for each step, and
weights that are linear in time between knots.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.sparse import csr_array, hstack, kron

from adp.core.criterion import Criterion
from adp.core.generation.driver import Round, StopRule, run_to_end
from adp.core.generation.master import Candidate, Master
from adp.core.generation.oracle import InOutStabilised, RowSource, Separation
from adp.core.generation.tightening import BOX_WARNING
from adp.core.listed.features import Features
from adp.core.method import Attempt
from adp.core.operator import Greedy, Operator
from adp.models.arrays import Floats, Ints
from adp.models.programs.master import master_lp
from adp.models.rows import NO_GAIN, Rows
from adp.runtime import clock
from adp.runtime.job import Job
from adp.runtime.progress import Step
from adp.solvers.errors import SolverError


@dataclass(frozen=True)
class MasterTuning:
    """The constants of the LP."""

    #: The largest weight, in units of a typical reward. A slow chain's bias is many rewards.
    box: float = 1e6
    #: Knots over a horizon. The LP's columns grow with them, and its bound gains little beyond.
    knots: int = 12
    #: Rows of a round, for each weight. More save sweeps, and slow the solver.
    rows_a_weight: int = 3
    #: A row of size n is tightened by n − 1 times this. Far from the typical states n is huge,
    #: and the solver's tolerance, times n, would otherwise ruin the certified bound.
    margin: float = 1e-8
    #: What rounding may add to a gain, as a share of the bias.
    rounding: float = 1e-14
    #: The gap at which the bound is final, as a share of it.
    tolerance: float = 1e-7
    #: A usual run takes 10 to 60 rounds.
    most_rounds: int = 500


TUNING = MasterTuning()

#: The step, the state and the action of a row.
Place = tuple[int, int, int]


@dataclass(frozen=True, eq=False)
class Fit:
    """The LP of one degree.

    Attributes:
        degree: The degree of its polynomial.
        status: "converged", or what ended the work early.
        bound: Certified, on the optimum from the start.
        weighted_bound: The same from a first state that is drawn by the LP's weights c.
        actions: The greedy policy.
        history: The rounds.
        occupancy: The duals that are not 0, if the LP converged.
        box_binds: Whether a wider box would give a tighter bound.
    """

    degree: int
    status: str
    bound: float
    weighted_bound: float
    actions: Ints
    history: tuple[Step, ...] = ()
    occupancy: dict[Place, float] = field(default_factory=dict)
    box_binds: bool = False

    @property
    def name(self) -> str:
        """The basis, in words."""
        return f"degree-{self.degree} polynomial" if self.degree else "features"

    def attempt(self, policy: Any) -> Attempt:
        """The fit as the pipeline takes it, with the `policy` that takes its actions."""
        warnings = (BOX_WARNING,) * self.box_binds
        return Attempt(
            self.name, self.status, self.bound, policy, None, self.history, warnings, self
        )


def fit_degrees(
    operator: Operator,
    criterion: Criterion,
    features: Features,
    job: Job,
    relevance: Floats | None = None,
    most_rounds: int = TUNING.most_rounds,
) -> Iterator[Fit]:
    """Solve the LP of each degree up to that of the `features`.

    Each starts from the weights of the one below, so that no bound is looser than the last.
    `relevance` is c, which sums to 1. By default it is all on the start.
    """
    weights = np.zeros(0)
    for degree in range(min(features.polynomial.degree, 1), features.polynomial.degree + 1):
        oracle = SweepOracle(operator, criterion, features.up_to(degree), relevance)
        start = np.pad(weights, (0, oracle.columns - len(weights)))
        weights, fit = _solve(oracle, start, min(most_rounds, TUNING.most_rounds), job)
        yield fit
        if job.deadline.status:
            return


class SweepOracle:
    """Finds the violated rows among all states. Its weights are the gains, and then h's.

    The gains stand among the weights so that each row can be scaled to unit size. Money is counted
    in `operator.unit`, and the objective is divided by the criterion's duration.
    """

    def __init__(
        self, operator: Operator, criterion: Criterion, features: Features, relevance: Floats | None
    ) -> None:
        self.operator = operator
        self.criterion = criterion
        self.features = features
        self.steps = int(criterion.horizon or 1)
        knots = np.linspace(0, self.steps - 1, min(self.steps, TUNING.knots))
        hats = [np.interp(np.arange(self.steps), knots, one) for one in np.eye(len(knots))]
        #: Row t holds the share of each knot's weights in h_t.
        self._shares = np.column_stack(hats)
        self.columns = self.steps + features.size * len(knots)
        #: The objective from the start, and that of the LP.
        self.from_start = self._objective(np.array([operator.start]), np.ones(1))
        self.objective = self.from_start
        if relevance is not None:
            states = np.flatnonzero(relevance)
            self.objective = self._objective(states, relevance[states])
        #: The place and the size of each row that was returned, by its `row_keys`.
        self.places: dict[bytes, tuple[Place, float]] = {}
        # Roughly the size of each state's rows, which only ranks their violations.
        polynomial = features.polynomial
        distances = np.zeros(operator.size)
        for at, column in enumerate(features.points.T):
            offsets = np.abs(column - polynomial.centre[at]) / polynomial.scale[at]
            np.maximum(distances, offsets, out=distances)
        self._nearness = (1 + distances) ** -float(polynomial.degree)

    def separate(self, candidate: Candidate) -> Separation:
        """The worst rows; and the weights, with each gain moved to where all its rows hold."""
        weights = candidate.weights.copy()
        count = math.ceil(TUNING.rows_a_weight * self.columns / self.steps / 2)
        blocks = []
        for time, greedy, errors in self.sweep(candidate.weights):
            excess = errors / self.operator.unit - weights[time]
            weights[time] = errors.max() / self.operator.unit
            states = np.union1d(_largest(excess, count), _largest(excess * self._nearness, count))
            blocks.append(self._rows(states[np.isfinite(excess[states])], greedy.actions, time))
        value = float(self.objective @ weights)
        return Separation(Rows.joined(blocks), value, math.isfinite(value), weights)

    def sweep(self, weights: Floats) -> Iterator[tuple[int, Greedy, Floats]]:
        """For each step, the best actions and B h − h, which is −∞ where a state cannot occur."""
        operator = self.operator
        by_knot = operator.unit * weights[self.steps :].reshape(-1, self._shares.shape[1])
        later = operator.final() if self.criterion.horizon else None
        for time in reversed(range(self.steps)):
            own = self.features.values(by_knot @ self._shares[time], time)
            greedy = operator.greedy(
                self.criterion.weight(1) * (own if later is None else later), time
            )
            errors = greedy.gains + (greedy.bias - own) + TUNING.rounding * np.abs(own)
            if (present := operator.present(time)) is not None:
                errors[~present] = -np.inf
            yield time, greedy, errors
            later = own

    def _objective(self, states: Ints, chances: Floats) -> Floats:
        if self.criterion.name == "average":
            return np.eye(1, self.columns).ravel()
        lengths = self.criterion.weight(np.arange(self.steps))
        parts = np.array_split(np.arange(len(states)), len(states) // 10_000 + 1)
        mean = sum(chances[part] @ self.features.matrix(states[part], 0) for part in parts)
        first = np.kron(mean, self._shares[0]) / self.criterion.duration
        return np.concatenate([lengths / lengths.sum(), first])

    def _rows(self, states: Ints, actions: Ints, time: int) -> Rows:
        rewards, rates = self.operator.some_moves(states, actions, time)
        stays = 1 - rates.sum(axis=1)
        discount = self.criterion.weight(1)
        drift = -kron(self.features.matrix(states, time), self._shares[[time]], "csr")
        if time + 1 == self.criterion.horizon:
            final = self.operator.final()
            rewards = rewards + discount * (rates @ final + stays * final[states])
        else:
            later = (time + 1) % self.steps
            targets = np.unique(rates.indices)
            onward = rates[:, targets] @ self.features.matrix(targets, later)
            onward += stays[:, None] * self.features.matrix(states, later)
            drift += kron(discount * onward, self._shares[[later]], "csr")
        count = len(states)
        gains = csr_array((-np.ones(count), [time] * count, range(count + 1)), (count, self.steps))
        drift = csr_array(hstack([gains, drift], format="csr"))
        sizes = abs(drift).max(axis=1).toarray().ravel()
        drift.data /= np.repeat(sizes, np.diff(drift.indptr))
        rewards = rewards / self.operator.unit + TUNING.margin * (sizes - 1)
        rows = Rows.of(rewards / sizes, drift, NO_GAIN)
        for key, state, size in zip(row_keys(rows), states.tolist(), sizes.tolist(), strict=True):
            self.places[key] = (time, state, int(actions[state])), size
        return rows


def row_keys(rows: Rows) -> list[bytes]:
    """What tells each row from any other."""
    probe = np.random.default_rng(0).random(rows.drift.shape[1])
    return [pair.tobytes() for pair in np.column_stack([rows.reward, rows.drift @ probe])]


def _solve(oracle: SweepOracle, start: Floats, most_rounds: int, job: Job) -> tuple[Floats, Fit]:
    """The best weights from `start` on, and what they prove."""
    money = oracle.operator.unit * oracle.criterion.duration
    history: list[Step] = []
    started = clock.now()

    def watch(current: Round) -> None:
        value = money * min(current.master_value, current.bound)
        seconds = clock.now() - started
        history.append(Step(current.number, value, money * current.bound, current.rows, seconds))
        job.progress.round(history[-1])

    stabilised = InOutStabilised(oracle, Candidate(start, np.full(1, np.inf)))
    with clock.paused():
        import pyomo.core  # noqa: F401
    model = master_lp(oracle.columns, Rows.of(0.0, oracle.objective[None]), box=TUNING.box)
    is_from_start = oracle.objective is oracle.from_start
    model.source = RowSource(oracle, 0.0, money, proves=is_from_start)
    master = Master(model, job.solver)
    master.add(stabilised.best.rows)
    stop = StopRule(job.deadline, TUNING.tolerance, most_rounds)
    try:
        status = run_to_end(master, stabilised, stop, watch).status
    except SolverError:
        if not history and not start.any():
            raise
        status = "stalled"  # Rows of a high degree can be beyond a solver. The bound so far holds.
    job.progress.finish_table()
    weights = stabilised.best.weights
    actions = np.array([greedy.actions for _, greedy, _ in oracle.sweep(weights)][::-1])
    is_solved = status == "converged"
    return weights, Fit(
        oracle.features.polynomial.degree,
        status,
        money * float(oracle.from_start @ weights),
        money * stabilised.best.certified_bound,
        actions if oracle.criterion.horizon else actions[0],
        tuple(history),
        _occupancy(oracle, master) if is_solved else {},
        is_solved and master.box_binds,
    )


def _occupancy(oracle: SweepOracle, master: Master) -> dict[Place, float]:
    """The duals, in the units of `ExactLP.occupancy`."""
    assert master.solution is not None
    criterion = oracle.criterion
    duals = np.abs(master.solution.duals[-len(master.rows) :])
    shares: dict[Place, float] = {}
    for key, dual in zip(row_keys(master.rows), duals.tolist(), strict=True):
        if dual:
            place, size = oracle.places[key]
            share = dual / size * criterion.duration / criterion.weight(place[0])
            shares[place] = shares.get(place, 0.0) + share
    return shares


def _largest(values: Floats, count: int) -> Ints:
    return np.argpartition(-values, min(count, len(values)) - 1)[:count]
