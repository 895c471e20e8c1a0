"""All that is done with a model whose states are listed: its optimum, its LP and exact values."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from adp.core.iteration import TUNING, converge
from adp.core.listed.exact import Solved, policy_values, solve_exactly
from adp.core.listed.features import Features
from adp.core.method import Attempt, Request
from adp.errors import InputError
from adp.mdp.model.basis import Bias, feature_columns, feature_functions, worth
from adp.mdp.model.dynamics import StateFunction
from adp.mdp.model.exploration import explore, sample_of
from adp.mdp.model.operator import ModelOperator
from adp.mdp.model.policy import ModelPolicy
from adp.mdp.model.rules import ModelRule
from adp.mdp.model.store import Store
from adp.mdp.model.tabulation import positions_of, table_of
from adp.mdp.model.transitions import States
from adp.models.arrays import Floats, Ints
from adp.runtime.job import Job

if TYPE_CHECKING:
    from adp.core.listed.master import Place

#: What a stored transition takes in a sweep.
_STORED_SECONDS = 1.5e-9
#: Rounds of policy iteration, and products with a policy's chain in each, as they usually are.
_ROUNDS = 7
_PRODUCTS = 60
_DRAWN_STATES = 2048
#: State reduction fills in, except on a line, so a larger chain is simulated instead.
_MOST_REDUCED = 10_000
#: Visits on which the LP's features are standardised, and the chance of another action in them.
_TYPICAL_STATES = 4000
_TYPICAL_STATES_EACH = 10
_TYPICAL_EXPLORATION = 0.3


@dataclass(frozen=True, eq=False)
class ListedModel:
    """A model's `store` of transitions, in the hands of a job."""

    store: Store
    job: Job

    @cached_property
    def operator(self) -> ModelOperator:
        """The Bellman operator."""
        return ModelOperator(self.store, self.job.workers)

    @property
    def sweep_seconds(self) -> float:
        """What a sweep of all states, at all steps of a horizon, usually takes after the first."""
        store = self.store
        each = _STORED_SECONDS * store.entries if store.keeps_all else store.seconds
        return each * (store.dynamics.model.horizon or 1)

    @property
    def exact_seconds(self) -> float:
        """What finding the optimum usually takes."""
        store = self.store
        if store.dynamics.model.horizon:
            return store.first_seconds + 2 * self.sweep_seconds
        chain = _STORED_SECONDS * store.entries / store.listing.pairs
        return store.first_seconds + _ROUNDS * (self.sweep_seconds + _PRODUCTS * chain)

    def solve(self, method: str) -> Solved:
        """The optimum."""
        self.job.progress.say(f"Solving {self.operator.size:,} states by {method}")
        return solve_exactly(self.operator, self.store.dynamics.model.criterion, method, self.job)

    def policy(self, positions: Ints, name: str) -> ModelPolicy:
        """The policy that takes the operator's actions."""
        rule = table_of(positions, self.store, self.job.workers)
        return ModelPolicy(rule, self.store.dynamics, name, store=self.store)

    def values(self, actions: ModelRule | Ints, guess: Floats | None = None) -> Floats | None:
        """What a policy earns from each state, or on average from the start; None if unknown."""
        if isinstance(actions, ModelRule):
            try:
                actions = positions_of(actions, self.store, self.job.workers)
            except InputError:  # A user's rule need have no answer where it never goes.
                return None
        most = _MOST_REDUCED if self.store.listing.states.shape[1] > 1 else math.inf
        criterion = self.store.dynamics.model.criterion
        return policy_values(self.operator, criterion, actions, guess, most)

    def relevance(self) -> Floats | None:
        """The model's weights of the states, which sum to 1."""
        dynamics = self.store.dynamics
        if (function := dynamics.model.relevance) is None:
            return None
        states = self.store.listing.states
        weights = StateFunction("relevance", function, dynamics, 1)(states)[:, 0]
        if weights.min() < 0 or not weights.any():
            raise InputError(
                f"{dynamics.model.name}, {dynamics.model.describe(states[weights.argmin()])}: "
                f"relevance is {weights.min():g}. Give weights from 0 up, and not all 0."
            )
        weights /= weights.max()
        return np.asarray(weights / weights.sum())

    def draw_by_relevance(self) -> States | None:
        """Some first states, if the model has relevance weights."""
        if (weights := self.relevance()) is None:
            return None
        random = np.random.default_rng(self.job.seed)
        return random.choice(self.store.listing.states, _DRAWN_STATES, p=weights)

    def fit(
        self, request: Request, rule: ModelRule, starts: States | None, seconds: float
    ) -> Iterator[Attempt]:
        """The master LP of each degree for about so long. Features are scaled where `rule` goes."""
        from adp.core.listed.master import fit_degrees

        self.job.progress.say(f"Solving the master LP on {self.operator.size:,} states")
        store = self.store
        criterion = store.dynamics.model.criterion
        functions = feature_functions(store.dynamics, request.features)
        is_timed = store.listing.present is not None or any(f.takes_time for f in functions)

        @cache
        def own(time: int) -> Floats:
            return feature_columns(functions, store.listing.states, time)

        count = min(_TYPICAL_STATES, _TYPICAL_STATES_EACH * self.operator.size)
        typical = sample_of(
            explore(store.dynamics, rule, count, _TYPICAL_EXPLORATION, (), self.job, starts)
        )
        numbers = store.listing.index.find(np.vstack([states for states, _ in typical]))
        degree = request.degree or 0
        features = Features.around(
            store.listing.states,
            numbers.astype(np.int64),
            degree,
            lambda time: own(time * is_timed),
        )
        relevance = self.relevance()
        # A round takes about two sweeps.
        programs = max(degree, 1) * (1 if relevance is None else 2)
        rounds = math.ceil(seconds / (2 * programs * self.sweep_seconds))
        if relevance is not None:
            # Weights that suit the relevance may prove little from the start itself.
            job = self.job.share(0.4)
            for fit in fit_degrees(self.operator, criterion, features, job, None, rounds):
                yield Attempt(f"{fit.name}, from the start", fit.status, fit.bound)
        for fit in fit_degrees(self.operator, criterion, features, self.job, relevance, rounds):
            yield fit.attempt(self.policy(fit.actions, fit.name))

    def improve(self, bias: Bias | None, seconds: float) -> Attempt:
        """As many rounds of policy iteration from a fitted bias as take about so long."""
        dynamics = self.store.dynamics
        criterion = dynamics.model.criterion
        values = criterion.weight(1) * worth(dynamics, bias, self.store.listing.states, 0)
        tuning = replace(TUNING, most_policies=max(int(seconds / self.sweep_seconds) - 1, 1))
        greedy = self.operator.greedy(values)
        run = converge(self.operator, greedy, self.job, criterion=criterion, tuning=tuning)
        policy = self.policy(self.operator.greedy(run.values).actions, "improved by iteration")
        return Attempt("policy iteration", run.status, run.upper, policy, history=run.history)

    def occupancy(self, duals: Mapping[Place, float]) -> dict[Sequence[Any], float]:
        """Duals by (state, action), or under a horizon by (time, state, action)."""
        dynamics = self.store.dynamics
        shares: dict[Sequence[Any], float] = {}
        for (time, number, position), share in sorted(duals.items()):
            state = self.store.listing.states[[number]]
            action = dynamics.form.read(dynamics.choices(state, time).actions[position].tolist())
            place = (time, tuple(state[0].tolist()), action)
            shares[place if dynamics.model.horizon else place[1:]] = share
        return shares
