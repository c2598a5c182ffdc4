"""The reader's time zone, and days and times in their words, for code that has no request."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from datetime import UTC, date, datetime, tzinfo

from babel.dates import format_skeleton, format_time

from app.i18n import ENGLISH, Text, catalogues, localized

_zone_finders: list[Callable[[], tzinfo | None]] = []
_zone_in_use: ContextVar[tzinfo | None] = ContextVar("zone_in_use", default=None)


def register_zone_finder(find: Callable[[], tzinfo | None]) -> None:
    """Say how to find the reader's zone. The function returns None where there is no reader."""
    _zone_finders.append(find)


def zone() -> tzinfo:
    """Return the reader's zone, or UTC where there is no reader, as in a task."""
    if in_use := _zone_in_use.get():
        return in_use
    for find in _zone_finders:
        if found := find():
            return found
    return UTC


@contextmanager
def using_zone(readers_zone: tzinfo) -> Iterator[None]:
    """Use this zone inside the `with` block."""
    token = _zone_in_use.set(readers_zone)
    try:
        yield
    finally:
        _zone_in_use.reset(token)


def today() -> date:
    """Return the day that it is for the reader. `date.today` is the day on the server."""
    return datetime.now(zone()).date()


def day(when: date) -> Text:
    """Name a day, as in "5 Mar 2030"."""
    return localized(lambda language: format_day(when, language))


def moment(when: datetime) -> Text:
    """Name a day and a time in the reader's zone, as in "5 Mar 2030, 14:07 CET"."""
    local = when.astimezone(zone())
    return localized(lambda language: format_moment(local, language))


def format_day(when: date, language: str) -> str:
    if language == ENGLISH:  # Babel's English is American, with the month first
        return f"{when.day} {when:%b} {when.year}"
    return format_skeleton("yMMMd", when, locale=catalogues.locale(language))


def format_moment(local: datetime, language: str) -> str:
    day_text = format_day(local.date(), language)
    if language == ENGLISH:
        return f"{day_text}, {local:%H:%M %Z}"
    locale = catalogues.locale(language)
    clock_text = format_time(local.time(), "short", locale=locale)
    pattern = str(locale.datetime_formats["medium"]).replace("'", "")  # its words are in quotes
    return f"{pattern.format(clock_text, day_text)} {local:%Z}"
