"""The words for a market's things, which are the same in every sentence and table."""

from __future__ import annotations

import numpy as np

from adp.models.figures import counted
from adp.models.market.fluid_solution import BindingLimit
from adp.models.market.market import CUSTOMER, Market

_LIMIT_NAMES = {"min_price": "{} floor", "max_price": "{} cap", "fixed_price": "fixed {}"}


def match_word(market: Market, plural: bool = False) -> str:
    """A match is a trip where the market was built from a log of them."""
    if market.observed:
        return "trips" if plural else "trip"
    return "matches" if plural else "match"


def type_name(market: Market, k: int) -> str:
    """A type's name; a region's says how many more zones it holds."""
    kind = market.types[k]
    return f"{kind.name} and {counted(len(kind.zones), 'more zone')}" if kind.zones else kind.name


def limit_name(market: Market, limit: BindingLimit) -> str:
    """Such as "pay floor"."""
    return _LIMIT_NAMES[limit.key].format("fare" if market.sides[limit.type] == CUSTOMER else "pay")


def has_floor_or_cap(market: Market) -> bool:
    """Whether some price has a limit other than a list."""
    return bool(np.isfinite([market.min_prices, market.max_prices]).any())
