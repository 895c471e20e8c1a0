"""Whether what the manual shows as printed is what was printed."""

import re

NUMBER = re.compile(r"[-−]?\d[\d,]*(?:\.\d+)?(?:e[-+]?\d+)?")
#: Another processor may move a simulated figure within its noise. Those with no interval of their
#: own, such as a gap or a count of events, may then move by this share.
SIMULATED_SHARE = 0.25


def missing_line(shown, printed):
    """The first shown line that no later printed line matches, or None. "..." is passed over."""
    remaining = iter(printed.splitlines())
    for line in shown.splitlines():
        is_text = line.strip() not in ("", "...")
        if is_text and not any(_matches(line, other, "±" in shown) for other in remaining):
            return line
    return None


def _matches(line, other, is_simulated):
    if NUMBER.sub("#", line).split() != NUMBER.sub("#", other).split():
        return False
    for ours, theirs in zip(NUMBER.finditer(line), NUMBER.findall(other), strict=True):
        allowed = 10.0 ** -len(ours[0].partition(".")[2]) if "." in ours[0] else 0
        if interval := re.match(rf"%? ± \D?({NUMBER.pattern})", line[ours.end() :]):
            allowed += 2 * _value(interval[1])
        elif is_simulated:
            allowed += SIMULATED_SHARE * abs(_value(ours[0]))
        if abs(_value(ours[0]) - _value(theirs)) > 1.001 * allowed:
            return False
    return True


def _value(text):
    return float(text.replace(",", "").replace("−", "-"))
