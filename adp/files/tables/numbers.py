"""Numbers as people write them: 1,234.5 or 1.234,5, $12, (3), 77%."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass

from adp.files.tables.cells import Cell, Unreadable, quoted

_MISSING = {"", "-", "--", ".", "na", "n/a", "n.a.", "none", "null"}
_NOT_FINITE = {"nan": math.nan, "#n/a": math.nan, "∞": math.inf} | {
    sign + word: float(sign + word) for sign in ("", "+", "-") for word in ("inf", "infinity")
}
_TYPOGRAPHY = str.maketrans("−–—‐‑’", "-----'")
_CURRENCY = (
    r"(?:[a-z]{0,2}[$¢£¥₠-⃀฿]|usd|eur|gbp|jpy|cny|inr|chf|cad|aud|brl|mxn|sek|nok|dkk|pln|czk"
    r"|krw|kr\.?|zł|kč|rs\.?|円|元)"
)
# A number with any sign, currency, brackets, exponent or percent sign around its digits.
_FORMATTED = re.compile(
    rf"(?P<sign>[+-]?) ?(?P<before>{_CURRENCY})? ?(?P<inner>[+-]?) ?(?P<open>\(?)"
    rf"(?P<digits>[.,]?\d(?:[\d.,' ]*\d)?\.?)(?P<power>e[+-]?\d{{1,4}})?(?P<close>\)?)"
    rf" ?(?P<after>%|{_CURRENCY})? ?(?P<minus>-?)",
    re.ASCII,
)
# By decimal mark. Groups of two before the last group are the Indian style.
_DIGITS = {
    mark: re.compile(
        rf"(?:\d*|[1-9]\d{{0,2}}([{other}' ])(?:(?:\d{{3}}\1)*|(?:\d\d\1)+)\d{{3}})(?:[{mark}]\d*)?"
    )
    for mark, other in (".,", ",.")
}
# The bulk of most files, and nothing that could be a number with a thousands point.
_PLAIN = re.compile(r"-?(?![1-9]\d{0,2}\.\d{3}$)\d+(?:\.\d+)?(?:[eE][+-]?\d+)?", re.ASCII)
# Longer text is no number, and is kept from the patterns above.
_LONGEST = 100


@dataclass(frozen=True)
class Ambiguous:
    """Text such as 1,234, which is one number under each decimal mark."""

    text: str
    by_mark: dict[str, float]

    def settled(self, marks: frozenset[str]) -> float | Unreadable:
        """The number, if `marks` holds just one decimal mark."""
        if len(marks) == 1:
            return self.by_mark[min(marks)]
        small, large = sorted(self.by_mark.values(), key=abs)
        why = "the file uses both decimal marks" if marks else "nothing else in the file tells"
        return Unreadable(
            f"is {quoted(self.text)}, which is ambiguous: it may be {small:g} or {large:g}, and "
            f"{why}. Drop the thousands separator, or add a 0 after the decimals."
        )


def read_number(cell: Cell) -> float | Ambiguous | Unreadable | None:
    """What a cell says taken by itself. None stands for an empty cell, a dash or "n/a"."""
    if not isinstance(cell, str):
        return cell
    if _PLAIN.fullmatch(cell):
        return float(cell)
    text = _plain_letters(cell)
    if text in _MISSING:
        return None
    if text in _NOT_FINITE:
        return _NOT_FINITE[text]
    readings = _readings(text)
    if len(set(readings.values())) > 1:
        return Ambiguous(cell, readings)
    if readings:
        return readings.popitem()[1]
    if re.fullmatch(r"\d{4}-\d\d-\d\d.*|\d\d?-[a-z]{3}", text):
        return Unreadable(
            f"is the date {quoted(cell)}, not a number. A spreadsheet may have converted it: "
            "format the cell as a number and type it again."
        )
    return Unreadable(f"is {quoted(cell)}, which is not a number. Give a number such as 12.5.")


def decimal_marks(cells: Iterable[Cell]) -> frozenset[str]:
    """The decimal marks that these cells prove, as 0,5 and 1.234.567 each prove the comma."""
    marks: set[str] = set()
    for cell in cells:
        if not (isinstance(cell, str) and ("." in cell or "," in cell)):
            continue
        if _PLAIN.fullmatch(cell):
            marks.add(".")
        elif len(readings := _readings(_plain_letters(cell))) == 1:
            marks.update(readings)
    return frozenset(marks)


def currencies(cells: Iterable[Cell]) -> set[str]:
    """The currency signs on the numbers in these cells."""
    formatted = {cell for cell in cells if isinstance(cell, str) and not _PLAIN.fullmatch(cell)}
    found = (_FORMATTED.fullmatch(_plain_letters(cell).strip("()")) for cell in formatted)
    signs = {parts["before"] or parts["after"] for parts in found if parts}
    return {sign for sign in signs if sign and sign != "%"}


def is_unit_sign(text: str) -> bool:
    """Whether the text is a currency or percent sign alone, perhaps per something, as in $/h."""
    return re.fullmatch(rf"(?:%|{_CURRENCY})(?: ?/ ?\w+)?", _plain_letters(text)) is not None


def _plain_letters(text: str) -> str:
    if len(text) > _LONGEST:
        return "?"
    # Folding would turn 10² into 102, so only full-width forms and spaces are folded.
    folded = (
        unicodedata.normalize("NFKC", letter) if letter >= "\uff00" else letter for letter in text
    )
    return " ".join("".join(folded).translate(_TYPOGRAPHY).lower().split())


def _readings(text: str) -> dict[str, float]:
    """The number under each decimal mark with which `text` is well formed."""
    bracketed = text.startswith("(") and text.endswith(")")
    parts = _FORMATTED.fullmatch(text[1:-1].strip() if bracketed else text)
    if not parts or bool(parts["open"]) != bool(parts["close"]):
        return {}
    signs = parts["sign"] + parts["inner"] + parts["minus"] + parts["open"] + "(" * bracketed
    if len(signs) > 1 or (parts["before"] and parts["after"]):
        return {}
    power = int((parts["power"] or "e0")[1:]) - 2 * (parts["after"] == "%")
    sign = "" if signs in ("", "+") else "-"
    readings = {}
    for mark, pattern in _DIGITS.items():
        # Nobody groups thousands in front of an exponent.
        if (digits := pattern.fullmatch(parts["digits"])) and not (digits[1] and parts["power"]):
            bare = digits[0].replace(digits[1] or " ", "").replace(mark, ".")
            readings[mark] = float(f"{sign}{bare}e{power}")
    return readings
