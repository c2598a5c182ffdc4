"""Connections to PostgreSQL: they survive its restart, work behind a pooler, and keep plans."""

import math
import sys
import time
from contextlib import suppress
from functools import partial
from typing import Any

from sqlalchemy import Connection, Engine, event
from sqlalchemy.engine.default import DefaultExecutionContext
from sqlalchemy.exc import DisconnectionError
from sqlalchemy.pool import ConnectionPoolEntry

CONNECT_SECONDS, IDLE_SECONDS = 5, 0.5
IDLE, IN_TRANSACTION = 0, 2  # libpq's statuses of a transaction


def configure(engine: Engine) -> None:
    event.listen(engine, "do_connect", _limit_waiting)
    event.listen(engine, "connect", _allow_preparing)
    event.listen(engine, "checkin", _note_time)
    event.listen(engine, "checkout", partial(_ping_if_idle, engine))
    event.listen(engine, "do_execute", _execute_prepared)
    event.listen(engine, "rollback", _keep_prepared)


def set_local(driver: Any, name: str, value: str) -> None:
    """For trusted text."""
    try:
        driver.execute(f"SET LOCAL {name} = '{value}'")
    except driver.OperationalError:
        if not driver.closed:  # else the next statement fails too, where SQLAlchemy can see it
            raise


def _limit_waiting(dialect: object, record: object, _: object, options: dict[str, Any]) -> None:
    options.setdefault("connect_timeout", CONNECT_SECONDS)


def _allow_preparing(driver: Any, record: object) -> None:
    """Never behind a pooler, which gives itself away by making up a process id."""
    (process_id,) = driver.execute("SELECT pg_backend_pid()", prepare=False).fetchone()
    driver.rollback()
    driver.prepare_threshold = sys.maxsize if process_id == driver.info.backend_pid else None


def _execute_prepared(
    cursor: Any, statement: str, parameters: object, context: DefaultExecutionContext
) -> bool:
    """A statement with `execution_options(prepared=True)` is planned once for each connection.

    It is not the default, because one plan rarely suits both a small and a huge organization.
    """
    if not (context and context.execution_options.get("prepared")):
        return False
    cursor.execute(statement, parameters, prepare=True)
    return True


def _keep_prepared(connection: Connection) -> None:
    """Each page view ends in a rollback, at which psycopg's own would drop every plan."""
    if not connection.invalidated:
        driver: Any = connection.connection.driver_connection
        if driver.pgconn.transaction_status == IN_TRANSACTION:
            with suppress(driver.Error):  # psycopg's own comes next, and reports it
                driver.pgconn.exec_(b"ROLLBACK")


def _note_time(driver: object, record: ConnectionPoolEntry) -> None:
    record.info["returned_at"] = time.monotonic()


def _ping_if_idle(engine: Engine, driver: Any, record: ConnectionPoolEntry, _: object) -> None:
    """Replace a connection that has died while it waited. A busy one is spared the round trip."""
    if time.monotonic() - record.info.get("returned_at", math.inf) > IDLE_SECONDS:
        try:
            engine.dialect.do_ping(driver)
        except driver.Error as error:
            raise DisconnectionError from error
