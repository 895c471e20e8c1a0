"""What can go wrong with a solver."""

import difflib
from collections.abc import Iterable


class SolverError(RuntimeError):
    """The computation failed."""


class SolverSetupError(SolverError):
    """The solver asked for, or an option given to it, cannot be used here."""


def nearest(word: str, known: Iterable[str]) -> str:
    """Return ' Did you mean "x"?' for the nearest solver or option, or '' when none is near."""
    names = {name.casefold(): name for name in known}
    near = difflib.get_close_matches(word.casefold(), names, n=1)
    return f' Did you mean "{names[near[0]]}"?' if near else ""
