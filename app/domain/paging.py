"""Splits a query's rows into pages, by number or by cursor, and builds the conditions of filters.

`matching`, for searches, is offered here too, so that a list needs one import.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from typing import Any, Generic, TypeVar
from uuid import UUID

from sqlalchemy import (
    ColumnElement,
    Enum,
    Select,
    Uuid,
    bindparam,
    func,
    literal,
    or_,
    select,
    tuple_,
)

from app.domain.searching import matching as matching
from app.models import Model, db
from app.models.columns import IdsOf

T = TypeVar("T")
Row = TypeVar("Row", bound=Model)
Columns = Select[*tuple[Any, ...]]

PER_PAGE = 25
MAX_PAGE = 1_000_000
MAX_COUNTED = 1000  # how far `page_of_many` counts ahead
MAX_FILTER_VALUES = 100
NOTHING = "none"  # in a filter on a reference or a choice, it finds the rows that have none
EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


@dataclass(frozen=True)
class Page(Generic[T]):
    """One numbered page of rows. The first has the number 1."""

    items: Sequence[T]
    number: int
    total: int
    per_page: int
    is_exact: bool = True  # if False, there are at least `total` rows

    @property
    def pages(self) -> int:
        return _page_count(self.total, self.per_page)


@dataclass(frozen=True)
class Timeline(Generic[T]):
    """One page of rows, newest first, with the cursors of the pages on either side."""

    items: Sequence[T]
    newer: str | None
    older: str | None


def page_of(query: Select[T], number: int, per_page: int = PER_PAGE) -> Page[T]:
    """Return a numbered page and the total. A number past either end gives the page at that end."""
    count = query.with_only_columns(func.count(), maintain_column_froms=True).order_by(None)
    total = db.session.execute(count).scalar_one()
    number = max(1, min(number, _page_count(total, per_page)))
    items = db.session.scalars(query.limit(per_page).offset((number - 1) * per_page)).all()
    return Page(items, number, total, per_page)


def page_of_many(query: Select[T], number: int, per_page: int = PER_PAGE) -> Page[T]:
    """Return a page as `page_of` does, but count at most 1,000 rows ahead, which stays quick."""
    number = max(1, min(number, MAX_PAGE))
    skipped = (number - 1) * per_page
    items = db.session.scalars(query.limit(per_page).offset(skipped)).all()
    if skipped and not items:  # the number is past the end
        return page_of(query, number, per_page)
    if len(items) < per_page:  # this is the last page
        return Page(items, number, skipped + len(items), per_page)
    most_counted = skipped + MAX_COUNTED
    total = count_up_to(query, most_counted)
    return Page(items, number, total, per_page, is_exact=total < most_counted)


def count_up_to(query: Select[Any], most: int) -> int:
    """Count the query's rows, but stop at `most`."""
    ones = query.with_only_columns(literal(1), maintain_column_froms=True).order_by(None)
    count = select(func.count()).select_from(ones.limit(most).subquery())
    return db.session.execute(count).scalar_one()


def page_of_columns(query: Columns, number: int, per_page: int = PER_PAGE) -> Page[Any]:
    """Return a page as `page_of` does, for a select of columns whose last one is the total.

    That column can be `func.count().over()`. This takes one query and builds no objects.
    """
    number = max(1, min(number, MAX_PAGE))
    bounds = {"limit": per_page, "offset": (number - 1) * per_page}
    rows = db.session.execute(_with_bounds(query), bounds).all()
    if rows:
        return Page(rows, number, total=rows[0][-1], per_page=per_page)
    if number == 1:
        return Page([], number, total=0, per_page=per_page)
    # The number is past the end. The first page tells which is the last.
    last_number = page_of_columns(query, 1, per_page).pages
    return page_of_columns(query, last_number, per_page)


def timeline_of(
    query: Select[Row], before: str = "", after: str = "", per_page: int = PER_PAGE
) -> Timeline[Row]:
    """Return the page of rows that are older than the cursor `before`, or newer than `after`.

    Use it for tables that grow without end, since the last page costs no more than the first.
    The table needs an index on (organization_id, created_at, id). No cursor, or one that cannot
    be read, gives the newest rows.
    """
    model = query.column_descriptions[0]["entity"]
    position = tuple_(model.created_at, model.id)

    after_position = _read_cursor(model, after)
    if after_position:
        oldest_first = query.order_by(model.created_at, model.id).limit(per_page + 1)
        rows = db.session.scalars(oldest_first.where(position > tuple_(*after_position))).all()
        if len(rows) <= per_page:  # that reaches the newest row, so show the first page in full
            return timeline_of(query, per_page=per_page)
        items = list(reversed(rows[:per_page]))
        return Timeline(items, newer=_cursor(items[0]), older=_cursor(items[-1]))

    newest_first = query.order_by(model.created_at.desc(), model.id.desc()).limit(per_page + 1)
    before_position = _read_cursor(model, before)
    if before_position:
        newest_first = newest_first.where(position < tuple_(*before_position))
    rows = db.session.scalars(newest_first).all()
    newer = None
    if before_position:
        newer = _cursor(rows[0]) if rows else before
    return Timeline(rows[:per_page], newer, _cursor_of_older(rows, per_page))


def timeline_in(rows: Iterable[Row], before: str, per_page: int) -> Timeline[Row]:
    """Page a few rows that are in memory, with the cursors of `timeline_of`, towards the older."""
    newest_first = sorted(rows, key=lambda row: _sort_key(_cursor(row)), reverse=True)
    if before:
        newest_first = [row for row in newest_first if _sort_key(_cursor(row)) < _sort_key(before)]
    return Timeline(newest_first[:per_page], None, _cursor_of_older(newest_first, per_page))


def having(model: type[Model], name: str, *values: object) -> ColumnElement[bool]:
    """Return the condition that the field `name` has any of the values.

    For a list of ids, such as `tag_ids`, each value is the id of one tag.
    """
    return or_(*(_has_value(model, name, value) for value in values))


def _has_value(model: type[Model], name: str, value: object) -> Any:
    field = getattr(model, name)
    if isinstance(field, IdsOf):
        entries = getattr(model, field.relationship)
        return ~entries.any() if value == NOTHING else entries.any(id=value)
    if value == NOTHING and isinstance(field.type, Uuid):
        return field.is_(None)
    if value == NOTHING and isinstance(field.type, Enum) and NOTHING not in field.type.enums:
        return field.is_(None)
    return field == value


def _page_count(total: int, per_page: int) -> int:
    return max(1, math.ceil(total / per_page))


@lru_cache(maxsize=32)
def _with_bounds(query: Columns) -> Columns:
    """Cache the statement, not its rows. Building one costs as much as running it."""
    return query.limit(bindparam("limit")).offset(bindparam("offset"))


def _cursor(row: Model) -> str:
    microseconds = (row.created_at - EPOCH) // timedelta(microseconds=1)
    return f"{microseconds}-{row.id.hex}"


def _cursor_of_older(rows: Sequence[Model], per_page: int) -> str | None:
    """Return the cursor of the next page, if there are more rows than fit on this one."""
    return _cursor(rows[per_page - 1]) if len(rows) > per_page else None


def _sort_key(cursor: str) -> tuple[int, str]:
    """Order cursors by time. They start with a number, so a longer one is a later one."""
    return len(cursor), cursor


def _read_cursor(model: type[Model], cursor: str) -> list[Any] | None:
    """Return the cursor's time and id as SQL values, or None if it is not a cursor."""
    microseconds, _, row_id = cursor.partition("-")
    try:
        moment = EPOCH + timedelta(microseconds=int(microseconds))
        return [literal(moment, model.created_at.type), literal(UUID(row_id), model.id.type)]
    except (ValueError, OverflowError):
        return None
