"""Times as people read them, in the reader's own zone."""

from datetime import UTC, date, datetime, timedelta, tzinfo
from functools import cache
from urllib.parse import unquote
from zoneinfo import ZoneInfo, available_timezones

from flask import g, request
from flask_login import current_user
from markupsafe import Markup

from app.domain.text import plural
from app.models import now

UNITS = (("day", 24 * 60), ("hour", 60), ("minute", 1))
MONTHS = [f"{date(2000, month, 1):%b}" for month in range(1, 13)]


def day(when: date, zone: tzinfo | None = None) -> Markup:
    local = when.astimezone(zone or reader_zone()).date() if isinstance(when, datetime) else when
    return _time(local, f"{local.day} {MONTHS[local.month - 1]} {local.year}")


def moment(when: datetime) -> Markup:
    local = when.astimezone(reader_zone())
    return _time(local, f"{local.day} {local:%b %Y, %H:%M %Z}")


def ago(when: datetime) -> Markup:
    minutes = (now() - when) // timedelta(minutes=1)
    if minutes >= 7 * 24 * 60:
        return day(when)
    for unit, size in UNITS:
        if minutes >= size:
            return _time(when, f"{plural(minutes // size, unit)} ago")
    return _time(when, "just now")


def duration(length: timedelta) -> str:
    """In the largest unit that is exact, as in "90 minutes" or "7 days"."""
    minutes = length // timedelta(minutes=1)
    unit, size = next((unit, size) for unit, size in UNITS if minutes % size == 0)
    return plural(minutes // size, unit)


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


def _time(when: date, text: str) -> Markup:
    """Both are of our own making, so there is nothing to escape."""
    exact = when.isoformat(timespec="seconds") if isinstance(when, datetime) else when
    return Markup(f'<time datetime="{exact}">{text}</time>')  # noqa: S704
