"""What a dispatcher counts for `adapt`: arrivals, against those that its prices should bring."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from adp.errors import InputError
from adp.markets.policies.policy import Policy
from adp.markets.policies.rules.rule import holds_floats
from adp.markets.serving.loading import TimedPolicy
from adp.models.arrays import Floats

# All rates at every event would cost more than the event, so they are sampled on a grid in time.
_SAMPLES_AN_UPDATE = 16
# A silence in which more arrivals than this were due is an outage, and says nothing of volumes.
_LONGEST_SILENCE = 50.0


class Learner:
    """Feeds an `Adapter`. The dispatcher adds to `arrivals`, and calls `pass_to` when `due`."""

    def __init__(self, policy: TimedPolicy, data: dict[str, Any] | None = None) -> None:
        from adp.markets.schedules.adapt import Adapter

        size = len(policy.market.types)
        self._adapter = Adapter.from_data(policy, data["adapter"]) if data else Adapter(policy)
        self.arrivals = [0] * size
        self._expected = np.zeros(size)
        self.due = -math.inf
        self._samples = 0
        if data:
            self.arrivals = list(map(int, data["arrivals"]))
            self._expected = data["expected"]
            self.due = -math.inf if data["due"] is None else float(data["due"])
            self._samples = int(data["samples"])
            if len(self.arrivals) != size or not holds_floats(self._expected, size, least=0):
                raise InputError("its counts do not fit its market")

    @property
    def volumes(self) -> Floats:
        """Each type's volume, as a multiple of the forecast."""
        return np.array(self._adapter.volumes)

    def at(self, time: float) -> Policy:
        """The policy in force, for the volumes learnt so far."""
        return self._adapter.at(time)

    def until(self, time: float) -> float:
        """When `at` changes, if nothing more is learnt."""
        return self._adapter.until(time)

    def pass_to(self, time: float, rates: Callable[[float], Floats]) -> bool:
        """Sample `rates` up to `time`. Returns whether the volumes may have changed."""
        step = self._adapter.interval / _SAMPLES_AN_UPDATE
        if self.due == -math.inf:
            self.due = time + step / 2
            return False
        posted = rates(self.due)
        samples = math.floor((time - self.due) / step) + 1
        total = float(posted.sum())
        silence = min((samples - 1) * step, _LONGEST_SILENCE / total) if total else 0.0
        self._expected += (step + silence) * posted
        self.due = max(self.due + samples * step, math.nextafter(time, math.inf))
        self._samples += samples
        if self._samples < _SAMPLES_AN_UPDATE:
            return False
        self._adapter.observe(np.array(self.arrivals, np.float64), self._expected)
        self.arrivals = [0] * len(posted)
        self._expected = np.zeros(len(posted))
        self._samples = 0
        return True

    def to_data(self) -> dict[str, Any]:
        """What a dispatcher's file holds of it."""
        return {
            "adapter": self._adapter.to_data(),
            "arrivals": self.arrivals,
            "expected": self._expected,
            "due": self.due if math.isfinite(self.due) else None,
            "samples": self._samples,
        }
