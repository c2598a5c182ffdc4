"""Reads a member's notifications. One about a row that they cannot open now is left out."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple
from uuid import UUID

from flask import current_app
from sqlalchemy import ColumnElement, Select, and_, false, or_, select, update

from app.domain import resources
from app.domain.operations import transaction
from app.domain.paging import count_up_to
from app.features.notifications.models import InboxItem
from app.features.notifications.services import kinds
from app.models import Membership, TenantModel, db, now
from app.models.readers import including_hidden
from app.tenancy import Actor
from app.tenancy.access import admits
from app.tenancy.permissions import Role

MAX_COUNTED = 100


class Entry(NamedTuple):
    notification: InboxItem
    row: TenantModel
    sentence: str


def of_member(member_id: UUID, role: Role) -> Select[InboxItem]:
    """Select the member's notifications. Call it while the code sees what they see."""
    theirs = select(InboxItem).filter_by(member_id=member_id)
    if role.is_guest:  # they may have been a member when they were told
        closed = [each.name for each in kinds.KINDS.values() if not each.for_guests]
        theirs = theirs.where(InboxItem.kind.not_in(closed))
    return theirs.where(InboxItem.expires_at > now(), _is_about_open_row(role))


def count_unread(actor: Actor) -> int:
    """Count up to MAX_COUNTED. Every page asks, so a quick query comes first."""
    any_unread = select(InboxItem.member_id).filter_by(read_at=None).join(Membership)
    with including_hidden():
        member_id = db.session.scalar(any_unread.where(Membership.user_id == actor.id).limit(1))
    if member_id is None:
        return 0
    return count_up_to(of_member(member_id, actor.role).filter_by(read_at=None), MAX_COUNTED)


def entries_for(found: Sequence[InboxItem]) -> list[Entry]:
    """Give each its row and its sentence, with one query for each resource."""
    ids = defaultdict(set)
    for notification in found:
        ids[notification.row_table].add(notification.row_id)
    rows: dict[UUID, TenantModel] = {}
    for model in _models():
        if wanted := ids[model.__tablename__]:
            query = select(model).where(model.id.in_(wanted))
            rows |= {row.id: row for row in db.session.scalars(query).unique()}
    return [
        Entry(each, rows[each.row_id], kinds.sentence_of(each, rows[each.row_id]))
        for each in found
        if each.row_id in rows
    ]


def mark_as_read(member_id: UUID, row_id: UUID | None = None) -> None:
    """Mark all of the member's notifications, or those about one row. None is mailed then."""
    unread = [InboxItem.member_id == member_id, InboxItem.read_at.is_(None)]
    if row_id:
        unread.append(InboxItem.row_id == row_id)
    with including_hidden():
        if db.session.scalar(select(InboxItem.id).where(*unread).limit(1)):
            with transaction():
                marking = update(InboxItem).where(*unread)
                db.session.execute(marking.values(read_at=now(), awaits_mail=False))


def _is_about_open_row(role: Role) -> ColumnElement[bool]:
    """The ORM finds no row that is hidden or in the trash."""
    cases = []
    for model in _models():
        page = current_app.view_functions.get(f"{model.__tablename__}.show")
        if page is None or admits(page, role):
            row = select(model.id).where(
                model.organization_id == InboxItem.organization_id,
                model.id == InboxItem.row_id,
            )
            cases.append(and_(InboxItem.row_table == model.__tablename__, row.exists()))
    return or_(false(), *cases)


def _models() -> list[type[TenantModel]]:
    return [resource.model for resource in resources.every()]
