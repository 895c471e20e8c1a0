"""A method gives a bound, a policy or both. A request says which of them the user asked for."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from enum import Flag, auto
from numbers import Integral
from typing import Any, Generic, TypeVar

from adp.core.estimates import plain
from adp.errors import InputError, check_choice
from adp.runtime.job import Job
from adp.runtime.progress import Step

S = TypeVar("S")
A = TypeVar("A")

STATES = ("auto", "box", "sampled")
ORACLES = ("auto", "gradient", "exhaustive")

#: Chebyshev polynomials of a higher degree are lost in rounding.
_HIGHEST_DEGREE = 60
#: The claim on a time limit of choosing among several methods' policies, beside their weights.
_CHOOSING_WEIGHT = 0.2


@dataclass(frozen=True)
class Request:
    """A basis with its degree if it has one, the states of its LP, and their oracle.

    `features` are the user's own basis functions, in whatever form the problem reads them.
    """

    basis: str = "auto"
    degree: int | None = None
    oracle: str = "auto"
    states: str = "auto"
    features: tuple[Any, ...] = ()

    def check(self, bases: Sequence[str]) -> None:
        """Raise unless each part is known, and the basis is one of these."""
        check_choice("basis", self.basis, bases)
        check_choice("oracle", self.oracle, ORACLES)
        check_choice("states", self.states, STATES)
        is_whole = isinstance(self.degree, Integral)
        if self.degree is not None and not (is_whole and 1 <= self.degree <= _HIGHEST_DEGREE):
            raise InputError(
                f"The degree is {self.degree!r}. Give a whole number from 1 to {_HIGHEST_DEGREE}."
            )
        if self.oracle != "auto" and self.states == "sampled":
            raise InputError("Sampled states have an oracle of their own. Leave out --oracle.")

    @property
    def name(self) -> str:
        """The basis in words."""
        return f"degree-{self.degree} {self.basis}" if self.degree else self.basis

    @property
    def key(self) -> tuple[object, ...]:
        """What a checkpoint depends on, apart from the features. Stored checkpoints fix it."""
        radii = (0.0, 1.0, 2.0, 4.0, 8.0, math.inf)
        further = () if self.states == "auto" else (self.states, radii)
        return (self.basis, self.degree, self.oracle, *further)


@dataclass(frozen=True, eq=False)
class Attempt:
    """What one method found.

    Attributes:
        method: The method, in words.
        status: "converged", or what ended its work early.
        bound: Certified for every policy of the problem as it was given; infinite if none is.
        policy: Its policy, if it has one.
        evaluation: That policy's evaluation on the seeds for choosing, once it is known.
        history: The rounds of its LP, or the brackets of its iteration.
        warnings: What a reader must know.
        details: Whatever else the kind of problem reports of it.
    """

    method: str
    status: str = "converged"
    bound: float = math.inf
    policy: Any = None
    evaluation: Any = None
    history: tuple[Step, ...] = ()
    warnings: tuple[str, ...] = ()
    details: Any = None

    @property
    def master_value(self) -> float | None:
        """The value that the last round reached from below. It is no bound."""
        return plain(self.history[-1].master_value) if self.history else None

    def to_json(self) -> dict[str, Any]:
        """The attempt as plain data."""
        run = self.evaluation.to_json() if self.evaluation else {}
        return {
            "name": self.method,
            "method": self.method,
            "status": self.status if self.status != "converged" else run.get("status", self.status),
            "bound": self.bound if math.isfinite(self.bound) else None,
            "profit": run.get("profit"),
            "profit_error": run.get("profit_error"),
            "master_value": self.master_value,
            "rounds": len(self.history),
            "rows": self.history[-1].rows if self.history else 0,
        }


class Product(Flag):
    """What a method can give."""

    NOTHING = 0
    BOUND = auto()
    POLICY = auto()
    BOTH = BOUND | POLICY


@dataclass(frozen=True)
class Method(Generic[S, A]):
    """One way to a bound or a policy. Its subject is usually the pipeline's `Search`.

    Attributes:
        gives: What it can give.
        run: The work, from the subject, the request and a job to some attempts.
        accepts: Whether it applies. A bound must refuse a problem that its proof does not cover.
        weight: Its claim on a time limit, beside those of the others that run.
        settles: What it finds so well on this subject that no later method need try.
    """

    gives: Product
    run: Callable[[S, Any, Job], Iterable[A]]
    accepts: Callable[[S, Any], bool] = lambda subject, request: True
    weight: float = 1.0
    settles: Callable[[S], Product] = lambda subject: Product.NOTHING


def applicable(methods: Iterable[Method[S, A]], subject: S, request: Any) -> list[Method[S, A]]:
    """Those that accept the subject, and give something that no earlier one settles."""
    chosen = []
    wanted = Product.BOTH
    for method in methods:
        if method.gives & wanted and method.accepts(subject, request):
            chosen.append(method)
            wanted &= ~method.settles(subject)
        if not wanted:
            break
    return chosen


def run_methods(methods: Sequence[Method[S, A]], subject: S, request: Any, job: Job) -> Iterator[A]:
    """Run each in turn, on its share of the time left. What one leaves goes to those after it."""
    spare = _CHOOSING_WEIGHT if len(methods) > 1 else 0.0
    for at, method in enumerate(methods):
        share = method.weight / (sum(later.weight for later in methods[at:]) + spare)
        yield from method.run(subject, request, job.share(share))
