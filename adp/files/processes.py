"""Process files. Every market passes through `is_process_source`, so this module stays light."""

from __future__ import annotations

import os
import re
from pathlib import Path

from adp.errors import InputError, suggestion
from adp.files.atomic import PathLike
from adp.files.tables.cells import clean
from adp.files.tables.decoding import read_bytes
from adp.files.toml_file import KeyPath, parse_toml
from adp.models.dynamics.process import SETTINGS, Process
from adp.models.limits import MAX_TOML_BYTES

#: The bundled processes, with a line on each.
PROCESS_EXAMPLES = {
    "workshop": "A process: two products that share a lathe and a paint booth, with rework.",
    "help-desk": "A process: admit calls or turn them away, and route them to one of two teams.",
    "priced-stock": "A process: make to stock, and price the demand by what is on the shelf.",
}

_KEYS = ("name", "version", "queues", "events", *SETTINGS)
_HEADING = re.compile(r"""^[ \t]*(\[+ *)?["']?(queues|events)["']? *[\].=]""", re.I | re.M)
_VERSIONS = (1, 2)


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
        if not path.is_file() or path.stat().st_size > MAX_TOML_BYTES:
            return False
        data = read_bytes(path)
        # The headings are ASCII, so this finds them in any encoding, and warns of none.
        text = data.replace(b"\0", b"").decode("ascii", "ignore").replace("\r", "\n")
        return not data.startswith(b"PK\3\4") and bool(_HEADING.search(text))
    except (InputError, OSError, ValueError):
        return False


def read_process(source: PathLike) -> Process:
    """The process in a TOML file, with errors that give the line."""
    path = process_path(source)
    document, lines = parse_toml(read_bytes(path), str(path))

    def locate(keys: KeyPath) -> str:
        found = [lines[keys[:end]] for end in range(len(keys), 0, -1) if keys[:end] in lines]
        return f"{path}, line {found[0]}" if found else str(path)

    if document.get("version", 1) not in _VERSIONS:
        raise InputError(
            f"{locate(('version',))}: the file has format version {document['version']!r}, and "
            f"this adp reads up to version {_VERSIONS[-1]}. If the file is newer, upgrade adp."
        )
    problems = [
        f'{locate((key,))}: unknown key "{key}".'
        + (suggestion(key, _KEYS) or f" A process file has {', '.join(_KEYS)}.")
        for key in document
        if key not in _KEYS
    ]
    name = clean(str(document.get("name", ""))) or clean(path.stem)
    try:
        settings = {key: document[key] for key in SETTINGS if key in document}
        queues, events = (document.get(key, {}) for key in ("queues", "events"))
        process = Process(queues, events, name, **settings, locate=locate)
    except InputError as error:
        raise InputError(*problems, *error.problems) from None
    if problems:
        raise InputError(*problems)
    return process
