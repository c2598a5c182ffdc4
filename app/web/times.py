"""Times as people read them, in the reader's own zone and language."""

from datetime import UTC, date, datetime, timedelta, tzinfo
from functools import cache, lru_cache
from urllib.parse import unquote
from zoneinfo import ZoneInfo, available_timezones

from flask import g, request
from flask_login import current_user
from markupsafe import Markup, escape

from app.i18n import ENGLISH, Text, _, catalogues, current_language, ngettext, translate
from app.models import now

HOUR, DAY = 60, 24 * 60  # in minutes
UNITS = (("day", DAY), ("hour", HOUR), ("minute", 1))
MONTHS = [f"{date(2000, month, 1):%b}" for month in range(1, 13)]


def day(when: date, zone: tzinfo | None = None) -> Markup:
    local = when.astimezone(zone or reader_zone()).date() if isinstance(when, datetime) else when
    return _day_element(local, current_language())


def moment(when: datetime) -> Markup:
    local, language = when.astimezone(reader_zone()), current_language()
    if language == ENGLISH:
        return _time(local, f"{local.day} {local:%b %Y, %H:%M %Z}")
    from babel.dates import format_time

    locale = catalogues.locale(language)
    clock = escape(format_time(local.time(), "short", locale=locale))
    both = str(locale.datetime_formats["medium"]).replace("'", "")  # its words are in quotes
    return _time(local, f"{both.format(clock, _day(local.date(), language))} {local:%Z}")


def ago(when: datetime) -> Markup:
    minutes = (now() - when) // timedelta(minutes=1)
    if minutes >= 7 * DAY:
        return day(when)
    unit = next((size for _name, size in UNITS if minutes >= size), 1)
    return _time(when, _ago(max(0, minutes // unit), unit, current_language()))


def duration(length: timedelta) -> Text:
    """In the largest unit that is exact, as in "90 minutes" or "7 days"."""
    minutes = length // timedelta(minutes=1)
    if minutes % DAY == 0:
        return ngettext("%(num)s day", "%(num)s days", minutes // DAY)
    if minutes % HOUR == 0:
        return ngettext("%(num)s hour", "%(num)s hours", minutes // HOUR)
    return ngettext("%(num)s minute", "%(num)s minutes", minutes)


def reader_zone() -> tzinfo:
    """The zone that the user has chosen, or else the one their browser reported, or else UTC."""
    zone: tzinfo | None = g.get("zone")
    if zone is None:
        chosen = current_user.is_authenticated and current_user.time_zone
        name = chosen or unquote(request.cookies.get("time_zone", ""))
        zone = g.zone = ZoneInfo(name) if name and name in time_zones() else UTC
    return zone


@cache
def time_zones() -> frozenset[str]:
    return frozenset(available_timezones() - {"Factory", "localtime"})


@lru_cache(4096)
def _day_element(local: date, language: str) -> Markup:
    return _time(local, _day(local, language))


@lru_cache(4096)
def _day(local: date, language: str) -> str:
    if language == ENGLISH:
        return f"{local.day} {MONTHS[local.month - 1]} {local.year}"
    from babel.dates import format_skeleton

    return escape(format_skeleton("yMMMd", local, locale=catalogues.locale(language)))


@cache
def _ago(count: int, unit: int, language: str) -> str:
    if unit == DAY:
        text = ngettext("%(num)s day ago", "%(num)s days ago", count)
    elif unit == HOUR:
        text = ngettext("%(num)s hour ago", "%(num)s hours ago", count)
    elif count:
        text = ngettext("%(num)s minute ago", "%(num)s minutes ago", count)
    else:
        text = _("just now")
    return escape(translate(text, language))


def _time(when: date, text: str) -> Markup:
    """The text is escaped already, or of our own making."""
    exact = when.isoformat(timespec="seconds") if isinstance(when, datetime) else when
    return Markup(f'<time datetime="{exact}">{text}</time>')  # noqa: S704
