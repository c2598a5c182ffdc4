"""Overwrites a unique value in a row that is about to go, so that another row can have it."""

from collections.abc import Collection
from datetime import date, timedelta
from decimal import Decimal
from typing import Any
from uuid import UUID, uuid4

from sqlalchemy import Column, Enum, func, select, update

from app.models import db, references

RANDOM_CHARACTERS = 8


def overwrite(row_id: UUID, column: Column[Any], wanted: Collection[object]) -> bool:
    """Give the column a value that no row has or is about to get. Return False if there is none."""
    table = column.table
    stand_in = _unused_value(column, row_id, wanted)
    if stand_in is None and not _can_be_emptied(column):
        return False
    db.session.execute(update(table).where(table.c.id == row_id).values({column: stand_in}))
    return True


def _unused_value(column: Column[Any], row_id: UUID, wanted: Collection[object]) -> object:
    table = column.table
    query = select(column, table.c.organization_id).where(table.c.id == row_id)
    value, organization_id = db.session.execute(query).one()
    if isinstance(column.type, Enum) or isinstance(value, bool):
        return None
    if isinstance(value, str):
        return _with_random_end(value, getattr(column.type, "length", None))
    if not isinstance(value, int | float | Decimal | date):
        return None
    in_use = select(func.min(column)).where(table.c.organization_id == organization_id)
    step = timedelta(days=1) if isinstance(value, date) else 1
    unused = db.session.execute(in_use).scalar_one() - step
    while unused in wanted:
        unused -= step
    return unused


def _with_random_end(text: str, length: int | None) -> str:
    """Keep the start of a text, by which the audit log will name the row as it is erased."""
    end = f" {uuid4().hex[:RANDOM_CHARACTERS]}"
    if length is None:
        return text + end
    if length > len(end):
        return text[: length - len(end)] + end
    # In so few characters, those for private use are the ones that nobody types.
    return "".join(chr(0xE000 + byte) for byte in uuid4().bytes[:length])


def _can_be_emptied(column: Column[Any]) -> bool:
    """A row that lost the reference to its deleted parent would be visible again."""
    to_parents = [each.column.name for each in references.of(column.table) if each.cascades]
    return bool(column.nullable) and column.name not in to_parents
