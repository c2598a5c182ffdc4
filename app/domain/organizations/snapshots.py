"""Reads all rows of the organization in scope, as of one moment, a batch at a time."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from sqlalchemy import Connection, Select, Table

from app.models import Base, db
from app.models.tenant import tenant_tables
from app.tenancy import current_organization_id

BATCH = 500


def tables() -> list[Table]:
    """Every tenant table, yours included. Parents come first."""
    return [table for table in Base.metadata.sorted_tables if table.name in tenant_tables]


@contextmanager
def snapshot() -> Iterator[Connection]:
    """A connection that does not see later changes, and holds up nobody who makes them."""
    with db.engine.connect() as connection:
        if connection.dialect.name == "postgresql":
            connection.execution_options(isolation_level="REPEATABLE READ")
        else:
            connection.exec_driver_sql("BEGIN")
        yield connection.execution_options(yield_per=BATCH)


def own_rows(table: Table) -> Select[Any]:
    """Filtered by hand, so that it holds even under a database role that bypasses the guards."""
    return table.select().where(table.c.organization_id == current_organization_id())
