"""What every kind of policy does to be stored. Reading one needs no solver, Pyomo or SymPy."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any, ClassVar, Self

from adp.files.atomic import PathLike, write_file
from adp.files.stored.document import stored_text

#: The newest version of policy files. Version 1 is what the first release reads rightly.
NEWEST_VERSION = 2


class SavedPolicy(ABC):
    """A policy that a file can hold. `adp/markets/serving/loading.py` lists the kinds."""

    #: The word by which a file says which class reads it.
    kind: ClassVar[str]

    @abstractmethod
    def to_data(self) -> dict[str, Any]:
        """What the file holds, by name: JSON's own values, and arrays."""

    @classmethod
    @abstractmethod
    def from_data(cls, data: dict[str, Any]) -> Self:
        """The inverse of `to_data`. Raises `InputError` with a clause on what does not fit."""

    @property
    def file_version(self) -> int:
        """The oldest version of the format that can hold this policy."""
        return NEWEST_VERSION

    def text(self) -> str:
        """The content of the policy's file."""
        # Version 1 has one kind. Its text is fixed, since checkpoints name a policy by it.
        head = {"kind": self.kind} if self.file_version > 1 else {}
        return stored_text("policy", self.file_version, head | self.to_data())

    def save(self, path: PathLike) -> None:
        """Write the policy as versioned JSON, which `adp.load_policy` opens with no other file.

        Args:
            path: The file. It is replaced in one step, so a reader never sees a part of it.
        """
        write_file(path, self.text())
