"""The few families to which every kind of curve reduces."""

from dataclasses import dataclass
from enum import IntEnum


class Form(IntEnum):
    """The families of price curves."""

    LINEAR = 0  # a + b·x
    POWER = 1  # a + b·x^p
    LOG = 2  # a + b·ln x
    LOGIT = 3  # a + b·ln(x / (max_rate − x))
    PROGRAM = 4  # any formula


@dataclass(frozen=True)
class Shape:
    """A price curve as a member of its family; x stands for rate / stretch."""

    form: Form
    a: float = 0.0
    b: float = 0.0
    p: float = 1.0
    price: str = ""
    marginal: str = ""
