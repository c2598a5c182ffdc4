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


def day(when: date) -> Markup:
    local = when.astimezone(reader_zone()) if isinstance(when, datetime) else when
    return _time(local, f"{local.day} {local:%b %Y}")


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
    if "zone" not in g:
        chosen = current_user.is_authenticated and current_user.time_zone
        name = chosen or unquote(request.cookies.get("time_zone", ""))
        g.zone = ZoneInfo(name) if name and name in time_zones() else UTC
    zone: tzinfo = g.zone
    return zone


@cache
def time_zones() -> frozenset[str]:
    return frozenset(available_timezones() - {"Factory", "localtime"})


def _time(when: date, text: str) -> Markup:
    exact = when.isoformat(timespec="seconds") if isinstance(when, datetime) else when
    return Markup('<time datetime="{}">{}</time>').format(exact, text)
