"""Lists of prices, names and figures, which a table holds in one cell, as "3.5; 4; 4.5"."""

from __future__ import annotations

import json
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress

from adp.files.tables.cells import Unreadable, keyword, quoted
from adp.files.tables.numbers import read_number

# In order of precedence, so that "3,5; 4" and "3.5, 4" are both two numbers.
_NUMBER_SEPARATORS = (r"[;|]", r",\s", r"\s", r",")


def join_cell(values: Sequence[object] | Mapping[str, object]) -> str:
    """The text of a cell that the `split_` functions read back."""
    if isinstance(values, Mapping):
        return "; ".join(f"{name} = {value}" for name, value in values.items())
    texts = list(map(str, values))
    if any(re.search(r'[;|,\["]', text) for text in texts):
        return json.dumps(texts, ensure_ascii=False)
    return "; ".join(texts)


def split_numbers(value: object) -> list[object] | None:
    """The entries of a list of numbers, still unread; None for a cell that is left empty."""
    if not isinstance(value, str):
        return _entries(value)
    text = value.strip().removeprefix("[").removesuffix("]")
    whole = read_number(text)
    if whole is None:
        return None
    if not isinstance(whole, Unreadable) and text.count(",") == 1 and ", " not in text:
        raise ValueError(
            f"is {quoted(value)}, which may be one number or two. Put a semicolon after each."
        )
    if isinstance(whole, float) and not re.search(r"\d[\s,]+\d", text):
        return [whole]
    separator = next((mark for mark in _NUMBER_SEPARATORS if re.search(mark, text)), ";")
    return list(re.split(separator, text))


def split_names(value: object) -> list[object]:
    """The entries of a list of names. Commas part them only where no semicolon does."""
    if not isinstance(value, str):
        return _entries(value)
    if value.startswith("["):
        with suppress(ValueError, RecursionError):
            return _entries(json.loads(value))
    return list(re.split("[;|]" if re.search("[;|]", value) else ",", value))


def split_figures(value: object) -> dict[str, object]:
    """The entries of a table of figures, or of a text such as "matches = 60; pay = 500"."""
    if isinstance(value, str):
        entries = re.split(r";|,\s*(?=[^\d\s])", value.strip("{} "))
        pairs = (re.split("[=:]", entry, maxsplit=1) for entry in entries if entry.strip())
        return {keyword(name): "".join(rest) for name, *rest in pairs}
    if hasattr(value, "_asdict"):
        value = value._asdict()
    return {keyword(str(k)): v for k, v in value.items()} if isinstance(value, Mapping) else {}


def _entries(value: object) -> list[object]:
    return list(value) if isinstance(value, list | tuple) else [value]
