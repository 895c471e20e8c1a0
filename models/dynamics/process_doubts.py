"""What is valid in a process, but is probably not what its author meant."""

from __future__ import annotations

import difflib
import itertools
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator

import numpy as np

from adp.models.dynamics.process import Process

#: "sever" is this like "server", and "picking" less like "packing".
_LIKENESS = 0.88
#: Typing slips are looked for pair by pair, so only among so many resources.
_MOST_COMPARED = 200
_MOST_DOUBTS = 10


def doubts(process: Process) -> tuple[str, ...]:
    """Warnings, each with its place."""
    found = itertools.chain(_twin_resources(process), _dead_events(process))
    return tuple(itertools.islice(found, _MOST_DOUBTS))


def _twin_resources(process: Process) -> Iterator[str]:
    """Naming a resource makes one, so a second spelling silently doubles the capacity."""
    uses = Counter(event.resource for event in process.events)
    words = {name: _words(name) for name in process.resources}
    firsts: dict[str, str] = {}
    for at, name in enumerate(process.resources):
        twin = firsts.setdefault("".join(words[name]), name)
        for other in process.resources[:at] if twin == name and at < _MOST_COMPARED else ():
            if min(uses[name], uses[other]) == 1 and _is_slip(words[name], words[other]):
                twin = other
        if twin != name:
            event = process.clocks[at][0].name
            yield (
                f'{process.locate(("events", event, "resource"))}, event "{event}": "{name}" and '
                f'"{twin}" count as two resources, which work side by side. If they are one, '
                "spell them alike."
            )


def _words(name: str) -> list[str]:
    """Without case, accents, spacing, punctuation between words, or leading zeros."""
    letters = unicodedata.normalize("NFKD", name).casefold()
    plain = "".join(c for c in letters if unicodedata.category(c) not in ("Mn", "Cf"))
    words = re.findall(r"[^\W\d_]+|\d+(?:\W\d+)*|[^\w\s.,:#-]", plain)
    return [word.lstrip("0") or "0" for word in words]


def _is_slip(first: list[str], second: list[str]) -> bool:
    """Whether two names differ only by a slip in one word."""
    pairs = [
        pair for pair in itertools.zip_longest(first, second, fillvalue="") if len(set(pair)) > 1
    ]
    if len(pairs) != 1 or not all(word.isalpha() and len(word) > 3 for word in pairs[0]):
        return False
    own, other = pairs[0]
    is_swap = sorted(own) == sorted(other) and sum(map(str.__ne__, own, other)) == 2
    return is_swap or difflib.SequenceMatcher(None, own, other).ratio() >= _LIKENESS


def _dead_events(process: Process) -> Iterator[str]:
    least, most = process.windows
    is_live = np.bincount(process.owners, (least <= most).all(axis=1), len(process.events))
    for at in np.flatnonzero(is_live == 0):
        name = process.events[at].name
        yield (
            f'{process.locate(("events", name))}, event "{name}": it can never happen, since it '
            "takes or adds more than a queue's cap."
        )
