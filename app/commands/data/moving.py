"""From SQLite to PostgreSQL, in one transaction that commits only if every table compares equal."""

import hashlib
import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import flask_migrate
from click import ClickException
from flask import current_app
from sqlalchemy import URL, Connection, Table, func, inspect, select, text
from sqlalchemy.exc import StatementError

import config
from app.commands.shared import first_line
from app.domain.organizations import snapshots
from app.domain.upkeep import migration_state
from app.models import Base, db
from app.models.engine import bare_engine
from app.tenancy import across_organizations

USAGE = "This copies from SQLite to a URL such as postgresql://user:password@host/name."
IMMEDIATE_KEYS = text("""
    SELECT format('ALTER TABLE %s ALTER CONSTRAINT %I', conrelid::regclass, conname)
    FROM pg_constraint
    WHERE contype = 'f' AND NOT condeferrable AND connamespace = current_schema()::regnamespace
""")


def copy_to(url: str) -> dict[str, int]:
    """Returns how many rows each table has."""
    if db.engine.dialect.name != "sqlite" or not url.startswith("postgres"):
        raise ClickException(USAGE)
    with across_organizations("the whole database is moving"), snapshots.snapshot() as source:
        _require_models(source)
        with bare_engine(_migrated(url)).begin() as target:
            return _copy(source, target)


def _require_models(source: Connection) -> None:
    """Rows are read through the models, so whatever they lack would be left behind."""
    if migration_state.is_behind(source):
        raise ClickException("Run flask db upgrade first.")
    if migration_state.is_ahead(source):
        raise ClickException("A newer release has migrated this database. Copy it with that one.")
    stored = inspect(source)
    for name in sorted(set(stored.get_table_names()) - {"alembic_version"}):
        if (table := Base.metadata.tables.get(name)) is None:
            raise ClickException(f"{name} has no model, so it would be left behind.")
        known = {column.name for column in table.c}
        if unknown := {column["name"] for column in stored.get_columns(name)} - known:
            raise ClickException(
                f"{name}.{min(unknown)} is in no model, so it would be left behind."
            )


def _migrated(url: str) -> URL:
    with TemporaryDirectory() as folder:
        try:
            app = current_app.extensions["create_app"](config.for_throwaway_data(url, Path(folder)))
        except config.SettingsError:
            raise ClickException(USAGE) from None
        with app.app_context(), across_organizations("seeing that the new database is empty"):
            # Empty tables of our own are what a copy that has failed leaves.
            for name in set(inspect(db.engine).get_table_names()) - {"alembic_version"}:
                table = Base.metadata.tables.get(name)
                if table is None or db.session.execute(table.select().limit(1)).first():
                    raise ClickException(f"That database is not empty: it has {name}.")
            db.session.close()
            flask_migrate.upgrade()
            db.engine.dispose()
            return db.engine.url


def _copy(source: Connection, target: Connection) -> dict[str, int]:
    target.execute(select(func.set_config("app.scope", "*", True)))
    tables = Base.metadata.sorted_tables
    with _in_any_order(target):
        for table in reversed(tables):  # whatever your migrations have put there
            target.execute(table.delete())
        for table in tables:
            _copy_table(source, target, table)
    counts = {}
    for table in tables:
        count, checksum = _summary(source, table)
        if _summary(target, table) != (count, checksum):
            raise ClickException(f"Nothing has been copied: {table.name} would have changed.")
        counts[table.name] = count
    return counts


def _copy_table(source: Connection, target: Connection, table: Table) -> None:
    stored = select(*(column for column in table.c if not column.computed))
    try:
        for batch in source.execute(stored).mappings().partitions():
            target.execute(table.insert(), [dict(row) for row in batch])
    except StatementError as error:  # SQLite takes text that is too long, or holds a NUL
        message = f"Nothing has been copied. A row of {table.name} does not fit"
        raise ClickException(f"{message}: {first_line(error)}.") from None
    if (counter := table.autoincrement_column) is not None:
        sequence = func.pg_get_serial_sequence(f'"{table.name}"', counter.name)
        target.execute(select(func.setval(sequence, func.max(counter))))


@contextmanager
def _in_any_order(target: Connection) -> Iterator[None]:
    """Foreign keys are checked at the end, since a row may refer to a later one of its table."""
    alterations = target.scalars(IMMEDIATE_KEYS).all()
    for alter in alterations:
        target.exec_driver_sql(f"{alter} DEFERRABLE INITIALLY DEFERRED")
    yield
    target.exec_driver_sql("SET CONSTRAINTS ALL IMMEDIATE")
    for alter in alterations:
        target.exec_driver_sql(f"{alter} NOT DEFERRABLE")


def _summary(connection: Connection, table: Table) -> tuple[int, int]:
    """The number of rows and the sum of their hashes, which does not depend on their order."""
    count = total = 0
    for row in connection.execute(table.select().execution_options(yield_per=snapshots.BATCH)):
        written = json.dumps(tuple(row), default=str, sort_keys=True).encode()
        count, total = count + 1, total + int.from_bytes(hashlib.sha256(written).digest())
    return count, total
