"""Clears away what other tables still hold of a resource that has been removed."""

from datetime import UTC, datetime
from typing import Any
from uuid import uuid4

import sqlalchemy as sa
from alembic import op

from migrations.steps import tables

OUTBOX = sa.table(
    "outbox",
    sa.column("id", sa.Uuid()),
    sa.column("created_at", sa.DateTime(timezone=True)),
    sa.column("name"),
    sa.column("arguments", sa.JSON()),
    sa.column("scope", sa.Uuid()),
    sa.column("run_at", sa.DateTime(timezone=True)),
    sa.column("attempts"),
)


def remove_from_lists(
    table: str, column: str, names: list[str], instead_of_emptying: dict[str, Any] | None = None
) -> None:
    """Take names out of a JSON column of lists, such as the permissions of custom roles.

    Where an empty list would mean "all", give `instead_of_emptying`. A row that has only these
    names then keeps them, and gets those values.
    """
    if not tables.inspector().has_table(table):  # its feature has been removed
        return
    others: list[Any] = [sa.column(name) for name in instead_of_emptying or {}]
    rows = sa.table(table, sa.column("id"), sa.column(column, sa.JSON()), *others)
    for row_id, listed in op.get_bind().execute(sa.select(rows.c.id, rows.c[column])).all():
        kept = [name for name in listed if name not in names]
        if kept == listed:
            continue
        values = instead_of_emptying if instead_of_emptying and not kept else {column: kept}
        op.execute(rows.update().where(rows.c.id == row_id).values(values))


def sweep_stored_files() -> None:
    """Have the worker remove the files that no row refers to any more, which frees their quota."""
    files = sa.table("stored_files", sa.column("organization_id", sa.Uuid()))
    now = datetime.now(UTC)
    for organization_id in op.get_bind().scalars(sa.select(files).distinct()).all():
        task = OUTBOX.insert().values(
            id=uuid4(),
            created_at=now,
            name="stored_files.sweep",
            arguments={"args": [], "kwargs": {}},
            scope=organization_id,
            run_at=now,
            attempts=0,
        )
        op.execute(task)
