"""Finds the month for which an allowance is counted."""

from calendar import monthrange
from datetime import UTC, datetime
from typing import NamedTuple

from app.features.billing.services.standing import Standing
from app.models import now

FIRST_OF_A_MONTH = datetime(2000, 1, 1, tzinfo=UTC)


class Period(NamedTuple):
    start: datetime
    end: datetime


def current(standing: Standing) -> Period:
    """A subscriber's month ends on the day that they renew, even on a yearly price.

    Everyone else has the calendar's months, in UTC.
    """
    renews_at = standing.account.renews_at if standing.is_paid else None
    return month_around(now(), renews_at or FIRST_OF_A_MONTH)


def month_around(moment: datetime, anchor: datetime) -> Period:
    """Return the month that holds the moment, of those that begin on the anchor's day and hour."""
    months = (moment.year - anchor.year) * 12 + moment.month - anchor.month
    if _add_months(anchor, months) > moment:
        months -= 1
    return Period(_add_months(anchor, months), _add_months(anchor, months + 1))


def _add_months(moment: datetime, months: int) -> datetime:
    year, month_from_zero = divmod(moment.year * 12 + moment.month - 1 + months, 12)
    _first_weekday, days = monthrange(year, month_from_zero + 1)
    return moment.replace(year=year, month=month_from_zero + 1, day=min(moment.day, days))
