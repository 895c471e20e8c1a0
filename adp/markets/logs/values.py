"""From a log's cells to times and amounts, in SQL. Times are microseconds since 1970.

Most text is plain, and DuckDB casts it. Of the rest, Python reads each distinct date or amount
once, and DuckDB joins the answers back.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field

from adp.errors import InputError
from adp.files.tables.cells import Row, Unreadable, quoted
from adp.files.tables.dates import CLOCK, EPOCH, GAP, day_comes_first, fixed_offset, read_date
from adp.files.tables.numbers import Ambiguous, currencies, read_number
from adp.files.tables.table import DataTable
from adp.markets.logs.clocks import join_dates
from adp.markets.logs.database import Database, literal
from adp.markets.logs.layout import Layout
from adp.markets.logs.source import Source

HOUR = 3_600_000_000
DAY = 24 * HOUR

_TIMES = ("time", "end_time")
_AMOUNTS = ("fare", "pay")
_MOST_SPELLINGS = 500_000
_ISO = r"\d{4}-\d\d-\d\d[ T]\d\d:\d\d(:\d\d(\.\d+)?)?"
_COMPACT = "['%Y%m%dT%H%M%S', '%Y%m%d%H%M%S', '%Y%m%d %H%M%S']"


@dataclass
class Values:
    """`query` has `instant`, `clock`, `end_instant`, `fare`, `pay`, the zones and `slipped`.

    An instant is in UTC if its zone is known. A clock is the time that was shown where the trip
    started. What cannot be read is NULL.
    """

    query: str = ""
    time_zone: str | None = None
    #: The offsets from UTC that the start times carry, in hours. None stands for a bare time.
    offsets: set[float | None] = field(default_factory=set)
    currency: str | None = None
    #: A cell that could not be read, by its column.
    unread: dict[str, str] = field(default_factory=dict)
    #: Whether the day comes before the month, if the dates told.
    day_first: bool | None = None
    #: The title of each column that was used, by what it holds.
    titles: dict[str, str] = field(default_factory=dict)

    def example(self, role: str) -> str:
        """A cell of this column that could not be read, in brackets; empty if there is none."""
        cell = self.unread.get(role)
        return "" if cell is None else f" (such as {quoted(cell)})"


def read_values(
    database: Database, source: Source, layout: Layout, zone: str | None, day_first: bool | None
) -> Values:
    """Work out how each column is read. Text is parsed once, into the scratch folder.

    `zone` is that of the local clock, and `day_first` is what the log's other files told.
    """
    values = Values(time_zone=zone, day_first=day_first)
    return _ValueReader(database, source, layout, values).read()


class _ValueReader:
    def __init__(self, database: Database, source: Source, layout: Layout, values: Values) -> None:
        self.database = database
        self.layout = layout
        self.values = values
        self.place = source.file.place
        self.source, self.ends_lack_dates = join_dates(database, source)
        self.types = database.types(self.source.query)
        self.rows = f"({self.source.query})"
        self.joins: list[str] = []
        self.texts = [role for role in (*_TIMES, *_AMOUNTS) if self._is_text(role)]
        self.odd: set[str] = set()

    def read(self) -> Values:
        if self.texts:
            self._stage()
        instant, clock = self._time("time")
        end = self._time("end_time")[0] if "end_time" in self.types else "NULL::BIGINT"
        if self.ends_lack_dates:
            end = f"{end} + if({end} < {instant} - {DAY // 2}, {DAY}, 0)"
        pay = self._amount("pay") if "pay" in self.types else "NULL::DOUBLE"
        flat_fare = self.layout.flat_fare
        fare = self._amount("fare") if flat_fare is None else f"{flat_fare:.17e}"
        query = (
            f"SELECT {instant} AS instant, {clock} AS clock, {end} AS end_instant, origin, "
            f"destination, {fare} AS fare, {pay} AS pay, slipped "
            f"FROM {self.rows} AS log {' '.join(self.joins)}"
        )
        is_costly = self.joins or self.values.time_zone
        self.values.query = self.database.stage(query) if is_costly else f"({query})"
        self.values.titles = self.source.titles
        return self.values

    def _is_text(self, role: str) -> bool:
        return self.types.get(role, "").startswith(("VARCHAR", "ENUM"))

    def _stage(self) -> None:
        """Split each column of text into its plain values and its other, odd cells."""
        casts = ", ".join(f"{self._plain(role)} AS {role}_plain" for role in self.texts)
        kept = [role for role in self.types if role not in self.texts]
        odd = ", ".join(f"{role}_plain AS {role}, {self._odd(role)}" for role in self.texts)
        query = f"SELECT {', '.join(kept)}, {odd} FROM (SELECT *, {casts} FROM {self.rows})"
        self.rows = self.database.stage(query)
        counts = ", ".join(f"count({role}_odd)" for role in self.texts)
        found = self.database.rows(f"SELECT {counts} FROM {self.rows}")[0]
        self.odd = {role for role, count in zip(self.texts, found, strict=True) if count}

    def _plain(self, role: str) -> str:
        text = f"{role}::VARCHAR"
        if role in _AMOUNTS:
            # Where the comma may be the decimal mark, 1.250 may be over a thousand.
            is_safe = self.source.delimiter in (",", "")
            guard = "true" if is_safe else rf"NOT regexp_matches({text}, '\.\d\d\d\s*$')"
            return f"CASE WHEN {guard} THEN TRY_CAST({text} AS DOUBLE) END"
        return (
            f"CASE WHEN {text} LIKE '____-__-_____:__:__' OR regexp_full_match({text}, '{_ISO}') "
            f"THEN epoch_us(TRY_CAST({text} AS TIMESTAMP)) END"
        )

    def _odd(self, role: str) -> str:
        return (
            f"CASE WHEN {role}_plain IS NULL AND slipped IS NOT TRUE "
            f"THEN nullif(trim({role}::VARCHAR), '') END {role}_odd"
        )

    def _spellings(self, cell: str) -> list[tuple[str, int]]:
        """The distinct values of an expression, the commonest first, with their counts."""
        return self.database.rows(
            f"SELECT {cell} AS cell, count(*) FROM {self.rows} WHERE cell IS NOT NULL "
            f"GROUP BY 1 ORDER BY 2 DESC, 1 LIMIT {_MOST_SPELLINGS}"
        )

    def _amount(self, role: str) -> str:
        if role not in self.odd:
            return f"TRY_CAST({role} AS DOUBLE)"
        cells = [cell for cell, _ in self._spellings(f"{role}_odd")]
        title = self.source.titles[role]
        # A plain 12.5 proves the decimal mark.
        proof = self.database.rows(f"SELECT 1 FROM {self.rows} WHERE {role} % 1 > 0 LIMIT 1")
        rows = [Row(0, [cell]) for cell in cells + ["0.5"] * len(proof)]
        numbers = DataTable(self.place, (title,), rows, self.source.delimiter).numbers(0)
        known = []
        for cell, number in zip(cells, numbers, strict=False):
            if not isinstance(number, Unreadable):
                known.append((cell, number if number is None or abs(number) < 1e300 else None))
            elif isinstance(read_number(cell), Ambiguous):
                raise InputError(f"{self.place}: {title} {number.cause}")
            else:
                self.values.unread.setdefault(role, cell)
        self.values.currency = next(iter(currencies(cells)), "").upper() or self.values.currency
        table = self.database.lookup({"cell": "VARCHAR", "amount": "DOUBLE"}, known)
        self.joins.append(f"LEFT JOIN {table} AS {role}_of ON {role}_of.cell = {role}_odd")
        return f"coalesce({role}, {role}_of.amount)"

    def _time(self, role: str) -> tuple[str, str]:
        """A column's instant and its clock."""
        written, offset, offsets = self._as_written(role)
        if role == "time":
            self.values.offsets = offsets
        if self.values.time_zone:
            local = f"epoch_us(make_timestamp({written})::TIMESTAMPTZ)"
            shown = f"epoch_us(to_timestamp(({written} - {offset}) / 1e6)::TIMESTAMP)"
            return f"coalesce({written} - {offset}, {local})", f"coalesce({shown}, {written})"
        every = offsets | self.values.offsets
        if None in every and len(every) > 1:
            raise InputError(
                f"{self.place}: some times in {quoted(self.source.titles[role])} have a "
                "time zone and other times have none, which is ambiguous. Add --time-zone, to say "
                "where those are."
            )
        return written if offsets <= {None, 0} else f"{written} - {offset}", written

    def _as_written(self, role: str) -> tuple[str, str, set[float | None]]:
        """The time as written, its offset from UTC or NULL, and the offsets that occur."""
        kind = self.types[role]
        bare = "NULL::BIGINT"
        if role in self.odd:
            return self._odd_time(role)
        if role in self.texts:
            return role, bare, {None}
        if "ZONE" in kind:
            hours = fixed_offset(self.source.time_zone or "") or 0
            ahead = round(hours * HOUR)
            return f"(epoch_us({role}) + {ahead})", f"({ahead})", {hours}
        if kind.startswith(("TIMESTAMP", "DATE")):
            return f"epoch_us({role}::TIMESTAMP)", bare, {None}
        number = f"TRY_CAST({role} AS DOUBLE)"
        written, offset = _numeric_time(number)
        return written, offset, self._offsets(written, offset)

    def _odd_time(self, role: str) -> tuple[str, str, set[float | None]]:
        odd = f"{role}_odd"
        parts = f"{role}_parts"
        names = "['head', 'hour', 'minute', 'second', 'half', 'tail']"
        hour = f"TRY_CAST({parts}.hour AS BIGINT)"
        hour = f"if({parts}.half = '', {hour}, {hour} % 12 + 12 * (lower({parts}.half) = 'p')::INT)"
        seconds = (
            f"coalesce(3600 * {hour} + 60 * TRY_CAST({parts}.minute AS BIGINT), 0) "
            f"+ coalesce(TRY_CAST(replace({parts}.second, ',', '.') AS DOUBLE), 0)"
        )
        written, offset = _numeric_time(f"TRY_CAST(replace({odd}, ',', '.') AS DOUBLE)")
        compact = f"CASE WHEN {parts}.hour = '' THEN epoch_us(try_strptime({odd}, {_COMPACT})) END"
        day = f"if({parts}.hour = '', {odd}, {parts}.head || '{GAP}' || {parts}.tail)"
        self.rows = self.database.stage(
            f"SELECT * EXCLUDE ({parts}, {role}), "
            f"coalesce({role}, {compact}, {written}) AS {role}_set, "
            f"CASE WHEN {compact} IS NULL THEN {offset} END AS {role}_offset, "
            f"CASE WHEN {role}_set IS NULL THEN {day} END AS {role}_day, "
            f"CASE WHEN {seconds} <= 86400 THEN (1e6 * ({seconds}))::BIGINT END AS {role}_within "
            f"FROM (SELECT *, regexp_extract({odd}, '{CLOCK}', {names}) {parts} FROM {self.rows})",
        )
        known = list(self._days(role))
        shape = {"cell": "VARCHAR", "start": "BIGINT", "ahead": "BIGINT"}
        table = self.database.lookup(shape, known)
        self.joins.append(f"LEFT JOIN {table} AS {role}_of ON {role}_of.cell = {role}_day")
        offsets = {None if ahead is None else ahead / HOUR for _, _, ahead in known}
        return (
            f"coalesce({role}_set, {role}_of.start + {role}_within)",
            f"coalesce({role}_offset, {role}_of.ahead)",
            offsets | self._offsets(f"{role}_set", f"{role}_offset"),
        )

    def _days(self, role: str) -> Iterator[tuple[str, int, int | None]]:
        """Each spelling of a date that can be read, with its midnight and its offset."""
        spellings = self._spellings(f"{role}_day")
        day_first = self.layout.day_first
        if day_first is None:
            place = f"{self.place}, column {quoted(self.source.titles[role])}"
            day_first = day_comes_first(spellings, place, self.values.day_first)
            self.values.day_first = day_first
        for text, _ in spellings:
            if found := read_date(text, day_first is not False):
                day, ahead = found
                yield text, (day - EPOCH).days * DAY, None if ahead is None else round(ahead * HOUR)
            elif role not in self.values.unread:
                self.values.unread[role] = self.database.rows(
                    f"SELECT min({role}_odd) FROM {self.rows} WHERE {role}_day = {literal(text)}"
                )[0][0]

    def _offsets(self, written: str, offset: str) -> set[float | None]:
        query = f"SELECT DISTINCT {offset} FROM {self.rows} WHERE {written} IS NOT NULL"
        return {ahead for (ahead,) in self.database.rows(query)}


def _numeric_time(number: str) -> tuple[str, str]:
    """The time that a number stands for, told by its size, and its offset.

    It counts a spreadsheet's days since 1900, or else seconds or their fractions since 1970 in UTC.
    """
    units = ((1e8, 1e10, 1e6), (1e11, 1e13, 1e3), (1e14, 1e16, 1), (1e17, 9e18, 1e-3))
    counts = " ".join(
        f"WHEN {number} BETWEEN {low} AND {high} THEN ({number} * {unit})::BIGINT"
        for low, high, unit in units
    )
    days = f"(({number} - 25569) * 86400)::BIGINT * 1000000"
    written = f"CASE WHEN {number} BETWEEN 25569 AND 80000 THEN {days} {counts} END"
    return written, f"CASE WHEN {number} >= 1e8 THEN 0::BIGINT END"
