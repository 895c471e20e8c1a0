"""How a computation ended."""

from __future__ import annotations

from collections.abc import Sequence

#: What can end the work early, the most pressing first. Otherwise the status is "converged".
_WARNINGS = {
    "interrupted": "Interrupted: this is the best so far.",
    "time_limit": "The time limit cut the work short: more time may give a better answer.",
    "round_limit": "The limit on rounds was reached before the bound met the value below it.",
    "stalled": "No further row was found, though the bound has not met the value below it.",
}


def worst_status(statuses: Sequence[str | None]) -> str:
    """Of the statuses of several steps, the one that a reader most needs to know."""
    return next((status for status in _WARNINGS if status in statuses), "converged")


def status_warnings(status: str) -> list[str]:
    """The warning for a status, if it needs one."""
    return [_WARNINGS[status]] if status in _WARNINGS else []
