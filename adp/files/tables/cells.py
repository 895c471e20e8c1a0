"""What a table is made of, and how the words in it are tidied and compared."""

from __future__ import annotations

import re
import unicodedata
import warnings
from dataclasses import dataclass
from functools import lru_cache

from adp.errors import InputError
from adp.models.limits import MAX_CELLS, MAX_ROWS

# Terminal colours, control characters other than white space, and marks of no width.
_INVISIBLE = re.compile(
    r"\x1b\[[0-9;]*m|[\x00-\x08\x0e-\x1b\x7f-\x84\x86-\x9f\xad\u200b\u200e\u200f\u2060\ufeff]"
)


class FileWarning(UserWarning):
    """The reader made a choice that the user should know of."""


@dataclass(frozen=True)
class Unreadable:
    """A cell with no usable value. `cause` continues a sentence that starts with its column."""

    cause: str


Cell = str | float | Unreadable

SEVERAL_VALUES = Unreadable("holds an array or a list. Give one value in each cell.")


@dataclass(frozen=True, slots=True)
class Row:
    """A row that is not empty, under the number that a spreadsheet shows for it."""

    number: int
    cells: list[Cell]

    def cell(self, column: int) -> Cell:
        """The cell in a column; empty text past the row's end."""
        return self.cells[column] if column < len(self.cells) else ""


def clean(text: str) -> str:
    """The text as it looks: accents composed, nothing invisible, single spaces between words."""
    if not (text.isascii() and text.isprintable()):
        text = unicodedata.normalize("NFC", _INVISIBLE.sub("", text))
    return " ".join(text.split())


@lru_cache(maxsize=4096)
def keyword(text: str) -> str:
    """The form in which "Max rate", "max_rate" and "MaxRate." are one word."""
    folded = unicodedata.normalize("NFKC", text).casefold()
    return re.sub(r"[\s_.:\-]", "", clean(folded))


def as_text(cell: str | float) -> str:
    """A cell as a name: the number 12 is "12", not "12.0"."""
    return cell if isinstance(cell, str) else repr(cell).removesuffix(".0")


def quoted(text: object) -> str:
    """A user's text, short enough for a message."""
    shown = clean(str(text)[:200])
    return f'"{shown}"' if len(shown) <= 60 else f'"{shown[:57]}..."'


def caution(message: str) -> None:
    """Warn of a choice made in reading a file."""
    warnings.warn(message, FileWarning, stacklevel=2)


def check_size(place: str, rows: int, cells: int) -> None:
    """Refuse a table that is past the limits."""
    for count, what, limit in ((rows, "rows", MAX_ROWS), (cells, "cells", MAX_CELLS)):
        if count > limit:
            raise InputError(
                f"{place}: the table has more than {limit:,} {what}, which is the limit. "
                "Split it, or remove what is not needed."
            )
