"""The error for input that the user can mend."""

from __future__ import annotations

import difflib
from collections.abc import Iterable, Sequence

#: A file with thousands of faults has one cause, which the first ones show.
_MOST_SHOWN = 50


class InputError(ValueError):
    """Bad input. Each problem gives the place, the cause and the way out."""

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        lines = list(self.problems[:_MOST_SHOWN])
        if len(self.problems) > _MOST_SHOWN:
            lines.append(f"... and {len(self.problems) - _MOST_SHOWN:,} more problems.")
        return "\n".join(lines)


def suggestion(word: str, known: Iterable[str]) -> str:
    """Return ' Did you mean "x"?' for the nearest known word, or '' when none is near."""
    by_folded = {name.casefold(): name for name in known}
    near = difflib.get_close_matches(word.casefold()[:200], by_folded, n=1)
    return f' Did you mean "{by_folded[near[0]]}"?' if near else ""


def check_choice(what: str, given: object, known: Sequence[str]) -> None:
    """Raise unless `given` is one of the known words."""
    if given not in known:
        raise InputError(
            f'There is no {what} "{given}".{suggestion(str(given), known)} '
            f"Choose from {', '.join(known)}."
        )


def missing_extra(extra: str, purpose: str) -> InputError:
    """The error for an optional dependency that is not installed."""
    return InputError(
        f'{purpose} needs the "{extra}" extra. Install it from a clone of the project with: '
        f'pip install ".[{extra}]"'
    )
