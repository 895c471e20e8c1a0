"""The former name of `environment.py`, until its last importer has moved."""

from adp.markets.schedules.environment import Environment as World
from adp.markets.schedules.environment import check_alike

__all__ = ["World", "check_alike"]
