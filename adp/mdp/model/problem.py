"""A `Model` as the engine sees it.

Work is planned in core-seconds at the usual speed of each step, and never by the clock, so that a
seed gives the same result on any number of workers.
"""

from __future__ import annotations

import math
import threading
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

from adp.core.evaluation import REPORTING, TUNING, Evaluation, Trial, run_to_precision
from adp.core.listed.stepped import SteppedProblem
from adp.core.method import Attempt, Method, Product, Request
from adp.core.pipeline import Search
from adp.core.problem import Baseline
from adp.core.result import Optimum, Solution
from adp.errors import InputError
from adp.files.stored.document import digest
from adp.mdp.model.baselines import best_constant
from adp.mdp.model.basis import feature_functions
from adp.mdp.model.definition import Model, check_function
from adp.mdp.model.description import ModelDescription
from adp.mdp.model.dynamics import ModelDynamics, StateFunction
from adp.mdp.model.fingerprint import Fingerprint
from adp.mdp.model.listed import ListedModel
from adp.mdp.model.policy import DetachedPolicy, ModelPolicy
from adp.mdp.model.reachable import TooManyStates, describe_ranges, list_states
from adp.mdp.model.rules import GivenRule, GreedyRule, ModelRule
from adp.mdp.model.simulation import ModelEvaluation, Simulation
from adp.mdp.model.store import Store
from adp.mdp.model.transitions import States
from adp.runtime.deadline import Deadline
from adp.runtime.job import Job, open_job
from adp.runtime.workers import Workers

if TYPE_CHECKING:
    from adp.core.listed.master import Place
    from adp.report.page import Section


@dataclass(frozen=True)
class WorkShares:
    """How the work on a model is sized. Shares are of the core-seconds that a time limit holds."""

    #: The time limit that is planned for when none is given, and the cores that it counts on.
    usual_seconds: float = 240.0
    cores: float = 2.0
    #: With no time limit, a fit still ends after so long, since a step may be far from usual.
    longest_seconds: float = 900.0
    #: The states are listed if one sweep takes this share, since a bound needs one more.
    sweep: float = 0.2
    #: `solve` is exact if that takes this share. The rest is the margin for a slow machine.
    exact: float = 0.6
    #: For fitting a policy; less where a bound is sought too.
    fit: float = 0.6
    fit_beside_bound: float = 0.3
    bound: float = 0.25
    #: The most for simulating a policy. A baseline gets a tenth of it.
    evaluation: float = 0.06
    #: A policy is evaluated exactly if a sweep takes this share, which is a few seconds.
    exact_evaluation: float = 0.01
    #: The half-width that a simulation aims at, as a share of the profit.
    precision: float = 3e-4


PLAN = WorkShares()
#: The most time for a sweep in `check`, and for `compare`'s search for the optimum.
_SECONDS_TO_CHECK = 30.0
_SECONDS_FOR_OPTIMUM = 60.0


class ModelProblem(SteppedProblem):
    """A model, with its compiled code and as much as is known of its states."""

    noun = "model"

    def __init__(self, model: Model) -> None:
        self.model = model
        self.name = model.name
        self.criterion = model.criterion
        self._lock = threading.Lock()
        self._store: Store | None = None
        #: Why the states were not listed, and the seconds of a sweep that were then allowed.
        self._refusal: tuple[TooManyStates, float] | None = None
        self._exact_values: WeakKeyDictionary[Any, Evaluation] = WeakKeyDictionary()

    def __reduce__(self) -> tuple[Any, ...]:
        return ModelProblem, (self.model,)

    @cached_property
    def dynamics(self) -> ModelDynamics:
        """The model at work."""
        return ModelDynamics(self.model)

    @property
    def subject(self) -> Model:
        return self.model

    @property
    def has_only_costs(self) -> bool:  # type: ignore[override]
        """Whether no action has been seen to earn anything."""
        return self.dynamics.has_only_costs

    @property
    def notices(self) -> Sequence[str]:
        noise = self.model.fixed_noise
        return [*self.dynamics.notices.values(), *(noise.cuts if noise else ())]

    def identity(self) -> object:
        fingerprint = Fingerprint.of(self.dynamics, self.dynamics.walk)
        return self.noun, fingerprint.statement, digest(fingerprint.sums), *self.model.baselines

    def checkpoint_subject(self, request: Request) -> tuple[object, ...]:
        functions = feature_functions(self.dynamics, request.features)
        answers = [
            function(states, time) for function in functions for states, time in self.dynamics.walk
        ]
        return *super().checkpoint_subject(request), digest(answers)

    def effort(self, time_limit: float | None) -> float:
        return time_limit / PLAN.usual_seconds if time_limit else 1.0

    def seconds(self, job: Job, share: float) -> float:
        """A share of the core-seconds that the job may plan for. Python runs on one core."""
        return share * job.effort * PLAN.usual_seconds * (PLAN.cores if self.dynamics.loops else 1)

    def listed(self, job: Job, seconds: float) -> ListedModel | None:
        """The listed model, if a sweep of it takes no longer than this."""
        with self._lock:
            if not self._store and not (self._refusal and seconds <= self._refusal[1]):
                try:
                    listing = list_states(self.dynamics, _local(job), seconds)
                    self._store = Store(self.dynamics, listing)
                except TooManyStates as refusal:
                    self._refusal = refusal.with_traceback(None), seconds
        fits = self._store is not None and self._store.first_seconds <= seconds
        return ListedModel(self._store, _local(job)) if self._store and fits else None

    # Policies and their evaluation.

    def baselines(self) -> Mapping[str, Baseline]:
        own = {
            str(name): Baseline(f'the rule "{name}"', partial(self._given, name))
            for name in self.model.baselines
        }
        usual = {
            "constant": Baseline("the best constant action", self._constant),
            "myopic": Baseline("the myopic rule", lambda job: self._policy(GreedyRule(), "myopic")),
        }
        return own | {name: baseline for name, baseline in usual.items() if name not in own}

    def try_baseline(self, baseline: Baseline, job: Job) -> Trial:
        policy = baseline.build(job.share(0.6))
        return Trial(policy, self._evaluate(policy, job, REPORTING, PLAN.evaluation / 10))

    def adopt(self, policy: Any) -> ModelPolicy:
        """Also takes a function of the state."""
        if isinstance(policy, ModelPolicy | DetachedPolicy):
            return policy.on(self.dynamics)
        if hasattr(policy, "attach"):
            raise InputError(f"{self.name}: the policy is not a model's. Solve this model for one.")
        if faults := check_function("The policy", policy, ("state",), self.model):
            raise InputError(*faults)
        function = StateFunction("the rule", policy, self.dynamics, len(self.dynamics.form.kinds))
        return self._policy(GivenRule(function), "given")

    def evaluate(
        self, policy: Any, job: Job, purpose: int = REPORTING, events: int | None = None
    ) -> Evaluation:
        if events:
            return self._simulation(policy, job, (purpose,)).evaluate(events)
        return self._evaluate(policy, job, purpose, PLAN.evaluation)

    def weighted_profit(self, policy: Any) -> float | None:
        if self._store is None or self.model.relevance is None:
            return None
        listed = ListedModel(self._store, Job())
        values = listed.values(policy.rule)
        weights = listed.relevance()
        return None if values is None or weights is None else float(weights @ values)

    def policy_charts(self, policy: Any) -> Iterator[Section]:
        yield from policy.charts()

    def occupancy(self, duals: Mapping[Place, float]) -> Any:
        assert self._store is not None
        return ListedModel(self._store, Job()).occupancy(duals)

    def _policy(self, rule: ModelRule, name: str, **parameters: Any) -> ModelPolicy:
        return ModelPolicy(rule, self.dynamics, name, parameters)

    def _given(self, name: str, job: Job) -> ModelPolicy:
        return self._policy(GivenRule.of_baseline(self.dynamics, name), str(name))

    def _constant(self, job: Job) -> ModelPolicy:
        def evaluate(rule: ModelRule) -> Evaluation:
            return self._evaluate(self._policy(rule, ""), job, TUNING, PLAN.evaluation / 40)

        is_cheap = self.listed(job, self.seconds(job, PLAN.exact_evaluation) / 200) is not None
        rule = best_constant(self.dynamics, evaluate, is_cheap, _local(job))
        return self._policy(rule, "constant", action=self.dynamics.form.read(rule.action.tolist()))

    def _evaluate(self, policy: ModelPolicy, job: Job, purpose: int, share: float) -> Evaluation:
        """Exactly if that is quick, or else by a simulation of at most this share of the work."""
        if policy in self._exact_values:
            return self._exact_values[policy]
        if listed := self.listed(job, self.seconds(job, PLAN.exact_evaluation)):
            policy.store = listed.store
            if (values := listed.values(policy.rule)) is not None:
                found = ModelEvaluation("ok", float(values[listed.operator.start]))
                return self._exact_values.setdefault(policy, found)
        most = self.seconds(job, share) / policy.rule.step_seconds(self.dynamics)

        def simulate(events: float, stage: int) -> Evaluation:
            return self._simulation(policy, job, (purpose, stage)).evaluate(events)

        def shortfall(run: Evaluation) -> float:
            wanted = PLAN.precision * max(abs(run.profit), 1e-3 * self.dynamics.unit)
            return run.profit_error / wanted if math.isfinite(run.profit_error) else 0.0

        return run_to_precision(simulate, shortfall, most / 30, most / 30, most, job)

    def _simulation(self, policy: ModelPolicy, job: Job, seed: tuple[int, ...]) -> Simulation:
        rule = policy.rule
        control = policy.control or (rule.bias if isinstance(rule, GreedyRule) else None)
        return Simulation(self.dynamics, rule, _local(job), seed, control, self._store is not None)

    # The jobs.

    def describe(self) -> ModelDescription:
        with open_job() as job:
            listed = self.listed(job, _SECONDS_TO_CHECK)
            for name in self.model.baselines:
                self._simulation(self._given(name, job), job, (TUNING,)).evaluate(1)
        warnings = []
        if listed:
            listed.relevance()
            listed.operator.final()
        elif self._refusal:
            warnings.append(self._refusal[0].problems[0])
        listing = listed.store.listing if listed else None
        return ModelDescription(
            self.name,
            listing.index.count if listing else None,
            self.criterion,
            (*warnings, *self.notices),
            variables=self.model.variables,
            extent=describe_ranges(self.model.variables, listing.states) if listing else "",
            actions=listing.pairs if listing else self.dynamics.pairs,
            compiled=self.dynamics.loops is not None,
        )

    def exact(self, method: str, job: Job, **options: Any) -> Optimum:
        job.progress.say("Finding the reachable states")
        if (listed := self.listed(job, math.inf)) is None:
            assert self._refusal is not None
            raise self._refusal[0]
        solved = listed.solve(method)
        run = solved.run
        policy = listed.policy(
            solved.actions, "optimal" if run.status == "converged" else "best so far"
        )
        if (values := listed.values(solved.actions, run.values)) is not None:
            self._exact_values[policy] = ModelEvaluation("ok", float(values[listed.operator.start]))
        return self.optimum(
            self,
            policy,
            self.evaluate(policy, job),
            run.status,
            method=method,
            lower_bound=run.lower,
            upper_bound=run.upper,
            states=listed.operator.size,
            history=run.history,
            occupancy=solved.occupancy and listed.occupancy(solved.occupancy),
        )

    def quick_optimum(self, job: Job) -> Optimum | None:
        listed = self.listed(job, _SECONDS_FOR_OPTIMUM / 2)
        is_quick = listed and listed.exact_seconds <= _SECONDS_FOR_OPTIMUM
        return self.exact("policy-iteration", job) if is_quick else None

    def solve(self, request: Request, job: Job) -> Solution:
        job.progress.say("Finding the reachable states")
        self._sweepable(job.share(0.4))
        return super().solve(request, job)

    def methods(self, request: Request) -> Iterable[Method[Search, Attempt]]:
        return [Method(Product.BOTH, self._search)]

    def _sweepable(self, job: Job) -> ListedModel | None:
        return self.listed(job, self.seconds(job, PLAN.sweep))

    def _search(self, search: Search, request: Request, job: Job) -> Iterator[Attempt]:
        """The optimum if that fits. Else a fitted policy, and a bound if the states are listed."""
        job = _local(job)
        listed = self._sweepable(job)
        is_auto = request.basis == "auto"
        # Over a horizon, the one sweep that a bound needs is the optimum.
        most = math.inf if self.criterion.horizon else self.seconds(job, PLAN.exact)
        if listed and is_auto and listed.exact_seconds <= most:
            best = self.exact("policy-iteration", job)
            found = Attempt("exact", best.status, best.upper_bound, best.policy, best.evaluation)
            yield replace(found, history=best.history)
            return
        if not listed and request.states == "box":
            raise InputError(f"{self._too_many()}. Leave out --states box, which needs them all.")
        policy = search.best_baseline.policy
        starts = listed.draw_by_relevance() if listed else None
        if request.states != "box":
            for fitted in self._fit(policy.rule, request, listed is not None, starts, job):
                policy = fitted.policy
                policy.store = listed.store if listed else None
                yield fitted
        seconds = self.seconds(job, PLAN.bound)
        if not listed:
            warning = f"{self._too_many()}. A bound needs a sweep of them all, so there is none."
            yield Attempt("a sweep of all states", warnings=(warning,))
        elif is_auto:
            yield listed.improve(policy.control, seconds)
        elif request.states != "sampled":
            yield from listed.fit(request, policy.rule, starts, seconds)
        if starts is not None:
            policies = [attempt.policy for attempt in search.attempts if attempt.policy]
            search.preferred = max(policies, key=lambda p: self.weighted_profit(p) or -math.inf)

    def _fit(
        self, rule: ModelRule, request: Request, is_listed: bool, starts: States | None, job: Job
    ) -> Iterator[Attempt]:
        from adp.mdp.model.fitting import PolicySearch

        seconds = self.seconds(job, PLAN.fit_beside_bound if is_listed else PLAN.fit)
        if job.deadline.seconds_left is None:
            job = replace(job, deadline=Deadline.after(PLAN.longest_seconds))
        elif is_listed:
            job = job.share(PLAN.fit_beside_bound / (PLAN.fit_beside_bound + PLAN.bound))
        return PolicySearch(self.dynamics, rule, request, seconds, job, starts).attempts()

    def _too_many(self) -> str:
        if self._store or not self._refusal:
            return f"{self.name}: the time limit is too short for so many states"
        return f"{self.name}: {self._refusal[0].extent}"


def _local(job: Job) -> Job:
    """Compiled code cannot travel, so a model's steps run on this machine."""
    return job if job.workers.local else replace(job, workers=Workers())
