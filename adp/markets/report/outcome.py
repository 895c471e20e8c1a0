"""The other ways to run a market, as a reader should know them."""

from __future__ import annotations

from typing import NamedTuple


class Alternative(NamedTuple):
    """A baseline's name in a sentence, and the rest of a sentence that says what it does."""

    name: str
    meaning: str


ALTERNATIVES = {
    "today": Alternative(
        "today's prices",
        "keeps every price where it is now, or at the nearest that may be posted.",
    ),
    "fluid": Alternative(
        "tuned static prices",
        "posts for each type the one price that would be best if arrivals were not random, and "
        "turns the type away while its queue is long.",
    ),
    "two-price": Alternative(
        "tuned two-price",
        "gives each type two prices: its static price while its queue is short, and a second, "
        "which slows its arrivals, while the queue is long. It matches only along the links that "
        "steady arrivals would use, so static prices can beat it.",
    ),
    "blind": Alternative(
        "a policy blind to the schedule",
        "is fitted in the same way to the mean volumes, and never looks at the clock.",
    ),
    "max-weight": Alternative(
        "max-weight matching",
        "posts the same prices, and matches each arrival with the longest queue that suits it.",
    ),
}
