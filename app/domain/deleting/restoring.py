"""Brings a row back from the trash, with all that has gone with it, or says why it cannot."""

from collections import defaultdict
from typing import Any, TypeVar
from uuid import UUID

from sqlalchemy import Table, delete, func, inspect, select, update
from sqlalchemy.exc import IntegrityError
from sqlalchemy.orm import aliased

from app.domain import audit, resources, signals, stand_ins, uniqueness
from app.domain.deleting import history, markers, rehearsing, ties, trash
from app.domain.deleting.effects import AffectedRows
from app.domain.errors import Refusal
from app.domain.operations import lock, transaction
from app.i18n import _
from app.models import Organization, TenantModel, db, fields, references
from app.models.erasures import (
    PendingErasure,
    can_be_hidden,
    including_deleted,
    is_no_placeholder,
    is_unmarked,
)
from app.models.references import Reference
from app.models.trash import DisplacedValue
from app.tenancy import Actor, current_organization_id, seeing_everything

Row = TypeVar("Row", bound=TenantModel)


def restore(actor: Actor, model: type[Row], row_id: UUID) -> Row:
    """Restore a row and return it. This joins the open transaction, if there is one.

    The actor needs the permission of the resource's `delete` view. Unless they have deleted the row
    themselves, its `delete` service has to allow them that. It raises `NotFound` if the row is not
    in the trash. It raises a `Refusal` if the plan has no room, if another row has taken a unique
    value, or if the row needs another that is in the trash.
    """
    with transaction():
        lock(Organization, current_organization_id())
        lock(PendingErasure, row_id)
        marker = trash.find(actor, model, row_id)
        name = markers.root_of(marker).name
        if markers.actor_from_json(marker.deleted_by).id != actor.id:
            rehearsing.require_right_to_delete(actor, model, row_id)
        with seeing_everything("all that has gone with the row comes back"):
            _bring_back(actor, model, row_id, name)
        row = db.session.get_one(model, row_id, populate_existing=True)
        _apply_owners_rule(actor, row)
    return row


def _bring_back(actor: Actor, model: type[TenantModel], row_id: UUID, name: str) -> None:
    affected = AffectedRows.as_stored(references.table_of(model), row_id)
    markers.remove(row_id)
    for table in affected.deleted:
        _put_back_unique_values(name, affected, table)
    _require_targets(name, affected)
    _count_towards_limits(affected)
    row = db.session.get_one(model, row_id, populate_existing=True)
    audit.record(actor, history.trash_action(affected.table, "restored"), row)
    ties.mend_soon(actor, row_id)


def _put_back_unique_values(name: str, affected: AffectedRows, table: Table) -> None:
    """Do so for each row of the table that is coming back."""
    ids = affected.deleted[table] if affected.has_others_in(table) else affected.roots
    columns = {references.place_of(column): column for column in table.columns}
    query = select(DisplacedValue).where(
        DisplacedValue.place.in_(columns), DisplacedValue.row_id.in_(ids)
    )
    by_row: dict[UUID, dict[Any, Any]] = defaultdict(dict)
    for displaced in db.session.scalars(query):
        column = columns[displaced.place]
        by_row[displaced.row_id][column] = stand_ins.value_of(displaced, column)
    model = references.model_of(table)
    for row_id, values in by_row.items():
        returning = select(model).filter_by(id=row_id)
        if row_id not in affected.roots:  # it may have been deleted by itself as well
            returning = returning.where(is_unmarked(model, is_no_placeholder))
        with including_deleted():
            row = db.session.scalars(returning).unique().first()
        if row:
            _put_back(name, row, values)


def _put_back(name: str, row: TenantModel, values: dict[Any, Any]) -> None:
    model = type(row)
    table = references.table_of(model)
    row_id = row.id
    for reference in references.of(table):
        if reference.column in values and not _exists(reference, values[reference.column]):
            if not reference.column.nullable:
                raise _needs(name, reference)
            values[reference.column] = None
    in_order = [column for column in table.columns if column in values]
    try:
        _refuse_repeats(row, values)
    except Refusal as refusal:
        blamed = [column for column in in_order if column.key == refusal.field]
        raise _taken(name, (blamed or in_order)[0]) from None
    if not _store(table, row_id, values):
        # An index of the owner's has refused. Storing them one by one shows which is to blame.
        for column in in_order:
            if not _store(table, row_id, {column: values[column]}):
                raise _taken(name, column)
    db.session.execute(delete(DisplacedValue).filter_by(row_id=row_id))


def _store(table: Table, row_id: UUID, values: dict[Any, Any]) -> bool:
    """Write the values, and return whether the database took them."""
    try:
        with db.session.begin_nested():
            db.session.execute(update(table).where(table.c.id == row_id).values(values))
    except IntegrityError:
        return False
    return True


def _refuse_repeats(row: TenantModel, values: dict[Any, Any]) -> None:
    """Check the values as if they were being saved. A real save would apply today's bounds too."""
    with db.session.no_autoflush:
        try:
            for column, value in values.items():
                setattr(row, inspect(type(row)).get_property_by_column(column).key, value)
            uniqueness.refuse_repeats([row])
        finally:
            db.session.expire(row)


def _exists(reference: Reference, target_id: UUID) -> bool:
    target = references.model_of(reference.target)
    return db.session.scalar(select(target.id).filter_by(id=target_id)) is not None


def _require_targets(name: str, affected: AffectedRows) -> None:
    """Refuse unless the row's parent is there, and all that the returning rows require."""
    for table, ids in affected.deleted.items():
        model = references.model_of(table)
        for reference in references.of(table):
            is_parent = reference.cascades and table is affected.table
            is_required = not (reference.cascades or reference.column.nullable)
            if not ((is_parent or is_required) and can_be_hidden(reference.target)):
                continue
            returning = model.id.in_(affected.roots if is_parent else ids)
            needed = select(reference.column).where(returning)
            if is_required:
                needed = needed.where(is_unmarked(model))
            target = aliased(references.model_of(reference.target))
            targets = select(target.id).where(target.id.in_(needed))
            with including_deleted():
                # The lock waits for a delete that is under way. Only a later query sees its marker.
                db.session.execute(targets.with_for_update(read=True))
                if db.session.scalar(targets.where(~is_unmarked(target)).limit(1)):
                    raise _needs(name, reference)


def _count_towards_limits(affected: AffectedRows) -> None:
    for table, ids in affected.deleted.items():
        model = references.model_of(table)
        rows = 1
        if affected.has_others_in(table):
            count = select(func.count(model.id)).where(model.id.in_(ids))
            rows = db.session.execute(count).scalar_one()
        if rows:
            signals.rows_restored.send(table.name, count=rows)


def _apply_owners_rule(actor: Actor, row: TenantModel) -> None:
    """Call the resource's service `after_restore`, if it has one. It may refuse."""
    resource = resources.of_model(type(row))
    if resource and (after_restore := getattr(resource.services, "after_restore", None)):
        after_restore(actor, row)


def _label_of(column: Any) -> str:
    model = references.model_of(column.table)
    return fields.get(model, inspect(model).get_property_by_column(column).key).label


def _needs(name: str, reference: Reference) -> Refusal:
    """Name only the field, since the actor may not be allowed to see the row that it leads to."""
    message = _(
        "%(name)s needs something that has been deleted: %(field)s. Restore that first.",
        name=name,
        field=_label_of(reference.column),
    )
    return Refusal(message)


def _taken(name: str, column: Any) -> Refusal:
    message = _(
        "%(name)s cannot be restored, because a unique value is in use again: %(field)s. "
        "Change or delete what has that value now.",
        name=name,
        field=_label_of(column),
    )
    return Refusal(message)
