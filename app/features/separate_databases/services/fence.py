"""Watches each write, so that none is lost to a move and no copy is left out of date.

A request that began before a move may write after it. So each transaction's first write asks, under
the database's lock, whether the organization is still there. A move closes it under the same lock.
"""

import re
from functools import lru_cache, partial
from typing import Any
from uuid import UUID

from flask import Flask
from sqlalchemy import Connection, Engine, event, func, select
from sqlalchemy.orm import Session

from app.domain import outbox
from app.features.separate_databases import settings
from app.features.separate_databases.models import IS_IN_ITS_OWN, ORGANIZATIONS, State
from app.features.separate_databases.services.tables import OUTBOX
from app.models import Organization, databases, db
from app.models.blocks import BlockVar
from app.models.databases import HAS_WRITTEN, Closed, Database
from app.models.placement import PLACEMENTS, SIGNPOSTS, Placement
from app.models.tenant import IsolationError, active_scope, tenant_tables

WRITE = re.compile(
    r"""\s* (?:WITH\b.*?\)\s*)?
        (?: (?P<insert> (?:INSERT|REPLACE|MERGE)(?:\s+OR\s+\w+)?\s+INTO )
          | UPDATE(?:\s+OR\s+\w+)? | DELETE\s+FROM )
        \s+ (?:"?\w+"?\.)? "?(?P<table>\w+)""",
    re.IGNORECASE | re.DOTALL | re.VERBOSE,
)
# On PostgreSQL, whoever writes across organizations shares this advisory lock.
ACROSS_ORGANIZATIONS = 0x5E9A_DB01
# The tasks of directory.py.
COPY_TO_MAIN = "separate_databases.copy_to_main"
COPY_FROM_MAIN = "separate_databases.copy_from_main"

is_lifted = BlockVar("fence_is_lifted", default=False)
# The databases in which this process has queued a task, since its worker last looked.
with_new_tasks: set[Database] = set()


def install(engine: Engine, app: Flask, database: Database | None) -> None:
    event.listen(engine, "after_cursor_execute", partial(_after_statement, app, database))
    event.listen(engine, "begin", _forget_transaction)
    event.listen(engine, "rollback_savepoint", _forget_locks)


def _after_statement(
    app: Flask,
    database: Database | None,
    connection: Connection,
    cursor: object,
    statement: str,
    parameters: object,
    context: Any,
    is_many: bool,
) -> None:
    table, is_insert = _written_by(statement)
    if not table or not app.config.get("TENANT_DOMAIN") or is_lifted.get():
        return
    checked = connection.info.setdefault(HAS_WRITTEN, set())  # the scopes that it has written in
    if table == OUTBOX.name and not is_insert:  # a move waits for the running tasks to end
        return

    scope = database.organization_id if database else active_scope.get()
    if database is None and _stays_in_main(table):
        scope = None
    if scope not in checked and isinstance(scope, UUID):
        _require_organization_is_here(connection, scope, database)
        checked.add(scope)
    elif scope not in checked and scope == "*" and (table in tenant_tables or table == "users"):
        _require_none_is_leaving(connection)
        checked.add(scope)
    if not context.execution_options.get("is_only_a_lock"):
        _keep_copies_fresh(connection, table, database)


@lru_cache(maxsize=1024)
def _written_by(statement: str) -> tuple[str | None, bool]:
    """Return the table that the statement writes to, if any, and whether it inserts."""
    write = WRITE.match(statement)
    return (write["table"].lower(), bool(write["insert"])) if write else (None, False)


def _stays_in_main(table: str) -> bool:
    return table == "slugs" or PLACEMENTS.get(table) in (Placement.IN_MAIN, Placement.FROM_MAIN)


def _require_organization_is_here(
    connection: Connection, organization_id: UUID, database: Database | None
) -> None:
    query = select(ORGANIZATIONS.c.database_state).filter_by(id=organization_id)
    state = connection.scalar(query.with_for_update(read=True, key_share=True))
    if state not in ((None, State.SEPARATE) if database else (None, State.TIDYING)):
        raise Closed(f"The organization {organization_id} is being moved, or has been just now.")


def _require_none_is_leaving(connection: Connection) -> None:
    if connection.dialect.name == "postgresql":
        connection.execute(select(func.pg_advisory_xact_lock_shared(ACROSS_ORGANIZATIONS)))
    leaving = select(ORGANIZATIONS.c.slug).filter_by(database_state=State.SEPARATING)
    if slug := connection.scalar(leaving.limit(1)):
        raise Closed(f"Nothing can be changed across organizations while {slug} is being moved.")


def _keep_copies_fresh(connection: Connection, table: str, database: Database | None) -> None:
    is_from_main = PLACEMENTS.get(table) is Placement.FROM_MAIN
    if database is None:
        if is_from_main and settings.is_in_use():
            _queue(connection, COPY_FROM_MAIN, scope=None)
    elif is_from_main:
        raise IsolationError(
            f"'{table}' is only a copy here. Change it in `with databases.using(None):`."
        )
    elif table == OUTBOX.name:
        # The engine's own `database` may have an earlier slug.
        db.session.info.setdefault("databases_with_tasks", set()).add(
            databases.present() or database
        )
    elif _is_known_to_main(table):
        _queue(connection, COPY_TO_MAIN, scope=database.organization_id)
        db.session.info.setdefault("databases_to_copy", set()).add(database)


def _is_known_to_main(table: str) -> bool:
    if table == "account_tokens":  # a link that is mailed from here leads here by itself
        return False
    is_copied = PLACEMENTS.get(table) is Placement.TO_MAIN
    return is_copied or table in SIGNPOSTS or table in ("organizations", "memberships", "users")


def _queue(connection: Connection, name: str, scope: UUID | None) -> None:
    """Add the task to the write's own transaction, unless one is waiting already."""
    waiting = select(OUTBOX.c.id).filter_by(topic=name, leased_until=None, failed_at=None)
    # On PostgreSQL, a worker could take the waiting one before this transaction commits.
    if connection.dialect.name == "sqlite" and connection.scalar(waiting.limit(1)):
        return
    task = outbox.TASKS[name]
    row = OUTBOX.insert().values(
        name=name,
        topic=name,
        arguments={"args": [], "kwargs": {}},
        scope=scope,
        priority=task.priority.value,
        service=task.service,
    )
    connection.execute(row)
    db.session.info["has_new_tasks"] = True


def _forget_transaction(connection: Connection) -> None:
    connection.info.pop(HAS_WRITTEN, None)


def _forget_locks(connection: Connection, *_: object) -> None:
    connection.info.get(HAS_WRITTEN, set()).clear()


@event.listens_for(Session, "after_commit")
def _wake_worker(session: Session) -> None:
    if not session.in_nested_transaction() and "databases_with_tasks" in session.info:
        with_new_tasks.update(session.info.pop("databases_with_tasks"))
        outbox.work_arrived.set()


@event.listens_for(Session, "before_flush")
def _refuse_change_to_copy(session: Session, *_: object) -> None:
    for row in session.dirty:
        is_separate = (
            isinstance(row, Organization) and vars(row).get("database_state") in IS_IN_ITS_OWN
        )
        if is_separate and databases.present() is None and session.is_modified(row):
            raise IsolationError(
                f"{row.slug} has a database of its own, and this is only a copy of its row. "
                "Change it in `with organization_scope(organization.id):`."
            )
