"""Fills or empties a column, and makes it required or optional."""

from typing import Any

import sqlalchemy as sa
from alembic import op

from migrations.steps import checks, tables
from migrations.steps.conversion import Type, convert


def fill(table: str, column: str, kind: Type, value: Any) -> None:
    """Give this value to the rows that have none."""
    rows = sa.table(table, sa.column(column, kind))
    op.execute(rows.update().where(rows.c[column].is_(None)).values({column: convert(value, kind)}))


def fill_currency(
    table: str, reference: str = "organization_id", source: str = "organizations"
) -> None:
    """Give each row its organization's currency, or that of the row which a reference leads to."""
    rows = sa.table(table, sa.column("currency"), sa.column(reference))
    sources = sa.table(source, sa.column("currency"), sa.column("id"))
    currency = sa.select(sources.c.currency).where(sources.c.id == rows.c[reference])
    empty = rows.update().where(rows.c.currency.is_(None))
    op.execute(empty.values(currency=currency.scalar_subquery()))


def number_rows(table: str, column: str) -> None:
    """Number each organization's rows from 1, oldest first, for a new `sequence()`."""
    rows = tables.untyped(table)
    number = sa.func.row_number().over(
        partition_by=rows.c.organization_id, order_by=[rows.c.created_at, rows.c.id]
    )
    numbered = sa.select(rows.c.id, number.label("number")).subquery()
    op.execute(rows.update().where(rows.c.id == numbered.c.id).values({column: numbered.c.number}))


def clear(table: str, column: str) -> None:
    """Throw away the column's values, and leave it optional."""
    make_optional(table, column)
    op.execute(tables.untyped(table).update().values({column: None}))


def make_required(table: str, column: str) -> None:
    """Make the column NOT NULL, or stop if a row has no value."""
    tables.lock(table)
    checks.stop_for(
        empty_rows(table, column), f"{table}.{column} is to be required, but rows have no value"
    )
    with tables.alter_table(table) as batch_op:
        batch_op.alter_column(column, nullable=False)


def make_optional(table: str, column: str) -> None:
    """Let the column hold NULL."""
    with tables.alter_table(table) as batch_op:
        batch_op.alter_column(column, nullable=True)


def empty_rows(table: str, column: str) -> list[str]:
    """Describe the rows that have no value in this column."""
    rows = tables.untyped(table)
    return checks.rows_where(rows, rows.c[column].is_(None))
