"""A day's schedule of volumes, from the trips in each hour."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from adp.errors import InputError
from adp.markets.logs.account import Account
from adp.models.arrays import Floats
from adp.models.market.schedule import Period

#: A zone with fewer trips than this, five for each hour of the day, follows its side's profile.
FEWEST_FOR_A_PROFILE = 120

# Each count is blended with this many trips of the wider profile, so that no hour has volume 0.
_BORROWED = 1.0


def hours_seen(account: Account) -> Floats:
    """For how long the log runs in each hour of the day."""
    first = account.first
    start = first.hour + first.minute / 60 + first.second / 3600
    end = start + (account.last - first).total_seconds() / 3600
    edges = np.arange(int(end) + 2)
    seen = np.bincount(edges[:-1] % 24, np.diff(np.clip(edges, start, end)), 24)
    if (seen == 0).any():
        raise InputError(
            f"{account.place}: the log covers {account.hours:.3g} hours, and --by hour needs a "
            "whole day. Give a longer log, or leave the flag out."
        )
    return np.asarray(seen * account.hours / seen.sum())


def side_periods(side: str, counts: Floats, seen: Floats, zones: list[str]) -> Iterator[Period]:
    """Rows for one side, from its counts by [hour, zone]. Every profile averages 1 over the day."""
    whole = _profile(counts.sum(axis=1), seen, np.ones(24))
    own = {
        zone: _profile(column, seen, whole)
        for zone, column in zip(zones, counts.T, strict=True)
        if column.sum() >= FEWEST_FOR_A_PROFILE and len(zones) > 1
    }
    for hour in range(24):
        for name, profile in ((None, whole), *own.items()):
            yield Period(hour, side, float(f"{profile[hour]:.4g}"), name)


def _profile(counts: Floats, seen: Floats, wider: Floats) -> Floats:
    volumes = (counts + _BORROWED * wider) / (counts.sum() * seen / seen.sum() + _BORROWED)
    return np.asarray(volumes / volumes.mean())
