"""A market's types, links, periods and settings, from TOML and the tables that it names."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from adp.errors import InputError
from adp.files.markets.draft import Draft
from adp.files.markets.entries import TABLES, RawEntry, misspelt, names_of
from adp.files.markets.tables import add_table
from adp.files.tables.cells import keyword, quoted
from adp.files.tables.table import read_table
from adp.files.toml_file import KeyPath, parse_toml

_PARTS = ("servers", "customers", *TABLES)


def toml_draft(data: bytes, path: Path) -> Draft:
    """The records of a TOML market file."""
    document, lines = parse_toml(data, str(path))
    if not document:
        raise InputError(f"{path}: the file is empty. `adp examples` has markets to start from.")
    reader = _Reader(path, lines)
    parts = {key: part for key in document if (part := misspelt(key, _PARTS))}
    settings = {key: value for key, value in document.items() if key not in parts}
    draft = Draft(RawEntry(str(path), settings, {key: reader.place(key) for key in settings}))
    for key, part in parts.items():
        if keyword(key) != part:
            draft.problems.append(
                f'{reader.place(key)}: unknown key {quoted(key)}. Did you mean "{part}"?'
            )
        with draft.reading(part):
            if part in TABLES:
                reader.add_rows(draft, key, part, document[key])
            else:
                reader.add_side(draft, key, part, document[key])
    misplaced = any(
        keyword(key) == "links" for kind in draft.records["types"] for key in kind.values
    )
    if "links" not in parts.values() and not misplaced:
        draft.problems.append(
            f"{path}: links is missing. Above the first [table], write "
            'links = [{ server = "...", customer = "..." }] or links = "links.csv".'
        )
    return draft


@dataclass(frozen=True)
class _Reader:
    path: Path
    lines: dict[KeyPath, int]

    def place(self, *keys: str | int) -> str:
        return f"{self.path}, line {self.lines[keys]}" if keys in self.lines else str(self.path)

    def add_side(self, draft: Draft, key: str, part: str, types: object) -> None:
        if not (isinstance(types, dict) and all(isinstance(t, dict) for t in types.values())):
            raise InputError(
                f"{self.place(key)}: {part} must hold a table for each type. "
                f"Start each with a line such as [{part}.north]."
            )
        for name, values in types.items():
            label = f"{part}.{quoted(name)}"
            draft.problems.extend(
                f"{self.place(key, name, own)}, {label}: unknown key {quoted(own)}. The table's "
                "heading gives a type's name and side: remove the key."
                for own in values
                if keyword(own) in ("name", "side")
            )
            rest = {own: v for own, v in values.items() if keyword(own) not in ("name", "side")}
            draft.records["types"].append(
                self._record((key, name), label, rest | {"name": name, "side": part})
            )

    def add_rows(self, draft: Draft, key: str, part: str, rows: object) -> None:
        if isinstance(rows, str) and rows.strip():
            if not rows.isprintable() and ("\t" in rows or "\n" in rows):
                raise InputError(f"{self.place(key)}: write the path with / in place of \\.")
            path = self.path.parent / rows.strip().replace("\\", "/")
            add_table(draft, part, read_table(path, names_of(part), part))
        elif isinstance(rows, list) and all(isinstance(row, dict) for row in rows):
            draft.records[part].extend(
                self._record((key, index), f"{part[:-1]} {index + 1}", row)
                for index, row in enumerate(rows)
            )
        else:
            keys = ", ".join(f'{column} = "..."' for column in names_of(part)[:2])
            raise InputError(
                f"{self.place(key)}: {part} is neither a file's name nor a list of tables. "
                f'Write {part} = "{part}.csv" or {part} = [{{ {keys} }}].'
            )

    def _record(self, keys: KeyPath, label: str, values: dict[str, Any]) -> RawEntry:
        places = {
            key: f"{self.place(*keys, key)}, {label}"
            for key in values
            if (*keys, key) in self.lines
        }
        return RawEntry(f"{self.place(*keys)}, {label}", values, places)
