"""Deletes a row with everything that belongs to it, without making other requests wait.

The rows vanish from every ORM query at once. If they are few, they are erased in the same
transaction. Otherwise a marker hides them, and a task erases them a piece at a time. The audit log
gets an event for each row that is deleted or changed. docs/deleting.md is the manual.
"""

from collections.abc import Iterator
from typing import Any
from uuid import UUID

from sqlalchemy import (
    JSON,
    Column,
    String,
    Table,
    UniqueConstraint,
    insert,
    literal,
    select,
    update,
)
from sqlalchemy import delete as delete_from
from werkzeug.exceptions import NotFound

from app.domain import audit, locked_rows, outbox, signals
from app.domain.changes.shapes import Named
from app.domain.changes.values import last_recorded_name, named
from app.domain.deleting import history, locked, steps
from app.domain.deleting.effects import AffectedRows, effects_of, refuse_if_required
from app.domain.operations import give_way, lock, transaction
from app.models import OutboxTask, TenantModel, db, references
from app.models.erasures import PendingErasure, can_be_hidden, including_deleted
from app.tenancy import Actor, across_organizations
from app.tenancy.permissions import Role

__all__ = ["delete", "effects_of"]

ROWS_IN_A_PIECE = 200  # a piece is what one transaction erases
MAX_STEPS_IN_A_PIECE = 20  # even a step of one row costs a few statements


def delete(actor: Actor, action: audit.Action, row: TenantModel) -> None:
    """Delete the row, and record `action` for it. This joins the open transaction, if there is one.

    It raises a `Refusal` if a row that would stay requires this one, or if a locked row would go or
    change. It raises `NotFound` if another request has deleted the row first.
    """
    with transaction():
        db.session.flush()
        if lock(type(row), row.id) is None:
            raise NotFound
        name = str(row)
        if can_be_hidden(references.table_of(type(row))):
            locked.refuse_if_locked(db.session.connection(), AffectedRows(row))
            refuse_if_required(row)
            _hide_and_erase(actor, row)
        else:
            db.session.delete(row)
        audit.record(actor, action, row, name)


def _hide_and_erase(actor: Actor, row: TenantModel) -> None:
    """Erase the row now if one piece is enough, and otherwise leave the rest to a task."""
    table = references.table_of(type(row))
    # The rows of an earlier delete may still require this one, so it has to wait for them.
    has_to_wait = db.session.scalar(select(PendingErasure.id).limit(1)) is not None
    _add_markers(actor, row)
    if not has_to_wait and _erase_a_piece(steps.steps_to_free(table, row.id), actor, named(row)):
        _erase_root(table, row.id)
    else:
        _free_unique_texts(table, row.id)
        db.session.expunge(row)
        _erase_pending.enqueue()


def _add_markers(actor: Actor, row: TenantModel) -> None:
    """Hide the row, and the rows of its own table that go with it, as in a tree.

    Rows of other tables need no marker: they are hidden because their parent is.
    """
    table = references.table_of(type(row))
    unmarked = AffectedRows(row).deleted[table].except_(select(PendingErasure.id)).subquery()
    deleted_by = literal(_actor_as_json(actor), JSON)
    markers = select(unmarked.c.id, literal(table.name), literal(row.id), deleted_by)
    columns = ["id", "table_name", "root_id", "deleted_by"]
    db.session.execute(insert(PendingErasure).from_select(columns, markers))


def _free_unique_texts(table: Table, row_id: UUID) -> None:
    """Overwrite the row's unique texts, so that its name can be used again before it is erased."""
    own_row = update(table).where(table.c.id == row_id)
    for column in _unique_columns(table):
        if type(column.type) is String:  # not its subclasses, such as Enum
            stand_in = row_id.hex[: column.type.length]
            db.session.execute(own_row.values({column: stand_in}))


def _unique_columns(table: Table) -> set[Column[Any]]:
    columns: set[Column[Any]] = set()
    for constraint in table.constraints:
        if isinstance(constraint, UniqueConstraint):
            columns.update(constraint.columns)
    for index in table.indexes:
        if index.unique:
            columns.update(index.columns)
    return columns


@outbox.task("deleting.erase", priority=outbox.Priority.BULK, atomic=False)
def _erase_pending() -> None:
    """Erase what the organization has deleted, the oldest first."""
    roots = select(PendingErasure).where(PendingErasure.root_id == PendingErasure.id)
    obstacle = None
    for marker in db.session.scalars(roots.order_by(PendingErasure.created_at)).all():
        try:
            _erase_in_pieces(marker)
        except steps.StillRequired as error:  # the later deletes need not wait for this one
            obstacle = error
    if obstacle:
        raise obstacle  # so that the task is tried again


@signals.housekeeping_starting.connect
def _resume_erasures(_sender: None) -> None:
    """Queue the task for each organization that has markers but no task.

    That is the state of a copy which was extracted in the middle of an erasure.
    """
    with_a_task = select(OutboxTask.scope).filter_by(name=_erase_pending.name)
    with transaction(), across_organizations("erasures are resumed in every organization"):
        without_a_task = select(PendingErasure.organization_id).except_(with_a_task)
        for organization_id in db.session.scalars(without_a_task).all():
            task = _erase_pending.enqueue()
            task.scope = organization_id


def _erase_in_pieces(marker: PendingErasure) -> None:
    table = references.table_named(marker.table_name)
    if table is None:  # the table has been dropped since
        with transaction():
            _remove_markers(marker.id)
        return
    actor = _actor_from_json(marker.deleted_by)
    # The row's own name may have been overwritten, to free it.
    root = Named(id=str(marker.id), name=last_recorded_name(marker.id))
    remaining = steps.steps_to_free(table, marker.id)
    while True:
        give_way()
        with transaction():
            if lock(PendingErasure, marker.id) is None:  # another worker has finished it
                return
            if _erase_a_piece(remaining, actor, root):
                _erase_root(table, marker.id)
                return


def _erase_a_piece(remaining: Iterator[steps.Step], actor: Actor, root: Named) -> bool:
    """Take as many steps as fit in one transaction. Return True if none remain."""
    least_cost_of_a_step = ROWS_IN_A_PIECE // MAX_STEPS_IN_A_PIECE
    cost = 0
    for step in remaining:
        history.record(actor, step, root)
        step.take()
        cost += max(len(step.ids), least_cost_of_a_step)
        if cost >= ROWS_IN_A_PIECE:
            return False
    return True


def _erase_root(table: Table, row_id: UUID) -> None:
    """Erase the row that was asked for. It goes through the session, so that listeners run."""
    _remove_markers(row_id)
    with including_deleted(), locked_rows.unguarded():  # `delete` has seen to the locks
        row = db.session.get(references.model_of(table), row_id, populate_existing=True)
        if row:
            db.session.delete(row)
            db.session.flush()


def _remove_markers(root_id: UUID) -> None:
    db.session.execute(delete_from(PendingErasure).filter_by(root_id=root_id))


def _actor_as_json(actor: Actor) -> dict[str, object]:
    return {
        "kind": actor.kind,
        "name": actor.name,
        "id": str(actor.id) if actor.id else None,
        "email": actor.email,
        "ip_address": actor.ip_address,
        "is_staff": actor.is_staff,
    }


def _actor_from_json(stored: dict[str, Any]) -> Actor:
    """Rebuild the actor for the audit log. They are only named there, so they hold no rights."""
    return Actor(
        kind=stored["kind"],
        name=stored["name"],
        role=Role(stored["kind"], frozenset()),
        id=UUID(stored["id"]) if stored["id"] else None,
        email=stored["email"],
        ip_address=stored["ip_address"],
        is_staff=stored.get("is_staff", False),
    )
