"""A model's policy: called on a state, read as a table, or saved without any code."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from adp.core.listed.table import Columns, TabledPolicy, numbers_csv
from adp.errors import InputError
from adp.mdp.model.basis import Bias, Sample
from adp.mdp.model.definition import Model, as_state, is_whole
from adp.mdp.model.dynamics import ModelDynamics
from adp.mdp.model.exploration import explore, sample_of
from adp.mdp.model.fingerprint import Fingerprint
from adp.mdp.model.rules import GivenRule, GreedyRule, ModelRule, TableRule
from adp.mdp.model.stored import Builder, rule_builder, rule_data
from adp.models.arrays import Floats
from adp.runtime.job import Job
from adp.runtime.workers import Workers

if TYPE_CHECKING:
    from adp.mdp.model.store import Store
    from adp.report.page import Chart

#: The steps of the runs that show where a policy goes, and the most time for them.
_VISITS = 100_000
_VISITS_A_STATE = 50
_SECONDS_TO_VISIT = 1.0
#: A result's folder holds the whole table up to the rows that a spreadsheet takes.
_MOST_ROWS_IN_A_FOLDER = 2**20 - 1


@dataclass(eq=False, repr=False)
class ModelPolicy(TabledPolicy):
    """Called as `policy(state)`, or under a horizon as `policy(state, time=step)`.

    Its table has every reachable state if those were listed, and otherwise the states that a
    simulation of it visits.

    Attributes:
        name: What kind of policy it is.
        parameters: What was tuned for it.
    """

    kind: ClassVar[str] = "model"

    rule: ModelRule
    dynamics: ModelDynamics
    name: str
    parameters: Mapping[str, Any] = field(default_factory=dict)
    #: The listed states, if they were.
    store: Store | None = None
    #: An estimate of its own bias, which steadies a simulation.
    control: Bias | None = None

    def __repr__(self) -> str:
        return f'<ModelPolicy "{self.name}" for {self.dynamics.model.name!r}>'

    def __call__(self, state: Any, time: int | None = None) -> Any:
        """The action in a state.

        Args:
            state: A tuple of whole numbers, or a dict from the variables' names to those.
            time: Under a horizon, the number of the step, from 0.

        Returns:
            One of the model's actions.
        """
        model = self.dynamics.model
        states = np.array([as_state(model, state)], np.int32)
        if model.horizon and not (is_whole(time) and 0 <= (time or 0) < model.horizon):
            raise InputError(
                f"The time is {time!r}, and this policy depends on it. Give a step from 0 to "
                f"{model.horizon - 1}, as in policy(state, time=0)."
            )
        action = self.rule.actions(self.dynamics, states, int(time or 0) if model.horizon else 0)[0]
        return self.dynamics.form.read(action.tolist())

    @property
    def summary(self) -> str:
        """The policy's name, and what its table holds."""
        rows = "every reachable state" if self._table else "the states that it visits"
        return f"A policy ({self.name}) for {self.dynamics.model.name}. Its table has {rows}."

    def columns(self) -> Columns:
        return self._columns(self._listed() if self._table else self._distinct_visits())

    def charts(self) -> Iterator[Chart]:
        """The policy in the report. With more than two variables, it is seen where it goes."""
        from adp.core.listed.charts import policy_charts

        model = self.dynamics.model
        sample = self._visits
        rows = "the states that a simulation of the policy visits"
        if self._table and len(model.variables) + bool(model.horizon) <= 2:
            visited = np.vstack([states for states, _ in sample])
            reach = np.ptp(visited, axis=0) + 10
            low = visited.min(axis=0) - reach
            high = visited.max(axis=0) + reach
            sample = [(s[((low <= s) & (s <= high)).all(axis=1)], t) for s, t in self._listed()]
            rows = "the reachable states around those that the policy visits"
        columns = list(self._columns(sample).items())
        parts = len(self.dynamics.form.kinds)
        return policy_charts(dict(columns[:-parts]), dict(columns[-parts:]), rows)

    def files(self) -> dict[str, str]:
        is_small = self._table and (self._table.entries >= 0).sum() <= _MOST_ROWS_IN_A_FOLDER
        sample = self._listed() if is_small else self._distinct_visits()
        files = {"policy.csv": numbers_csv(self._columns(sample))}
        is_code = isinstance(rule := self._saved_rule, GivenRule) and rule.baseline is None
        return files if is_code else {"policy.json": self.text()} | files

    def check(self, subject: Any) -> None:
        """Refuse any model but the one that the policy was made for.

        Args:
            subject: The model.
        """
        self.fingerprint.check(_dynamics_of(subject))

    def to_data(self) -> dict[str, Any]:
        return {
            "name": self.name,
            "parameters": dict(self.parameters),
            "variables": self.dynamics.model.variables,
            "model": self.fingerprint.to_data(),
            "rule": rule_data(self._saved_rule, self.fingerprint),
        }

    @classmethod
    def from_data(cls, data: dict[str, Any]) -> Any:
        fingerprint = Fingerprint.from_data(data["model"])
        builder = rule_builder(data["rule"], fingerprint)
        return DetachedPolicy(str(data["name"]), dict(data["parameters"]), fingerprint, builder)

    def on(self, dynamics: ModelDynamics) -> Self:
        """The policy for a later job on its model."""
        self.fingerprint.check(dynamics)
        return replace(self, dynamics=dynamics)

    @cached_property
    def fingerprint(self) -> Fingerprint:
        """What the model does in the states of the table."""
        sample = self._listed() if self._table else self._distinct_visits()
        return Fingerprint.of(self.dynamics, sample)

    @cached_property
    def _table(self) -> TableRule | None:
        if isinstance(self.rule, TableRule):
            return self.rule
        if self.store is None:
            return None
        from adp.mdp.model.tabulation import positions_of, table_of

        try:
            return table_of(positions_of(self.rule, self.store, Workers()), self.store, Workers())
        except InputError:  # A user's rule need have no answer where it never goes.
            return None

    @property
    def _saved_rule(self) -> ModelRule:
        """A rule that calls the user's code is saved as its table, if it has one."""
        rule = self.rule
        has_features = isinstance(rule, GreedyRule) and rule.bias and rule.bias.basis.features
        return (self._table or rule) if has_features or isinstance(rule, GivenRule) else rule

    @cached_property
    def _visits(self) -> Sample:
        steps: float = _VISITS
        if self._table:
            steps = min(steps, _VISITS_A_STATE * self._table.entries.size)
        self.dynamics.compile_for(steps)
        steps = min(steps, _SECONDS_TO_VISIT / self.rule.step_seconds(self.dynamics))
        return sample_of(explore(self.dynamics, self.rule, steps, 0.0, (), Job()))

    def _distinct_visits(self) -> Sample:
        return [(np.unique(states, axis=0), time) for states, time in self._visits]

    def _listed(self) -> Sample:
        assert self._table is not None
        states = self._table.index.states
        return [(states[row >= 0], time) for time, row in enumerate(self._table.entries)]

    def _columns(self, sample: Sample) -> Columns:
        model = self.dynamics.model
        form = self.dynamics.form
        states = np.vstack([states for states, _ in sample])
        actions = np.vstack([self._actions(states, time) for states, time in sample])
        columns = dict(zip(model.variables, states.T, strict=True))
        if model.horizon:
            times = np.concatenate([np.full(len(states), time) for states, time in sample])
            columns = {_unused("time", columns): times} | columns
        for at, (kind, column) in enumerate(zip(form.kinds, actions.T, strict=True)):
            is_whole = kind != "float" and not (column % 1).any()
            name = _unused(f"action_{at}" if form.is_tuple else "action", columns)
            columns[name] = column.astype(np.int64) if is_whole else column
        return columns

    def _actions(self, states: Any, time: int) -> Floats:
        rule = self._table or self.rule
        size = len(states) + 1 if self._table else self.dynamics.batch
        batches = (states[at : at + size] for at in range(0, max(len(states), 1), size))
        return np.vstack([rule.actions(self.dynamics, batch, time) for batch in batches])


@dataclass(frozen=True, eq=False)
class DetachedPolicy:
    """What a file holds. With its model, and its `features` if it has any, it is a policy."""

    kind: ClassVar[str] = "model"

    name: str
    parameters: Mapping[str, Any]
    fingerprint: Fingerprint
    build: Builder
    features: Sequence[Any] = ()

    def with_features(self, features: Any) -> Self:
        """The same, with the functions that `solve` was given."""
        from adp.core.listed.stepped import feature_list

        return replace(self, features=feature_list(features))

    def attach(self, subject: Any) -> ModelPolicy:
        """The policy, once the model is seen to be the one that it was made for."""
        return self.on(_dynamics_of(subject))

    def on(self, dynamics: ModelDynamics) -> ModelPolicy:
        """The same, for a model that is already at work."""
        self.fingerprint.check(dynamics)
        return ModelPolicy(
            self.build(dynamics, self.features), dynamics, self.name, self.parameters
        )


def _dynamics_of(subject: Any) -> ModelDynamics:
    if not isinstance(subject, Model):
        raise InputError(
            "This is a model's policy, and its file holds no code. Give the model too, as in "
            "adp.load_policy(file, model)."
        )
    return ModelDynamics(subject, compiles=False)


def _unused(name: str, taken: Columns) -> str:
    return _unused(f"{name}_", taken) if name in taken else name
