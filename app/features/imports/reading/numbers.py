"""Finds every number that a text could mean, such as 1234 and 1.234 for "1,234"."""

import re
from decimal import Decimal
from typing import NamedTuple

from app.web.amounts import MAX_TYPED
from app.web.numbers import ASCII_SIGNS

POINT = "."
COMMA = ","

WITHOUT_MARKS = ASCII_SIGNS | str.maketrans(
    "\N{ARABIC DECIMAL SEPARATOR}\N{EM DASH}", ".-", "\u061c\u200e\u200f"
)
# The point in "kr.12" belongs to the unit, and the one in "$.50" to the number.
DIGITS = re.compile(r"(?:(?<![^\W\d])[.,])?\d(?:[\d.,' ]*\d)?")
NO_CENTS = re.compile(r"(?<=\d[.,])--?")  # as in 12,-
# For each decimal sign, the digits in groups of three, in India's groups, or in none.
PATTERNS = {
    POINT: re.compile(r"([1-9]\d{0,2}([,' ])\d{3}(\2\d{3})*|[1-9]\d?(,\d\d)+,\d{3}|\d*)(\.\d+)?"),
    COMMA: re.compile(r"([1-9]\d{0,2}([.' ])\d{3}(\2\d{3})*|\d*)(,\d+)?"),
}


class WrittenNumber(NamedTuple):
    readings: dict[str, Decimal]  # by the decimal sign that each supposes
    unit: str  # whatever stands beside the digits, such as "€"


def parse(text: str) -> WrittenNumber:
    """Read a number, which has no readings if the text is none."""
    text = " ".join(text.translate(WITHOUT_MARKS).split())
    text = NO_CENTS.sub("0", text)
    found = DIGITS.search(text) if len(text) <= MAX_TYPED else None
    if found is None:
        return WrittenNumber({}, "")
    before = text[: found.start()]
    after = text[found.end() :]
    signs = re.sub(r"[^-+()]", "", f"{before}{after}")
    is_bracketed = signs == "()" and "(" in before and ")" in after  # as accountants write
    units = [unit for unit in (before.strip("-+( "), after.strip("-+) ")) if unit]
    if not (signs in ("", "+", "-") or is_bracketed) or len(units) > 1 or "+" in after:
        return WrittenNumber({}, "")

    minus = "-" if signs == "-" or is_bracketed else ""
    readings = {}
    for decimal_sign, pattern in PATTERNS.items():
        if pattern.fullmatch(found[0]):
            whole, _sign, decimals = found[0].partition(decimal_sign)
            digits = re.sub(r"\D", "", whole)
            readings[decimal_sign] = Decimal(f"{minus}0{digits}.{decimals}")
    return WrittenNumber(readings, "".join(units))
