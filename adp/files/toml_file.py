"""Parsing TOML as people type and save it, and finding the line of each key."""

from __future__ import annotations

import re
import tomllib
from typing import Any

from adp.errors import InputError
from adp.files.tables.cells import clean, quoted
from adp.files.tables.decoding import decode
from adp.models.limits import MAX_TOML_BYTES

KeyPath = tuple[str | int, ...]

_TOKEN = re.compile(
    r'''"""(?:\\.|[^\\])*?"{3,5}|\'\'\'.*?\'{3,5}|"(?:\\.|[^"\\\n])*"|'[^'\n]*'|#[^\n]*'''
    r"|[\w+:-]+|[^ \t]",
    re.DOTALL,
)
# What word processors and web pages put in place of the characters that TOML's syntax needs.
_TYPOGRAPHY = str.maketrans("“”„‘’−–＝\xa0\u202f\u3000", '"""\'\'--=   ', "\u200b\ufeff")
_HINTS = (
    (r"=\s*-?\d+,\d", "Write numbers with a decimal point and no thousands separator."),
    (r"=\s*-?\.\d|=\s*-?\d+\.(?!\d)", "Put a digit on both sides of the decimal point."),
    (r'"[^"]*\\', "Write a path with / in place of \\."),
    (r"=\s*(#|$)", "Give a value after =, or remove the line."),
    (r"=\s*[^\s\d\"'\[{+-]", "Put text in double quotes, and give numbers without units."),
    (r"^\s*\[[^\"']*([^\x00-\x7f]|\w +\w)", 'Put the name in quotes, as in [servers."Old Town"].'),
    (r"^[^=\[]*,", "If this is a table of types or links, name it in a TOML market file."),
    (r"^\s*\w+ +\w+\s*=", "Join the words of a key with _."),
    (r"^\s*\w+\s*:", "Write key = value."),
)


def parse_toml(data: bytes, place: str) -> tuple[dict[str, Any], dict[KeyPath, int]]:
    """The document, and the line on which each of its keys and array items starts."""
    if len(data) > MAX_TOML_BYTES:
        raise InputError(
            f"{place}: the file is over the limit of {MAX_TOML_BYTES >> 20} MB for TOML. "
            "Move the types and links to CSV tables."
        )
    text = decode(data, place)
    try:
        try:
            document = tomllib.loads(text)
        except tomllib.TOMLDecodeError:
            text = _TOKEN.sub(_retyped, text)
            document = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(_syntax_problem(str(error), text, place)) from None
    except (RecursionError, ValueError):
        raise InputError(
            f"{place}: a value nests too deeply or has too many digits. Simplify it."
        ) from None
    return document, _key_lines(text)


def _retyped(token: re.Match[str]) -> str:
    return token[0] if token[0][0] in "\"'#" else token[0].translate(_TYPOGRAPHY)


def _syntax_problem(message: str, text: str, place: str) -> str:
    cause, _, where = message.rpartition(" (at ")
    lines = text.rstrip().split("\n")
    at = re.match(r"line (\d+)", where)
    number = min(int(at[1]), len(lines)) if at else len(lines)
    line = lines[number - 1]
    if re.search("twice|overwrite|Duplicate", cause):
        return f"{place}, line {number}: duplicate name or key in {quoted(line)}. Remove one."
    hints = (hint for pattern, hint in _HINTS if re.search(pattern, line[:200]))
    hint = next(hints, "Check the quotes, commas and brackets here and on the line before.")
    return f"{place}, line {number}: TOML syntax error in `{clean(line)[:60]}` ({cause}). {hint}"


def _key_lines(text: str) -> dict[KeyPath, int]:
    """Follow the brackets of a valid document, since tomllib keeps no positions."""
    lines: dict[KeyPath, int] = {}
    counts: dict[KeyPath, int] = {}
    scopes: list[KeyPath] = [()]
    words: list[str] = []
    value: KeyPath | None = None
    line = 1
    heading = 0

    def item(array: KeyPath) -> KeyPath:
        counts[array] = counts.get(array, -1) + 1
        return (*array, counts[array])

    def note(path: KeyPath) -> KeyPath:
        for length in range(1, len(path) + 1):
            lines.setdefault(path[:length], line)
        return path

    for token in _TOKEN.findall(text):
        if token == "[" and value is None and len(scopes) == 1:
            heading += 1
        elif token == "]" and len(scopes) == 1:
            if heading:
                scopes[0] = note(item(tuple(words)) if heading == 2 else tuple(words))
            heading = 0
        elif token == "=":
            value = note((*scopes[-1], *words))
        elif token in "[{":
            scopes.append(note(value or item(scopes[-1])))
            value = None
            words = []
        elif token in "]},\n":
            if token in "]}":
                scopes.pop()
            value = None
            words = []
        elif value is None and token[0] not in ".#":
            words.append(_key(token))
        line += token.count("\n")
    return lines


def _key(token: str) -> str:
    if token[0] == '"' and "\\" in token:
        return str(tomllib.loads(f"key = {token}")["key"])
    return token[1:-1] if token[0] in "\"'" else token
