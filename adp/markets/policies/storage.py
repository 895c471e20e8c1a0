"""The files that a result's folder holds of its policy."""

from __future__ import annotations

from adp.markets.policies.policy import Policy


def policy_files(policy: Policy) -> dict[str, str]:
    """The content of each, by file name."""
    return policy.files()
