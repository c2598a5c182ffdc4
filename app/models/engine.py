"""Sets up connections, so that SQLite and PostgreSQL behave alike where the app depends on it."""

import sqlite3
from contextlib import closing
from pathlib import Path
from typing import Any

from sqlalchemy import URL, Connection, Dialect, Engine, NullPool, Table, create_engine, event
from sqlalchemy.dialects import postgresql, sqlite
from sqlalchemy.engine.default import DefaultExecutionContext
from sqlalchemy.exc import OperationalError

from app.models import exact
from app.models.base import Base, db
from app.models.containing import has_word
from app.models.folding import sort_key

BUSY_TIMEOUT_MS = 15_000
CONNECT_SECONDS = 5

# The app has more statements than the driver's usual 128, and the guards make each slow to prepare.
SQLITE_OPTIONS = {"cached_statements": 512}
# No statement is prepared: a pooler such as PgBouncer would send it to another connection, and one
# plan rarely suits both a small and a huge organization.
POSTGRESQL_OPTIONS = {"connect_timeout": CONNECT_SECONDS, "prepare_threshold": None}

SQLITE_OUTAGES = ("SQLITE_BUSY", "SQLITE_FULL", "SQLITE_IOERR")
POSTGRESQL_OUTAGES = (
    "08",  # the connection has failed
    "40P01",  # a deadlock
    "53",  # no disk or memory is left
    "55P03",  # the wait for a lock has timed out
    "57",  # the statement has timed out, or the server is shutting down
)


def configure(engine: Engine) -> None:
    """Set up each connection that the app's engine makes."""
    if not event.contains(engine.dialect, "do_connect", _add_driver_options):  # it may be shared
        event.listen(engine.dialect, "do_connect", _add_driver_options)
    if engine.dialect.name == "sqlite":
        event.listen(engine, "connect", _set_up_sqlite)
        event.listen(engine, "before_cursor_execute", _begin_before_writing)


def make_folder(engine: Engine) -> None:
    if engine.dialect.name == "sqlite":
        Path(str(engine.url.database)).parent.mkdir(parents=True, exist_ok=True)


def bare_engine(url: URL | str) -> Engine:
    """Return an engine for a command or a migration, with no pool and none of the guards."""
    is_sqlite = str(url).startswith("sqlite")
    return create_engine(
        url,
        poolclass=NullPool,
        hide_parameters=True,
        connect_args={"timeout": BUSY_TIMEOUT_MS / 1000} if is_sqlite else POSTGRESQL_OPTIONS,
    )


def is_outage(error: OperationalError) -> bool:
    """Say whether the database is away, busy or full. If not, the fault is in the statement."""
    if not error.statement or error.connection_invalidated:
        return True
    sqlite_code = getattr(error.orig, "sqlite_errorname", "")
    postgresql_code = getattr(error.orig, "sqlstate", None) or ""
    return sqlite_code.startswith(SQLITE_OUTAGES) or postgresql_code.startswith(POSTGRESQL_OUTAGES)


def is_being_written() -> bool:
    """Say whether a write to the present database would have to wait, as it may on SQLite."""
    if db.engine.dialect.name != "sqlite":
        return False
    existing_file = f"{Path(str(db.engine.url.database)).as_uri()}?mode=rw"
    try:
        with closing(sqlite3.connect(existing_file, timeout=0.05, uri=True)) as connection:
            connection.execute("BEGIN IMMEDIATE")
    except sqlite3.Error as error:
        return error.sqlite_errorname.startswith("SQLITE_BUSY")
    return False


def upsert(model: type[Base] | Table) -> postgresql.Insert | sqlite.Insert:
    """Return an INSERT that has `on_conflict_do_nothing` and `on_conflict_do_update`."""
    engine = db.engine if isinstance(model, Table) else db.session.get_bind(model)
    if engine.dialect.name == "sqlite":
        return sqlite.insert(model)
    return postgresql.insert(model)


def _add_driver_options(
    dialect: Dialect, record: object, arguments: object, options: dict[str, Any]
) -> None:
    """Fill in the options that DATABASE_URL does not give."""
    defaults = SQLITE_OPTIONS if dialect.name == "sqlite" else POSTGRESQL_OPTIONS
    for name, value in defaults.items():
        options.setdefault(name, value)


def _set_up_sqlite(connection: sqlite3.Connection, record: object) -> None:
    connection.execute(f"PRAGMA busy_timeout = {BUSY_TIMEOUT_MS}")
    connection.execute("PRAGMA journal_mode = WAL")
    connection.execute("PRAGMA foreign_keys = ON")
    connection.create_function("lower", 1, _sql_lower, deterministic=True)
    connection.create_function("sort_key", 1, _sql_sort_key, deterministic=True)
    connection.create_function("has_word", 2, has_word, deterministic=True)
    exact.add_to_sqlite(connection)


def _sql_lower(value: object) -> str | None:
    """SQLite's own lower() knows only ASCII, so a search for "éva" would miss "Éva"."""
    return None if value is None else str(value).lower()


def _sql_sort_key(text: str | None) -> str | None:
    return sort_key(text) if text else text


def _begin_before_writing(
    connection: Connection,
    cursor: sqlite3.Cursor,
    statement: str,
    parameters: object,
    context: DefaultExecutionContext,
    executemany: bool,
) -> None:
    """Begin a transaction at its first write, and wait there for SQLite's write lock.

    A transaction that began with a read could not wait: it would fail with "database is locked".
    The driver begins one before a plain write, but it would let a savepoint or `WITH ... UPDATE`
    commit by itself.
    """
    is_write = context.is_crud or statement.startswith("SAVEPOINT")
    is_autocommit = cursor.connection.isolation_level is None  # nothing would commit it
    if is_write and not is_autocommit and not cursor.connection.in_transaction:
        cursor.connection.execute("BEGIN IMMEDIATE")
