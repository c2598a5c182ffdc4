"""Tells PostgreSQL the scope, so that its row-level security can filter every statement.

The setting is local to the transaction: a pooled connection, or one behind PgBouncer, cannot hand
it on. The policies that read it are in migrations/isolation.py.
"""

from typing import Any

from sqlalchemy import Connection, Engine, event
from sqlalchemy.orm import Session

from app.models.tenant import active_scope


def guard(engine: Engine) -> None:
    event.listen(engine, "before_cursor_execute", _before_statement)


def follow_scope(session: Session) -> None:
    """Update an open transaction at once, for code that goes round SQLAlchemy to the driver."""
    if session.get_bind().dialect.name != "postgresql" or not session.in_transaction():
        return
    if session.is_active and not (connection := session.connection()).invalidated:
        _send_scope(connection)


def _before_statement(connection: Connection, cursor: object, statement: str, *_: object) -> None:
    if statement[:8].upper() == "ROLLBACK":
        connection.info["scope"] = None  # unknown: a savepoint brings its old setting back
    else:
        _send_scope(connection)


def _send_scope(connection: Connection) -> None:
    driver: Any = connection.connection.driver_connection
    status = driver.info.transaction_status.name
    if status == "IDLE":
        connection.info["scope"] = ""  # the last commit or rollback cleared it
    scope = str(active_scope.get() or "")
    if connection.info.get("scope") != scope and status in ("IDLE", "INTRANS"):
        driver.execute("SELECT set_config('app.scope', %s, true)", [scope])
        connection.info["scope"] = scope
