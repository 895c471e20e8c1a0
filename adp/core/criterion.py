"""What a policy is judged by: its average reward, a discounted total, or a total over a horizon.

Discounting needs no method of its own. Let the chain restart at its start state at the rate
`restart_rate`. The average reward of that chain, times `duration`, is the discounted total.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any

from adp.errors import InputError


@dataclass(frozen=True)
class Criterion:
    """With neither a `discount` nor a `horizon`, the long-run average reward.

    Attributes:
        discount: What one unit of money is worth one step, or one unit of time, earlier.
        horizon: The number of steps, or the length of time. It may be discounted too.
        in_steps: Whether time passes in whole steps, and not continuously.
    """

    discount: float | None = None
    horizon: float | None = None
    in_steps: bool = False

    @classmethod
    def checked(cls, place: str, discount: Any, horizon: Any, in_steps: bool) -> Criterion:
        """The criterion that a user stated at `place`, or an `InputError` with each fault."""
        faults = []
        if discount is not None and not (_is_number(discount) and 0 < discount <= 1):
            faults.append(
                f"{place}: discount is {discount!r}. Give what one unit of money is worth "
                f"{'a step' if in_steps else 'one unit of time'} earlier, such as 0.95."
            )
        elif discount == 1 and horizon is None:
            faults.append(
                f"{place}: with discount = 1 and no horizon, the total may have no end. Give a "
                "horizon, or leave out discount for the average reward."
            )
        is_length = _is_number(horizon) and horizon > 0
        if horizon is not None and not (is_length and (horizon % 1 == 0 or not in_steps)):
            wanted = "a whole number of steps from 1" if in_steps else "a positive length of time"
            faults.append(f"{place}: horizon is {horizon!r}. Give {wanted}.")
        if faults:
            raise InputError(*faults)
        length = horizon and (int(horizon) if in_steps else float(horizon))
        return cls(None if discount in (None, 1) else float(discount), length, in_steps)

    @property
    def name(self) -> str:
        """ "average", "discounted" or "horizon"."""
        if self.horizon is not None:
            return "horizon"
        return "average" if self.discount is None else "discounted"

    @property
    def restart_rate(self) -> float:
        """The rate of restarts that stands for the discount; 0 without one.

        In steps it is (1 − γ)/γ, and the bias of the restarting chain is γ times the value.
        """
        if self.discount is None:
            return 0.0
        return (1 - self.discount) / self.discount if self.in_steps else -math.log(self.discount)

    @property
    def duration(self) -> float:
        """What a steady reward of 1 is worth: 1 on average, and otherwise its discounted total."""
        if self.discount is None:
            return self.horizon or 1.0
        decay = 1 - self.discount if self.in_steps else -math.log(self.discount)
        return float(1 - self.weight(self.horizon or math.inf)) / decay

    @property
    def per(self) -> str:
        """The words that follow an amount, such as "per step"."""
        if self.name == "average":
            return "per step" if self.in_steps else "per unit of time"
        if self.horizon is None:
            return "in all, discounted"
        span = f"{self.horizon:,g} steps" if self.in_steps else f"a time of {self.horizon:,g}"
        return f"over {span}" + (", discounted" if self.discount else "")

    def weight(self, time: Any) -> Any:
        """What one unit of money at `time`, a number or an array, is worth at the start."""
        return (self.discount or 1.0) ** time

    def to_json(self) -> dict[str, Any]:
        """The keys that every result has."""
        return {"criterion": self.name, "discount": self.discount, "horizon": self.horizon}


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)
