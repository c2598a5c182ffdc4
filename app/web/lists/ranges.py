"""Filters by a range of days, times, amounts or numbers, for pages and the API alike.

A range on the field `due` has the ends `due_from` and `due_to`. Both are included, and either can
be left out.
"""

from datetime import UTC, date, datetime, time, timedelta, tzinfo
from typing import Any

from sqlalchemy import ColumnElement

from app.domain.errors import Refusal
from app.i18n import _
from app.models import fields

KINDS = ("date", "datetime", "int", "sequence", "decimal", "money")


def has_range(field: fields.Field) -> bool:
    """Say whether lists filter the field by a range.

    They do not if a choice or a bool has the name of an end, since its own filter has that name.
    """
    if field.kind not in KINDS:
        return False
    for name in names_of_ends(field):
        namesake = fields.of(field.model).get(name)
        if namesake and (namesake.choices or namesake.kind == "bool"):
            return False
    return True


def names_of_ends(field: fields.Field) -> tuple[str, str]:
    return f"{field.name}_from", f"{field.name}_to"


def conditions(
    field: fields.Field, start: Any, end: Any, zone: tzinfo
) -> list[ColumnElement[bool]]:
    """Return a condition for each end that is not None, or refuse a range that is reversed.

    For a field of times, an end that is a day stands for the whole of that day in `zone`.
    """
    if field.kind == "datetime":
        start = _first_moment(start, zone)
        end = _last_moment(end, zone)
    if start is not None and end is not None and end < start:
        _start_name, end_name = names_of_ends(field)
        raise Refusal(_("The range ends before it starts. Swap its two ends."), end_name)

    column = getattr(field.model, field.name)
    found = []
    if start is not None:
        found.append(column >= start)
    if end is not None:
        found.append(column <= end)
    return found


def _first_moment(when: date | None, zone: tzinfo) -> datetime | None:
    if when is None or isinstance(when, datetime):
        return when
    return datetime.combine(when, time.min, zone).astimezone(UTC)


def _last_moment(when: date | None, zone: tzinfo) -> datetime | None:
    """Count back from the next day, since the clocks may skip or repeat a day's last hour."""
    if when is None or isinstance(when, datetime):
        return when
    next_day = datetime.combine(when + timedelta(days=1), time.min, zone)
    return next_day.astimezone(UTC) - timedelta.resolution
