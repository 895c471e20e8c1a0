"""A dispatcher on lines of JSON: an event in, and its matches and the new prices out."""

from __future__ import annotations

import json
from collections.abc import Iterable, Iterator
from contextlib import closing
from datetime import datetime
from pathlib import Path
from typing import Any, TextIO, cast

from adp.errors import InputError, check_choice, suggestion
from adp.files.tables.cells import keyword, quoted
from adp.markets.serving.clock import read_moment
from adp.markets.serving.dispatcher import Dispatcher, Matches
from adp.markets.serving.loading import TimedPolicy
from adp.markets.serving.queue_file import once_each
from adp.models.arrays import Floats
from adp.models.market.market import SIDE_NAMES, SIDE_WORDS

#: The keys that each event needs, and the others that it may have.
_NEEDS = {
    "arrive": ("type", "id", "time"),
    "leave": ("id", "time"),
    "prices": (),
    "clock": ("time",),
}
_OPTIONS = {
    "arrive": ("side", "prices"),
    "leave": ("type", "side", "prices"),
    "prices": ("time", "prices"),
    "clock": ("prices",),
}
_MOST_KEYS_NAMED = 5


def serve_lines(
    policy: TimedPolicy,
    lines: Iterable[bytes | str],
    output: TextIO,
    adapt: bool = False,
    state: Path | None = None,
    lateness: float | None = None,
) -> None:
    """Answer the lines until they end. With `state`, carry on from that file, and keep it."""
    if state and state.exists():
        desk = Dispatcher.load(state, policy=policy, adapt=adapt, lateness=lateness)
    else:
        desk = Dispatcher(policy, adapt, lateness)
    if state:
        desk.save(state, follow=True)
    with closing(desk):
        # This loads the compiled code, for which the first event would otherwise wait.
        desk.prices()
        desk.at().match({})
        for answer in answers(desk, lines):
            print(json.dumps(answer), file=output, flush=True)
        if state:
            desk.save(state)


def answers(desk: Dispatcher, lines: Iterable[bytes | str]) -> Iterator[dict[str, Any]]:
    """An answer to each line that is not blank. A bad line gets an error, and changes nothing."""
    for number, line in enumerate(lines, 1):
        if not line.strip():
            continue
        try:
            yield {"line": number, **_answer(desk, _event(line))}
        except InputError as error:
            yield {"line": number, "error": str(error)}


def _event(line: bytes | str) -> dict[str, Any]:
    try:
        text = line.decode() if isinstance(line, bytes) else line
        event = json.loads(text.lstrip("\ufeff"), object_pairs_hook=once_each)
    except InputError:
        raise
    except json.JSONDecodeError as error:
        raise InputError(
            f"Column {error.pos + 1}: this is not valid JSON ({error.msg}). Send one object a line."
        ) from None
    except (ValueError, RecursionError):
        raise InputError(
            "The line is not UTF-8, or a value nests too deeply or has too many digits."
        ) from None
    if not isinstance(event, dict):
        raise InputError('Send an object, such as {"event": "leave", "id": "a7", "time": 1.5}.')
    if "event" not in event and ("type" in event or event.keys() <= {"time"}):
        event["event"] = "arrive" if "type" in event else "prices"
    if "event" not in event:
        raise InputError(f'"event" is missing. Give one of {", ".join(_NEEDS)}.')
    check_choice("event", event["event"], list(_NEEDS))
    for key in _NEEDS[event["event"]]:
        if event.get(key) is None:
            near = suggestion(key, event.keys() - {"event", *_NEEDS[event["event"]]})
            cause = f" Is it{near.removeprefix(' Did you mean')}" if near else ""
            raise InputError(f'"{key}" is missing, which "{event["event"]}" needs.{cause}')
    return event


def _answer(desk: Dispatcher, event: dict[str, Any]) -> dict[str, Any]:
    time = _time(event.get("time"))
    warnings = _unused_keys(event)
    if event["event"] == "prices":
        now = None if time is None else desk.check_time(time)
        answer = {"events": desk.events, "matches": [], **_quote(desk, now)}
        answer["last_matches"] = _named(desk.last_matches)
        answer["queues"] = desk.at(now).by_name(cast("Floats", desk.queues))
    else:
        before = desk.order.last
        matches = _take(desk, event, time)
        answer = {"events": desk.events, "matches": _named(matches)}
        if event.get("prices") is not False:
            answer |= _quote(desk, None)
        if desk.order.last.steady < before.steady and event["event"] != "clock":
            warnings.append(
                f"The clock was set back, since {before.written} seems to have been a wrong time."
            )
    return answer | {"warning": " ".join(warnings)} if warnings else answer


def _take(desk: Dispatcher, event: dict[str, Any], time: Any) -> Matches:
    if event["event"] == "arrive":
        return desk.arrive(_type(event), time, event["id"])
    if event["event"] == "leave":
        return desk.leave(event["id"], time)
    desk.set_clock(time)
    return []


def _time(given: Any) -> Any:
    """A number in quotes is that number. A clock time stays as it was written, for messages."""
    if isinstance(given, str) and not isinstance(moment := read_moment(given), datetime):
        return moment
    return given


def _unused_keys(event: dict[str, Any]) -> list[str]:
    known = ("event", *_NEEDS[event["event"]], *_OPTIONS[event["event"]])
    unused = [key for key in event if key not in known]
    return [
        f"The key {quoted(key)} is not used, and was ignored.{suggestion(key, known)}"
        for key in unused[:_MOST_KEYS_NAMED]
    ]


def _quote(desk: Dispatcher, time: float | None) -> dict[str, Any]:
    policy = desk.at(time)
    quote = {"prices": policy.by_name(desk.prices(time))}
    if policy.market.has_price_limits:
        quote["admissions"] = policy.by_name(desk.admissions(time))
    return quote


def _type(event: dict[str, Any]) -> Any:
    name = event["type"]
    side = event.get("side")
    if side is None:
        return name
    if keyword(str(side)) not in SIDE_WORDS:
        raise InputError(f"side is {quoted(side)}. Give server or customer.")
    return SIDE_NAMES[SIDE_WORDS[keyword(side)]], str(name)


def _named(matches: Matches) -> list[dict[str, Any]]:
    return [{"server": server, "customer": customer} for server, customer in matches]
