"""A policy for a process: what to run in any state, and its file."""

from __future__ import annotations

import json
import math
import pkgutil
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any, ClassVar, Self

import numpy as np

from adp.core.policy import SavedPolicy
from adp.errors import InputError, suggestion
from adp.models.arrays import Floats, Ints
from adp.models.display import Displayed, Tables
from adp.models.dynamics.process import SETTINGS, Process, describe_jump
from adp.models.dynamics.process_parts import Event
from adp.models.figures import figure
from adp.models.limits import MAX_QUEUE
from adp.models.market.curves import Curve, number_fault
from adp.models.market.response import Curves
from adp.processes.rule import BaseRule, ScoreRule

QueuesLike = Mapping[str, Any] | Sequence[int] | Ints

#: The class that reads each kind of rule. It is imported only when met, as it may need a solver.
_RULE_CLASSES = {
    "scores": "adp.processes.rule:ScoreRule",
    "separable": "adp.processes.rule:SeparableRule",
    "resolving": "adp.processes.separable.fluid:ResolvingRule",
}


@dataclass(frozen=True)
class Actions(Displayed):
    """What a policy does in one state.

    Attributes:
        queues: The state, by queue.
        serves: By resource, the event that it runs; None if it idles. For a resource with several
            `servers`, the list of the events that it runs.
        rates: By event, how often it now changes something or earns; 0 if it is off or impossible.
        choices: By event with choices, the position of the one taken, from 0; None if it is off.
        prices: By event with a curve, the price to post; None if it is closed.
        decisions: The same in words, by resource and by each other event that leaves a choice.
    """

    queues: dict[str, int]
    serves: dict[str, str | list[str] | None]
    rates: dict[str, float]
    choices: dict[str, int | None]
    prices: dict[str, float | None]
    decisions: dict[str, str]

    @property
    def summary(self) -> str:
        """A line for each decision."""
        lines = (f"{name}: {words}" for name, words in self.decisions.items())
        return "\n".join(lines) or "There is nothing to decide."

    @property
    def tables(self) -> Tables:
        """The events."""
        return {
            "events": [
                {
                    "name": e,
                    "rate": rate,
                    "choice": self.choices.get(e),
                    "price": self.prices.get(e),
                }
                for e, rate in self.rates.items()
            ]
        }

    def to_json(self) -> dict[str, Any]:
        """The attributes as plain data."""
        return asdict(self)


@dataclass(frozen=True, eq=False, repr=False)
class ProcessPolicy(SavedPolicy, Displayed):
    """A rule for every state of a `process`. `name` and `parameters` say how it was made."""

    kind: ClassVar[str] = "process"

    process: Process
    rule: BaseRule
    name: str
    parameters: Mapping[str, Any] = field(default_factory=dict)

    def __repr__(self) -> str:
        return f'<ProcessPolicy "{self.name}" for "{self.process.name}">'

    @property
    def summary(self) -> str:
        """The policy's name, and its process."""
        return f"A policy ({self.name}) for {self.process.summary}"

    @property
    def tables(self) -> Tables:
        """Those of the process."""
        return self.process.tables

    def actions(self, queues: QueuesLike, time: float = 0) -> Actions:
        """What to do now.

        Args:
            queues: The queues' lengths in order, or by name. A queue that is not named is empty.
            time: The time since the start, or the step's number from 0. It matters with a horizon.

        Returns:
            The `Actions`: whom each resource serves, which events run, and choices and prices.

        Example:
            >>> import adp
            >>> policy = adp.exact("help-desk").policy
            >>> policy.actions({"seniors": 6}).choices
            {'call': 1}
        """
        process = self.process
        state = self._state(queues)
        flows = self.rule.flows(process, state[None], self._time(time))[0]
        events = [event.name for clock in process.clocks for event in clock]
        by_event = dict(
            zip(events, np.split(flows, process.dynamics.first_jump[1:-1]), strict=True)
        )
        own = {event.name: by_event[event.name] for event in process.events}
        rates = {name: float(shares.sum()) for name, shares in own.items()}
        choices = {
            e.name: int(own[e.name].argmax()) if rates[e.name] else None
            for e in process.events
            if e.chosen
        }
        prices = {e.name: self._price(e, own[e.name], state) for e in process.events if e.curve}
        serves: dict[str, str | list[str] | None] = {}
        decisions = {}
        for clock in (c for c in process.clocks if c[0].is_controlled):
            running = [event for event in clock if rates[event.name]]
            words = [_words(e, choices.get(e.name), prices.get(e.name)) for e in running]
            if resource := clock[0].resource:
                names = [event.name for event in running]
                serves[resource] = names if process.servers[resource] > 1 else (*names, None)[0]
                decisions[resource] = ", ".join(words) or "idle"
            else:
                decisions[clock[0].name] = ", ".join(words) or "off"
        lengths = dict(zip(process.names, state.tolist(), strict=True))
        return Actions(lengths, serves, rates, choices, prices, decisions)

    def marginal_values(self, queues: QueuesLike, time: float = 0) -> dict[str, float]:
        """What one unit of each queue is worth: for seats or rooms, the bid prices.

        Sell a product if its price exceeds the values of the units that it takes. That is what
        `actions` does, if the policy is separable and the product takes one unit of each queue.

        Args:
            queues: The queues' lengths in order, or by name. A queue that is not named is empty.
            time: The time since the start, or the step's number from 0. It matters with a horizon.

        Returns:
            By queue, what would be lost with its last unit, or for an empty queue gained with a
            first. NaN where the process cannot have that unit.

        Raises:
            InputError: The policy only ranks events, as a priority rule does.
        """
        values = self.rule.marginal_values(self.process, self._state(queues), self._time(time))
        return dict(zip(self.process.names, values.tolist(), strict=True))

    def check(self, process: Any) -> None:
        """Refuse a process that the policy does not fit. Rates, rewards and costs may differ.

        Args:
            process: A `Process`.
        """
        if not isinstance(process, Process) or _outline(process) != _outline(self.process):
            raise InputError(
                f'The policy was made for the process "{self.process.name}", and the queues, caps '
                "or events here are different. Solve again, or give that process."
            )
        is_listed = isinstance(self.rule, ScoreRule) and self.rule.codes.size
        if is_listed and not self._reaches_the_same(process):
            raise InputError(
                "The policy is a table of the states that its process can reach, and this one "
                "reaches others. Solve again, or give that process's start and horizon."
            )
        is_timed = self.process.horizon and len(getattr(self.rule, "knots", ())) > 1
        if is_timed and process.horizon != self.process.horizon:
            raise InputError(
                f"The policy counts down to a horizon of {self.process.horizon:g}, and this "
                "process has another. Solve again, or give that horizon."
            )

    def _reaches_the_same(self, process: Process) -> bool:
        assert isinstance(self.rule, ScoreRule)
        has_tops = np.array_equal(process.tops, self.process.tops)
        return has_tops and self.rule.covers(process, process.start)

    @property
    def file_version(self) -> int:
        """2 if the release that first had processes reads the policy rightly, and otherwise 3."""
        is_plain = isinstance(self.rule, ScoreRule) and self.rule.is_plain
        return 2 if is_plain and self.process.format_version == 1 else 3

    def to_data(self) -> dict[str, Any]:
        """What the file holds."""
        tables = self.process.description
        for keys in tables["events"].values():
            if curve := keys.get("curve"):
                keys["curve"] = curve | _curve_keys(curve["curve"])
        periods = {"periods": vars(self.process.periods)} if tables.pop("periods", None) else {}
        kind = {"kind": self.rule.kind} if self.file_version > 2 else {}
        return {
            "name": self.name,
            "parameters": dict(self.parameters),
            # As text, or queues called "array" and "shape" would be read as an array.
            "process": {"name": self.process.name, "tables": json.dumps(tables)} | periods,
            "rule": kind | self.rule.to_data(),
        }

    @classmethod
    def from_data(cls, data: dict[str, Any]) -> Self:
        """The inverse of `to_data`."""
        tables = json.loads(data["process"]["tables"])
        if rows := data["process"].get("periods"):
            events = np.array(list(tables["events"]), object)[rows["events"]]
            tables["periods"] = {"start": rows["starts"], "event": events, "rate": rows["rates"]}
        settings = {key: tables[key] for key in SETTINGS if key in tables}
        process = Process(tables["queues"], tables["events"], data["process"]["name"], **settings)
        reader = pkgutil.resolve_name(_RULE_CLASSES[data["rule"].get("kind", ScoreRule.kind)])
        rule = reader.from_data(process, data["rule"])
        return cls(process, rule, str(data["name"]), dict(data["parameters"]))

    def _state(self, queues: QueuesLike) -> Ints:
        names = self.process.names
        if hasattr(queues, "items"):
            given = dict(queues.items())
            for name in (name for name in given if name not in names):
                hint = suggestion(str(name), names) or f" The queues are {', '.join(names)}."
                raise InputError(f'There is no queue "{name}".{hint}')
            queues = [given.get(name, 0) for name in names]
        queues = queues.tolist() if hasattr(queues, "tolist") else queues
        if not isinstance(queues, list | tuple) or len(queues) != len(names):
            raise InputError(
                f"Give the {len(names)} queues in order ({', '.join(names)}), or by name."
            )
        for queue, length in zip(self.process.queues, queues, strict=True):
            most = MAX_QUEUE if queue.cap is None else queue.cap
            if number_fault("length", length) or length != int(length) or not 0 <= length <= most:
                raise InputError(
                    f'The queue "{queue.name}" is {length}. Give a whole number from 0 to {most:,}.'
                )
        state = np.array(queues, np.int64)
        if isinstance(self.rule, ScoreRule) and not self.rule.covers(self.process, state):
            raise InputError(
                "The process cannot reach these queues from its start, so the policy does not know "
                "them. Check them, or solve again with them as the start."
            )
        return state

    def _time(self, time: Any) -> float:
        horizon = self.process.horizon or math.inf
        if self.process.clock == "steps":
            if number_fault("time", time) or time != int(time) or not 0 <= time < horizon:
                last = f" to {horizon - 1:,}" if self.process.horizon else ""
                raise InputError(f"The time is {time!r}. Give a step's number, from 0{last}.")
        elif number_fault("time", time) or not 0 <= time <= horizon:
            last = f" to the horizon, {horizon:g}" if self.process.horizon else ""
            raise InputError(f"The time is {time!r}. Give the time since the start, from 0{last}.")
        return float(time)

    def _price(self, event: Event, flows: Floats, state: Ints) -> float | None:
        if not flows.any():
            return None
        process = self.process
        rate = flows.max() / (1 if event.chosen else event.jumps[flows.argmax()].chance)
        rate /= state[process.names.index(event.per)] if event.per else 1
        row = [e for clock in process.clocks for e in clock if e.curve].index(event)
        curves = Curves(process.dynamics.events.table.tolist())
        return float(curves.price(np.array([rate]), np.array([row]))[0])


def _words(event: Event, choice: int | None, price: float | None) -> str:
    """What a running event does."""
    words = [event.name] if event.resource else []
    words += [] if choice is None else [describe_jump(event.jumps[choice])]
    words += [] if price is None else [f"price {figure(price, 4)}"]
    return "; ".join(words) or "on"


def _curve_keys(curve: Curve) -> dict[str, Any]:
    values = curve.to_values()
    own = {name: values.get(name, getattr(curve, name)) for name in curve.parameters}
    return {"curve": curve.kind, "max_rate": curve.max_rate, **own}


def _outline(process: Process) -> tuple[object, ...]:
    jumps = [(e.name, e.resource, e.chosen, e.curve is None, e.optional) for e, _ in process.jumps]
    return process.names, process.caps.tolist(), jumps, process.steps.tobytes()
