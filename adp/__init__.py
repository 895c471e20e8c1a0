"""Dynamic pricing and matching for two-sided markets, with certified bounds.

The names in `__init__.pyi` are the public interface, with those of `adp.models` and `adp.toolkit`.
Each is imported when it is first used.
"""

import importlib

import lazy_loader

__version__ = "0.1.0"

_public, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> object:
    if name in ("models", "solvers", "toolkit"):
        return importlib.import_module(f"{__name__}.{name}")
    return _public(name)
