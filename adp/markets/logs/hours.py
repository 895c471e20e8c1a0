"""A day's schedule of volumes, from the trips in each hour."""

from __future__ import annotations

import numpy as np

from adp.errors import InputError
from adp.markets.logs.account import Account
from adp.models.arrays import Floats
from adp.models.market.schedule import Period

#: A region with fewer trips than this, five for each hour of the day, follows the whole log.
FEWEST_FOR_A_PROFILE = 120

# Each count is blended with this many trips of the wider profile, so that no hour has volume 0.
_BORROWED = 1.0


def day_profiles(counts: Floats, account: Account) -> tuple[Floats, Floats]:
    """The volumes of the whole log by hour, and by [hour, region], from such counts of trips.

    Every profile averages 1 over the day.
    """
    seen = _hours_seen(account)
    whole = _profile(counts.sum(axis=1), seen, np.ones(24))
    has_own = (counts.sum(axis=0) >= FEWEST_FOR_A_PROFILE) & (counts.shape[1] > 1)
    columns = zip(counts.T, has_own, strict=True)
    profiles = [_profile(column, seen, whole) if own else whole for column, own in columns]
    return whole, np.column_stack(profiles)


def day_periods(whole: Floats, volumes: Floats, names: list[str]) -> list[Period]:
    """The rows of a schedule in which both sides follow these profiles."""
    profiles: dict[str | None, Floats] = {None: whole}
    profiles |= {n: own for n, own in zip(names, volumes.T, strict=True) if (own != whole).any()}
    return [
        Period(hour, side, float(f"{profile[hour]:.4g}"), name)
        for hour in range(24)
        for side in ("server", "customer")
        for name, profile in profiles.items()
    ]


def _hours_seen(account: Account) -> Floats:
    """For how long the log runs in each hour of the day."""
    first = account.first
    start = first.hour + first.minute / 60 + first.second / 3600
    # The last of a log's rounded times stands for a whole step.
    end = start + (account.last - first).total_seconds() / 3600 + account.rounding / 60
    edges = np.arange(int(end) + 2)
    seen = np.bincount(edges[:-1] % 24, np.diff(np.clip(edges, start, end)), 24)
    if (seen == 0).any():
        raise InputError(
            f"{account.place}: the log covers {account.hours:.3g} hours, and --by hour needs a "
            "whole day. Give a longer log, or leave the flag out."
        )
    return np.asarray(seen)


def _profile(counts: Floats, seen: Floats, wider: Floats) -> Floats:
    volumes = (counts + _BORROWED * wider) / (counts.sum() * seen / seen.sum() + _BORROWED)
    return np.asarray(volumes / volumes.mean())
