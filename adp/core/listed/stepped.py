"""What all problems in steps share, whether or not their states can be listed."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from adp.core.criterion import Criterion
from adp.core.listed.result import ListedOptimum, ListedResult, ListedSolution
from adp.core.method import Request
from adp.core.problem import Problem
from adp.errors import InputError

if TYPE_CHECKING:
    from adp.core.listed.master import Place
    from adp.report.page import Section


class SteppedProblem(Problem):
    """A problem in steps, whose bias is a polynomial, the user's features, or both."""

    options = frozenset({"features"})
    bases = ("auto", "polynomial", "features")
    criterion: Criterion = Criterion(in_steps=True)
    simulation = ListedResult
    solution = ListedSolution
    optimum = ListedOptimum

    def request(self, **options: Any) -> Request:
        """Features without a degree are the whole basis."""
        features = feature_list(options.pop("features", ()))
        basis = options.get("basis", "auto")
        if features and basis == "auto" and options.get("degree") is None:
            options["basis"] = basis = "features"
        if basis == "features" and (not features or options.get("degree") is not None):
            raise InputError('The basis "features" needs `features`, and has no degree.')
        if options.get("oracle") == "gradient":
            raise InputError(f"--oracle gradient does not apply to a {self.noun}. Leave it out.")
        return super().request(features=features, **options)

    def ladder(
        self, degrees: Sequence[int] | None, bases: Sequence[str], **options: Any
    ) -> list[Request]:
        return super().ladder(
            (1, 2, 3) if degrees is None and not bases else degrees, bases, **options
        )

    # What the results ask.

    @property
    def notices(self) -> Sequence[str]:
        """What a reader of any result must know of the problem."""
        return ()

    def weighted_profit(self, policy: Any) -> float | None:
        """A policy's profit from a state that is drawn by relevance; None without such weights."""
        return None

    def policy_charts(self, policy: Any) -> Iterator[Section]:
        """The policy, for the report."""
        yield from ()

    def occupancy(self, duals: Mapping[Place, float]) -> Any:
        """An LP's duals, in the form that the user reads."""
        return duals


def feature_list(features: Any) -> tuple[Any, ...]:
    """The user's features, from one of them, a sequence or a dict."""
    if isinstance(features, Mapping):
        return tuple(features.values())
    is_many = isinstance(features, Iterable) and not isinstance(features, str)
    return tuple(features) if is_many and not hasattr(features, "shape") else (features,)
