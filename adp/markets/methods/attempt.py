"""What one method found on one piece of a market."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from adp.core.evaluation import CHOOSING
from adp.markets.policies.policy import Part, Policy
from adp.markets.policies.rules.rule import Rule
from adp.markets.simulator.evaluation import evaluate
from adp.models.arrays import Floats, Ints
from adp.runtime.job import Job
from adp.runtime.progress import Step


@dataclass(frozen=True, eq=False)
class PartAttempt:
    """A bound, a rule, or both.

    `bound` is certified for queues up to `cap`, or for any queues where that is None, and is
    infinite when nothing was certified. `coefficients` are those of a polynomial rule's bias,
    which is straight beyond its `windows` if it has any.
    """

    method: str
    types: int
    status: str
    bound: float = math.inf
    cap: int | None = None
    history: tuple[Step, ...] = ()
    rule: Rule | None = None
    coefficients: Floats | None = None
    warnings: tuple[str, ...] = ()
    windows: Ints | None = None

    @property
    def master_value(self) -> float | None:
        """The value that the last round reached from below."""
        return self.history[-1].master_value if self.history else None

    def bound_up_to(self, cap: int | None) -> float:
        """The bound, if it holds for a market with this cap."""
        return self.bound if (cap or math.inf) <= (self.cap or math.inf) else math.inf

    def to_json(self) -> dict[str, Any]:
        """The attempt as plain data."""
        return {
            "method": self.method,
            "types": self.types,
            "status": self.status,
            "bound": self.bound if math.isfinite(self.bound) else None,
            "queue_cap": self.cap,
            "master_value": self.master_value,
            "rounds": len(self.history),
            "rows": self.history[-1].rows if self.history else 0,
        }


def best_of(rules: Sequence[Rule], job: Job) -> int:
    """Which of several rules for one market loses least, on seeds kept for choosing."""
    if len(rules) == 1:
        return 0
    brief = replace(job, effort=0.1 * job.effort)
    types = np.arange(len(rules[0].fluid.duals))
    policies = [Policy(rule.fluid, (Part(types, rule),), rule.kind) for rule in rules]
    return int(np.argmin([evaluate(policy, brief, purpose=CHOOSING).loss for policy in policies]))
