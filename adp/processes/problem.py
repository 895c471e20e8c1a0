"""A process as the engine sees it. Read this first, then `methods.py`.

`models/dynamics/process.py` states the process. A policy is a *rule* that scores each jump
(`rule.py`). Small processes are solved on a box of states (`optimum.py`), and large ones are
bounded by `separable/` and `certificate.py`. Imports wait until they are needed, so that `check`
is quick.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from adp.core.evaluation import CHOOSING, REPORTING, Trial
from adp.core.method import Attempt, Method, Request
from adp.core.problem import Baseline, Problem
from adp.core.result import Optimum, Result
from adp.errors import InputError
from adp.files.atomic import PathLike
from adp.files.processes import read_process
from adp.models.dynamics.process import Process
from adp.models.dynamics.process_doubts import doubts
from adp.processes.features import read_features
from adp.processes.load import check_load
from adp.processes.released_keys import MARKET_FACTS
from adp.processes.results import ProcessCheck, ProcessOptimum, ProcessSimulation, ProcessSolution
from adp.runtime.job import Job
from adp.runtime.settings import Settings

if TYPE_CHECKING:
    from adp.core.pipeline import Search
    from adp.processes.figures import ProcessEvaluation

#: The most events, and the half-width as a share of the holding cost, for a baseline.
_BASELINE_CARE = (2.5e7, 0.005)
#: For choosing among policies: the half-width, and the range of the most events.
_CHOOSING_PRECISION = 0.003
_CHOOSING_EVENTS = (3e6, 1.6e7)
#: `compare` judges many policies, so each gets this share of the headline's events.
_COMPARED_SHARE = 1 / 8
#: The states up to which `compare` chooses caps for the optimum.
_QUICK_STATES = 150_000
#: On two ordinary cores: the seconds of all but the tuning, and its steps times jumps in a second.
_USUAL_SECONDS = 50.0
_WORK_A_SECOND = 2.5e7
_EFFORTS = (0.01, 10.0)


def load_process(source: PathLike) -> Process:
    """Read a process file.

    Args:
        source: The path of a TOML file with `[queues]` and `[events]`, or the name of a bundled
            process, such as "workshop".

    Returns:
        The `Process`, which `check`, `exact`, `solve`, `simulate` and `compare` take.

    Raises:
        InputError: With every fault of the file, each with its line. Also when no policy can
            carry the load.

    Example:
        >>> import adp
        >>> adp.load_process("workshop").resources
        ('lathe', 'booth')
    """
    return ProcessProblem.open(source, {}).process


class ProcessProblem(Problem):
    """A process whose load some policy can carry."""

    noun = "process"
    options = frozenset({"features"})
    bases = ("auto", "polynomial", "separable", "fluid")
    graded_bases = ("polynomial", "separable")
    simulation = ProcessSimulation
    solution = ProcessSolution
    optimum = ProcessOptimum

    def __init__(self, process: Process) -> None:
        self.process = process
        self.loads = check_load(process)
        self.doubts = doubts(process)
        self.name = process.name
        self.criterion = process.criterion
        self.has_only_costs = process.has_only_costs

    @classmethod
    def open(cls, source: Any, settings: Settings) -> Self:
        """A process or its file, changed by `scale`, `holding_cost` and `queue_cap`."""
        process = source if isinstance(source, Process) else read_process(source)
        changes: dict[str, Any] = {}
        if (cost := settings.get("holding_cost")) is not None:
            changes["holding_cost"] = cost
        if (cap := settings.get("queue_cap", "file")) != "file":
            changes["queue_cap"] = cap
        return cls(process.changed(**changes).scaled(settings.get("scale", 1.0)))

    @property
    def subject(self) -> Process:
        return self.process

    @property
    def facts(self) -> dict[str, Any]:
        process = self.process
        own = {"market": self.name, "types": list(process.names), "queue_cap": process.queue_cap}
        return super().facts | MARKET_FACTS | own

    def identity(self) -> str:
        return self.process.fingerprint

    def describe(self) -> ProcessCheck:
        return ProcessCheck(self.process, self.loads, self.doubts)

    def request(self, **options: Any) -> Request:
        from adp.processes.basis import check_size

        if (basis := options.get("basis")) in ("ridge", "cluster", "neighbourhood"):
            raise InputError(
                f"The {basis} basis is for markets. A process takes {', '.join(self.bases)}."
            )
        features = tuple(read_features(options.get("features"), self.process.names))
        options["features"] = features
        # A polynomial in all queues together knows nothing of the time.
        if self.process.horizon and options.get("degree") and basis in (None, "auto"):
            options["basis"] = "polynomial" if features else "separable"
        asked = super().request(**options)
        if asked.basis in ("separable", "fluid"):
            degree = asked.degree if asked.basis == "separable" else None
            if asked != Request(asked.basis, degree):
                raise InputError(
                    f"The {asked.basis} basis takes no features, oracle or states, and only the "
                    "separable one takes a degree. Leave them out, or use the polynomial basis."
                )
        if asked.basis == "polynomial":
            check_size(self.process, asked.degree or 1, len(features))
        return asked

    def checkpoint_subject(self, request: Request) -> tuple[object, ...]:
        caps = self.process.caps
        probe = np.minimum(np.random.default_rng(0).integers(0, 20, (20, len(caps))), caps)
        return self.identity(), request.key, [feature.at(probe) for feature in request.features]

    def effort(self, time_limit: float | None) -> float:
        from adp.processes.tuning import tuning_steps

        if time_limit is None or math.isinf(time_limit):
            return 1.0
        tuning = tuning_steps(self.process, 1) * len(self.process.jumps) / _WORK_A_SECOND
        usual = _USUAL_SECONDS + (0 if self.process.horizon else tuning)
        return float(np.clip(time_limit / usual, *_EFFORTS))

    def baselines(self) -> Mapping[str, Baseline]:
        from adp.processes.baselines import priority_baselines
        from adp.processes.separable.baselines import only_sells, sales_baselines

        rules = priority_baselines(self.process)
        if only_sells(self.process):  # Then they all take every sale.
            rules = {name: replace(rule, is_compared=False) for name, rule in rules.items()}
        return sales_baselines(self.process) | rules

    def try_baseline(self, baseline: Baseline, job: Job) -> Trial | None:
        from adp.processes.evaluation import Care
        from adp.processes.resuming import try_policy

        policy = baseline.build(job.share(0.5))
        return policy and try_policy(policy, job, REPORTING, Care(*_BASELINE_CARE))

    def methods(self, request: Request) -> Iterable[Method[Search, Attempt]]:
        from adp.processes.methods import process_methods

        return process_methods(request)

    def evaluate(
        self, policy: Any, job: Job, purpose: int = REPORTING, events: int | None = None
    ) -> ProcessEvaluation:
        from adp.processes.evaluation import HEADLINE, Care, simulate
        from adp.processes.resuming import try_policy
        from adp.processes.tuning import tuning_steps

        if events:
            return simulate(self.process, policy.rule, job, events, purpose)
        care = HEADLINE
        if purpose == CHOOSING:
            most = float(np.clip(tuning_steps(self.process, 1) / 10, *_CHOOSING_EVENTS))
            care = Care(most, _CHOOSING_PRECISION)
        evaluation: ProcessEvaluation = try_policy(policy, job, purpose, care).evaluation
        return evaluation

    def simulate(self, policy: Any, job: Job, events: int | None, **options: Any) -> Result:
        from adp.processes.priorities import check_threshold

        if "threshold" in options:
            options["threshold"] = check_threshold(self.process, options["threshold"])
        return super().simulate(policy, job, events, **options)

    def adopt(self, policy: Any) -> Any:
        if getattr(policy, "kind", None) != "process":
            names = ", ".join(self.named_policies())
            raise InputError(f"That policy is not for a process. Give one of {names}, or solve.")
        return replace(super().adopt(policy), process=self.process)

    def exact(self, method: str, job: Job, **options: Any) -> Optimum:
        from adp.processes.exact import optimum

        notes: tuple[str, ...] = ()
        if method == "lp" and self.process.horizon and not self.criterion.in_steps:
            method = "value-iteration"
            notes = ("A horizon in continuous time has no finite LP. Value iteration solved it.",)
        return ProcessOptimum.of(self, optimum(self.process, job, method, **options), method, notes)

    def rivals(self) -> tuple[str, Mapping[str, Baseline]]:
        usual = self.baselines()
        return "sales rules" if "fluid-bid-prices" in usual else "priority rules", usual

    def ladder(
        self, degrees: Sequence[int] | None, bases: Sequence[str], **options: Any
    ) -> list[Request]:
        """The separable basis brings its whole ladder. It is the default with any newer key."""
        is_plain = options.get("features") is None and options.get("states", "auto") == "auto"
        if not bases and is_plain and self.process.format_version > 1:
            bases = ["separable"]
        if "separable" not in bases:
            return super().ladder(degrees, bases, **options)
        graded = super().ladder(degrees, bases, **options)
        return [self.request(basis="fluid"), *graded, self.request(basis="separable")]

    def judge(self, policy: Any, job: Job) -> ProcessEvaluation:
        return self.evaluate(policy, replace(job, effort=job.effort * _COMPARED_SHARE))

    def quick_optimum(self, job: Job) -> Optimum | None:
        try:
            return self.exact("policy-iteration", job, most=_QUICK_STATES)
        except InputError:  # The states are too many.
            return None
