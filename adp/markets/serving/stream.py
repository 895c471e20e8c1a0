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
from adp.markets.serving.clock import market_time, read_moment
from adp.markets.serving.dispatcher import Dispatcher, Matches
from adp.markets.serving.loading import TimedPolicy
from adp.markets.serving.queue_file import once_each
from adp.models.arrays import Floats
from adp.models.market.market import SIDE_NAMES, SIDE_WORDS

_NEEDS = {"arrive": ("type", "id", "time"), "leave": ("id", "time"), "prices": ()}


def serve_lines(
    policy: TimedPolicy,
    lines: Iterable[bytes | str],
    output: TextIO,
    adapt: bool = False,
    state: Path | None = None,
) -> None:
    """Answer the lines until they end. With `state`, carry on from that file, and keep it."""
    if state and state.exists():
        desk = Dispatcher.load(state, policy=policy, adapt=adapt)
    else:
        desk = Dispatcher(policy, adapt)
    # This loads the compiled code, for which the first event would otherwise wait.
    desk.prices()
    desk.at().match({})
    if state:
        desk.save(state, follow=True)
    with closing(desk):
        for answer in answers(desk, lines):
            print(json.dumps(answer), file=output, flush=True)
        if state:
            desk.save(state)


def answers(desk: Dispatcher, lines: Iterable[bytes | str]) -> Iterator[dict[str, Any]]:
    """An answer to each line that is not blank. A bad line gets an error, and changes nothing."""
    stream = _Stream(desk)
    for number, line in enumerate(lines, 1):
        if not line.strip():
            continue
        try:
            yield {"line": number, **stream.answer(_event(line))}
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


class _Stream:
    def __init__(self, desk: Dispatcher) -> None:
        self.desk = desk
        self._instant: datetime | None = None

    def answer(self, event: dict[str, Any]) -> dict[str, Any]:
        desk, given = self.desk, event.get("time")
        moment = read_moment(given) if isinstance(given, str) else given
        time = self._time(moment)
        if event["event"] == "prices":
            if time is not None:
                desk.check_time(time)
            state = {"last_matches": _named(desk.last_matches)}
            queues = desk.at(time).by_name(cast("Floats", desk.queues))
            return self._quote(time, [], True) | state | {"queues": queues}
        if event["event"] == "arrive":
            matches = desk.arrive(_type(event), time, event["id"])
        else:
            matches = desk.leave(event["id"], time)
        if isinstance(moment, datetime) and moment.tzinfo:
            self._instant = moment
        return self._quote(time, matches, event.get("prices") is not False)

    def _time(self, moment: Any) -> Any:
        if not isinstance(moment, datetime):
            return moment
        time = market_time(moment, self.desk.policy.market)
        # When the clocks go back, a schedule's time stands still until they have caught up.
        is_later = moment.tzinfo and self._instant and moment >= self._instant
        return max(time, self.desk.time) if is_later else time

    def _quote(self, time: float | None, matches: Matches, with_prices: bool) -> dict[str, Any]:
        answer: dict[str, Any] = {"events": self.desk.events, "matches": _named(matches)}
        if with_prices:
            policy, rates = self.desk.at(time), self.desk.rates(time)
            answer["prices"] = policy.by_name(policy.market.curves.price(rates))
            if policy.market.has_price_limits:
                answer["admissions"] = policy.by_name(policy.market.curves.admission(rates))
        return answer


def _type(event: dict[str, Any]) -> Any:
    name, side = event["type"], event.get("side")
    if side is None:
        return name
    if keyword(str(side)) not in SIDE_WORDS:
        raise InputError(f"side is {quoted(side)}. Give server or customer.")
    return SIDE_NAMES[SIDE_WORDS[keyword(side)]], str(name)


def _named(matches: Matches) -> list[dict[str, Any]]:
    return [{"server": server, "customer": customer} for server, customer in matches]
