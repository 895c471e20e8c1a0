"""The kinds of policy file, and the class that reads each."""

from __future__ import annotations

from pkgutil import resolve_name
from typing import Any

#: Version 1 holds a market's policy. Version 2 adds impatience, price limits, schedules and
#: processes. Version 3 adds goals, posted prices, discounts, horizons, models and arrays.
NEWEST_VERSION = 3

#: By name, so that opening one kind imports no other.
_CLASSES = {
    "market": "adp.markets.policies.policy:Policy",
    "scheduled": "adp.markets.schedules.policy:ScheduledPolicy",
    "process": "adp.processes.policy:ProcessPolicy",
    "listed": "adp.core.listed.policy:ListedPolicy",
    "model": "adp.mdp.model.policy:ModelPolicy",
}


def policy_class(kind: str) -> Any:
    """The class of a kind of policy. An unknown kind raises `KeyError`."""
    return resolve_name(_CLASSES[kind])
