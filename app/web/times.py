"""Times as people read them, in the reader's own zone and language."""

from datetime import UTC, date, datetime, timedelta, tzinfo
from functools import cache
from urllib.parse import unquote
from zoneinfo import ZoneInfo, available_timezones

from flask import g, has_request_context, request
from flask_login import current_user
from markupsafe import Markup, escape

from app.i18n import Text, _, current_language, dates, ngettext
from app.models import now

MINUTE = timedelta(minutes=1)
HOUR = timedelta(hours=1)
DAY = timedelta(days=1)
WEEK = timedelta(weeks=1)


def day(when: date, zone: tzinfo | None = None) -> Markup:
    """Show a day, as in "5 Mar 2030". For a time, it is the day in `zone` or in the reader's."""
    if isinstance(when, datetime):
        when = when.astimezone(zone or reader_zone()).date()
    return _time_element(when, dates.format_day(when, current_language()))


def moment(when: datetime) -> Markup:
    """Show a day and a time, as in "5 Mar 2030, 14:07 CET"."""
    local = when.astimezone(reader_zone())
    return _time_element(local, dates.format_moment(local, current_language()))


def ago(when: datetime) -> Markup:
    """Show how long ago something was, as in "3 hours ago". After a week, show its day."""
    age = now() - when
    if age >= WEEK:
        return day(when)
    if age >= DAY:
        text = ngettext("%(num)s day ago", "%(num)s days ago", age // DAY)
    elif age >= HOUR:
        text = ngettext("%(num)s hour ago", "%(num)s hours ago", age // HOUR)
    elif age >= MINUTE:
        text = ngettext("%(num)s minute ago", "%(num)s minutes ago", age // MINUTE)
    else:
        text = _("just now")
    return _time_element(when, text)


def duration(length: timedelta) -> Text:
    """Name a length of time in the largest unit that is exact, as in "90 minutes" or "7 days"."""
    minutes = length // MINUTE
    if minutes % (24 * 60) == 0:
        return ngettext("%(num)s day", "%(num)s days", length // DAY)
    if minutes % 60 == 0:
        return ngettext("%(num)s hour", "%(num)s hours", length // HOUR)
    return ngettext("%(num)s minute", "%(num)s minutes", minutes)


def reader_zone() -> tzinfo:
    """Return the zone that the user has chosen, or else the one their browser reported, or UTC."""
    return dates.zone()


@cache
def time_zones() -> frozenset[str]:
    """Return the names of the zones that a user can choose."""
    return frozenset(available_timezones() - {"Factory", "localtime"})


def _zone_of_request() -> tzinfo | None:
    if not has_request_context():
        return None
    zone: tzinfo | None = g.get("zone")
    if zone is None:
        chosen = current_user.time_zone if current_user.is_authenticated else None
        name = chosen or unquote(request.cookies.get("time_zone", ""))
        zone = ZoneInfo(name) if name and name in time_zones() else UTC
        g.zone = zone
    return zone


def _time_element(when: date, text: str) -> Markup:
    exact = when.isoformat(timespec="seconds") if isinstance(when, datetime) else when.isoformat()
    return Markup(f'<time datetime="{exact}">{escape(text)}</time>')  # noqa: S704


dates.register_zone_finder(_zone_of_request)
