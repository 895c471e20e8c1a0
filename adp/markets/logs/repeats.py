"""Trips that a log holds twice, as overlapping exports do.

Real trips can look alike too, where times are rounded and fares are few. So rows are compared in
groups, each of one file's trips from one zone in one second. An export that overlaps another
repeats whole groups, while chance repeats a row here and there.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping

from adp.markets.logs.database import Database
from adp.models.arrays import Ints

# A larger log is judged on a share of its seconds that holds about this many rows.
_SAMPLE_ROWS = 20_000
# The share of twins that is worth a warning, where start times are to the second and
# where they are rounded. Chance makes hardly any twins in the first case.
_MANY_TWINS = 0.01
_MANY_ROUNDED_TWINS = 0.25
_SECOND = "instant // 1000000"


def fingerprint(files: Mapping[str, int]) -> str:
    """SQL that is equal for rows with the same times and fare; 0 for those outside the sample."""
    return f"if({_is_sampled('instant', files)}, hash(instant, end_instant, fare), 0)"


def twin_warnings(counts: Ints, is_rounded: bool) -> Iterator[str]:
    """Whether too many trips look alike, given the count of each route and fingerprint."""
    share = 1 - len(counts) / counts.sum() if len(counts) else 0
    if share > (_MANY_ROUNDED_TWINS if is_rounded else _MANY_TWINS):
        yield (
            f"{share:.0%} of the rows repeat another in times, zones and fare. They were kept. If "
            "they are duplicates, rates are too high: remove them."
        )


def mark_repeats(database: Database, rows: str, files: Mapping[str, int]) -> tuple[str, list[str]]:
    """The rows with a flag `repeated` on those that an earlier file has, and any warning."""
    if len(files) == 1 or not _files_overlap(database, rows, files):
        return f"(SELECT *, false AS repeated FROM {rows})", []
    repeats = database.stage(f"FROM {_groups(rows)} WHERE original < file")
    ((later, earlier),) = database.rows(
        f"SELECT file, original FROM {repeats} GROUP BY ALL ORDER BY sum(trips) DESC, 1, 2 LIMIT 1"
    )
    places = list(files)
    note = (
        f"The files overlap: {places[later]} repeats trips of {places[earlier]}. Each repeated "
        "trip was counted once."
    )
    marked = (
        f"SELECT log.*, copy.file IS NOT NULL AS repeated FROM {rows} AS log "
        f"LEFT JOIN {repeats} AS copy ON copy.file = log.file AND copy.second = {_SECOND} "
        f"AND copy.zone = {_zone('origin')}"
    )
    return database.stage(marked), [note]


def _is_sampled(moment: str, files: Mapping[str, int]) -> str:
    stride = max(sum(files.values()) // _SAMPLE_ROWS, 1)
    return f"hash({moment}) <= {(2**64 - 1) // stride}::UBIGINT"


def _files_overlap(database: Database, rows: str, files: Mapping[str, int]) -> bool:
    ((twins, shared, copies),) = database.rows(
        "SELECT sum(twins), count_if(is_shared), count_if(original < file) "
        f"FROM {_groups(f'(FROM {rows} WHERE {_is_sampled(_SECOND, files)})')}"
    )
    # Twins by chance would be found within files, too, and not only between them.
    return bool(copies and (copies > twins * len(files) or (shared > 1 and 2 * copies > shared)))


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
