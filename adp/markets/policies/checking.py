"""Whether a policy was made for a given market, and if not, where the two differ."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from adp.errors import InputError
from adp.files.stored.market import market_data
from adp.models.market.market import Market


def check_market(ours: Market, theirs: Market) -> None:
    """Raise `InputError` unless a policy's own market is the other one."""
    if problems := list(_differences(market_data(ours), market_data(theirs))):
        raise InputError(
            f'The policy was made for another market than "{theirs.name}". Solve this market, '
            "or repeat the --scale, --holding-cost and --queue-cap of the first run.",
            *problems[:10],
        )


def _differences(ours: dict[str, Any], theirs: dict[str, Any]) -> Iterator[str]:
    for key in ("queue_cap", "cycle", "price_multiples", "reprice_every"):
        if ours.get(key) != theirs.get(key):
            yield f"{key}: the policy has {ours.get(key)}, the market {theirs.get(key)}."
    for side in ("servers", "customers"):
        names = [[kind["name"] for kind in market[side]] for market in (ours, theirs)]
        if names[0] != names[1]:
            odd = sorted(set(names[0]) ^ set(names[1]))
            yield f'{side}: only one has "{odd[0]}".' if odd else f"{side}: their order differs."
            continue
        for mine, other in zip(ours[side], theirs[side], strict=True):
            # A max_rate that is left out is filled in by the run.
            derived = {"shape", "today", "zones", "min_rate", "shadow"} | (
                {"max_rate"} if other["max_rate"] is None else set()
            )
            for key in (key for key in other | mine if key not in derived):
                if not _same(mine.get(key), other.get(key)):
                    yield (
                        f'{side}, "{mine["name"]}": the policy has {key} {mine.get(key)}, the '
                        f"market {other.get(key)}."
                    )
                    break
    for server, customer, _ in sorted(_unshared(ours, theirs, "links"))[:1]:
        yield f'links: the one from "{server}" to "{customer}" is missing, or costs another amount.'
    if starts := [row[0] for row in _unshared(ours, theirs, "periods")]:
        yield f"periods: the one that starts at {min(starts):g} is missing, or has other volumes."


def _unshared(ours: dict[str, Any], theirs: dict[str, Any], key: str) -> set[tuple[Any, ...]]:
    return {*map(tuple, ours.get(key, ()))} ^ {*map(tuple, theirs.get(key, ()))}


def _same(first: object, second: object) -> bool:
    if isinstance(first, float) and isinstance(second, float):
        return abs(first - second) <= 1e-9 * abs(first)
    return first == second
