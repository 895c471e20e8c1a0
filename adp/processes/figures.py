"""The figures of a policy for a process."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from adp.core.estimates import Estimate
from adp.core.evaluation import Evaluation
from adp.models.dynamics.process import Process


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ProcessEvaluation(Evaluation):
    """A policy's profit, with averages over time. Under a discount, later time counts for less.

    Attributes:
        queue_lengths: By queue, in the order of the process.
        event_rates: By event, likewise.
    """

    queue_lengths: Estimate
    event_rates: Estimate

    def stake(self, process: Process) -> float:
        """The holding cost, or where there is none the profit: what a policy can change."""
        held = float(self.queue_lengths.mean @ process.holding_costs)
        return abs(held) * process.criterion.duration or abs(self.profit)

    def to_json(self) -> dict[str, Any]:
        return super().to_json() | {
            "queue_lengths": self.queue_lengths.to_json(),
            "event_rates": self.event_rates.to_json(),
        }

    def to_entry(self) -> dict[str, Any]:
        """What a checkpoint keeps."""
        return self.to_json() | {"run_profits": list(self.run_profits)}

    @classmethod
    def from_entry(cls, process: Process, entry: dict[str, Any]) -> Self:
        """The inverse of `to_entry`."""

        def estimate(key: str, size: int) -> Estimate:
            parts = (np.array(entry[key][part], float) for part in ("mean", "error"))
            return Estimate(*(part.reshape(size) for part in parts))

        return cls(
            str(entry["status"]),
            float(entry["profit"]) if entry["stable"] else -math.inf,
            profit_error=float(entry["profit_error"]) if entry["stable"] else math.inf,
            events=int(entry["events"]),
            run_profits=list(map(float, entry.get("run_profits", ()))),
            queue_lengths=estimate("queue_lengths", len(process.queues)),
            event_rates=estimate("event_rates", len(process.events)),
        )
