"""A policy that learns the volumes as it runs. The simulator and the dispatcher both use this."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from adp.errors import InputError
from adp.markets.fluid.polish import polish
from adp.markets.policies.policy import Policy
from adp.markets.schedules.policy import ScheduledPolicy
from adp.markets.schedules.rebasing import rebased
from adp.markets.schedules.volumes import Evidence, estimated_volumes
from adp.models.arrays import Floats
from adp.models.market.fluid_solution import FluidSolution
from adp.models.market.scales import scales


@dataclass(frozen=True)
class _Tuning:
    """Spans are in arrivals, and σ is the typical imbalance.

    An error of the share δ in a side's volume costs about (δ·σ)² of the usual loss. So spans of
    these multiples of σ² keep the cost of noise to about 1%. Each has a floor for small markets.
    """

    #: Between two updates.
    interval: float = 4
    least_interval: int = 200
    #: The memory of a side's level.
    recent: float = 200
    least_recent: int = 10_000
    #: The memory of a type's own factor, which also needs so many arrivals for each type.
    lasting: float = 1000
    least_lasting: int = 50_000
    lasting_a_type: int = 3000
    #: The fluid program is solved again when a side has moved by this over σ, or types by this.
    side_move: float = 0.15
    type_move: float = 0.025


_TUNING = _Tuning()
_KEYS = ("volumes", "seen", "expected", "seen_lately", "expected_lately")


class Adapter:
    """Learns how the volumes differ from the forecast, and re-bases a policy on them.

    Call `observe` about every `interval`, and take the policy in force from `at`. `volumes` are
    the multiples of the forecast on which that policy now stands. `memory` is the time after which
    an observation counts for 1/e.
    """

    def __init__(self, policy: Policy | ScheduledPolicy) -> None:
        self.policy = policy
        fluid = policy.fluid
        size = len(fluid.rates)
        self._rate = float(fluid.rates.sum())
        self._queue = scales(fluid.part(fluid.trading)).queue if self._rate else 1.0
        square = self._queue**2
        lasting = max(
            _TUNING.lasting * square, _TUNING.lasting_a_type * size, _TUNING.least_lasting
        )
        self._memories = (lasting, max(_TUNING.recent * square, _TUNING.least_recent))
        arrivals = max(_TUNING.interval * square, _TUNING.least_interval, 2 * size)
        self.interval = arrivals / self._rate if self._rate else math.inf
        self.memory = lasting / self._rate if self._rate else math.inf
        self.volumes = np.ones(size)
        self._evidence = [Evidence(np.zeros(size), np.zeros(size))] * 2
        self._forecasts: dict[int, FluidSolution] = {}
        self._solutions: dict[int, FluidSolution] = {}
        self._adapted: dict[Policy, Policy] = {}

    def at(self, time: float) -> Policy:
        """The policy in force: the same object until the schedule or the volumes change."""
        planned = self.policy.at(time)
        if (self.volumes == 1).all():
            return planned
        if planned not in self._adapted:
            self._adapted[planned] = self._rebase(planned)
        return self._adapted[planned]

    def until(self, time: float) -> float:
        """The first later time at which the schedule changes the policy."""
        return self.policy.until(time)

    def observe(self, arrivals: Floats, expected: Floats) -> None:
        """Count the `arrivals` admitted since the last call, by type.

        `expected` is the integral, over the same time, of the rates of the policies in force.
        """
        self._evidence = [
            old.extend(arrivals, expected / self.volumes, math.exp(-expected.sum() / memory))
            for old, memory in zip(self._evidence, self._memories, strict=True)
        ]
        volumes = estimated_volumes(self.policy.market.sides, *self._evidence)
        if self._has_moved(volumes):
            self.volumes = volumes
            self._solutions = {}
            self._adapted = {}

    def to_data(self) -> dict[str, Any]:
        """All that was learnt, as lists of numbers."""
        lasting, recent = self._evidence
        rows = (self.volumes, lasting.seen, lasting.expected, recent.seen, recent.expected)
        return {key: row.tolist() for key, row in zip(_KEYS, rows, strict=True)}

    @classmethod
    def from_data(cls, policy: Policy | ScheduledPolicy, data: Mapping[str, Any]) -> Self:
        """The inverse of `to_data`."""
        adapter = cls(policy)
        rows = np.array([data[key] for key in _KEYS], np.float64)
        sound = rows.shape == (len(_KEYS), len(adapter.volumes)) and np.isfinite(rows).all()
        if not (sound and (rows >= 0).all() and (rows[0] > 0).all()):
            raise InputError("its learnt volumes do not fit its market")
        adapter.volumes = rows[0]
        adapter._evidence = [Evidence(*rows[1:3]), Evidence(*rows[3:])]
        return adapter

    def _has_moved(self, volumes: Floats) -> bool:
        rates = self.policy.fluid.rates / self._rate
        sides = self.policy.market.sides
        moves = np.log(volumes / self.volumes)
        level = max(abs(2 * rates @ (moves * side)) for side in (sides < 0, sides > 0))
        spread = math.sqrt(rates @ moves**2)
        return bool(level * self._queue > _TUNING.side_move or spread > _TUNING.type_move)

    def _rebase(self, planned: Policy) -> Policy:
        market = planned.market
        flows = planned.fluid.flows
        if id(market) not in self._solutions:
            self._solutions[id(market)] = polish(market.with_volumes(self.volumes), flows)
        fluid = self._solutions[id(market)]
        if isinstance(self.policy, Policy):
            return rebased(planned, fluid)
        # What the plan adds for looking ahead is kept, on top of the period's new solution.
        if id(market) not in self._forecasts:
            self._forecasts[id(market)] = polish(market, flows)
        ahead = planned.fluid.duals - self._forecasts[id(market)].duals
        return rebased(planned, replace(fluid, duals=fluid.duals + ahead))
