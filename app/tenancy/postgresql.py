"""Tells PostgreSQL the scope, so that its row-level security can filter every statement.

The setting is local to the transaction: a pooled connection, or one behind PgBouncer, cannot hand
it on. The policies that read it are in migrations/isolation.py.
"""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from click import ClickException
from sqlalchemy import Connection, Engine, event
from sqlalchemy.exc import OperationalError
from sqlalchemy.orm import Session

from app.models.postgresql import IDLE, IN_TRANSACTION, set_local
from app.models.tenant import IsolationError, active_scope, tenant_tables
from config import SettingsError

BYPASSES = "SELECT rolsuper OR rolbypassrls FROM pg_roles WHERE rolname = current_user"
BYPASS_PROBLEM = "The role bypasses row-level security, so raw SQL reaches every organization."
BYPASS_FIX = "Put a role that is no superuser, and has no BYPASSRLS, in DATABASE_URL."
QUERY = re.compile(r"[\s(]*(SELECT|INSERT|UPDATE|DELETE|MERGE|WITH|TABLE|COPY)\b", re.IGNORECASE)


class BypassingRole(SettingsError, ClickException):
    """A command shows it as a message, without a traceback."""


def guard(engine: Engine) -> None:
    event.listen(engine, "before_cursor_execute", _before_statement)


def refuse_bypassing_role(engine: Engine) -> None:
    """At the start, and since the database may be away then, on each new connection too."""
    if engine.dialect.name != "postgresql":
        return
    event.listen(engine, "connect", _refuse_bypass)
    if not os.environ.get("FLASK_RUN_FROM_CLI"):  # `flask doctor` has to get as far as saying so
        with suppress(OperationalError), engine.connect():
            pass
        engine.dispose()  # a server may fork next


def follow_scope(session: Session) -> None:
    """Update an open transaction at once, for code that goes round SQLAlchemy to the driver."""
    connection: Connection | None = session.info.get("postgresql")
    if connection is None or "switching" in session.info or not session.is_active:
        return
    if not (connection.closed or connection.invalidated):
        _send_scope(connection)


@contextmanager
def switching(session: Session) -> Iterator[None]:
    """For code of our own that changes scope several times: `follow_scope` waits for its end."""
    session.info["switching"] = True
    try:
        yield
    finally:
        del session.info["switching"]
        follow_scope(session)


@event.listens_for(Session, "after_begin")
def _note_connection(session: Session, transaction: object, connection: Connection) -> None:
    if connection.dialect.name == "postgresql":
        session.info["postgresql"] = connection


def _refuse_bypass(driver: Any, record: object) -> None:
    (bypasses,) = driver.execute(BYPASSES).fetchone()
    driver.rollback()
    if bypasses:
        raise BypassingRole(
            f"{BYPASS_PROBLEM} {BYPASS_FIX} To accept it, set ALLOW_RLS_BYPASS=true."
        )


def _before_statement(connection: Connection, cursor: object, statement: str, *_: object) -> None:
    if statement[:8].upper() == "ROLLBACK":
        connection.info["scope"] = None  # unknown: a savepoint brings its old setting back
    elif not _send_scope(connection) and QUERY.match(statement):
        for name in tenant_tables.intersection(re.findall(r"\w+", statement.lower())):
            raise IsolationError(
                f"'{name}' would look empty: the scope lasts for a transaction, and an AUTOCOMMIT "
                "connection has none. Use db.session or db.engine.begin()."
            )


def _send_scope(connection: Connection) -> bool:
    """False if there is no transaction to hold it."""
    driver: Any = connection.connection.driver_connection
    status = driver.pgconn.transaction_status
    if status == IDLE:
        connection.info["scope"] = ""  # the last commit or rollback cleared it
        if driver.autocommit:
            return False
    scope = str(active_scope.get() or "")
    if connection.info.get("scope") != scope and status in (IDLE, IN_TRANSACTION):
        set_local(driver, "app.scope", scope)  # a UUID, "*" or nothing
        connection.info["scope"] = scope
    return True
