"""Opens the organizations' databases for the app, and keeps only the last used ones open."""

import sqlite3
import threading
from collections import OrderedDict
from functools import partial
from typing import Any
from weakref import WeakValueDictionary

from sqlalchemy import URL, Dialect, Engine, QueuePool, event
from sqlalchemy.exc import DisconnectionError
from sqlalchemy.pool import ConnectionPoolEntry

from app.domain.upkeep import migration_state
from app.features.separate_databases.services import fence
from app.models import engine as engine_setup
from app.models.databases import Closed, Database
from app.tenancy import guards
from app.web import writes

MAX_OPEN = 64  # each keeps one idle connection, which is three open files
MAX_COMPILED_STATEMENTS = 1000

_lock = threading.Lock()


def engine_of(database: Database) -> Engine:
    with _lock:
        if "separate_engines" not in database.app.extensions:
            database.app.extensions["separate_engines"] = _Engines()
        engines: _Engines = database.app.extensions["separate_engines"]
        engine, dropped = engines.get(database)
    if dropped:
        dropped.dispose()
    return engine


class _CompiledStatements(dict[Any, Any]):
    def __setitem__(self, key: Any, statement: Any) -> None:
        if len(self) >= MAX_COMPILED_STATEMENTS:
            self.clear()
        super().__setitem__(key, statement)


class _Engines:
    def __init__(self) -> None:
        self._last_used: OrderedDict[Database, Engine] = OrderedDict()
        # A transaction may outlast its engine's place among those, and must not get a second one.
        self._in_use: WeakValueDictionary[Database, Engine] = WeakValueDictionary()
        # SQLAlchemy compiles a statement once for each dialect and cache, so all share the two.
        self._compiled = _CompiledStatements()
        with engine_setup.bare_engine("sqlite://").connect() as connection:
            self._dialect = connection.dialect

    def get(self, database: Database) -> tuple[Engine, Engine | None]:
        """Return the database's engine, and any other that has had to give way to it."""
        engine = self._in_use.get(database) or self._create(database)
        self._in_use[database] = engine
        self._last_used[database] = engine
        self._last_used.move_to_end(database)
        is_full = len(self._last_used) > MAX_OPEN
        return engine, self._last_used.popitem(last=False)[1] if is_full else None

    def _create(self, database: Database) -> Engine:
        connect: Any = partial(_connect, database, self._dialect)
        engine = Engine(
            QueuePool(connect, pool_size=1, max_overflow=-1),  # the threads are the limit
            self._dialect,
            URL.create("sqlite", database=str(database.file)),
            execution_options={"compiled_cache": self._compiled},
            hide_parameters=True,
        )
        event.listen(engine, "checkout", partial(_require_same_file, database))
        engine_setup.configure(engine)
        guards.install(engine, is_shared=False)
        writes.watch(engine)
        fence.install(engine, database.app, database)
        return engine


def _connect(database: Database, dialect: Dialect) -> sqlite3.Connection:
    """Open the file, or raise `Closed` if it is missing, damaged or lacks a migration."""
    options: dict[str, Any] = {"check_same_thread": False, **engine_setup.SQLITE_OPTIONS}
    try:
        connection: Any = sqlite3.connect(f"{database.file.as_uri()}?mode=rw", uri=True, **options)
        revisions = {row[0] for row in connection.execute("SELECT * FROM alembic_version")}
    except sqlite3.Error as error:
        raise Closed(f"The database of {database.slug}, {database.file}: {error}.") from None
    if migration_state.are_behind(revisions):
        connection.close()
        raise Closed(f"The database of {database.slug} lacks a migration. Run flask db upgrade.")
    if add_functions := dialect.on_connect():
        add_functions(connection)
    return connection  # type: ignore[no-any-return]


def _require_same_file(
    database: Database, _driver: object, entry: ConnectionPoolEntry, _proxy: object
) -> None:
    """Have the pool connect anew if the file has gone or been replaced, or writes would be lost."""
    try:
        inode = database.file.stat().st_ino
    except FileNotFoundError:
        raise DisconnectionError from None
    if entry.info.setdefault("inode", inode) != inode:
        raise DisconnectionError
