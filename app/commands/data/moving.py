"""Copies a SQLite database to PostgreSQL.

The copy is one transaction, which commits only if every table is the same in both databases.
"""

import hashlib
import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import flask_migrate
from click import ClickException
from flask import current_app
from sqlalchemy import URL, Connection, Engine, Table, func, inspect, select, text
from sqlalchemy.exc import StatementError

import config
from app.commands.shared import first_line
from app.domain.organizations import snapshots
from app.domain.upkeep import migration_state
from app.models import Base, db
from app.models.engine import bare_engine
from app.tenancy import across_organizations

USAGE = "This copies from SQLite to a URL such as postgresql://user:password@host/name."
# The start of an ALTER statement for each foreign key that cannot be deferred.
ALTER_IMMEDIATE_KEYS = text("""
    SELECT format('ALTER TABLE %s ALTER CONSTRAINT %I', conrelid::regclass, conname)
    FROM pg_constraint
    WHERE contype = 'f' AND NOT condeferrable AND connamespace = current_schema()::regnamespace
""")


def copy_to(url: str) -> dict[str, int]:
    """Copy every table to the empty database at the URL, and return how many rows each has."""
    if db.engine.dialect.name != "sqlite" or not url.startswith("postgres"):
        raise ClickException(USAGE)
    with across_organizations("the whole database is moving"), snapshots.snapshot() as source:
        _require_models_for_everything(source)
        target_url = _migrate_target(url)
        with bare_engine(target_url).begin() as target:
            _copy_tables(source, target)
            return _compare_tables(source, target)


def _require_models_for_everything(source: Connection) -> None:
    """Refuse a table or a column that no model has. Rows are read through the models."""
    if migration_state.is_behind(source):
        raise ClickException("Run flask db upgrade first.")
    if migration_state.is_ahead(source):
        raise ClickException("A newer release has migrated this database. Copy it with that one.")
    for name in migration_state.without_a_model(source):
        lack = "is in no model" if "." in name else "has no model"
        raise ClickException(f"{name} {lack}, so it would be left behind.")


def _migrate_target(url: str) -> URL:
    """Run the migrations on the new database, through a second app. Return its parsed URL."""
    create_app = current_app.extensions["create_app"]
    with TemporaryDirectory() as folder:
        try:
            app = create_app(config.for_throwaway_data(url, Path(folder)))
        except config.SettingsError:
            raise ClickException(USAGE) from None
        with app.app_context(), across_organizations("seeing that the new database is empty"):
            _require_no_rows()
            db.session.close()
            flask_migrate.upgrade()
            db.engine.dispose()
            return db.engine.url


def _require_no_rows() -> None:
    """Allow only empty tables of our own, which is what a failed copy leaves behind."""
    for name in _table_names(db.engine):
        table = Base.metadata.tables.get(name)
        if table is None or db.session.execute(table.select().limit(1)).first():
            raise ClickException(f"That database is not empty: it has {name}.")


def _table_names(database: Connection | Engine) -> list[str]:
    return sorted(set(inspect(database).get_table_names()) - {"alembic_version"})


def _copy_tables(source: Connection, target: Connection) -> None:
    target.execute(select(func.set_config("app.scope", "*", True)))
    with _foreign_keys_deferred(target):
        for table in reversed(Base.metadata.sorted_tables):
            target.execute(table.delete())  # any rows that your migrations have put there
        for table in Base.metadata.sorted_tables:
            _copy_table(source, target, table)


def _copy_table(source: Connection, target: Connection, table: Table) -> None:
    columns = [column for column in table.c if not column.computed]
    try:
        for batch in source.execute(select(*columns)).mappings().partitions():
            target.execute(table.insert(), [dict(row) for row in batch])
    except StatementError as error:  # SQLite accepts a text that is too long or holds a NUL
        message = f"Nothing has been copied. A row of {table.name} does not fit"
        raise ClickException(f"{message}: {first_line(error)}.") from None
    counter = table.autoincrement_column
    if counter is not None:  # the next new row must not get a number that has been copied
        sequence = func.pg_get_serial_sequence(f'"{table.name}"', counter.name)
        target.execute(select(func.setval(sequence, func.max(counter))))


@contextmanager
def _foreign_keys_deferred(target: Connection) -> Iterator[None]:
    """Check foreign keys only at the end, since a row may refer to one that is copied later."""
    alterations = target.scalars(ALTER_IMMEDIATE_KEYS).all()
    for alter in alterations:
        target.exec_driver_sql(f"{alter} DEFERRABLE INITIALLY DEFERRED")
    yield
    target.exec_driver_sql("SET CONSTRAINTS ALL IMMEDIATE")
    for alter in alterations:
        target.exec_driver_sql(f"{alter} NOT DEFERRABLE")


class _Summary(NamedTuple):
    rows: int
    checksum: int  # the sum of the rows' hashes, which does not depend on their order


def _compare_tables(source: Connection, target: Connection) -> dict[str, int]:
    """Raise if any table differs. Otherwise return how many rows each has."""
    counts = {}
    for table in Base.metadata.sorted_tables:
        original = _summarize(source, table)
        if _summarize(target, table) != original:
            raise ClickException(f"Nothing has been copied: {table.name} would have changed.")
        counts[table.name] = original.rows
    return counts


def _summarize(connection: Connection, table: Table) -> _Summary:
    rows = 0
    checksum = 0
    for row in connection.execute(table.select().execution_options(yield_per=snapshots.BATCH)):
        as_json = json.dumps(tuple(row), default=str, sort_keys=True).encode()
        rows += 1
        checksum += int.from_bytes(hashlib.sha256(as_json).digest())
    return _Summary(rows, checksum)
