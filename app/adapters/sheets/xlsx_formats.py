"""Reads an xlsx number by its cell's format, which alone makes it a date, a postcode or a price."""

import re
import unicodedata
from collections.abc import Callable
from datetime import datetime, timedelta
from functools import partial

from babel.numbers import is_currency

from app.adapters.sheets import numbers
from app.adapters.sheets.cells import Cell, ErrorCell

Format = Callable[[str], Cell]  # takes the number as it is stored

MAX_CODE_LENGTH = 255  # Excel's own limit
# A workbook names these by their numbers alone. Only their kind matters here.
BUILT_IN = {
    **dict.fromkeys([9, 10], "0%"),
    **dict.fromkeys([*range(14, 18), *range(27, 32), *range(34, 37), *range(50, 59)], "yyyy-mm-dd"),
    **dict.fromkeys([*range(18, 22), 32, 33, 45, 46, 47], "hh:mm:ss"),
    22: "yyyy-mm-dd hh:mm",
}
TOKEN = re.compile(
    r"""
    "(?P<quoted>[^"]*)" | \\(?P<escaped>.) | \[\$(?P<currency>[^\]-]*)[^\]]*\]
    | \[(?P<elapsed>[hms]+)\]
    | \[[^\]]*\] | [_*]. | General      # a colour, a condition or padding, which show nothing
    | (?P<sign>.)
    """,
    re.VERBOSE | re.IGNORECASE,
)
EPOCH_1900 = datetime(1899, 12, 30)  # noqa: DTZ001 (a workbook's times have no zone)
EPOCH_1904 = datetime(1904, 1, 1)  # noqa: DTZ001 (of workbooks begun on an old Mac)


def parse(code: str, epoch: datetime) -> Format:
    """Return the reader of numbers in a format such as `dd.mm.yyyy` or `#,##0.00 "€"`."""
    signs = ""  # what has a meaning in the format
    shown: list[str | None] = []  # the text around the digits, with None for a digit's place
    for token in TOKEN.finditer(code[:MAX_CODE_LENGTH]):
        sign = token["sign"] or token["elapsed"] or ""
        if sign == ";":  # the rest is for negative numbers, zero and text
            break
        if token["currency"]:
            return partial(_amount, token["currency"])
        signs += sign.lower()
        shown.append(None if sign in ("0", "#") else token["quoted"] or token["escaped"] or sign)

    text = "".join(part for part in shown if part).strip(" ,.()-+")
    has_digits = "0" in signs.replace("s.000", "").replace("s.00", "").replace("s.0", "")
    if not has_digits and "#" not in signs:
        has_time = "h" in signs or "s" in signs
        if "d" in signs or "y" in signs or ("m" in signs and not has_time):
            return partial(_moment, epoch, has_time)
        if has_time:
            return _clock
    if "%" in signs:
        return _percentage
    if is_currency(text) or any(unicodedata.category(letter) == "Sc" for letter in text):
        return partial(_amount, text)
    if "00" in signs and not set(signs) & set(".,/?e"):
        return partial(_padded, shown, signs.count("0"))
    return numbers.number


def _moment(epoch: datetime, has_time: bool, stored: str) -> Cell:
    days = float(stored)
    if epoch == EPOCH_1900 and 0 <= days < 1:  # Excel shows the 0th of January
        return numbers.clock(days * numbers.SECONDS_A_DAY) if days else numbers.OUT_OF_RANGE
    if epoch == EPOCH_1900 and 1 <= days < 60:  # Excel counts a 29th of February 1900
        days += 1
    try:
        moment = epoch + timedelta(seconds=round(days * numbers.SECONDS_A_DAY))
    except OverflowError:
        return numbers.OUT_OF_RANGE
    return moment if has_time or days % 1 else moment.date()


def _clock(stored: str) -> Cell:
    return numbers.clock(float(stored) * numbers.SECONDS_A_DAY)


def _percentage(stored: str) -> Cell:
    value = numbers.number(stored)
    return value if isinstance(value, ErrorCell) else numbers.percentage(value)


def _amount(currency: str, stored: str) -> Cell:
    value = numbers.number(stored)
    return value if isinstance(value, ErrorCell) else numbers.amount(value, currency)


def _padded(shown: list[str | None], zeros: int, stored: str) -> Cell:
    """Fill the places of a format such as `00000` or `"K-"0000` from the right."""
    value = numbers.number(stored)
    if not isinstance(value, int) or value < 0:
        return value
    digits = list(str(value).zfill(zeros))
    first_place = shown.index(None)
    parts = []
    for place, part in reversed(list(enumerate(shown))):
        if place == first_place:
            parts.append("".join(digits))
        elif part is not None:
            parts.append(part)
        elif digits:
            parts.append(digits.pop())
    return "".join(reversed(parts))
