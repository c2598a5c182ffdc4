"""Who follows a row, and what they are told without any call: an assignment, and a step."""

from collections.abc import Callable, Iterator
from typing import Any
from uuid import UUID

from sqlalchemy import select

from app.domain import mail, resources, signals
from app.domain.operations import transaction
from app.domain.resources import Resource
from app.features.notifications.models import RowFollowing
from app.features.notifications.services import kinds, telling
from app.models import AuditEvent, Membership, TenantModel, db, fields
from app.models.engine import upsert
from app.models.readers import including_hidden
from app.models.shares import RowShare

# Each says whether something happens to a resource's rows that is worth following.
SOURCES_OF_NEWS: list[Callable[[Resource], bool]] = [
    lambda resource: bool(fields.workflows(resource.model))
]


def has_news(resource: Resource) -> bool:
    return any(source(resource) for source in SOURCES_OF_NEWS)


def followers_of(row: TenantModel) -> set[UUID]:
    """Return the ids of the memberships that follow a row, whether or not they still see it.

    Those are the ones that it names or is shared with, unless they have stopped, and any others
    that have chosen to.
    """
    followers = set()
    with including_hidden():
        for field in _fields_of_members(type(row)):
            followers |= _named_in(row, field)
        shared_with = select(RowShare.member_id).filter_by(row_id=row.id)
        followers |= {each for each in db.session.scalars(shared_with) if each}
        choices = select(RowFollowing.member_id, RowFollowing.is_following).filter_by(row_id=row.id)
        for member_id, is_following in db.session.execute(choices):
            if is_following:
                followers.add(member_id)
            else:
                followers.discard(member_id)
    return followers


def follow(member_id: UUID, row: TenantModel) -> None:
    """Have a member follow a row, unless they have chosen not to."""
    _store(member_id, row, is_following=True, overrides=False)


def choose(member_id: UUID, row: TenantModel, *, is_following: bool) -> None:
    _store(member_id, row, is_following=is_following, overrides=True)


def _store(member_id: UUID, row: TenantModel, *, is_following: bool, overrides: bool) -> None:
    values = {"row_table": row.__tablename__, "row_id": row.id, "member_id": member_id}
    insert = upsert(RowFollowing).values(**values, is_following=is_following)
    key = ["organization_id", "row_id", "member_id"]
    with transaction(), including_hidden():
        if overrides:
            changes = {"is_following": is_following}
            db.session.execute(insert.on_conflict_do_update(index_elements=key, set_=changes))
        else:
            db.session.execute(insert.on_conflict_do_nothing(index_elements=key))


@signals.event_recorded.connect
def _tell_of_event(event: AuditEvent, **_more: object) -> None:
    if mail.is_withheld():
        return
    for resource in resources.every():
        if resource.model.__tablename__ == event.target_table:
            _tell_of_changes(event, resource.model)


def _tell_of_changes(event: AuditEvent, model: type[TenantModel]) -> None:
    is_new = event.action.endswith(".created")
    changes = {change["field"]: change for change in event.changes or []}
    assigning = [
        field
        for field in _fields_of_members(model)
        if field.kind != "author" and (is_new or field.name in changes)
    ]
    states = [name for name in fields.workflows(model) if name in changes]
    row = db.session.get(model, event.target_id) if assigning or states else None
    if row is None:
        return
    assigned = {
        member_id
        for field in assigning
        for member_id in _newly_named(row, field, changes.get(field.name))
    }
    telling.tell(event.actor_id, event.actor_name, kinds.ASSIGNED, row, assigned, {})
    for name in states:
        details: dict[str, object] = {"state": getattr(row, name)}
        followers = followers_of(row)
        telling.tell(event.actor_id, event.actor_name, kinds.STEPPED, row, followers, details)


def _newly_named(row: TenantModel, field: fields.Field, change: Any) -> Iterator[UUID]:
    if change and field.kind == "refs":
        yield from (UUID(added["id"]) for added in change.get("added", []))
    else:
        yield from _named_in(row, field)


def _fields_of_members(model: type[TenantModel]) -> list[fields.Field]:
    found = [field for field in fields.of(model).values() if field.target is Membership]
    return [field for field in found if field.kind in ("author", "ref", "refs")]


def _named_in(row: TenantModel, field: fields.Field) -> set[UUID]:
    """Read a list from its table of pairs, since a guest's copy of it has nobody else."""
    if field.kind != "refs":
        return {getattr(row, field.attribute)} - {None}
    model = type(row)
    listed = select(Membership.id).select_from(model).join(getattr(model, field.name))
    with including_hidden():
        return set(db.session.scalars(listed.where(model.id == row.id)))
