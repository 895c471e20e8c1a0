"""From a path to bytes, and from bytes to text, whatever program saved them."""

from __future__ import annotations

import codecs
import re
from pathlib import Path

from adp.errors import InputError, suggestion
from adp.files.tables.cells import caution, quoted
from adp.models.limits import MAX_FILE_BYTES

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_FOREIGN = {
    b"\xd0\xcf\x11\xe0": "an old Excel workbook (.xls), or one locked with a password",
    b"%PDF-": "a PDF document",
    b"\x1f\x8b": "a gzip archive",
    b"PAR1": "a Parquet file",
    b"{\\rtf": "a rich text document",
}
_WESTERN = ("cp1252", "cp1250", "mac_roman", "cp850")
_OTHER_SCRIPTS = ("cp1251", "cp932", "cp949", "gb18030", "cp950", "cp1253", "cp1255", "cp1256")
_FOREIGN_WORD = re.compile(rb"[A-Za-z]{0,20}[\x80-\xff][\x40-\xff]{0,60}")
_STRAY_BYTES = re.compile("[\udc80-\udcff]+")
_FENCE = re.compile(r"\A(\s*)```[\w-]*[ \t]*(?=\n)(.*\n)```\s*\Z", re.DOTALL)


def read_bytes(path: Path, place: str | None = None) -> bytes:
    """A file's content, if it is there, is not empty and is within the limit.

    `place` names it in messages, where `path` is only a copy of the user's file.
    """
    place = place or str(path)
    try:
        with path.open("rb") as stream:
            # A pipe has no size to ask for.
            too_large = path.stat().st_size > MAX_FILE_BYTES
            data = b"" if too_large else stream.read(MAX_FILE_BYTES + 1)
    except FileNotFoundError:
        near = suggestion(path.name, (other.name for other in path.parent.glob("*")))
        raise InputError(f"{place}: no such file.{near or ' Check the path.'}") from None
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        raise InputError(f"{place}: cannot read it ({cause}). Name a readable file.") from None
    if too_large or len(data) > MAX_FILE_BYTES:
        raise InputError(
            f"{place}: the file is over the limit of {MAX_FILE_BYTES >> 20} MB. "
            "Split it, or remove what is not needed."
        )
    if not data:
        raise InputError(f"{place}: the file is empty. Save or export it again.")
    return data


def decode(data: bytes, place: str) -> str:
    """The text of a file, with "\\n" ending each line."""
    for start, what in _FOREIGN.items():
        if data.startswith(start):
            raise InputError(f"{place}: this is {what}. Save it as plain text or as xlsx.")
    text = _decode_characters(data, place).lstrip("\ufeff").rstrip("\x1a\x00")
    head = text[:4096]
    if len(re.findall(r"[\x01-\x08\x0e-\x1a]", head)) > 2 + len(head) // 50:
        raise InputError(f"{place}: this is not a text file. Save it as plain text or as xlsx.")
    text = text.replace("\x00", "").replace("\r\r\n", "\n").replace("\r\n", "\n")
    # The code fence that comes along from a web page goes; its line stays, to keep the numbering.
    return _FENCE.sub(r"\1\2", text.replace("\r", "\n"))


def _decode_characters(data: bytes, place: str) -> str:
    if wide := _wide_encoding(data):
        try:
            return data.decode(wide)
        except UnicodeDecodeError:
            raise InputError(
                f"{place}: the {wide.upper()} text is damaged or cut short. Save it again as UTF-8."
            ) from None
    try:
        return data.decode()
    except UnicodeDecodeError as error:
        start = error.start
    text = _mostly_utf8(data)
    reading = "UTF-8 with stray cp1252 letters"
    if text is None:
        text, reading = _decode_legacy(data, place)
    line = len(data[: start + 1].splitlines())
    lines = re.split(r"\r\n?|\n", text, maxsplit=line)
    fields = re.split(r'[,;\t"]', lines[min(line, len(lines)) - 1])
    sample = next((field for field in fields if not field.isascii()), "")
    caution(
        f"{place}, line {line}: the file is not UTF-8 and was read as {reading}, which gives "
        f"{quoted(sample)}. If that is wrong, save the file as UTF-8."
    )
    return text


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # With no mark, UTF-16 shows by the zero in every other byte of digits and Latin letters.
    head = data[:4096]
    even = head[::2].count(0)
    odd = head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) <= len(head) / 40:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _mostly_utf8(data: bytes) -> str | None:
    """The text of a UTF-8 file into which another editor put a few bytes, if it is one."""
    text = data.decode(errors="surrogateescape")
    sound = _STRAY_BYTES.sub("", text)
    if len(sound) - len(sound.encode("ascii", "ignore")) < 2 * (len(text) - len(sound)):
        return None
    return _STRAY_BYTES.sub(
        lambda run: run[0].encode(errors="surrogateescape").decode("cp1252", "replace"), text
    )


def _decode_legacy(data: bytes, place: str) -> tuple[str, str]:
    """The text under the likeliest code page, and that page's name."""
    from charset_normalizer import from_bytes

    # Judged on a whole table, the few telling words would drown among the numbers.
    words = list(dict.fromkeys(_FOREIGN_WORD.findall(data)))[:500]
    sample = b" ".join(words)
    in_runs = sum(map(len, re.findall(rb"[\x80-\xff]{3,}", sample)))
    is_latin = 2 * in_runs < len(re.findall(rb"[\x80-\xff]", sample))
    pages = _WESTERN if is_latin else _OTHER_SCRIPTS
    likely = [match.encoding for match in from_bytes(sample, cp_isolation=list(pages))]
    if is_latin and _reads_as_western(words):
        likely.insert(0, "cp1252")
    for page in (*likely, *pages, *_WESTERN):
        try:
            return data.decode(page), page
        except UnicodeDecodeError:
            continue
    raise InputError(f"{place}: the text is in no known encoding. Save it as UTF-8.")


def _reads_as_western(words: list[bytes]) -> bool:
    """Whether the commonest code page puts no sign, such as ³ or ¿, inside a word."""
    text = b" ".join(words).decode("cp1252", "replace")
    return not re.search(r"\ufffd|[A-Za-z][¡-¬¯-³¶¸¹»-¿†‡ˆ‰‹›˜ƒ„][A-Za-z]|[a-z][ŠŽŒŸ]", text)
