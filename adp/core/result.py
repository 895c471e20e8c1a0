"""The one result: a policy with its evaluation, which prints, saves and shows in one way.

`solve` adds the baselines and the bound, and `exact` a bracket on the optimum. A kind of problem
subclasses these to add its own sentences, tables, keys, files and sections of the report.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Self

from adp.core import verdict
from adp.core.estimates import plain
from adp.core.evaluation import Trial
from adp.core.method import Attempt, Request
from adp.files.atomic import PathLike, json_text, write_folder
from adp.models.display import Displayed, Tables
from adp.models.figures import at_least, at_most, figure, interval
from adp.runtime.progress import Step
from adp.runtime.status import status_warnings

if TYPE_CHECKING:
    from adp.core.pipeline import Search
    from adp.report.page import Section


class Deferred:
    """A field that may be given as a function, which is called when the field is first read."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __set__(self, result: Any, value: Any) -> None:
        vars(result)[self._name] = value

    def __get__(self, result: Any, owner: type) -> Any:
        if result is None:
            return self
        if callable(value := vars(result)[self._name]):
            value = vars(result)[self._name] = value()
        return value


@dataclass(frozen=True, eq=False, repr=False)
class Result(Displayed):
    """A policy and what it earns.

    Its main figures are attributes, named as the keys of `to_json()`. `summary` words them,
    `to_frame()` gives its tables, and `save(folder)` writes its files.

    Attributes:
        problem: The problem, as the engine saw it.
        policy: The policy.
        evaluation: Its figures, each with a 95% half-width.
        status: "converged" ("ok" for a simulation), or what ended the work early.
        seconds: The working time.
        compared: Each baseline's policy and evaluation.
        notes: Warnings about the run as a whole.
    """

    problem: Any
    policy: Any
    evaluation: Any
    status: str
    seconds: float = field(default=0.0, kw_only=True)
    compared: Mapping[str, Trial] = field(default_factory=dict, kw_only=True)
    notes: tuple[str, ...] = field(default=(), kw_only=True)

    def __repr__(self) -> str:
        profit = interval(self.profit, self.profit_error)
        return f"<{type(self).__name__} {self.status}: profit {profit}>"

    @property
    def criterion(self) -> str:
        """ "average", "discounted" or "horizon"."""
        return str(self.problem.criterion.name)

    @property
    def profit(self) -> float:
        """Reward less cost: the long-run average, or else the expected total from the start."""
        return float(self.evaluation.profit)

    @property
    def profit_error(self) -> float:
        """The 95% half-width of `profit`; 0 when it was computed exactly."""
        return float(self.evaluation.profit_error)

    @property
    def events(self) -> int:
        """How many events or steps were simulated for `profit`; 0 if it is exact."""
        return int(self.evaluation.events)

    @property
    def stable(self) -> bool:
        """False if the state grows without end under the policy, whose profit is then −∞."""
        return bool(self.evaluation.stable)

    @property
    def baselines(self) -> dict[str, float]:
        """The profit of each baseline; −∞ for one that is unstable."""
        return {name: trial.evaluation.profit for name, trial in self.compared.items()}

    @property
    def warnings(self) -> list[str]:
        """What a reader of the figures must know."""
        return list(dict.fromkeys(self.cautions()))

    @property
    def summary(self) -> str:
        """The verdict, in a few plain lines."""
        return "\n".join(self.sentences())

    @property
    def tables(self) -> Tables:
        """Each table's rows, for `to_frame`."""
        runs = {"this policy": self.evaluation}
        runs |= {name: trial.evaluation for name, trial in self.compared.items()}
        figures = ("profit", "profit_error", "status")
        return {
            "policies": [
                {"name": name} | {key: getattr(run, key) for key in figures}
                for name, run in runs.items()
            ]
        }

    def to_json(self) -> dict[str, Any]:
        """The result as `--json` prints it."""
        trials = self.compared.items()
        return {
            "status": self.status,
            "profit": plain(self.profit),
            "profit_error": plain(self.profit_error),
            "stable": self.stable,
            "events": self.events,
            "seconds": self.seconds,
            "policy": self.policy.name,
            "parameters": dict(self.policy.parameters),
            "baselines": {name: plain(trial.evaluation.profit) for name, trial in trials},
            "baseline_errors": {name: plain(t.evaluation.profit_error) for name, t in trials},
            "baseline_parameters": {name: dict(t.policy.parameters) for name, t in trials},
            **self.problem.facts,
            "evaluation": self.evaluation.to_json(),
            "warnings": self.warnings,
        }

    def page(self) -> str:
        """The HTML of report.html."""
        from adp.report.page import render_page

        text = "\n\n".join(self.sentences())
        sections = [*self.sections(), *self.appendix()]
        return render_page(self.problem.name, text, sections, warnings=self.warnings)

    def save(self, folder: PathLike) -> None:
        """Write result.json, report.html, policy.json and the policy's tables.

        Args:
            folder: Created if it is missing. The files are replaced together.
        """
        write_folder(folder, self.files())

    def with_seconds(self, seconds: float) -> Self:
        """The same result with its working time. Unlike `replace`, this reads no `Deferred`."""
        timed = copy.copy(self)
        vars(timed)["seconds"] = seconds
        return timed

    # What a kind of problem extends.

    def sentences(self) -> Iterator[str]:
        """The lines of the summary."""
        yield verdict.earnings(self, f"The policy ({verdict.policy_words(self.policy)})")
        yield from verdict.comparisons(self)

    def cautions(self) -> Iterator[str]:
        """The warnings, which may repeat."""
        yield from status_warnings(self.status)
        yield from self.notes
        yield from self.evaluation.warnings

    def sections(self) -> Iterator[Section]:
        """The parts of the report, below the summary."""
        from adp.core.sections import ladder_chart

        yield from ladder_chart(self)

    def appendix(self) -> Iterator[Section]:
        """The parts of the report that come last."""
        yield from ()

    def files(self) -> dict[str, str]:
        """The text of each file that `save` writes, by name."""
        own = {"report.html": self.page(), "result.json": json_text(self.to_json())}
        return dict(self.policy.files()) | own


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Solution(Result):
    """What `solve` returns: a policy, its profit, and a proof of how much more any could earn.

    The bound is certified whatever the status.

    Attributes:
        method: The basis and the oracle that were asked for.
        search: All that was tried.
    """

    method: Request
    search: Search

    def __repr__(self) -> str:
        return f"{super().__repr__()[:-1]}, bound {figure(self.upper_bound)}>"

    @property
    def upper_bound(self) -> float | None:
        """No stable policy earns more than this. None if nothing could be proved."""
        return tightest.bound if (tightest := self.search.tightest) else None

    @property
    def gap(self) -> float | None:
        """(upper_bound − profit) / |profit|; None where either is missing, or the profit is 0."""
        if self.upper_bound is None or not (self.stable and self.profit):
            return None
        return (self.upper_bound - self.profit) / abs(self.profit)

    @property
    def history(self) -> tuple[Step, ...]:
        """The rounds of the run that gave the bound, or else of the last that had any."""
        runs = [*self.search.attempts, self.search.tightest or Attempt("none")]
        return next((run.history for run in reversed(runs) if run.history), ())

    @property
    def master_value(self) -> float | None:
        """The last value that those rounds reached from below. It is no bound."""
        return plain(self.history[-1].master_value) if self.history else None

    @property
    def rounds(self) -> int:
        """How many rounds that run took."""
        return len(self.history)

    @property
    def rows(self) -> int:
        """How many rows it had in the end."""
        return self.history[-1].rows if self.history else 0

    @property
    def is_fitted(self) -> bool:
        """False if a limit left some part of the policy at its starting weights."""
        return bool(self.rounds) or self.status == "converged"

    def to_json(self) -> dict[str, Any]:
        """The result as `adp solve --json` prints it."""
        figures = ("upper_bound", "gap", "master_value", "rows", "rounds")
        return super().to_json() | {
            **{name: getattr(self, name) for name in figures},
            "basis": self.method.basis,
            "degree": self.method.degree,
            "attempts": [attempt.to_json() for attempt in self.search.attempts],
        }

    def sentences(self) -> Iterator[str]:
        yield from super().sentences()
        yield verdict.headroom(self, self.upper_bound)

    def cautions(self) -> Iterator[str]:
        yield from super().cautions()
        for attempt in self.search.attempts:
            yield from attempt.warnings
        # Twice the half-width, so that chance alone hardly ever raises this warning.
        surely = self.profit - 2 * self.profit_error - 1e-9 * abs(self.profit)
        if self.events and surely > (math.inf if self.upper_bound is None else self.upper_bound):
            yield (
                "The simulated profit exceeds the certified bound. The runs were probably too "
                "short: trust the bound."
            )

    def sections(self) -> Iterator[Section]:
        from adp.core.sections import ladder_chart

        yield from ladder_chart(self, self.upper_bound)

    def appendix(self) -> Iterator[Section]:
        from adp.core.sections import attempt_table

        yield from attempt_table(self)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Optimum(Result):
    """What `exact` returns. The optimum lies between `lower_bound` and `upper_bound`.

    Attributes:
        method: "policy-iteration", "value-iteration" or "lp".
        states: How many states were solved.
        history: The rounds of the method.
        capped_at: The cap that was chosen to make the states finite, if the problem has none.
        occupancy: For "lp", its duals by state and action, where the actions can be listed.
    """

    method: str
    lower_bound: float
    upper_bound: float
    states: int
    history: tuple[Step, ...] = ()
    capped_at: int | None = None
    occupancy: Any = None

    @property
    def capped(self) -> bool:
        """Whether the answer is for a cap that was chosen here."""
        return self.capped_at is not None

    @property
    def master_value(self) -> float | None:
        """The last LP's value, for the method "lp"."""
        return self.history[-1].master_value if self.method == "lp" and self.history else None

    @property
    def rounds(self) -> int:
        """How many rounds the method took."""
        return len(self.history)

    def to_json(self) -> dict[str, Any]:
        """The result as `adp exact --json` prints it."""
        figures = ("method", "states", "rounds", "master_value", "capped")
        ends = {"lower_bound": plain(self.lower_bound), "upper_bound": plain(self.upper_bound)}
        return super().to_json() | ends | {name: getattr(self, name) for name in figures}

    def sentences(self) -> Iterator[str]:
        best = "The best policy" if self.status == "converged" else "The best policy so far"
        yield verdict.earnings(self, best, digits=8)
        low, high = sorted(
            verdict.signed(self, end) for end in (self.lower_bound, self.upper_bound)
        )
        if math.isfinite(high - low):
            yield (
                f"The optimum lies between {at_least(low, 10)} and {at_most(high, 10)} (certified "
                f"over {self.states:,} states)."
            )
