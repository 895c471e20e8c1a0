"""The errors of `adp.errors`, under their first path."""

from adp.errors import InputError, check_choice, missing_extra, suggestion

__all__ = ["InputError", "check_choice", "missing_extra", "suggestion"]
