"""The weeks and months of a chart, as the reader's calendar has them."""

from datetime import date, timedelta
from itertools import pairwise
from typing import Literal, NamedTuple

from babel.dates import format_date, format_skeleton

from app.i18n import ENGLISH, _, catalogues, current_language, dates

Per = Literal["week", "month"]

DAY = timedelta(days=1)
MONDAY = 0


class Period(NamedTuple):
    first_day: date
    last_day: date
    label: str
    short_label: str  # for the axis


def around_today(per: Per, count: int, ahead: int) -> list[Period]:
    """Return `count` periods in order. The last `ahead` of them follow the present one."""
    today = dates.today()
    offsets = range(ahead - count + 1, ahead + 2)
    if per == "week":
        starts = [_start_of_week(today, offset) for offset in offsets]
        return [_week(start, following - DAY) for start, following in pairwise(starts)]
    starts = [_start_of_month(today, offset) for offset in offsets]
    return [_month(start, following - DAY) for start, following in pairwise(starts)]


def _start_of_week(day: date, offset: int) -> date:
    language = current_language()
    # Babel's English is American, with weeks that start on Sunday.
    first = MONDAY if language == ENGLISH else catalogues.locale(language).first_week_day
    return day + timedelta(weeks=offset, days=-((day.weekday() - first) % 7))


def _start_of_month(day: date, offset: int) -> date:
    year, month = divmod(day.year * 12 + day.month - 1 + offset, 12)
    return date(year, month + 1, 1)


def _week(first_day: date, last_day: date) -> Period:
    language = current_language()
    label = _("%(first)s to %(last)s", first=dates.day(first_day), last=dates.day(last_day))
    if language == ENGLISH:
        return Period(first_day, last_day, label, f"{first_day.day} {first_day:%b}")
    short_label = format_skeleton("Md", first_day, locale=catalogues.locale(language))
    return Period(first_day, last_day, label, short_label)


def _month(first_day: date, last_day: date) -> Period:
    locale = catalogues.locale(current_language())
    label = format_skeleton("yMMM", first_day, locale=locale)
    return Period(first_day, last_day, label, format_date(first_day, "LLL", locale=locale))
