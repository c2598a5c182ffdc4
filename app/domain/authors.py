"""Names the author of each new row, and keeps that name when they leave the organization.

While the author is a member, their present name is shown. The stored one is for afterwards, and
for an author who never was a member, such as an API key.
"""

from collections.abc import Collection
from typing import Any, cast
from uuid import UUID

from flask import g, has_request_context
from sqlalchemy import Connection, event, select, update
from sqlalchemy.orm import Mapper, Session

from app.domain.text import fit
from app.models import Membership, Model, TenantModel, User, db, fields, references
from app.models.fields.authors import MAX_NAME, is_author
from app.tenancy import Actor, current_organization_id
from app.tenancy.actors import UNNAMED_STAFF, translated_name


def name_of(row: TenantModel, name: str = "author") -> str | None:
    """Return what to call the row's author, or None if nobody is known to have made it."""
    shown: str | None = getattr(row, f"{name}_display_name")
    is_stored = shown and getattr(row, name) is None
    return translated_name(str(shown)) if is_stored else shown


def sign(actor: Actor, row: TenantModel) -> None:
    """Make the actor the author of a new row, if its model has an author."""
    for field in _fields_of(type(row)):
        _sign_field(actor, row, field)


def refuse_as_input(model: type[Model], names: Collection[str]) -> None:
    """Raise if the values for a row name its author, which only the actor decides."""
    for field in _fields_of(model):
        for name in (field.name, field.attribute, f"{field.name}_name"):
            if name in names:
                raise TypeError(f"The author is whoever adds the row, so leave {name} out.")


def _fields_of(model: type[Model]) -> list[fields.Field]:
    if not issubclass(model, TenantModel):
        return []
    return [field for field in fields.of(model).values() if field.kind == "author"]


def _sign_field(actor: Actor, row: TenantModel, field: fields.Field) -> None:
    if actor.kind == "user":
        organization_id = row.organization_id or current_organization_id()
        setattr(row, field.name, _membership_of(actor, organization_id))
    # Customers learn the name of the product's staff, and never an address.
    shows_address = actor.is_staff and actor.email and actor.email in actor.name
    name = UNNAMED_STAFF if shows_address else actor.name
    setattr(row, f"{field.name}_name", fit(name, MAX_NAME))


def _membership_of(actor: Actor, organization_id: UUID) -> Membership | None:
    """A transaction reads it once, however many rows it adds."""
    session = db.session()
    read_for, member = session.info.get("author", (None, None))
    is_known = read_for == (session.get_transaction(), organization_id, actor.id)
    if is_known and member is not None and member in session and member not in session.deleted:
        return cast(Membership, member)
    own = select(Membership).filter_by(organization_id=organization_id, user_id=actor.id)
    found = session.scalar(own)
    session.info["author"] = ((session.get_transaction(), organization_id, actor.id), found)
    return found


@event.listens_for(Session, "before_flush")
def _sign_new_rows(session: Session, *_more: object) -> None:
    """Name the author of each row that was made without `add`."""
    for row in session.new:
        for field in _fields_of(type(row)):
            if getattr(row, f"{field.name}_name") is None:
                _complete(session, row, field)


def _complete(session: Session, row: TenantModel, field: fields.Field) -> None:
    """Keep the member whom the code has chosen. Without one, take whoever sent the request."""
    member = vars(row).get(field.name)
    if member is None and (member_id := getattr(row, field.attribute)):
        member = session.get(Membership, member_id)
    if member is not None:
        setattr(row, f"{field.name}_name", session.get_one(User, member.user_id).display_name)
    elif has_request_context() and "actor" in g:
        _sign_field(g.actor, row, field)


# This goes before the listener of app.domain.upkeep.cascades, which then clears the references.
@event.listens_for(Membership, "before_delete")
def _keep_last_name(mapper: Mapper[Any], connection: Connection, member: Membership) -> None:
    """Store the name that a member has as they leave, which may have changed since they wrote."""
    for reference in references.to(references.table_of(Membership)):
        if not is_author(reference.column):
            continue
        table = reference.table
        names = table.c[f"{reference.column.name.removesuffix('_id')}_name"]
        theirs = update(table).where(
            table.c.organization_id == member.organization_id, reference.column == member.id
        )
        connection.execute(theirs.values({names: str(member)}))
