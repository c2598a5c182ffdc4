"""Carries the unique values of rows in the trash through a change of their column's type.

Such a row holds a stand-in, and the table displaced_values has its real value, as text.
"""

from collections.abc import Callable
from typing import Any

import sqlalchemy as sa
from alembic import op
from pydantic import TypeAdapter

from migrations.steps import checks, tables
from migrations.steps.conversion import Type, python_type

DISPLACED = sa.table("displaced_values", *map(sa.column, ["id", "row_id", "place", "value"]))


def prepare_values(table: str, column: str, old: Type, change: Callable[[Any], Any]) -> None:
    """Put each real value back in its row or, if another row has it now, change it where it is."""
    if not tables.inspector().has_table(DISPLACED.name):
        return
    connection = op.get_bind()
    rows = sa.table(table, sa.column("id"), sa.column("organization_id"), sa.column(column, old))
    found = sa.select(DISPLACED, rows.c.organization_id).where(
        DISPLACED.c.place == f"{table}.{column}", DISPLACED.c.row_id == rows.c.id
    )
    reader: TypeAdapter[Any] = TypeAdapter(python_type(old))
    as_stored = old.dialect_impl(connection.dialect).bind_processor(connection.dialect)
    for displaced in connection.execute(found).all():
        value = reader.validate_python(displaced.value)
        is_this = DISPLACED.c.id == displaced.id
        holders = sa.select(rows.c.id).where(
            rows.c.organization_id == displaced.organization_id, rows.c[column] == value
        )
        if connection.scalar(holders.limit(1)) is None:
            op.execute(rows.update().where(rows.c.id == displaced.row_id).values({column: value}))
            op.execute(DISPLACED.delete().where(is_this))
            continue
        try:
            changed = change(as_stored(value) if as_stored else value)
            op.execute(DISPLACED.update().where(is_this).values(value=str(changed)))
        except ValueError:
            problem = f"{table}.{column} has a value in the trash that would not survive"
            checks.stop_for([f"id {displaced.row_id}"], problem)
