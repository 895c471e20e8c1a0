"""What every kind of policy does to be stored. Reading one needs no solver, Pyomo or SymPy."""

from __future__ import annotations

import os
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, ClassVar, Self

from adp.errors import InputError
from adp.files.atomic import PathLike, write_file
from adp.files.stored.document import damaged, parse_stored, read_stored, stored_text
from adp.files.stored.policies import NEWEST_VERSION as NEWEST_VERSION
from adp.files.stored.policies import policy_class


class SavedPolicy(ABC):
    """A policy that a file can hold. `adp/files/stored/policies.py` lists the kinds.

    Each also has a `name`, and the `parameters` that were tuned for it.
    """

    #: The word by which a file says which class reads it.
    kind: ClassVar[str]

    @abstractmethod
    def to_data(self) -> dict[str, Any]:
        """What the file holds, by name: JSON's own values, and arrays."""

    @classmethod
    @abstractmethod
    def from_data(cls, data: dict[str, Any]) -> Self:
        """The inverse of `to_data`. Raises `InputError` with a clause on what does not fit."""

    @abstractmethod
    def check(self, subject: Any, /) -> None:
        """Raise `InputError` unless the policy was made for this market, process or model."""

    def attach(self, subject: Any) -> Self:
        """The policy, ready to run on `subject`, which is None if the user named none."""
        if subject is not None:
            self.check(subject)
        return self

    @property
    def file_version(self) -> int:
        """The oldest version of the format that can hold this policy."""
        return 2

    def text(self) -> str:
        """The content of the policy's file."""
        # Version 1 has one kind. Its text is fixed, since checkpoints name a policy by it.
        head = {"kind": self.kind} if self.file_version > 1 else {}
        return stored_text("policy", self.file_version, head | self.to_data())

    def files(self) -> dict[str, str]:
        """What a result's folder holds of the policy, by file name."""
        return {"policy.json": self.text()}

    def save(self, path: PathLike) -> None:
        """Write the policy as versioned JSON, which `adp.load_policy` opens.

        Args:
            path: The file. It is replaced in one step, so a reader never sees a part of it.
        """
        write_file(path, self.text())


def load_policy(path: PathLike, market: Any = None, *, features: Any = None) -> Any:
    """Open a saved policy. This imports no solver, Pyomo or SymPy.

    Args:
        path: The `policy.json` that `--out` or `policy.save` wrote, or the folder that holds it.
        market: The market, process or model. A policy that was made for another is refused. A
            model's policy needs it, since the file holds no code.
        features: For a model with too many states to list, the `features` that `solve` was given.

    Returns:
        A `Policy`; or, if the file holds one, the policy of a schedule, a process or a model.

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
    policy = read_policy(path)
    if features is not None:
        if not hasattr(policy, "with_features"):
            raise InputError(f"{path}: this is no model's policy, so leave out `features`.")
        policy = policy.with_features(features)
    return policy.attach(market)


def read_policy(path: PathLike) -> Any:
    """The policy in a file or a result's folder, not yet attached to any problem."""
    path = Path(path)
    if (path / "policy.json").is_file():
        path /= "policy.json"
    document = read_stored(path, "policy", NEWEST_VERSION)
    with refusing_damage(path, "policy"):
        return policy_from_data(document)


def any_policy(source: Any) -> Any:
    """A policy of any kind, from the object itself or from its file."""
    return read_policy(source) if isinstance(source, str | os.PathLike) else source


def policy_from_text(text: str) -> Any:
    """The policy whose `text` this is."""
    return policy_from_data(parse_stored(text.encode(), Path(), "policy", NEWEST_VERSION))


def policy_from_data(data: dict[str, Any]) -> Any:
    """The policy of the kind that `data` names."""
    return policy_class(data.get("kind", "market")).from_data(data)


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
