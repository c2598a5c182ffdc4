"""Reads and writes rows for a move, on connections of its own that have none of the guards."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar
from uuid import UUID

from sqlalchemy import JSON, URL, Column, ColumnElement, Connection, Table, event, null, select

from app.features.separate_databases.models import ORGANIZATIONS
from app.models import db, engine
from app.models.databases import Closed, Database

T = TypeVar("T")
Values = dict[str, Any]

BATCH = 500


@contextmanager
def connect(database: Database | None) -> Iterator[Connection]:
    """Open a connection that sees every row. Nothing is stored unless the block commits."""
    if database and not database.file.exists():
        raise Closed(f"The database of {database.slug}, {database.file}, is missing.")
    url = URL.create("sqlite", database=str(database.file)) if database else db.main_engine.url
    bare = engine.bare_engine(url)
    engine.configure(bare)
    if bare.dialect.name == "postgresql":
        event.listen(
            bare, "begin", lambda begun: begun.exec_driver_sql("SET LOCAL app.scope = '*'")
        )
    with bare.connect() as connection:
        yield connection


def lock_organization(connection: Connection, organization_id: UUID) -> Values | None:
    """Wait for everyone who is writing for the organization, and return its row as it is then."""
    this_one = ORGANIZATIONS.c.id == organization_id
    unchanged = ORGANIZATIONS.update().values(created_at=ORGANIZATIONS.c.created_at)
    connection.execute(unchanged.where(this_one))  # SQLite has no FOR UPDATE
    found = connection.execute(ORGANIZATIONS.select().where(this_one).with_for_update()).first()
    return found._asdict() if found else None


def batches(
    source: Connection, table: Table, *where: ColumnElement[bool]
) -> Iterator[list[Values]]:
    """Yield the matching rows, a batch at a time, as values that insert the same rows again."""
    columns = stored_columns(table)
    # Python has one None for both NULL and JSON's null.
    as_json = [each for each in columns if isinstance(each.type, JSON) and each.nullable]
    query = select(*columns, *(column.is_(None) for column in as_json)).where(*where)
    for batch in source.execute(query.execution_options(yield_per=BATCH)).partitions():
        found = []
        for row in batch:
            values = {column.key: value for column, value in zip(columns, row, strict=False)}
            for column, is_null in zip(as_json, row[len(columns) :], strict=True):
                if is_null:
                    values[column.key] = null()
            found.append(values)
        yield found


def copy(source: Connection, target: Connection, table: Table, *where: ColumnElement[bool]) -> None:
    for batch in batches(source, table, *where):
        target.execute(table.insert(), batch)


def read(source: Connection, table: Table, *where: ColumnElement[bool]) -> list[Values]:
    """Return a few rows, in values that can be compared."""
    found = source.execute(select(*stored_columns(table)).where(*where))
    return [row._asdict() for row in found]


def make_equal(
    target: Connection, table: Table, wanted: Iterable[Values], *where: ColumnElement[bool]
) -> None:
    """Make the matching rows the wanted ones, and write only what differs."""
    stored = {key_of(table, row): row for row in read(target, table, *where)}
    wanted_by_key = {key_of(table, row): row for row in wanted}
    for key in stored.keys() - wanted_by_key.keys():
        target.execute(table.delete().where(*is_row(table, stored[key])))
    for key, row in wanted_by_key.items():
        if key in stored and row != stored[key]:
            target.execute(table.update().where(*is_row(table, row)).values(row))
    if new := [row for key, row in wanted_by_key.items() if key not in stored]:
        target.execute(table.insert(), new)


def is_row(table: Table, row: Mapping[str, Any]) -> list[ColumnElement[bool]]:
    return [column == row[column.key] for column in table.primary_key]


def key_of(table: Table, row: Mapping[str, Any]) -> tuple[object, ...]:
    return tuple(row[column.key] for column in table.primary_key)


def stored_columns(table: Table) -> list[Column[Any]]:
    return [column for column in table.columns if not column.computed]


def in_batches(values: Sequence[T]) -> Iterator[Sequence[T]]:
    return (values[start : start + BATCH] for start in range(0, len(values), BATCH))
