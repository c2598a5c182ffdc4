"""Turns the number that a workbook stores into the value that its cell shows."""

import math
import re
from datetime import datetime, timedelta
from decimal import Decimal

from app.adapters.sheets.cells import Amount, Cell, ErrorCell

KEPT_DIGITS = 15  # by a spreadsheet. Any beyond them are noise from storing fractions in binary.
SECONDS_A_DAY = 24 * 60 * 60
WHOLE_NUMBER = re.compile(r"-?[0-9]{1,30}")
OUT_OF_RANGE = ErrorCell("#####")


def number(stored: str) -> int | Decimal | ErrorCell:
    """Return 0.3 for 0.30000000000000004, and 12 for 12.0."""
    if WHOLE_NUMBER.fullmatch(stored):
        is_exact = len(stored) <= KEPT_DIGITS or len(stored.strip("-0")) > KEPT_DIGITS
        if is_exact:  # a longer one that ends in zeros has probably lost digits to them
            return int(stored)
    value = float(stored)
    if not math.isfinite(value):
        return ErrorCell("#NUM!")
    if abs(value) >= 10**KEPT_DIGITS:
        return ErrorCell(f"{value:.14E}")
    kept = Decimal(f"{value:.15g}")
    # Subtraction moves the noise forward: 100.1 - 100 is stored as 0.0999999999999943.
    if abs(value - round(value, 6)) < 1e-9 and len(kept.as_tuple().digits) > 12:
        kept = Decimal(f"{round(value, 6):.15g}")
    return int(kept) if kept == int(kept) else kept


def amount(value: int | Decimal, currency: str) -> Amount:
    result = Amount(value)
    result.currency = currency
    return result


def percentage(value: int | Decimal) -> str:
    """Return "19%" for 0.19. As a bare number, it could be meant as either 19 or 0.19."""
    return f"{Decimal(value).scaleb(2):f}%"


def clock(seconds: float) -> Cell:
    """Return a time of day, or text such as "36:00:00" for a length of time that is none."""
    seconds = round(seconds)
    if 0 <= seconds < SECONDS_A_DAY:
        return (datetime.min + timedelta(seconds=seconds)).time()  # noqa: DTZ901
    minutes, second = divmod(abs(seconds), 60)
    hour, minute = divmod(minutes, 60)
    sign = "-" if seconds < 0 else ""
    return f"{sign}{hour}:{minute:02}:{second:02}"


def iso_moment(stored: str) -> Cell:
    """Read a date that is stored as text, with or without a time."""
    try:
        moment = datetime.fromisoformat(stored)
        if "T" not in stored:
            return moment.date()
        if moment.tzinfo is None:
            return (moment + timedelta(seconds=0.5)).replace(microsecond=0)
    except (ValueError, OverflowError):
        pass
    return stored  # whoever reads it as text sees its zone, or what is wrong with it
