"""Makes a plain `db.session.delete(row)` deal with the rows that refer to the deleted one.

It does so in one transaction. `app.domain.deleting` does more: it records those rows in the audit
log, and erases them in pieces if there are many.
"""

from typing import Any

from sqlalchemy import Connection, delete, event, inspect, update
from sqlalchemy.orm import ONETOMANY, Mapper, RelationshipProperty, Session
from sqlalchemy.orm.attributes import set_committed_value

from app.domain import locked_rows, secret_links
from app.domain.deleting import hidden, locked
from app.domain.deleting.effects import AffectedRows, still_required
from app.models import Invitation, Membership, SecretLink, TenantModel, references
from app.models.erasures import has_trash
from app.models.readers import current_reader
from app.models.visibility import tables_about_rows


def install() -> None:
    """Add the listeners, unless an earlier app of this process has."""
    if not event.contains(TenantModel, "before_delete", _before_delete):
        event.listen(TenantModel, "before_delete", _before_delete, propagate=True)
        event.listen(Session, "before_flush", _leave_cascades_to_the_database)
        event.listen(Session, "before_flush", _refuse_to_delete_hidden)


def _before_delete(mapper: Mapper[Any], connection: Connection, row: TenantModel) -> None:
    affected = AffectedRows.of(row)
    if not locked_rows.parts_in(references.table_of(type(row))):  # those were checked all at once
        locked.refuse_if_locked(connection, row, affected)
    _clear_references(connection, row, affected)
    _delete_secret_links(connection, affected)
    _delete_what_is_about(connection, affected)


def _clear_references(connection: Connection, row: TenantModel, affected: AffectedRows) -> None:
    """Clear each optional reference to a row that goes, and refuse if there is a required one.

    The database's own SET NULL would clear organization_id too, which is part of the reference.
    """
    for reference, ids in affected.remaining_references():
        if reference.column.nullable:
            referrers = update(reference.table).where(reference.table.c.id.in_(ids))
            connection.execute(referrers.values({reference.column: None}))
        elif connection.execute(ids.limit(1)).first():
            raise still_required(row, reference.table)


def _delete_secret_links(connection: Connection, affected: AffectedRows) -> None:
    linked_tables = {references.table_of(kind.model) for kind in secret_links.KINDS.values()}
    own_links = delete(SecretLink).filter_by(organization_id=affected.organization_id)
    for table, ids in affected.deleted.items():
        if table in linked_tables:
            connection.execute(own_links.where(SecretLink.row_id.in_(ids)))


def _delete_what_is_about(connection: Connection, affected: AffectedRows) -> None:
    for table, ids in affected.deleted.items():
        for about in tables_about_rows() if has_trash(table) else []:
            is_own = about.c.organization_id == affected.organization_id
            connection.execute(delete(about).where(is_own, about.c.row_id.in_(ids)))


def _refuse_to_delete_hidden(session: Session, *_more: object) -> None:
    for row in list(session.deleted) if current_reader() else []:
        if isinstance(row, TenantModel) and not isinstance(row, Membership | Invitation):
            hidden.refuse_if_in_the_way(AffectedRows.of(row))


def _leave_cascades_to_the_database(session: Session, *_more: object) -> None:
    """Make each deleted row seem to have no children, so that the database deletes them.

    Given a backref, SQLAlchemy would try to clear each child's required column instead, and fail.
    """
    for row in session.deleted:
        for relationship in inspect(row).mapper.relationships:
            if _only_the_database_cascades(relationship):
                nothing: list[Any] | None = [] if relationship.uselist else None
                set_committed_value(row, relationship.key, nothing)


def _only_the_database_cascades(relationship: RelationshipProperty[Any]) -> bool:
    if relationship.direction is not ONETOMANY or relationship.cascade.delete:
        return False
    for column in relationship.remote_side:
        for key in column.foreign_keys:
            refers_to_parent = key.column.table is relationship.parent.local_table
            cascades = (key.ondelete or "").upper() == "CASCADE"
            if refers_to_parent and cascades and not column.nullable:
                return True
    return False
