"""Process files. Every market passes through `is_process_source`, so this module stays light."""

from __future__ import annotations

import os
import re
import zipfile
import zlib
from pathlib import Path
from typing import TYPE_CHECKING

from adp.errors import InputError, suggestion
from adp.files.atomic import PathLike
from adp.files.tables.cells import clean
from adp.files.tables.decoding import read_bytes
from adp.files.toml_file import KeyPath, parse_toml
from adp.models.dynamics.process import SETTINGS, Process
from adp.models.limits import MAX_TOML_BYTES

if TYPE_CHECKING:
    from adp.files.process_tables import ProcessDraft

#: The bundled processes, with a line on each.
PROCESS_EXAMPLES = {
    "workshop": "A process: two products that share a lathe and a paint booth, with rework.",
    "help-desk": "A process: admit calls or turn them away, and route them to one of two teams.",
    "priced-stock": "A process: make to stock, and price the demand by what is on the shelf.",
    "airline": "A process: sell the seats of four flights through a hub, before they leave.",
    "hotel": "A process: sell a week's rooms to guests who stay one to four nights.",
    "repair-shop": "A process: machines that wear, break down and share one repairer.",
    "fleet": "A process: a fixed fleet in three zones, with priced trips and travel times.",
}

_KEYS = ("name", "version", "queues", "events", *SETTINGS)
_HEADING = re.compile(r"""^[ \t]*(\[+ *)?["']?(queues|events)["']? *[\].=]""", re.I | re.M)
_VERSIONS = (1, 2)
#: The sheets that tell a process's workbook from a market's, which may list its queues too.
_SHEET = re.compile(rb"""sheet [^>]*?name=["']\s*(queues|events|types|links)\s*["']""")
_MOST_INDEX_BYTES = 2**20
_ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, EOFError)


def process_path(source: PathLike) -> Path:
    """The file itself, or that of the bundled example of this name."""
    name = os.fspath(source)
    if name in PROCESS_EXAMPLES and not Path(name).is_file():
        return Path(__file__).parents[1] / "examples" / "processes" / f"{name}.toml"
    return Path(name)


def is_process_source(source: PathLike) -> bool:
    """Whether a file has queues or events, even one with faults. False if it cannot be read."""
    path = process_path(source)
    try:
        if not path.is_file():
            return False
        if zipfile.is_zipfile(path):
            with zipfile.ZipFile(path) as archive, archive.open("xl/workbook.xml") as index:
                sheets = set(_SHEET.findall(index.read(_MOST_INDEX_BYTES).lower()))
            return b"events" in sheets and sheets <= {b"queues", b"events"}
        if path.stat().st_size > MAX_TOML_BYTES:
            return False
        # The headings are ASCII, so this finds them in any encoding, and warns of none.
        text = read_bytes(path).replace(b"\0", b"").decode("ascii", "ignore").replace("\r", "\n")
        return bool(_HEADING.search(text))
    except (InputError, OSError, ValueError, KeyError, RuntimeError, *_ZIP_ERRORS):
        return False


def read_process(source: PathLike) -> Process:
    """The process in a TOML file and the tables that it names, or in a workbook."""
    from adp.files.process_tables import workbook_draft
    from adp.files.tables.workbook import Workbook, is_workbook

    path = process_path(source)
    data = read_bytes(path)
    draft = workbook_draft(Workbook(data, str(path))) if is_workbook(data) else _draft(data, path)

    def locate(keys: KeyPath) -> str:
        return draft.place(keys) or str(path)

    given = draft.keys
    if given.get("version", 1) not in _VERSIONS:
        raise InputError(
            f"{locate(('version',))}: the file has format version {given['version']!r}, and "
            f"this adp reads up to version {_VERSIONS[-1]}. If the file is newer, upgrade adp."
        )
    problems = draft.problems + [
        f'{locate((key,))}: unknown key "{key}".'
        + (suggestion(key, _KEYS) or f" A process file has {', '.join(_KEYS)}.")
        for key in given
        if key not in _KEYS
    ]
    name = clean(str(given.get("name", ""))) or clean(path.stem)
    try:
        settings = {key: given[key] for key in SETTINGS if key in given}
        queues, events = (given.get(key, {}) for key in ("queues", "events"))
        process = Process(queues, events, name, **settings, locate=locate)
    except InputError as error:
        # A cell that could not be read is not also reported as missing.
        faulty = tuple(f"{problem.split(': ')[0]}, " for problem in draft.problems)
        others = (one for one in error.problems if not one.startswith(faulty))
        raise InputError(*problems, *others) from None
    finally:
        given.clear()  # `locate` lives on with the process, and needs only the places.
    if problems:
        raise InputError(*problems)
    return process


def _draft(data: bytes, path: Path) -> ProcessDraft:
    """The keys of a TOML file, with each table that it names or lists read."""
    from adp.files.process_tables import COLUMNS, ProcessDraft
    from adp.files.tables.table import read_table

    document, lines = parse_toml(data, str(path))
    draft = ProcessDraft(document, {keys: f"{path}, line {line}" for keys, line in lines.items()})
    for part, columns in COLUMNS.items():
        given = document.get(part)
        if isinstance(given, str) and given.strip():
            if "\t" in given or "\n" in given:
                raise InputError(f"{draft.place((part,))}: write the path with / in place of \\.")
            own = path.parent / given.strip().replace("\\", "/")
            draft.add_table(part, read_table(own, columns, part))
        elif part != "periods" and isinstance(given, list) and set(map(type, given)) == {dict}:
            places = [draft.place((part, at)) or str(path) for at in range(len(given))]
            draft.add_rows(part, given, places)
    return draft
