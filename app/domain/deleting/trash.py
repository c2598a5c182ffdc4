"""Keeps a resource's deleted rows for 30 days, lists them, and erases them sooner on request."""

from collections import defaultdict
from datetime import datetime, timedelta
from typing import Any
from uuid import UUID

from sqlalchemy import ColumnElement, Select, inspect, or_, select
from werkzeug.exceptions import NotFound

from app.domain import audit, resources
from app.domain.deleting import erasing, hidden, history, markers, rehearsing, ties
from app.domain.deleting.effects import AffectedRows, refuse_if_trash_requires
from app.domain.errors import Missing
from app.domain.operations import lock, transaction
from app.domain.paging import Page, page_of_many
from app.domain.resources import Resource
from app.i18n import _
from app.models import TenantModel, db, now, references
from app.models.erasures import (
    DAYS_IN_TRASH,
    HAS_TRASH,
    PendingErasure,
    including_deleted,
    is_restorable,
)
from app.models.trash import DisplacedValue
from app.tenancy import Actor, seeing_everything


class NotInTrash(Missing):
    description = _("This is not in the trash any more. It has been restored or erased.")


def add_trash(model: type[TenantModel]) -> None:
    """Have the model's deleted rows go to the trash. `add_resource` calls this."""
    table = references.table_of(model)
    table.info[HAS_TRASH] = True
    history.declare_trash_actions(table)


def put_in(actor: Actor, row: TenantModel, affected: AffectedRows) -> None:
    """Hide a row for its time in the trash. `deleting.delete` has checked that it may go."""
    kept_until = now() + timedelta(days=DAYS_IN_TRASH)
    marker = markers.add(actor, row, affected, audit.name_of(row), kept_until)
    ties.cut_soon(marker, affected)
    erasing.free_unique_values(affected.table, row.id)
    _forget_loaded(row, affected)


def in_trash(
    actor: Actor, resource: Resource, text: str = "", parent_id: UUID | None = None, page: int = 1
) -> Page[PendingErasure]:
    """Return a page of the markers of the resource's rows in the trash, the latest first."""
    resource.require(actor, "delete")
    query = _markers(resource, text, parent_id)
    latest_first = query.order_by(PendingErasure.kept_until.desc(), PendingErasure.id.desc())
    with including_deleted():
        return page_of_many(latest_first, page)


def ids_in_trash(
    actor: Actor, resource: Resource, parent_id: UUID | None, as_of: datetime, most: int
) -> list[UUID]:
    """Return the ids of the rows that have been in the trash since `as_of`, the earliest first."""
    resource.require(actor, "delete")
    query = _markers(resource, "", parent_id).where(PendingErasure.created_at <= as_of)
    ids = query.with_only_columns(PendingErasure.id).order_by(PendingErasure.kept_until)
    with including_deleted():
        return list(db.session.scalars(ids.limit(most)))


def find(
    actor: Actor, model: type[TenantModel], row_id: UUID, parent_id: UUID | None = None
) -> PendingErasure:
    """Return the marker of a row in the trash, if the actor may restore and erase that row."""
    resource = resources.of_model(model)
    if resource is None:
        raise NotFound
    resource.require(actor, "delete")
    query = _markers(resource, "", parent_id).where(PendingErasure.id == row_id)
    with including_deleted():
        marker = db.session.scalar(query.execution_options(populate_existing=True))
    if marker is None:
        raise NotInTrash
    return marker


def erase(actor: Actor, model: type[TenantModel], row_id: UUID) -> None:
    """Erase a row that is in the trash, for good. Raise `NotFound` if it is not there.

    The resource's `delete` service has to allow the actor to delete the row.
    """
    with transaction():
        lock(PendingErasure, row_id)
        marker = find(actor, model, row_id)
        rehearsing.require_right_to_delete(actor, model, row_id)
        affected = AffectedRows.as_stored(references.table_of(model), row_id)
        with including_deleted():
            hidden.refuse_if_in_the_way(affected)
        with seeing_everything("an erasure follows every reference"):
            refuse_if_trash_requires(affected)
            marker.kept_until = now()
            marker.erased_by = markers.actor_as_json(actor)
            erasing.erase_early(marker)


def _markers(resource: Resource, text: str, parent_id: UUID | None) -> Select[PendingErasure]:
    """Go through the resource's search, so that the trash shows no row that its list would hide."""
    model = resource.model
    row = resource.query(text).where(model.id == PendingErasure.id).order_by(None)
    if parent_id:
        row = row.where(_belongs_to(resource, parent_id))
    has_row = row.with_only_columns(model.id, maintain_column_froms=True).exists()
    of_the_table = select(PendingErasure).filter_by(table_name=references.table_of(model).name)
    return of_the_table.where(is_restorable(PendingErasure), has_row.correlate(PendingErasure))


def _belongs_to(resource: Resource, parent_id: UUID) -> ColumnElement[bool]:
    """Mind that a reference to the parent which is unique may have been displaced."""
    if resource.parent is None:
        raise TypeError(f"The list of {resource.name} is below no parent.")
    column = inspect(resource.model).columns[resource.parent.attribute]
    displaced = select(DisplacedValue.row_id).filter_by(
        place=references.place_of(column), value=str(parent_id)
    )
    return or_(column == parent_id, resource.model.id.in_(displaced))


def _forget_loaded(row: TenantModel, affected: AffectedRows) -> None:
    """Take what has gone out of the session, or `session.get` would answer with it from memory."""
    db.session.flush()
    loaded: dict[type[TenantModel], dict[Any, Any]] = defaultdict(dict)
    for each in db.session.identity_map.values():
        model = type(each)
        if issubclass(model, TenantModel) and affected.has_others_in(references.table_of(model)):
            (row_id,) = inspect(each).identity  # `id` may have expired
            loaded[model][row_id] = each
    gone = [row]
    for model, by_id in loaded.items():
        visible = set(db.session.scalars(select(model.id).where(model.id.in_(by_id))))
        gone += [each for row_id, each in by_id.items() if row_id not in visible]
    for each in gone:
        if each in db.session:  # a line goes with its parent
            db.session.expunge(each)
