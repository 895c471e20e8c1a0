"""Which events a dispatcher takes: late ones, repeated ones, and those after a wrong time.

The clock is the latest time seen. An event a little behind it is taken as if it came now. A jump
forward may be a pause or a mistake, and only later events can tell. So the jump is made, and the
time that it skipped stays open for a while: an event that falls there sets the clock back. No event
was taken in that time, so such an event is no repeat.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any, NamedTuple

from adp.errors import InputError
from adp.markets.policies.times import checked_time
from adp.markets.serving.clock import TIME_OF_DAY, Time, known_time_unit, market_time, read_moment
from adp.models.market.market import Market

Id = str | int


@dataclass(frozen=True)
class _Tuning:
    """Lengths of time are in hours. A market that names no unit of time is taken to count hours."""

    #: The default allowance: ample for networks and message queues, and short beside a wait.
    lateness: float = 1 / 60
    #: A step forward is a jump if it is longer than this, or than this many mean gaps between
    #: arrivals. A wrong time that is nearer costs about that many refused events.
    jump: float = 1 / 3
    jump_in_arrivals: float = 3.0
    #: The time that a jump skipped stays open for one event, and one more for each hour in it: the
    #: longer the jump, the more evidence it takes to believe it.
    events_an_hour: float = 1.0
    #: A jump this long is no evidence for an earlier one. The first event counts as such a jump.
    long_jump: float = 12.0
    #: A bare time of day that is further behind the clock than this belongs to the next day.
    same_day: float = 3.0
    #: A file of the first format gives up its time only for one that is earlier by this much.
    first_format: float = 30 * 24.0
    #: Limits on the open times and on how long each stays open, which bound the memory.
    most_gaps: int = 8
    most_events: int = 10_000
    #: Old events are forgotten in batches of at least this many.
    batch: int = 1000


_TUNING = _Tuning()


class Stamp(NamedTuple):
    """An event's time: as the caller wrote it, and on a scale that ignores changes of the clocks.

    `shift` is how far the clocks have changed since the first event. `offset` is the time's own
    offset from UTC. Both are used only under a schedule, which follows the local clock.
    """

    written: float | str
    steady: float
    shift: float = 0.0
    offset: float | None = None

    @property
    def time(self) -> float:
        """The market's time."""
        return self.steady + self.shift


class _Gap(NamedTuple):
    """Times from `low` to `high` set the clock back to `last`, until `closes` events confirm."""

    low: float
    high: float
    last: Stamp
    closes: int


_NEVER = Stamp(-math.inf, -math.inf)


class EventOrder:
    """The clock, and the events that could still be sent again. `last` has the latest time."""

    def __init__(self, market: Market, rate: float) -> None:
        """`rate` is about how many arrive in a unit of time."""
        self._market = market
        self._unit = known_time_unit(market)
        self._hour = timedelta(hours=1) / self._unit if self._unit else 1.0
        self.lateness = _TUNING.lateness * self._hour
        usual = _TUNING.jump_in_arrivals / rate if rate else math.inf
        self._jump = min(_TUNING.jump * self._hour, usual)
        self.last = _NEVER
        self._earliest = -math.inf
        self._first_offset: float | None = None
        self._gaps: list[_Gap] = []
        self._confirmed = 0
        self._recent: set[tuple[str, Id, float]] = set()
        self._most_recent = _TUNING.batch

    @property
    def time(self) -> float:
        """The clock, in the market's time."""
        return self.last.time

    def read(self, time: Time) -> Stamp:
        """The stamp of a number, or of a clock time."""
        shift = self.last.shift
        moment = read_moment(time) if isinstance(time, str) else time
        if not isinstance(moment, datetime):
            number = checked_time(time)
            return Stamp(time if type(time) is int else number, number - shift, shift)
        written = time if isinstance(time, str) else moment.isoformat()
        local = market_time(moment, self._market, self._unit)
        if TIME_OF_DAY.fullmatch(written) and self.last != _NEVER:
            day = 24 * self._hour
            local += day * math.ceil((self.time - _TUNING.same_day * self._hour - local) / day)
        if (ahead := moment.utcoffset()) is None or self._market.cycle is None:
            return Stamp(written, local - shift, shift)
        offset = ahead / timedelta(hours=1) * self._hour
        shift = 0.0 if self._first_offset is None else offset - self._first_offset
        return Stamp(written, local - shift, shift, offset)

    def check(self, stamp: Stamp) -> None:
        """Refuse a time that is too late."""
        if stamp.steady >= self._earliest or self._gap_at(stamp) is not None:
            return
        unit = f" {self._market.time_unit}" if self._unit else ""
        raise InputError(
            f"Time goes backwards, from {self.last.written} to {stamp.written}, and an event may "
            f"be at most {self.lateness:.3g}{unit} late. Send events in order, or allow more with "
            f'--lateness. If {self.last.written} was wrong, reset the clock with a "clock" event '
            "(in Python, set_clock)."
        )

    def check_new(self, event: str, id: Id, stamp: Stamp) -> None:
        """Refuse an event that has been taken before."""
        if (event, id, stamp.steady) in self._recent:
            raise InputError(
                f'The id {id!r} is repeated: its "{event}" at {stamp.written} was taken already.'
            )

    def time_after(self, stamp: Stamp) -> float:
        """What the clock will show after an event that passes `check`."""
        last = self.last
        if stamp.steady < self._earliest and (at := self._gap_at(stamp)) is not None:
            last = self._gaps[at].last
        return stamp.time if stamp.steady >= last.steady else last.time

    def take(self, event: str, id: Id, stamp: Stamp) -> None:
        """Count an event that passed both checks, and move the clock."""
        if stamp.steady < self._earliest and (at := self._gap_at(stamp)) is not None:
            self._earliest, _, self.last, _ = self._gaps[at]
            del self._gaps[at:]
        step = stamp.steady - self.last.steady
        if step < _TUNING.long_jump * self._hour:
            self._confirmed += 1
        if self._gaps:
            self._gaps = [gap for gap in self._gaps if gap.closes > self._confirmed]
        if step > self._jump and step > self.lateness:
            self._open_gap(stamp)
        if step >= 0:
            self.last = stamp
            self._earliest = max(self._earliest, stamp.steady - self.lateness)
        if self._first_offset is None:
            self._first_offset = stamp.offset
        self._recent.add((event, id, stamp.steady))
        if len(self._recent) > self._most_recent:
            self._recent = set(self._repeatable())
            self._most_recent = 2 * len(self._recent) + _TUNING.batch

    def reset(self, stamp: Stamp) -> None:
        """Set the clock, whatever it was."""
        self.last = stamp
        self._earliest = stamp.steady - self.lateness
        self._gaps = []

    def to_data(self) -> dict[str, Any]:
        """What a dispatcher's file holds of it. Minus infinity is written as null."""
        gaps = [
            [_finite(gap.low), gap.high, _finite_stamp(gap.last), gap.closes] for gap in self._gaps
        ]
        return {
            "lateness": self.lateness,
            "last": _finite_stamp(self.last),
            "earliest": _finite(self._earliest),
            "first_offset": self._first_offset,
            "gaps": gaps,
            "confirmed": self._confirmed,
            "recent": sorted(self._repeatable(), key=repr),
        }

    def restore(self, data: dict[str, Any]) -> None:
        """The inverse of `to_data`."""
        self.lateness = checked_lateness(data["lateness"])
        self.last = _stamp(data["last"])
        self._earliest = _time(data["earliest"])
        offset = data["first_offset"]
        self._first_offset = None if offset is None else checked_time(offset)
        self._gaps = [
            _Gap(_time(low), _time(high), _stamp(last), int(closes))
            for low, high, last, closes in data["gaps"]
        ]
        self._confirmed = int(data["confirmed"])
        self._recent = {(event, id, _time(time)) for event, id, time in data["recent"]}

    def restore_any_format(self, file: dict[str, Any]) -> None:
        """From the first line of a dispatcher's file."""
        if "order" in file:
            self.restore(file["order"])
        elif file["events"]:
            self._restore_first_format(checked_time(file["time"]), file["gone"])

    def _restore_first_format(self, time: float, gone: list[Id]) -> None:
        """From a file that knows only its last time, and who went at that time.

        No earlier event can be told from a repeat, so none is taken, unless it is so much earlier
        that the file's own time must be wrong.
        """
        self.last = Stamp(time, time)
        self._earliest = time
        self._gaps = [_Gap(-math.inf, time - _TUNING.first_format * self._hour, _NEVER, 1)]
        self._recent = {("arrive", id, time) for id in gone}

    def first_format(self) -> list[Id]:
        """What such a file lists as gone: the ids that may not arrive again at the clock's time."""
        return sorted({id for _, id, time in self._recent if time == self.last.steady}, key=repr)

    def fits_first_format(self, stamp: Stamp) -> bool:
        """Whether a reader of that format would take an event with this stamp."""
        return not isinstance(stamp.written, str) and stamp.steady >= self.last.steady

    def _gap_at(self, stamp: Stamp) -> int | None:
        inside = (at for at, gap in enumerate(self._gaps) if gap.low <= stamp.steady < gap.high)
        return next(inside, None)

    def _open_gap(self, stamp: Stamp) -> None:
        if self.last == _NEVER:
            margin = _TUNING.long_jump * self._hour
            events = 1
        else:
            hours = (stamp.steady - self.last.steady) / self._hour
            margin = max(self._jump, self.lateness)
            events = max(int(min(hours * _TUNING.events_an_hour, _TUNING.most_events)), 1)
        gap = _Gap(self._earliest, stamp.steady - margin, self.last, self._confirmed + events)
        if len(self._gaps) == _TUNING.most_gaps:
            # The oldest stay, since they lead back to the last time that was surely right.
            del self._gaps[_TUNING.most_gaps // 2]
        self._gaps.append(gap)

    def _repeatable(self) -> list[tuple[str, Id, float]]:
        """The events whose times would still pass `check`."""
        earliest = min([self._earliest, *(gap.low for gap in self._gaps)])
        return [event for event in self._recent if event[2] >= earliest]


def checked_lateness(lateness: Any) -> float:
    """An allowance for late events, as a float."""
    try:
        if (number := checked_time(lateness)) >= 0:
            return number
    except InputError:
        pass
    raise InputError(f"The lateness is {lateness!r}. Give 0 or more, in the market's unit of time.")


def _finite(time: float) -> float | None:
    return time if time > -math.inf else None


def _time(stored: Any) -> float:
    return -math.inf if stored is None else checked_time(stored)


def _finite_stamp(stamp: Stamp) -> Stamp | None:
    return None if stamp == _NEVER else stamp


def _stamp(stored: Any) -> Stamp:
    if stored is None:
        return _NEVER
    written, steady, shift, offset = stored
    return Stamp(written, checked_time(steady), checked_time(shift), offset)
