"""What happens to the rows that refer to one that is being deleted."""

from typing import Any

from sqlalchemy import Connection, event, inspect, select, update
from sqlalchemy.orm import ONETOMANY, Mapper, RelationshipProperty, Session
from sqlalchemy.orm.attributes import set_committed_value

from app.domain.errors import Refusal
from app.models import TenantModel


def install() -> None:
    if not event.contains(TenantModel, "before_delete", _release):
        event.listen(TenantModel, "before_delete", _release, propagate=True)
        event.listen(Session, "before_flush", _leave_cascades_to_the_database)


def _leave_cascades_to_the_database(session: Session, *_: object) -> None:
    """Given a backref, SQLAlchemy would clear each child's required column instead, and fail."""
    for row in session.deleted:
        for way in inspect(row).mapper.relationships:
            if way.direction is ONETOMANY and not way.cascade.delete and _cascades(way):
                set_committed_value(row, way.key, [] if way.uselist else None)


def _cascades(way: RelationshipProperty[Any]) -> bool:
    return any(
        not column.nullable
        and (key.ondelete or "").upper() == "CASCADE"
        and key.column.table is way.parent.local_table
        for column in way.remote_side
        for key in column.foreign_keys
    )


def _release(mapper: Mapper[Any], connection: Connection, row: TenantModel) -> None:
    """Clear each optional `tenant_reference` to the row. A required one is a refusal.

    The database's own SET NULL would clear organization_id too, which is part of the reference.
    """
    for table in row.metadata.tables.values():
        for reference in table.foreign_key_constraints:
            ours = reference.info.get("column") and reference.referred_table is mapper.local_table
            if not ours or reference.ondelete:
                continue
            column = table.columns[reference.info["column"]]
            if column.nullable:
                connection.execute(update(table).where(column == row.id).values({column: None}))
            elif connection.execute(select(column).where(column == row.id).limit(1)).first():
                others = table.name.replace("_", " ")
                raise Refusal(f"{row} still has {others}. Move or delete those first.")
