"""A policy for a process: what to run in any state, and its file."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any, ClassVar, Self

import numpy as np

from adp.core.policy import SavedPolicy
from adp.errors import InputError, suggestion
from adp.models.arrays import Floats, Ints
from adp.models.display import Displayed, Tables
from adp.models.dynamics.process import Process, describe_jump
from adp.models.dynamics.process_parts import Event
from adp.models.figures import figure
from adp.models.limits import MAX_QUEUE
from adp.models.market.curves import Curve, number_fault
from adp.models.market.response import Curves
from adp.processes.rule import LEVELS, Additive, Rule

QueuesLike = Mapping[str, Any] | Sequence[int] | Ints


@dataclass(frozen=True)
class Actions(Displayed):
    """What a policy does in one state.

    Attributes:
        queues: The state, by queue.
        serves: By resource, the event that it runs; None if it idles.
        rates: By event, how often it now changes something or earns; 0 if it is off or impossible.
        choices: By event with choices, the position of the one taken, from 0; None if it is off.
        prices: By event with a curve, the price to post; None if it is closed.
        decisions: The same in words, by resource and by each other event that leaves a choice.
    """

    queues: dict[str, int]
    serves: dict[str, str | None]
    rates: dict[str, float]
    choices: dict[str, int | None]
    prices: dict[str, float | None]
    decisions: dict[str, str]

    @property
    def summary(self) -> str:
        """A line for each decision."""
        return (
            "\n".join(map("{0[0]}: {0[1]}".format, self.decisions.items()))
            or "There is nothing to decide."
        )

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
    rule: Rule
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

    def actions(self, queues: QueuesLike) -> Actions:
        """What to do now.

        Args:
            queues: The queues' lengths in order, or by name. A queue that is not named is empty.

        Returns:
            The `Actions`: whom each resource serves, which events run, and choices and prices.

        Example:
            >>> import adp
            >>> policy = adp.exact("help-desk").policy
            >>> policy.actions({"seniors": 6}).choices
            {'call': 1}
        """
        process, state = self.process, self._state(queues)
        flows = self.rule.flows(process, state[None])[0]
        own = {e.name: flows[[owner is e for owner, _ in process.jumps]] for e in process.events}
        rates = {name: float(shares.sum()) for name, shares in own.items()}
        serves = {
            name: next((e.name for e in clock if rates[e.name]), None)
            for name, clock in zip(process.resources, process.clocks, strict=False)
        }
        choices = {
            e.name: int(own[e.name].argmax()) if rates[e.name] else None
            for e in process.events
            if e.chosen
        }
        prices = {e.name: self._price(e, own[e.name], state) for e in process.events if e.curve}
        decisions = {}
        for clock in (c for c in process.clocks if c[0].chosen or not c[0].is_forced):
            event = next((e for e in clock if rates[e.name]), clock[0])
            choice, price = choices.get(event.name), prices.get(event.name)
            words = [event.name] if event.resource and rates[event.name] else []
            words += [] if choice is None else [describe_jump(event.jumps[choice])]
            words += [] if price is None else [f"price {figure(price, 4)}"]
            plain = "idle" if event.resource else "on" if rates[event.name] else "off"
            decisions[event.resource or event.name] = "; ".join(words) or plain
        lengths = dict(zip(process.names, state.tolist(), strict=True))
        return Actions(lengths, serves, rates, choices, prices, decisions)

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

    def to_data(self) -> dict[str, Any]:
        """What the file holds."""
        tables, rule = self.process.description, self.rule
        for keys in tables["events"].values():
            if curve := keys.get("curve"):
                keys["curve"] = curve | _curve_keys(curve["curve"])
        return {
            "name": self.name,
            "parameters": dict(self.parameters),
            # As text, or queues called "array" and "shape" would be read as an array.
            "process": {"name": self.process.name, "tables": json.dumps(tables)},
            "rule": {"base": rule.additive.base, "steps": rule.additive.steps}
            | {"bias": rule.bias, "limits": rule.limits},
        }

    @classmethod
    def from_data(cls, data: dict[str, Any]) -> Self:
        """The inverse of `to_data`."""
        tables, arrays = json.loads(data["process"]["tables"]), data["rule"]
        process = Process(tables["queues"], tables["events"], data["process"]["name"])
        size, jumps = len(process.queues), len(process.jumps)
        base, steps, bias = (
            np.asarray(arrays[key], np.float64) for key in ("base", "steps", "bias")
        )
        limits = np.asarray(arrays["limits"], np.int64)
        fits = base.shape == (jumps,) and steps.shape == (size, LEVELS + 1, jumps)
        if bias.size:
            reach = np.minimum(limits + process.steps.max(axis=0).clip(0), process.caps)
            fits &= limits.shape == (size,) and limits.min() >= 0 and bias.shape == tuple(reach + 1)
        if not (fits and all(np.isfinite(array).all() for array in (base, steps, bias))):
            raise InputError("its rule does not fit its process")
        rule = (
            Rule(Additive(base, steps), bias, limits) if bias.size else Rule(Additive(base, steps))
        )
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
        return np.array(queues, np.int64)

    def _price(self, event: Event, flows: Floats, state: Ints) -> float | None:
        if not flows.any():
            return None
        process = self.process
        rate = flows.max() / (1 if event.chosen else event.jumps[flows.argmax()].chance)
        rate /= state[process.names.index(event.per)] if event.per else 1
        row = [e for clock in process.clocks for e in clock if e.curve].index(event)
        return float(
            Curves(process.dynamics.events.table.tolist()).price(np.array([rate]), np.array([row]))[
                0
            ]
        )


def _curve_keys(curve: Curve) -> dict[str, Any]:
    values = curve.to_values()
    own = {name: values.get(name, getattr(curve, name)) for name in curve.parameters}
    return {"curve": curve.kind, "max_rate": curve.max_rate, **own}


def _outline(process: Process) -> tuple[object, ...]:
    jumps = [(e.name, e.resource, e.chosen, e.curve is None, e.optional) for e, _ in process.jumps]
    return process.names, process.caps.tolist(), jumps, process.steps.tolist()
