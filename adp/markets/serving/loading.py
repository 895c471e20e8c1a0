"""Opening a policy file of any kind."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias, cast

from adp.core.policy import NEWEST_VERSION, SavedPolicy
from adp.errors import InputError
from adp.files.atomic import PathLike
from adp.files.stored.document import damaged, parse_stored, read_stored
from adp.markets.policies.policy import Policy

if TYPE_CHECKING:
    from adp.markets.schedules.policy import ScheduledPolicy

#: A policy that `at(time)` makes a plain one.
TimedPolicy: TypeAlias = "Policy | ScheduledPolicy"


def load_policy(path: PathLike, market: Any = None) -> Any:
    """Open a saved policy. This imports no solver, Pyomo or SymPy.

    Args:
        path: The `policy.json` that `--out` or `policy.save` wrote, or the folder that holds it.
        market: A market (or process). A policy that was made for another one is refused.

    Returns:
        A `Policy`; or, if the file holds one, the policy of a schedule or of a process.

    Raises:
        InputError: The file is missing, damaged or from a newer release, or `market` differs.

    Example:
        >>> import adp, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     adp.exact("link-linear").policy.save(f"{folder}/policy.json")
        ...     policy = adp.load_policy(folder)
        >>> policy.match({"drivers": 1, "riders": 3}, "drivers")
        [(0, 1)]
    """
    path = Path(path)
    if (path / "policy.json").is_file():
        path /= "policy.json"
    document = read_stored(path, "policy", NEWEST_VERSION)
    with refusing_damage(path, "policy"):
        policy: Any = policy_from_data(document)
    if market is not None:
        policy.check(market)
    return policy


def any_policy(source: Any) -> Any:
    """A policy of any kind, from the object itself or from its file."""
    return load_policy(source) if isinstance(source, str | os.PathLike) else source


def open_policy(source: TimedPolicy | PathLike) -> TimedPolicy:
    """A market's policy, from the object itself or from its file."""
    policy = any_policy(source)
    if not (isinstance(policy, SavedPolicy) and hasattr(policy, "until")):
        raise InputError(
            f"This needs the policy of a market, not a {type(policy).__name__}. Give a result's "
            "`policy`, or the policy.json that `adp solve MARKET --out` wrote."
        )
    return cast("TimedPolicy", policy)


def policy_from_text(text: str) -> Any:
    """The policy whose `text` this is."""
    return policy_from_data(parse_stored(text.encode(), Path(), "policy", NEWEST_VERSION))


def policy_from_data(data: dict[str, Any]) -> Any:
    """The policy that `data["kind"]` names. Each kind's code is imported only when it is met."""
    match data.get("kind", Policy.kind):
        case Policy.kind:
            return Policy.from_data(data)
        case "scheduled":
            from adp.markets.schedules.policy import ScheduledPolicy

            return ScheduledPolicy.from_data(data)
        case "process":
            from adp.processes.policy import ProcessPolicy

            return ProcessPolicy.from_data(data)
        case unknown:
            raise KeyError(unknown)


@contextmanager
def refusing_damage(path: Path, kind: str) -> Iterator[None]:
    """Turn whatever an altered file makes its reader raise into one clear error."""
    try:
        yield
    except InputError as error:
        raise damaged(path, kind, error.problems[0].rstrip(".")) from None
    except KeyError as error:
        raise damaged(path, kind, f"{error} is missing or unknown") from None
    except (ValueError, TypeError, IndexError, AttributeError, ArithmeticError):
        raise damaged(path, kind, "an entry has the wrong form") from None
