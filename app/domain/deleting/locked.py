"""Finds the locked rows that a delete would take along or change, and refuses it for them."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from sqlalchemy import Connection, Select, Table, func, select, update

from app.domain import locked_rows
from app.domain.text import humanize
from app.i18n import _, english_or
from app.models import Membership, TenantModel, db, references

if TYPE_CHECKING:
    from app.domain.deleting.effects import AffectedRows

Ids = Select[Any]


def locked_among(affected: "AffectedRows") -> Iterator[tuple[Table, Ids]]:
    """Yield queries for the locked rows that prevent the delete."""
    for table, ids, name in _rows_that_can_lock(affected):
        is_locked = locked_rows.is_locked_in(table, name)
        yield table, select(table.c.id).where(table.c.id.in_(ids), is_locked)


def refuse_if_locked(connection: Connection, row: TenantModel, affected: "AffectedRows") -> None:
    """Raise if the delete would touch a locked row. No step locks one from now until the commit."""
    at_stake = list(_rows_that_can_lock(affected))
    if not (at_stake and locked_rows.is_guarding()):
        return
    _refuse_if_it_is_locked_itself(connection, row)
    for table, ids, name in at_stake:
        rows = select(table.c.id).where(table.c.id.in_(ids))
        held = rows.with_for_update(key_share=True).subquery()
        connection.execute(select(func.count()).select_from(held))
        is_closed = table.c.id.not_in(locked_rows.open_rows(db.session()))
        is_locked = locked_rows.is_locked_in(table, name)
        if connection.execute(rows.where(is_closed, is_locked).limit(1)).first():
            message = _(
                "%(name)s cannot be deleted, because locked %(others)s depend on it.",
                name=str(row),
                others=english_or(table.name.replace("_", " "), humanize(table.name)),
            )
            raise locked_rows.Locked(message)


def _refuse_if_it_is_locked_itself(connection: Connection, row: TenantModel) -> None:
    """This begins with a write in any case, since only a write takes SQLite's one lock."""
    table = references.table_of(type(row))
    connection.execute(update(table).filter_by(id=row.id).values(created_at=table.c.created_at))
    if locked_rows.can_lock(table) and row.id not in locked_rows.open_rows(db.session()):
        for lock in locked_rows.stored_locks(connection, type(row), [row.id]).values():
            raise locked_rows.Locked(lock.reason)


def _rows_that_can_lock(affected: "AffectedRows") -> Iterator[tuple[Table, Ids, str | None]]:
    """Yield the rows that would go, and those that would change, with the field that would."""
    if affected.table is references.table_of(Membership):
        return  # nothing may keep a member in an organization
    for table, ids in affected.deleted.items():
        if locked_rows.can_lock(table):
            yield table, ids, None
        yield from _holders_of(table, ids)
    for reference, ids in affected.remaining_references():
        if locked_rows.can_lock(reference.table):
            yield reference.table, ids, reference.column.name
        yield from _holders_of(reference.table, ids)


def _holders_of(table: Table, ids: Ids) -> Iterator[tuple[Table, Ids, str]]:
    """Yield the rows that have these as lines, or as the pairs of a list."""
    for part in locked_rows.parts_in(table):
        parts = table.alias()
        holder_ids = select(parts.c[part.column.name]).where(parts.c.id.in_(ids))
        yield references.table_of(part.field.model), holder_ids, part.field.name
