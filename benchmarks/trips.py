"""`adp build` on 20 million trips, beside a bare group-by of the same columns in DuckDB.

`python benchmarks/trips.py ROWS` takes another number of rows.
"""

from __future__ import annotations

import json
import sys
import tempfile
from pathlib import Path

import process
from comparison import Comparison, at_most, print_comparisons, time_in_turns

ROWS = 20_000_000
# A month on 260 zones, most trips between near ones, with 1% of the fares negative.
GENERATE = """
import duckdb, sys
duckdb.sql('''
    COPY (
        SELECT time, time + to_seconds(120 + 40 * abs(origin - destination) + hash(n, 4) % 300)
            AS end_time, origin, destination,
            (if(hash(n, 5) % 100 = 0, -1, 1) * (500 + hash(n, 6) % 4000) / 100)::DOUBLE AS fare
        FROM (
            SELECT n, TIMESTAMP '2025-11-01' + to_seconds(hash(n) % 2592000) AS time,
                (hash(n, 1) % 260)::INT AS origin,
                ((origin + (hash(n, 2) % 260) * (hash(n, 3) % 1000 / 999) ^ 3)::INT % 260)
                    AS destination
            FROM range({rows}) AS numbers(n)
        )
    ) TO '{file}'
''')
"""
GROUP_BY = """
import duckdb
duckdb.sql("SET enable_progress_bar = false")
found = duckdb.sql('''
    SELECT origin, destination, count(*) AS trips, avg(fare), min(time), max(end_time)
    FROM '{file}' GROUP BY ALL
''').fetchnumpy()
print(found["trips"].sum())
"""
CURVES = ("--demand-elasticity", -2, "--supply-elasticity", 1.2, "--holding-cost", 20)


def compare(file: Path, rows: int) -> list[Comparison]:
    process.python("-c", GENERATE.format(rows=rows, file=file))
    built, grouped = time_in_turns(
        lambda: process.adp("build", file, "--out", file.with_suffix(".toml"), *CURVES),
        lambda: process.python("-c", GROUP_BY.format(file=file)),
        repeats=2,
    )
    counts = built.answer.result
    assert counts["trips"] + counts["dropped"] == json.loads(grouped.answer.printed) == rows
    work = f"Build, {rows:,} rows of {file.suffix[1:]}"
    return [
        at_most(2, work, "a bare group-by", built.seconds, grouped.seconds, "s"),
        at_most(1, f"{work}, memory", "the budget", built.answer.gigabytes, 1.0, "GB"),
    ]


def measure(rows: int = ROWS) -> list[Comparison]:
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder) / name for name in ("trips.parquet", "trips.csv")]
        return [comparison for file in files for comparison in compare(file, rows)]


if __name__ == "__main__":
    print_comparisons(measure(*map(int, sys.argv[1:])))
