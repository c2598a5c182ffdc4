"""Finds every day that a text could mean, such as 3 April and 4 March for "03/04/2030"."""

import re
from collections import defaultdict
from contextlib import suppress
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from functools import cache
from typing import NamedTuple

from app.features.imports.reading.words import languages
from app.i18n import catalogues
from app.models import now
from app.models.folding import fold

DAY_FIRST = "dmy"
MONTH_FIRST = "mdy"
YEAR_FIRST = "ymd"
CERTAIN = ""  # the order of a date that can be read in one way only

PAST = "past"
FUTURE = "future"
# A year of two digits is this century's up to so many years ahead. It is the last century's up
# to so many years back. Any other could be a birthday or the end of a contract, so we ask.
YEARS_AHEAD = 10
YEARS_BACK = 50

MAX_LENGTH = 80
SERIAL_ZERO = datetime.combine(date(1899, 12, 30), time())  # Excel counts days from here
# These are the years 1927 to 2173. A smaller number is likelier a year or a slip than a date.
SERIALS = range(10_000, 100_000)
SERIAL = re.compile(r"\d{5}([.,]\d+)?")
CLOCK = re.compile(
    r"""
    (?:t|,?\ )
    (?P<hour>\d\d?) : (?P<minute>\d\d) (?: : (?P<second>\d\d) (?:[.,]\d+)? )?
    \ ? (?: (?P<half>[ap])\.?m\.? | uhr | h )?
    \ ? (?P<zone> [+-]\d\d(?::?\d\d)? | [a-z]{1,5} )? $
    """,
    re.VERBOSE,
)
WORD_OR_NUMBER = re.compile(r"\d+|[^\d ,./-]+")
FILLERS = {"st", "nd", "rd", "th", "of", "the", "at", "um", "den", "de"}
ALSO_MONTHS = {"sept": 9, "mrz": 3}


class WrittenDay(NamedTuple):
    readings: dict[str, date]  # by the order that each supposes
    clock: time = time()
    zone: str = ""  # in lower case, such as "z", "+01:00" or "cet"
    has_open_century: bool = False


def parse(text: str, century: str = PAST) -> WrittenDay:
    """Read a day and perhaps its time. It has no readings if the text is no date."""
    text = " ".join(fold(text[: MAX_LENGTH + 1]).split())
    if len(text) > MAX_LENGTH:
        return WrittenDay({})
    if SERIAL.fullmatch(text):
        return _from_serial(Decimal(text.replace(",", ".")))
    found = CLOCK.search(text)
    if found is None:
        return _parse_day(text, century)
    try:
        clock = _clock_in(found)
    except ValueError:
        return WrittenDay({})
    day = _parse_day(text[: found.start()], century)
    return day._replace(clock=clock, zone=found["zone"] or "")


def _from_serial(serial: Decimal) -> WrittenDay:
    if int(serial) not in SERIALS:
        return WrittenDay({})
    moment = SERIAL_ZERO + timedelta(seconds=round(serial * 24 * 60 * 60))
    return WrittenDay({CERTAIN: moment.date()}, moment.time())


def _clock_in(found: re.Match[str]) -> time:
    hour = int(found["hour"])
    if found["half"]:
        if not 1 <= hour <= 12:
            raise ValueError
        hour = hour % 12 + (12 if found["half"] == "p" else 0)
    return time(hour, int(found["minute"]), int(found["second"] or 0))


def _parse_day(text: str, century: str) -> WrittenDay:
    readings = {}
    has_open_century = False
    for order, (year, month, day) in _ways_to_split(text).items():
        if len(year) not in (2, 4) or len(month) > 2 or len(day) > 2:
            continue
        years = _years_for(year)
        with suppress(ValueError):
            readings[order] = date(years[-1 if century == FUTURE else 0], int(month), int(day))
            has_open_century = has_open_century or len(years) > 1
    return WrittenDay(readings, has_open_century=has_open_century)


def _ways_to_split(text: str) -> dict[str, tuple[str, str, str]]:
    """Return the year, the month and the day for each order that the text may have."""
    months, weekdays = _calendar_words(languages())
    parts = WORD_OR_NUMBER.findall(text)
    numbers = [part for part in parts if part.isdecimal()]
    words = [part for part in parts if not part.isdecimal() and part not in FILLERS]
    if words and words[0] in weekdays and (len(words) > 1 or len(numbers) == 3):
        del words[0]
    match numbers, words:
        case [digits], [] if len(digits) == 8:
            return {CERTAIN: (digits[:4], digits[4:6], digits[6:])}
        case [first, last], [word] if word in months:
            year, day = (first, last) if len(first) == 4 else (last, first)
            return {CERTAIN: (year, str(months[word]), day)}
        case [first, middle, last], [] if len(first) == 4:
            return {CERTAIN: (first, middle, last)}
        case [first, middle, last], []:
            ways = {DAY_FIRST: (last, middle, first), MONTH_FIRST: (last, first, middle)}
            if "-" in text:
                ways[YEAR_FIRST] = (first, middle, last)
            return ways
    return {}


def _years_for(written: str) -> list[int]:
    """Return the years that the digits may stand for, the earlier first."""
    if len(written) == 4:
        return [int(written)]
    this_year = now().year
    past = this_year - (this_year - int(written)) % 100
    if this_year - past <= YEARS_BACK:
        return [past]
    if past + 100 - this_year <= YEARS_AHEAD:
        return [past + 100]
    return [past, past + 100]


@cache
def _calendar_words(in_languages: tuple[str, ...]) -> tuple[dict[str, int], set[str]]:
    """Return the months by name, but none that two languages disagree on, and the weekdays."""
    meanings = defaultdict(set)
    weekdays = set()
    for language in in_languages:
        locale = catalogues.locale(language)
        for context in ("format", "stand-alone"):
            for width in ("wide", "abbreviated"):
                for month, name in locale.months[context][width].items():
                    meanings[fold(name).rstrip(".")].add(month)
                weekdays |= {
                    fold(name).rstrip(".") for name in locale.days[context][width].values()
                }
    months = {name: min(found) for name, found in meanings.items() if len(found) == 1}
    return ALSO_MONTHS | months, weekdays
