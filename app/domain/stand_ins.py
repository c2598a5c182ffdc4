"""Overwrites a unique value in a row that is giving it up, so that another row can have it.

The value of a deleted row is remembered, since the row may be restored from the trash.
"""

import enum
from collections.abc import Collection, Iterator
from datetime import date, timedelta
from decimal import Decimal
from typing import Any
from uuid import UUID, uuid4

from pydantic import TypeAdapter
from sqlalchemy import (
    Column,
    Enum,
    Executable,
    String,
    Table,
    TypeDecorator,
    func,
    insert,
    select,
    update,
)
from sqlalchemy.exc import DataError, IntegrityError

from app.domain.samples import is_in_a_key
from app.models import db, now, references
from app.models.erasures import DAYS_IN_TRASH, PendingErasure, can_be_hidden
from app.models.trash import DisplacedValue

RANDOM_CHARACTERS = 8


def overwrite(row_id: UUID, column: Column[Any], wanted: Collection[object]) -> bool:
    """Give the column a value that no row has or is about to get. Return False if there is none."""
    table = column.table
    own_row = update(table).where(table.c.id == row_id)
    for stand_in in _unused_values(column, row_id, wanted):
        if _is_accepted(own_row.values({column: stand_in})):
            return True
    return False


def displace(row_id: UUID, column: Column[Any], wanted: Collection[object]) -> bool:
    """Overwrite a deleted row's value, and remember it. Return False if nothing can stand in."""
    value = db.session.scalar(select(column).where(column.table.c.id == row_id))
    if value is None:
        return True
    if not (overwrite(row_id, column, wanted) or _point_to_a_placeholder(row_id, column, value)):
        return False
    place = references.place_of(column)
    earlier = select(DisplacedValue.id).filter_by(row_id=row_id, place=place)
    if db.session.scalar(earlier) is None:  # or else this value was only a stand-in itself
        text = str(value.value if isinstance(value, enum.Enum) else value)
        kept = {"organization_id": _organization_of(column.table, row_id), "value": text}
        db.session.execute(insert(DisplacedValue).values(row_id=row_id, place=place, **kept))
    return True


def value_of(displaced: DisplacedValue, column: Column[Any]) -> Any:
    """Return a remembered value, in the type that its column has now."""
    kind = column.type.impl_instance if isinstance(column.type, TypeDecorator) else column.type
    return TypeAdapter(kind.python_type).validate_python(displaced.value)


def cost_of(column: Column[Any]) -> int:
    """Rank the columns of one key, so that the stand-in goes where it does the least harm."""
    for reference in references.of(column.table):
        if reference.column is column:
            return 3 if reference.cascades else 2
    return 0 if is_free_text(column) else 1


def is_free_text(column: Column[Any]) -> bool:
    return isinstance(column.type, String) and not isinstance(column.type, Enum)


def _unused_values(column: Column[Any], row_id: UUID, wanted: Collection[object]) -> Iterator[Any]:
    """Yield several, since a check constraint may refuse one."""
    table = column.table
    query = select(column, table.c.organization_id).where(table.c.id == row_id)
    value, organization_id = db.session.execute(query).one()
    is_own = table.c.organization_id == organization_id
    if isinstance(column.type, Enum) or isinstance(value, bool):
        choices: Any = [True, False]
        if isinstance(column.type, Enum):
            choices = column.type.enum_class or column.type.enums
        if not column.nullable:
            yield from (each for each in choices if each != value and each not in wanted)
    elif isinstance(value, str):
        yield _with_random_end(value, getattr(column.type, "length", None))
        yield uuid4().hex[:RANDOM_CHARACTERS] + value[RANDOM_CHARACTERS:]
    elif isinstance(value, int | float | Decimal | date):
        step: Any = timedelta(days=1) if isinstance(value, date) else 1
        for outermost, outwards in ((func.min, -step), (func.max, step)):
            unused = db.session.execute(select(outermost(column)).where(is_own)).scalar_one()
            try:
                unused += outwards
                while unused in wanted:
                    unused += outwards
            except OverflowError:  # the calendar ends there
                continue
            yield unused
    elif isinstance(value, UUID) and not column.foreign_keys:
        yield uuid4()
    if _can_be_emptied(column):
        yield None


def _point_to_a_placeholder(row_id: UUID, column: Column[Any], target_id: UUID) -> bool:
    """Free a required reference, which has to lead to some row, by making one that nobody sees.

    A marker without a name hides the placeholder, and has it erased once the trash has let go of
    every row that is in it now.
    """
    table = column.table
    target = next((each.target for each in references.of(table) if each.column is column), None)
    if target is None or not can_be_hidden(target):
        return False
    placeholder_id = uuid4()
    marker = insert(references.table_of(PendingErasure)).values(
        id=placeholder_id,
        root_id=placeholder_id,
        organization_id=_organization_of(table, row_id),
        table_name=target.name,
        deleted_by={},
        kept_until=now() + timedelta(days=DAYS_IN_TRASH + 1),
    )
    pointer = update(table).where(table.c.id == row_id).values({column: placeholder_id})
    for values in _values_for_a_placeholder(target, target_id):
        if _is_accepted(insert(target).values({**values, "id": placeholder_id}), marker, pointer):
            return True
    return False


def _values_for_a_placeholder(table: Table, like_id: UUID) -> list[dict[str, Any]]:
    """Copy a row's required columns, but none of its free texts and no unique value.

    There are two copies, since a check constraint may refuse the first.
    """
    required = [column for column in table.columns if not (column.nullable or column.computed)]
    like = db.session.execute(select(*required).where(table.c.id == like_id)).mappings().one()
    first = dict(like)
    second = dict(like)
    for column in required:
        unused = []
        if is_free_text(column) and not column.info.get("is_companion"):
            unused = [uuid4().hex[: getattr(column.type, "length", None)]]
        elif is_in_a_key(column):
            unused = list(_unused_values(column, like_id, ()))
        if unused:
            first[column.name] = unused[0]
            second[column.name] = unused[-1]
    return [first, second]


def _is_accepted(*statements: Executable) -> bool:
    """Run all the statements or, if a constraint refuses one, none. It works during a flush too."""
    connection = db.session.connection()
    try:
        with connection.begin_nested():
            for statement in statements:
                connection.execute(statement)
    except (IntegrityError, DataError):
        return False
    return True


def _organization_of(table: Table, row_id: UUID) -> UUID:
    query = select(table.c.organization_id).where(table.c.id == row_id)
    organization_id: UUID = db.session.execute(query).scalar_one()
    return organization_id


def _with_random_end(text: str, length: int | None) -> str:
    """Keep the start of a text, by which the audit log names the row and a search finds it."""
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
