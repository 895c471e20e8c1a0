"""Opening a market's policy, with a schedule or without."""

from __future__ import annotations

from typing import TYPE_CHECKING, TypeAlias, cast

from adp.core.policy import SavedPolicy, any_policy
from adp.errors import InputError
from adp.files.atomic import PathLike

if TYPE_CHECKING:
    from adp.markets.policies.policy import Policy
    from adp.markets.schedules.policy import ScheduledPolicy

#: A policy that `at(time)` makes a plain one.
TimedPolicy: TypeAlias = "Policy | ScheduledPolicy"


def is_for_market(policy: object) -> bool:
    """Whether this is the policy of a market, and not that of a process or a model."""
    return isinstance(policy, SavedPolicy) and policy.kind in ("market", "scheduled")


def open_policy(source: TimedPolicy | PathLike) -> TimedPolicy:
    """A market's policy, from the object itself or from its file."""
    policy = any_policy(source)
    if not is_for_market(policy):
        raise InputError(
            f"This needs the policy of a market, not a {type(policy).__name__}. Give a result's "
            "`policy`, or the policy.json that `adp solve MARKET --out` wrote."
        )
    return cast("TimedPolicy", policy)
