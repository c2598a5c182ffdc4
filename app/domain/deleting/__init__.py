"""Deletes a row with everything that belongs to it, without making other requests wait.

The rows vanish from every ORM query at once, since a marker hides them. A resource's row then stays
in the trash, from where it can be restored. Any other is erased. Whatever is too much for one
transaction is left to a task. The audit log gets an event for each row that is deleted, changed or
restored. docs/deleting.md is the manual.
"""

from werkzeug.exceptions import NotFound

from app.domain import audit
from app.domain.deleting import erasing, guard, hidden, locked, rehearsing, trash
from app.domain.deleting.effects import (
    AffectedRows,
    effects_of,
    effects_of_many,
    refuse_if_required,
    refuse_if_trash_requires,
)
from app.domain.deleting.restoring import restore
from app.domain.deleting.trash import add_trash, erase, ids_in_trash, in_trash
from app.domain.operations import lock, transaction
from app.models import TenantModel, db, references
from app.models.erasures import can_be_hidden, has_trash
from app.tenancy import Actor, seeing_everything

__all__ = [
    "add_trash",
    "delete",
    "effects_of",
    "effects_of_many",
    "erase",
    "ids_in_trash",
    "in_trash",
    "restore",
]


def delete(actor: Actor, action: audit.Action, row: TenantModel) -> None:
    """Delete the row, and record `action` for it. This joins the open transaction, if there is one.

    It raises a `Refusal` if a row that would stay requires this one, or if a locked row would go or
    change. It raises `NotFound` if another request has deleted the row first.
    """
    if rehearsing.is_rehearsal.get():
        return
    with transaction():
        db.session.flush()
        if lock(type(row), row.id) is None:
            raise NotFound
        name = str(row)
        if can_be_hidden(references.table_of(type(row))):
            _hide(actor, row)
        else:
            db.session.delete(row)
        audit.record(actor, action, row, name)


def _hide(actor: Actor, row: TenantModel) -> None:
    affected = AffectedRows.as_stored(references.table_of(type(row)), row.id, row.organization_id)
    hidden.refuse_if_in_the_way(affected)
    locked.refuse_if_locked(db.session.connection(), row, affected)
    refuse_if_required(row, affected)
    guard.forget_live_rows(db.session())
    with seeing_everything("a hidden row loses its reference to a deleted one too"):
        if has_trash(affected.table):
            trash.put_in(actor, row, affected)
        else:
            refuse_if_trash_requires(affected)
            erasing.erase_soon(actor, row, affected)
