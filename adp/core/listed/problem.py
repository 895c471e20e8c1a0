"""A kind of problem that need only give its Bellman operator, and gets every job from that."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from adp.core.criterion import Criterion
from adp.core.evaluation import REPORTING, Evaluation
from adp.core.listed.exact import policy_value, solve_exactly
from adp.core.listed.features import Features
from adp.core.listed.policy import ListedPolicy
from adp.core.listed.simulation import simulate
from adp.core.listed.stepped import SteppedProblem
from adp.core.method import Attempt, Method, Product, Request
from adp.core.operator import Operator
from adp.core.pipeline import Search
from adp.core.polynomial import Points
from adp.core.problem import Baseline
from adp.core.result import Optimum
from adp.errors import InputError
from adp.files.stored.document import digest
from adp.models.arrays import Floats, Ints
from adp.models.display import Displayed, Tables
from adp.runtime.job import Job

if TYPE_CHECKING:
    from adp.core.listed.master import Place
    from adp.report.page import Section

#: States on which the features are standardised.
_TYPICAL_STATES = 2000


class ListedProblem(SteppedProblem):
    """A problem in steps, with numbered states and actions. A subclass gives `build_operator`."""

    @abstractmethod
    def build_operator(self) -> Operator:
        """The Bellman operator, with its `moves`. A `TableOperator` makes one from arrays."""

    def coordinates(self) -> Points:
        """A row of numbers for each state, in which the polynomial bases are written."""
        return np.arange(self.operator.size, dtype=np.float64)[:, None]

    def relevance(self) -> Floats | None:
        """Under a discount, the master LP's weights of the states, if not all on the start."""
        return None

    def own_features(self, features: Sequence[Any]) -> Callable[[int], Floats]:
        """From the number of a step to a matrix of the user's features, a row for each state.

        Each feature is a function of the state's number, or a vector or matrix with such rows.
        """
        size = self.operator.size
        columns = [np.empty((size, 0))]
        for at, feature in enumerate(features):
            given = list(map(feature, range(size))) if callable(feature) else feature
            try:
                values = np.asarray(given.toarray() if hasattr(given, "toarray") else given, float)
            except (TypeError, ValueError):
                values = np.empty(0)
            if values.shape[:1] != (size,) or not np.isfinite(values).all():
                raise InputError(f"features[{at}] must give each of the {size:,} states a number.")
            columns.append(values.reshape(size, -1))
        matrix = np.hstack(columns)
        return lambda time: matrix

    @cached_property
    def operator(self) -> Operator:
        """What `build_operator` gave."""
        return self.build_operator()

    def identity(self) -> object:
        probe = np.random.default_rng(0).random(self.operator.size)
        gains = self.operator.greedy(probe).gains
        return self.noun, self.criterion.to_json(), self.operator.start, digest(gains.round(9))

    def baselines(self) -> Mapping[str, Baseline]:
        usual = {"myopic": Baseline("the myopic rule", lambda job: self._myopic)}
        if self.operator.table() is not None:
            usual["constant"] = Baseline("the best constant action", self._best_constant)
        return usual

    def methods(self, request: Request) -> Iterable[Method[Search, Attempt]]:
        return [Method(Product.BOTH, self._iterate if request.basis == "auto" else self._fit)]

    def checkpoint_subject(self, request: Request) -> tuple[object, ...]:
        own = self.own_features(request.features)(0)
        return *super().checkpoint_subject(request), digest(own)

    def evaluate(
        self, policy: Any, job: Job, purpose: int = REPORTING, events: int | None = None
    ) -> Evaluation:
        if events:
            return simulate(self.operator, self.criterion, policy.actions, events, purpose, job)
        return Evaluation("ok", policy_value(self.operator, self.criterion, policy.actions))

    def exact(self, method: str, job: Job, **options: Any) -> Optimum:
        job.progress.say(f"Solving {self.operator.size:,} states by {method}")
        solved = solve_exactly(self.operator, self.criterion, method, job)
        policy = ListedPolicy(solved.actions, "optimal")
        return self.optimum(
            self,
            policy,
            self.evaluate(policy, job),
            solved.run.status,
            method=method,
            lower_bound=solved.run.lower,
            upper_bound=solved.run.upper,
            states=self.operator.size,
            history=solved.run.history,
            occupancy=solved.occupancy and self.occupancy(solved.occupancy),
        )

    def policy_charts(self, policy: Any) -> Iterator[Section]:
        from adp.core.listed.charts import policy_charts

        columns = dict(policy.columns())
        actions = {"action": columns.pop("action")}
        return policy_charts(columns, actions, "the states, which are grouped if they are many")

    def occupancy(self, duals: Mapping[Place, float]) -> Any:
        """An array by state and action; under a horizon, by step, state and action."""
        table = self.operator.table()
        actions = len(table.rewards) if table else 1 + max(place[2] for place in duals)
        shares = np.zeros((int(self.criterion.horizon or 1), self.operator.size, actions))
        shares[tuple(np.transpose(list(duals)))] = list(duals.values())
        return shares if self.criterion.horizon else shares[0]

    def describe(self) -> Description:
        return Description(self.name, self.operator.size, self.criterion)

    def adopt(self, policy: Any) -> Any:
        """Also takes an action for each state, or a function of the state's number."""
        if callable(policy) and not hasattr(policy, "attach"):
            policy = [policy(state) for state in range(self.operator.size)]
        if isinstance(policy, list | tuple | np.ndarray):
            self.check_actions(np.asarray(policy))
            return ListedPolicy(np.asarray(policy, np.int64), "given")
        return super().adopt(policy)

    def check_actions(self, actions: Any) -> None:
        """Raise unless each state has an action that is allowed there."""
        size = self.operator.size
        if actions.shape not in ((size,), (self.criterion.horizon, size)):
            raise InputError(
                f"The policy has the shape {actions.shape}. Give an action for each of the "
                f"{size:,} states. Under a horizon, a row of those for each step will do too."
            )
        if (table := self.operator.table()) is None:
            return
        if not np.isin(actions, range(len(table.rewards))).all():
            raise InputError(f"Give each state an action from 0 to {len(table.rewards) - 1}.")
        rewards = table.rewards[actions.astype(np.int64), np.arange(size)]
        for place in np.argwhere(np.isinf(rewards)):
            raise InputError(
                f"The policy takes action {actions[tuple(place)]} in state {place[-1]}, where its "
                "reward is -inf. Choose an allowed action."
            )

    @cached_property
    def _myopic(self) -> ListedPolicy:
        return ListedPolicy(self.operator.greedy(np.zeros(self.operator.size)).actions, "myopic")

    def _best_constant(self, job: Job) -> ListedPolicy:
        """One action wherever it is allowed, and the myopic one elsewhere."""
        table = self.operator.table()
        assert table is not None
        best: tuple[float, ListedPolicy] | None = None
        for action, rewards in enumerate(table.rewards):
            actions: Ints = np.where(np.isfinite(rewards), action, self._myopic.actions)
            value = policy_value(self.operator, self.criterion, actions)
            if best is None or value > best[0]:
                best = value, ListedPolicy(actions, "constant", {"action": action})
            if job.deadline.status:
                break
        assert best is not None
        return best[1]

    def _iterate(self, search: Search, request: Request, job: Job) -> list[Attempt]:
        best = self.exact("policy-iteration", job)
        found = Attempt("policy iteration", best.status, best.upper_bound, best.policy)
        return [replace(found, evaluation=best.evaluation, history=best.history)]

    def _fit(self, search: Search, request: Request, job: Job) -> list[Attempt]:
        """The master LP of each degree up to the one asked for, each with its greedy policy."""
        from adp.core.listed.master import fit_degrees

        relevance = self.relevance()
        random = np.random.default_rng(0)
        typical = random.choice(self.operator.size, _TYPICAL_STATES, p=relevance)
        own = self.own_features(request.features)
        features = Features.around(self.coordinates(), typical, request.degree or 0, own)
        fits = fit_degrees(self.operator, self.criterion, features, job, relevance)
        return [fit.attempt(ListedPolicy(fit.actions, fit.name)) for fit in fits]


@dataclass(frozen=True, repr=False)
class Description(Displayed):
    """What `check` says of a valid problem."""

    name: str
    states: int | None
    criterion: Criterion
    warnings: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return f"<Description: {self.summary}>"

    @property
    def summary(self) -> str:
        """The size and the criterion."""
        return f"{self.name}: valid. {self.states:,} states; reward {self.criterion.per}."

    @property
    def tables(self) -> Tables:
        """One row, with the keys of `to_json`."""
        return {"problem": [self.to_json()]}

    def to_json(self) -> dict[str, Any]:
        """The description as plain data."""
        return {"name": self.name, "states": self.states} | self.criterion.to_json()
