"""What happens to the rows that refer to one that is being deleted."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any, cast

from sqlalchemy import Connection, Table, event, inspect, select, union, update
from sqlalchemy.orm import ONETOMANY, Mapper, RelationshipProperty, Session
from sqlalchemy.orm.attributes import set_committed_value

from app.domain.errors import Refusal
from app.domain.text import humanize
from app.i18n import _, english_or
from app.models import TenantModel


def install() -> None:
    if not event.contains(TenantModel, "before_delete", _release):
        event.listen(TenantModel, "before_delete", _release, propagate=True)
        event.listen(Session, "before_flush", _leave_cascades_to_the_database)


def _leave_cascades_to_the_database(session: Session, *_more: object) -> None:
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
    ways: dict[Table, list[Any]] = defaultdict(list)
    for table, ids in _going_with(cast(Table, mapper.local_table), [row.id]):
        ways[table].append(ids)
    going = {table: union(*each) if len(each) > 1 else each[0] for table, each in ways.items()}
    for table in row.metadata.tables.values():
        for reference in table.foreign_key_constraints:
            ids = going.get(reference.referred_table)
            if ids is None or reference.ondelete or "column" not in reference.info:
                continue
            column = table.columns[reference.info["column"]]
            staying = column.in_(ids) & table.c.id.not_in(going.get(table, []))
            if column.nullable:
                connection.execute(update(table).where(staying).values({column: None}))
            elif connection.execute(select(column).where(staying).limit(1)).first():
                raise Refusal(
                    _(
                        "%(name)s still has %(others)s. Move or delete those first.",
                        name=str(row),
                        others=_named(table),
                    )
                )


def _named(table: Table) -> str:
    """A catalogue knows it as a heading, such as "Orders"."""
    return english_or(table.name.replace("_", " "), humanize(table.name))


def _going_with(table: Table, ids: Any, *above: Table) -> Iterator[tuple[Table, Any]]:
    """Each table that the delete cascades to, with a query for the ids that go there."""
    yield table, ids
    for child in (each for each in table.metadata.tables.values() if each not in (table, *above)):
        for key in child.foreign_key_constraints:
            if key.referred_table is table and key.ondelete and "column" in key.info:
                own = child.alias()
                theirs = select(own.c.id).where(own.c[key.info["column"]].in_(ids))
                yield from _going_with(child, theirs, table, *above)
