"""Trips that a log holds twice, as overlapping exports do.

Real trips can look alike too, where times are rounded and fares are few. So rows are compared in
groups, each of one file's trips from one zone in one second. An export that overlaps another
repeats whole groups, while chance repeats a row here and there.
"""

from __future__ import annotations

from collections.abc import Mapping

from adp.markets.logs.database import Database

# A larger log is judged on a share of its seconds that holds about this many rows.
_SAMPLE_ROWS = 200_000
# The share of twins within a file that is worth a warning, where start times are to the second and
# where they are rounded. Chance makes hardly any twins in the first case.
_MANY_TWINS = 0.01
_MANY_ROUNDED_TWINS = 0.25
_SECOND = "instant // 1000000"


def mark_repeats(database: Database, rows: str, files: Mapping[str, int]) -> tuple[str, list[str]]:
    """The rows with a flag `repeated` on those that an earlier file has, and warnings."""
    stride = max(sum(files.values()) // _SAMPLE_ROWS, 1)
    sample = _groups(f"(FROM {rows} WHERE hash({_SECOND}) % {stride} = 0)")
    ((total, twins, shared, copies, is_rounded),) = database.rows(
        "SELECT sum(trips), sum(twins), count_if(is_shared), count_if(original < file), "
        f"bool_and(second % 60 = 0) FROM {sample}"
    )
    notes = []
    if total and twins > total * (_MANY_ROUNDED_TWINS if is_rounded else _MANY_TWINS):
        notes.append(
            f"{twins / total:.0%} of the rows repeat another of their file in times, zones and "
            "fare. They were kept. If they are duplicates, rates are too high: remove them."
        )
    # Twins by chance would be found within files, too, and not only between them.
    if not total or not (copies > twins * len(files) or (shared > 1 and 2 * copies > shared)):
        return f"(SELECT *, false AS repeated FROM {rows})", notes
    repeats = database.stage(f"FROM {_groups(rows)} WHERE original < file")
    ((later, earlier),) = database.rows(
        f"SELECT file, original FROM {repeats} GROUP BY ALL ORDER BY sum(trips) DESC, 1, 2 LIMIT 1"
    )
    places = list(files)
    notes.append(
        f"The files overlap: {places[later]} repeats trips of {places[earlier]}. Each repeated "
        "trip was counted once."
    )
    marked = (
        f"SELECT log.*, copy.file IS NOT NULL AS repeated FROM {rows} AS log "
        f"LEFT JOIN {repeats} AS copy ON copy.file = log.file AND copy.second = {_SECOND} "
        f"AND copy.zone = {_zone('origin')}"
    )
    return database.stage(marked), notes


def _groups(rows: str) -> str:
    """Each group, with the first file that has the very same group as its `original`."""
    trip = f"hash({_zone('destination')}, round(fare, 2))"
    return (
        "(SELECT *, min(file) OVER (PARTITION BY second, zone) < file AS is_shared, "
        "min(file) OVER (PARTITION BY second, zone, content) AS original "
        f"FROM (SELECT file, {_SECOND} AS second, {_zone('origin')} AS zone, count(*) AS trips, "
        f"trips - count(DISTINCT hash({trip}, instant, end_instant)) AS twins, "
        f"sum({trip} >> 24)::BIGINT AS content FROM {rows} WHERE instant IS NOT NULL GROUP BY ALL))"
    )


def _zone(column: str) -> str:
    """A zone's cell in a form that is the same in a CSV file and in a column of numbers."""
    return rf"regexp_replace(lower(trim(coalesce({column}::VARCHAR, ''))), '\.0+$', '')"
