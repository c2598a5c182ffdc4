"""Holds a plan's limits on tables, with no call in the code that adds the rows.

Each INSERT into a limited table is noted as it goes to the database. Just before the transaction
commits, the rows of those tables are counted, and the commit is refused if there are too many.
"""

import re
import sys
from collections import Counter
from functools import lru_cache
from typing import Any
from uuid import UUID

from sqlalchemy import Connection, Engine, event, func, select
from sqlalchemy.orm import Session

from app.domain import signals
from app.features.billing.services import limits, refusals, standing
from app.features.billing.settings import is_on
from app.models import TenantModel, db
from app.models.tenant import active_scope, tenant_tables
from app.tenancy import current_organization_id, organization_scope

# Finds the table in `INSERT INTO tasks`, `INSERT OR IGNORE INTO "public"."tasks"` and the like.
INSERT = re.compile(
    r'\b(?:INSERT|REPLACE|MERGE)\s+(?:OR\s+\w+\s+)?INTO\s+(?:"?\w+"?\.)?"?(\w+)', re.IGNORECASE
)
# These are keys of a connection's `info`. Each holds a number for an organization and a table.
ADDED = "billing_added"  # the rows that the transaction has added
ROOM = "billing_room"  # how high ADDED can go before the table has to be counted again
SAVEPOINTS = "billing_savepoints"  # a list, with a copy of those two for each open savepoint


def watch_inserts() -> None:
    """Start to hold the limits on tables. An app whose billing is off never calls this."""
    if not event.contains(Engine, "after_cursor_execute", _note_insert):
        event.listen(Engine, "after_cursor_execute", _note_insert)
        event.listen(Engine, "begin", _forget_inserts)
        event.listen(Engine, "savepoint", _note_savepoint)
        event.listen(Engine, "release_savepoint", _forget_savepoint)
        event.listen(Engine, "rollback_savepoint", _forget_undone_inserts)
        event.listen(Session, "before_commit", _count_before_commit)
        signals.items_written.connect(_count_if_near_a_limit)
        signals.rows_restored.connect(_note_restore)


def hold_limit(model: type[TenantModel], adding: int) -> None:
    """Refuse early if the rows would not fit. A batch that knows of room does not count again."""
    info = db.session.connection().info
    key = (active_scope.get(), model.__tablename__)
    if info.get(ADDED, {}).get(key, 0) + adding > info.get(ROOM, {}).get(key, -1):
        limits.hold_limit(model, adding)


def _note_insert(
    connection: Connection, cursor: Any, sql: str, values: object, context: Any, many: bool
) -> None:
    for table in _tables_added_to(sql):
        if table in limits.names() and not limits.are_lifted():
            added = connection.info.setdefault(ADDED, Counter())
            count = max(cursor.rowcount, len(getattr(context, "compiled_parameters", [])), 1)
            for organization_id in _organizations_of_new_rows(context):
                added[organization_id, table] += count


def _note_restore(table: str, count: int) -> None:
    """Count rows that come back from the trash as if they were inserted."""
    if table in limits.names() and not limits.are_lifted():
        added = db.session.connection().info.setdefault(ADDED, Counter())
        added[current_organization_id(), table] += count


def _forget_inserts(connection: Connection) -> None:
    for key in (ADDED, ROOM, SAVEPOINTS):
        connection.info.pop(key, None)


def _note_savepoint(connection: Connection, name: object) -> None:
    copies = {key: connection.info.get(key, Counter()).copy() for key in (ADDED, ROOM)}
    connection.info.setdefault(SAVEPOINTS, []).append(copies)


def _forget_savepoint(connection: Connection, *_more: object) -> None:
    connection.info[SAVEPOINTS].pop()


def _forget_undone_inserts(connection: Connection, *_more: object) -> None:
    if not connection.invalidated and connection.info.get(SAVEPOINTS):
        connection.info.update(connection.info[SAVEPOINTS].pop())


def _count_before_commit(session: Session) -> None:
    if tenant_tables.isdisjoint(limits.names()) or session.in_nested_transaction():
        return
    session.flush()
    # Sorted, so that two transactions take their locks in the same order and cannot deadlock.
    for organization_id, table in sorted(session.connection().info.get(ADDED, ())):
        _require_room(organization_id, table)


def _count_if_near_a_limit(_sender: None) -> None:
    """Refuse the item of a batch that passes a limit, so that the commit keeps those before it."""
    info = db.session.connection().info
    room = info.setdefault(ROOM, Counter())
    for key, added in sorted(info.get(ADDED, {}).items()):
        if added > room[key]:
            room[key] = added + _require_room(*key)


def _require_room(organization_id: UUID, table: str) -> int:
    """Refuse if the table is over its limit. Otherwise return how many more rows fit in."""
    with organization_scope(organization_id):
        plan = standing.current(reload=True).plan
        if not is_on() or table not in plan.limits:
            return sys.maxsize
        _lock_until_commit(organization_id)
        room = plan.limits[table] - limits.used(table)
        if room < 0:
            raise refusals.over_limit(plan, table)
        return room


def _lock_until_commit(organization_id: UUID) -> None:
    """Have transactions count and commit one at a time. SQLite's single writer does so already.

    This is an advisory lock. A lock on the organization's row, taken this late, could deadlock with
    a transaction that takes it first.
    """
    if db.engine.dialect.name == "postgresql":
        key = int.from_bytes(organization_id.bytes[:8], signed=True)
        db.session.execute(select(func.pg_advisory_xact_lock(key)))


@lru_cache(maxsize=1024)
def _tables_added_to(sql: str) -> list[str]:
    return [name.lower() for name in INSERT.findall(sql)]


def _organizations_of_new_rows(context: Any) -> set[UUID]:
    """Return the organization in scope, or across organizations, those that the new rows name."""
    scope = active_scope.get()
    if isinstance(scope, UUID):
        return {scope}
    rows = getattr(context, "compiled_parameters", [])
    ids = [row.get("organization_id") for row in rows]
    return {each for each in ids if isinstance(each, UUID)}
