"""Adds and removes the markers that hide deleted rows."""

from datetime import datetime
from typing import Any
from uuid import UUID

from sqlalchemy import JSON, delete, exists, insert, literal, select

from app.domain.changes.shapes import Named
from app.domain.changes.values import last_recorded_name
from app.domain.deleting.effects import AffectedRows
from app.domain.operations import lock
from app.models import TenantModel, db
from app.models.erasures import PendingErasure
from app.tenancy import Actor
from app.tenancy.permissions import Role


def add(
    actor: Actor,
    row: TenantModel,
    affected: AffectedRows,
    name: str | None = None,
    kept_until: datetime | None = None,
) -> PendingErasure:
    """Hide the row, and the rows of its own table that go with it, as in a tree.

    Rows of other tables need no marker: they are hidden because their parent is.
    """
    table = affected.table
    deleted_by = actor_as_json(actor)
    marker = PendingErasure(id=row.id, root_id=row.id, table_name=table.name, deleted_by=deleted_by)
    marker.name = name
    marker.kept_until = kept_until
    db.session.add(marker)
    db.session.flush()
    if affected.has_others_in(table):
        below = affected.deleted[table].subquery()
        is_marked = exists().where(PendingErasure.id == below.c.id)
        values = select(below.c.id, literal(table.name), literal(row.id), literal(deleted_by, JSON))
        columns = ["id", "table_name", "root_id", "deleted_by"]
        db.session.execute(insert(PendingErasure).from_select(columns, values.where(~is_marked)))
    return marker


def remove(root_id: UUID) -> None:
    db.session.execute(delete(PendingErasure).filter_by(root_id=root_id))


def hold(marker: PendingErasure) -> bool:
    """Lock a marker that was read earlier. Return False if its row has been restored or erased."""
    deleted_at = marker.created_at
    found = lock(PendingErasure, marker.id)
    return found is not None and found.created_at == deleted_at


def root_of(marker: PendingErasure) -> Named:
    """Return the deleted row with its name, which a stand-in may have replaced in the row."""
    return Named(id=str(marker.id), name=marker.name or last_recorded_name(marker.id))


def actor_as_json(actor: Actor) -> dict[str, Any]:
    """Keep what the audit log needs. Of the product's staff, customers learn only the name."""
    return {
        "kind": actor.kind,
        "name": actor.name,
        "id": str(actor.id) if actor.id else None,
        "email": None if actor.is_staff else actor.email,
        "ip_address": None if actor.is_staff else actor.ip_address,
    }


def actor_from_json(stored: dict[str, Any]) -> Actor:
    """Rebuild the actor for the audit log. They are only named there, so they hold no rights."""
    kind = stored.get("kind", "system")
    return Actor(
        kind=kind,
        name=stored.get("name", "System"),
        role=Role(kind, frozenset()),
        id=UUID(stored["id"]) if stored.get("id") else None,
        email=stored.get("email"),
        ip_address=stored.get("ip_address"),
    )
