"""Asks a resource's `delete` service whether an actor could delete a row that is in the trash.

So a rule such as "only its author may delete it" holds for a restore and an erasure too.
"""

from contextvars import ContextVar
from typing import Any
from uuid import UUID

from sqlalchemy import inspect, select
from sqlalchemy.orm.attributes import set_committed_value

from app.domain import resources, stand_ins
from app.domain.deleting import markers
from app.models import TenantModel, db, fields, references
from app.models.base import held_open
from app.models.erasures import including_deleted
from app.models.trash import DisplacedValue
from app.tenancy import Actor

# While this is set, `deleting.delete` does nothing.
is_rehearsal = ContextVar("is_rehearsal", default=False)


def require_right_to_delete(actor: Actor, model: type[TenantModel], row_id: UUID) -> None:
    """Call the service as if the row were back, and undo all of that. Raise whatever it raises."""
    resource = resources.of_model(model)
    if resource is None:
        return
    token = is_rehearsal.set(True)
    try:
        with db.session.begin_nested() as writes, held_open():
            markers.remove(row_id)
            resource.services.delete(actor, _as_it_was(model, row_id))
            writes.rollback()
    finally:
        is_rehearsal.reset(token)


def _as_it_was(model: type[TenantModel], row_id: UUID) -> Any:
    """Load the row without its stand-ins, and with what it refers to, even from the trash."""
    columns = {references.place_of(column): column for column in references.table_of(model).columns}
    with including_deleted():
        row = db.session.get_one(model, row_id, populate_existing=True)
        for displaced in db.session.scalars(select(DisplacedValue).filter_by(row_id=row_id)).all():
            column = columns[displaced.place]
            name = inspect(model).get_property_by_column(column).key
            value = stand_ins.value_of(displaced, column)
            set_committed_value(row, name, value)
            field = fields.get(model, name)
            if field.target:
                set_committed_value(row, field.name, db.session.get(field.target, value))
    return row
