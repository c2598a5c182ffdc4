"""Refuses to put a guest in a field, such as an assignee, of a row that they would not see.

A product usually mails whomever such a field names, and its code may be older than its guests.
"""

from collections.abc import Iterator
from functools import cache

from sqlalchemy import event, inspect, select
from sqlalchemy.orm import Session

from app.domain import lines
from app.domain.errors import Refusal
from app.i18n import _
from app.models import Membership, TenantModel, db, fields, references
from app.models.readers import current_reader
from app.models.tenant import active_scope
from app.tenancy import visibility
from app.tenancy.permissions import GUEST
from app.tenancy.visibility import tables


@event.listens_for(Session, "after_flush")
def _refuse_guests(session: Session, _context: object) -> None:
    reader = current_reader()
    if reader and reader.sight.is_guest:  # they can choose nobody but themselves
        return
    for row in (*session.new, *session.dirty):
        if isinstance(row, TenantModel) and row.organization_id == active_scope.get():
            for attribute, member in _newly_chosen(session, row):
                if member.role == GUEST and _is_a_guest_without_it(member, row):
                    message = _("%(name)s is a guest, who does not see this.", name=str(member))
                    raise Refusal(message, lines.place_of(row, attribute))


def _newly_chosen(session: Session, row: TenantModel) -> Iterator[tuple[str, Membership]]:
    for field in _fields_of_members(type(row)):
        key = field.name if field.kind == "refs" else field.attribute
        for added in filter(None, inspect(row).attrs[key].history.added):
            member = added if field.kind == "refs" else session.get(Membership, added)
            if member:
                yield field.attribute, member


@cache
def _fields_of_members(model: type[TenantModel]) -> list[fields.Field]:
    table = references.table_of(model)
    if getattr(model, "__restricted__", False) or tables.is_about_a_row(table):
        return []
    to_members = [field for field in fields.of(model).values() if field.target is Membership]
    return [field for field in to_members if field.kind in ("ref", "refs")]


def _is_a_guest_without_it(member: Membership, row: TenantModel) -> bool:
    sees_it = Membership.id.in_(visibility.ids_of_those_who_see(row))
    without = select(Membership.id).filter_by(id=member.id).where(Membership.is_guest(), ~sees_it)
    return db.session.scalar(without) is not None
