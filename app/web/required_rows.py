"""Keeps a request from saving a row that requires one which another request has just deleted.

A foreign key stops that once the deleted row is erased. After a large delete it is only hidden at
first, so the key would accept it, and the erasure could then never finish.
"""

from collections import defaultdict
from collections.abc import Sequence
from uuid import UUID

from sqlalchemy import Table, inspect, select
from sqlalchemy.orm import Session
from sqlalchemy.orm.exc import StaleDataError

from app.models import TenantModel, references
from app.models.erasures import can_be_hidden, can_be_in_trash


def hold(session: Session) -> None:
    """Lock the rows that the flushed rows newly require. Raise `StaleDataError` if one is gone."""
    for table, ids in _newly_required(session).items():
        model = references.model_of(table)
        visible = select(model.id).where(model.id.in_(ids))
        # A session cannot query in its own flush. A savepoint would end the lock with this block.
        with Session(session.connection(), join_transaction_mode="rollback_only") as other:
            # The lock waits for a delete that is under way. Only a later query sees its marker.
            other.execute(visible.order_by(model.id).with_for_update(read=True))
            if set(other.scalars(visible)) != ids:
                raise StaleDataError(f"A required row of {table.name} has been deleted.")


def _newly_required(session: Session) -> dict[Table, set[UUID]]:
    """Return, by table, the ids that this flush has put into references which cannot be empty."""
    required: dict[Table, set[UUID]] = defaultdict(set)
    for row in (*session.new, *session.dirty):
        if not isinstance(row, TenantModel):
            continue
        for reference in references.of(references.table_of(type(row))):
            is_required = not (reference.cascades or reference.column.nullable)
            has_own_guard = can_be_in_trash(reference.target)  # in app/domain/deleting/guard.py
            if is_required and can_be_hidden(reference.target) and not has_own_guard:
                required[reference.target].update(_new_values(row, reference))
    return {table: ids for table, ids in required.items() if ids}


def _new_values(row: TenantModel, reference: references.Reference) -> Sequence[UUID]:
    state = inspect(row)
    name = state.mapper.get_property_by_column(reference.column).key
    return list(state.attrs[name].history.added)
