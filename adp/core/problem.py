"""What the engine asks of a kind of problem. Read this first, then `pipeline.py`.

A problem gives its criterion, its baselines, the methods that accept it, a way to evaluate a
policy, and its own part of the result. One whose states can be listed need only give its Bellman
operator: see `listed/problem.py`.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Self

from adp.core.criterion import Criterion
from adp.core.evaluation import REPORTING, Evaluation, Trial
from adp.core.method import Attempt, Method, Request
from adp.core.result import Optimum, Result, Solution
from adp.errors import InputError
from adp.report.amounts import Amounts
from adp.runtime.job import Job

if TYPE_CHECKING:
    from adp.core.pipeline import Search

#: The degrees that `compare` tries unless others are named.
DEGREES = (1, 2, 4)


@dataclass(frozen=True)
class Baseline:
    """A usual policy, which `solve` compares with and `simulate` takes by name.

    Attributes:
        words: Its name in a sentence.
        build: From a job and some of `settings` to the policy. It tunes those that are left out.
        settings: The options of `simulate` that apply to it.
        is_compared: False for one that `solve` leaves out, as it repeats another here.
        is_fallback: Whether `solve` may return it, where it clearly beats what was fitted.
    """

    words: str
    build: Callable[..., Any]
    settings: tuple[str, ...] = ()
    is_compared: bool = True
    is_fallback: bool = True


@dataclass(frozen=True)
class Budget:
    """How `solve` splits a time limit. Each share is of the time that is left at its turn."""

    #: Whether the methods start from the baselines. If not, Ctrl-C should first find a policy.
    baselines_first: bool = True
    #: Baselines have a parameter or two, so they need far less than the methods do.
    baselines: float = 0.2
    #: The rest is for the evaluation that is reported.
    methods: float = 0.85


class Problem(ABC):
    """A decision problem, as `solve`, `exact`, `simulate`, `compare` and `check` see it."""

    #: What it is called in messages, such as "market".
    noun: ClassVar[str] = "problem"
    #: The options of the jobs that apply to it, beyond those that every problem takes.
    options: ClassVar[frozenset[str]] = frozenset()
    #: The bases that it can be asked for, and those of them that have a degree.
    bases: ClassVar[tuple[str, ...]] = ("auto", "polynomial")
    graded_bases: ClassVar[tuple[str, ...]] = ("polynomial",)

    name: str = "Problem"
    criterion: Criterion = Criterion()
    #: Whether nothing is ever earned, so that a summary speaks of cost.
    has_only_costs: bool = False
    budget: Budget = Budget()
    #: The classes of the results of `simulate`, `solve` and `exact`. A kind adds its own parts.
    simulation: type[Result] = Result
    solution: type[Solution] = Solution
    optimum: type[Optimum] = Optimum

    # What every kind must say.

    @abstractmethod
    def identity(self) -> object:
        """Plain data that tell this problem from any other, for checkpoints and saved policies."""

    @abstractmethod
    def baselines(self) -> Mapping[str, Baseline]:
        """The usual policies, by name."""

    @abstractmethod
    def methods(self, request: Request) -> Iterable[Method[Search, Attempt]]:
        """The ways to a bound or a policy, in the order in which to try them."""

    @abstractmethod
    def evaluate(
        self, policy: Any, job: Job, purpose: int = REPORTING, events: int | None = None
    ) -> Evaluation:
        """What a policy earns, on the seeds of `purpose`. With `events`, simulate about so many."""

    @abstractmethod
    def exact(self, method: str, job: Job, **options: Any) -> Optimum:
        """The optimum by one of `iteration.METHODS`. Too many states raise an `InputError`."""

    @abstractmethod
    def describe(self) -> Any:
        """What `check` returns: a `Displayed` with `warnings` and `to_json()`."""

    # What a kind may change.

    @property
    def subject(self) -> Any:
        """The object that the user stated, which a policy is checked against."""
        return self

    @property
    def amounts(self) -> Amounts:
        """The units of its profit."""
        return Amounts(span=self.criterion.per)

    @property
    def facts(self) -> dict[str, Any]:
        """What every result's JSON says of the problem."""
        return {"name": self.name, "has_only_costs": self.has_only_costs} | self.criterion.to_json()

    def request(self, **options: Any) -> Request:
        """Check the options of `solve`. One of the master LP's selects the polynomial basis."""
        asked = Request(**options)
        asked.check(self.bases)
        if asked.basis == "auto" and asked != Request():
            return self.request(**options | {"basis": "polynomial"})
        if asked.basis == "polynomial" and asked.degree is None:
            return self.request(**options | {"degree": 2})
        return asked

    def named_policies(self) -> Mapping[str, Baseline]:
        """What `simulate` takes by name. The first is what it runs unless told otherwise."""
        return self.baselines()

    def checkpoint_subject(self, request: Request) -> tuple[object, ...]:
        """All that the checkpoint of `solve` depends on, but for the seed."""
        return self.identity(), request.key

    def prepare(self, job: Job) -> Self:
        """The problem with whatever all its methods share, such as a market's fluid solution."""
        return self

    def effort(self, time_limit: float | None) -> float:
        """The multiple of the usual work that fits in a limit, whatever the machine's speed."""
        return 1.0

    def try_baseline(self, baseline: Baseline, job: Job) -> Trial | None:
        """A baseline, tuned and then evaluated on fresh seeds; None if it does not exist here."""
        policy = baseline.build(job.share(0.7))
        return None if policy is None else Trial(policy, self.evaluate(policy, job))

    def falls_back(self, request: Request) -> bool:
        """Whether `solve` returns a baseline that clearly beats the policy of this request."""
        return True

    def solve(self, request: Request, job: Job) -> Solution:
        """Run the pipeline. A kind wraps this to add a stage, such as a sampled bound."""
        from adp.core.pipeline import solve

        return solve(self, request, job)

    def simulate(self, policy: Any, job: Job, events: int | None, **options: Any) -> Result:
        """Evaluate a policy, or the `Baseline` with the settings in `options`."""
        if isinstance(policy, Baseline):
            policy = policy.build(job.share(0.5), **options)
        job.progress.say("Evaluating the policy")
        evaluation = self.evaluate(policy, job, REPORTING, events)
        return self.simulation(self, policy, evaluation, evaluation.status)

    def adopt(self, policy: Any) -> Any:
        """A policy that the user brings, checked against the problem."""
        if not hasattr(policy, "attach"):
            raise InputError(
                f"A {type(policy).__name__} is no policy for a {self.noun}. Give a result's "
                f"`policy`, its file, or one of {', '.join(self.named_policies())}."
            )
        return policy.attach(self.subject)

    # For `compare`.

    def ladder(
        self, degrees: Sequence[int] | None, bases: Sequence[str], **options: Any
    ) -> list[Request]:
        """The requests to set side by side: each degree of each basis that has one."""
        graded = [name for name in bases if name in self.graded_bases]
        if degrees is None:
            degrees = DEGREES if graded or not bases else ()
        return [
            self.request(basis=name, degree=degree, **options)
            for name in graded or self.graded_bases[:1]
            for degree in degrees
        ] + [self.request(basis=name, **options) for name in bases if name not in graded]

    def rivals(self) -> tuple[str, Mapping[str, Baseline]]:
        """The baselines whose best stands beside each basis, and a name for them."""
        return "baselines", self.baselines()

    def judge(self, policy: Any, job: Job) -> Evaluation:
        """Evaluate on random numbers that all policies share, which steadies their differences."""
        return self.evaluate(policy, job)

    @property
    def may_have_optimum(self) -> bool:
        """False where it is plain beforehand that `quick_optimum` would give none."""
        return True

    def quick_optimum(self, job: Job) -> Optimum | None:
        """The optimum, if it takes only seconds."""
        try:
            return self.exact("policy-iteration", job)
        except InputError:  # The states are too many.
            return None
