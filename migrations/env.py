"""Runs migrations in one transaction, on a connection of their own that sees every organization."""

from collections.abc import Iterator
from contextlib import contextmanager

from alembic import context
from alembic.util import CommandError
from sqlalchemy import Connection

from app.models import Base, db
from app.models.engine import bare_engine
from migrations import autogenerate


@contextmanager
def sqlite_transaction(connection: Connection) -> Iterator[None]:
    # SQLite alters a table by copying it and dropping the old one. With foreign keys on, that
    # drop would silently cascade to every child row. So they are off, and checked at the end.
    connection.exec_driver_sql("PRAGMA foreign_keys = OFF")
    connection.exec_driver_sql("BEGIN IMMEDIATE")
    yield
    if broken := connection.exec_driver_sql("PRAGMA foreign_key_check").first():
        raise CommandError(f"Rolled back: rows of {broken[0]} point to no row of {broken[2]}.")
    connection.commit()


@contextmanager
def postgresql_transaction(connection: Connection) -> Iterator[None]:
    # Forced row-level security binds the owner too: a data migration would update no rows.
    connection.exec_driver_sql("SELECT set_config('app.scope', '*', true)")
    yield
    connection.commit()


if context.is_offline_mode():
    raise CommandError("These migrations need a connection: --sql is not supported.")

if db.engine.dialect.name == "postgresql":
    # Production refuses a superuser here too: the app's role could not use the tables it made.
    db.engine.connect().close()

engine = bare_engine(db.engine.url)
transaction = sqlite_transaction if engine.dialect.name == "sqlite" else postgresql_transaction
with engine.connect() as connection, transaction(connection):
    context.configure(
        connection=connection,
        target_metadata=Base.metadata,
        render_as_batch=True,
        render_item=autogenerate.render_item,
        process_revision_directives=autogenerate.revise,
    )
    context.run_migrations()
