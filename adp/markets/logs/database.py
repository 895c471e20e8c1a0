"""A DuckDB database that can read one log and its own scratch folder, and nothing else."""

from __future__ import annotations

import itertools
import json
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from adp.errors import InputError, missing_extra

# Past this, DuckDB spills to the scratch folder. Each thread also holds buffers of its own.
_MEMORY = "600MB"
_MOST_THREADS = 8


@dataclass(frozen=True)
class Database:
    """`place` names the log in messages. `scratch` is removed when the database is closed."""

    connection: Any
    scratch: Path
    place: str
    _numbers: Iterator[int] = field(default_factory=itertools.count)

    def new_path(self) -> Path:
        """A name for a file in the scratch folder."""
        return self.scratch / str(next(self._numbers))

    def rows(self, query: str) -> list[tuple[Any, ...]]:
        """The result of a query."""
        return list(self.connection.execute(query).fetchall())

    def columns(self, query: str) -> dict[str, Any]:
        """The result as NumPy arrays, by name."""
        return dict(self.connection.execute(query).fetchnumpy())

    def types(self, query: str) -> dict[str, str]:
        """The type of each column of a query, by name."""
        return {name: kind for name, kind, *_ in self.rows(f"DESCRIBE {query}")}

    def stage(self, query: str) -> str:
        """Run a query once, into a file, and return what to select from to read it again."""
        file = literal(self.new_path())
        self.rows(f"COPY ({query}) TO {file} (FORMAT parquet)")
        return f"read_parquet({file}, hive_partitioning = false)"

    def lookup(self, shape: Mapping[str, str], rows: Sequence[Sequence[Any]]) -> str:
        """Make a small table, whose columns have these names and types, and return its name."""
        name = f"lookup_{next(self._numbers)}"
        data = json.dumps([dict(zip(shape, row, strict=True)) for row in rows])
        unpacked = f"unnest(from_json(?, {literal(json.dumps([shape]))}), recursive := true)"
        self.connection.execute(f"CREATE TABLE {name} AS SELECT {unpacked}", [data])
        return name


@contextmanager
def open_database(place: str, files: Sequence[Path]) -> Iterator[Database]:
    """A database that may read these files. It fetches no extension and opens no URL."""
    try:
        import duckdb
    except ImportError:
        raise missing_extra("logs", "Reading a trip log") from None
    with tempfile.TemporaryDirectory(prefix="adp-") as made:
        scratch = Path(made).resolve()
        config: dict[str, Any] = {
            "autoinstall_known_extensions": False,
            "autoload_known_extensions": False,
            "python_enable_replacements": False,
            "preserve_insertion_order": False,
            "memory_limit": _MEMORY,
            "temp_directory": str(scratch / "spill"),
        }
        with closing(duckdb.connect(config=config)) as connection:
            database = Database(connection, scratch, place)
            allowed = ", ".join(map(literal, files))
            threads = database.rows("SELECT current_setting('threads')")[0][0]
            connection.execute(
                f"SET allowed_directories = [{literal(scratch)}]; SET allowed_paths = [{allowed}]; "
                "SET enable_external_access = false; "
                f"SET threads = {min(threads, _MOST_THREADS)}; SET enable_progress_bar = false; "
                "SET TimeZone = 'UTC'"
            )
            try:
                yield database
            except duckdb.OutOfMemoryException:
                raise InputError(
                    f"{place}: its routes do not fit in memory, or {scratch.parent} is full. Check "
                    "that --origin and --destination hold zones, and that there is room on disk."
                ) from None
            except duckdb.Error as error:
                raise unreadable(place, error) from None
            except RuntimeError as error:
                # This is how DuckDB passes on Ctrl-C.
                if isinstance(error.__cause__, KeyboardInterrupt):
                    raise KeyboardInterrupt from None
                raise


def unreadable(place: str, error: Exception) -> InputError:
    """DuckDB's complaint about a file, as the user is told it."""
    cause = str(error).splitlines()[0].rstrip(".")
    return InputError(
        f"{place}: cannot read it ({cause}). It may be damaged or cut short: export it again."
    )


def literal(text: object) -> str:
    """Text as a constant in SQL."""
    return "'" + str(text).replace("'", "''") + "'"


def identifier(name: str) -> str:
    """A column's name in SQL."""
    return '"' + name.replace('"', '""') + '"'
