"""Keeps the provider's groups, and gives their people the roles that an owner has chosen."""

from collections.abc import Collection, Sequence
from uuid import UUID

from sqlalchemy import delete as delete_rows
from sqlalchemy import func, select

from app.domain import audit, outbox
from app.domain.errors import Refusal
from app.domain.operations import exclusively, give_way
from app.domain.organizations import roles
from app.features.scim.models import ScimGroup, ScimGroupUser, ScimUser
from app.features.scim.services import directories, names, people
from app.i18n import _
from app.models import db, now
from app.tenancy import Actor, checked_with, find_or_404
from app.tenancy.permissions import ROLE_LABELS

MAX_GROUPS = 1000
MAX_GROUP_SIZE = 10_000
PEOPLE_AT_ONCE = 20  # the roles of more are changed in the background, this many in a task

MAPPED = audit.action(
    "scim.group_mapped",
    _("gave the directory's group {target} the role {role}"),
    words=ROLE_LABELS.values(),
)
UNMAPPED = audit.action(
    "scim.group_unmapped", _("took the role from the directory's group {target}")
)


def people_in(group: ScimGroup) -> Sequence[UUID]:
    theirs = select(ScimGroupUser.person_id).filter_by(group_id=group.id)
    return db.session.scalars(theirs.order_by(ScimGroupUser.created_at, ScimGroupUser.id)).all()


def sizes() -> dict[UUID, int]:
    counted = select(ScimGroupUser.group_id, func.count()).group_by(ScimGroupUser.group_id)
    return dict(db.session.execute(counted).all())


def save(group: ScimGroup | None, name: str, external_id: str | None, ids: set[UUID]) -> ScimGroup:
    """Store a new group or a change to one. Call it with the organization locked."""
    if group is None:
        if db.session.scalars(select(func.count(ScimGroup.id))).one() >= MAX_GROUPS:
            raise Refusal(f"The limit is {MAX_GROUPS:,} groups.")
        group = ScimGroup()
    names.set_names(group, name, external_id)
    db.session.add(group)
    db.session.flush()
    set_people(group, ids)
    return group


def set_people(group: ScimGroup, ids: set[UUID]) -> None:
    """An unknown id is left out, since a provider may still list someone whom it has deleted."""
    if len(ids) > MAX_GROUP_SIZE:
        raise Refusal(f"The limit is {MAX_GROUP_SIZE:,} members in a group.")
    before = set(people_in(group))
    added = set(db.session.scalars(select(ScimUser.id).where(ScimUser.id.in_(ids - before))))
    group.updated_at = now()
    if added:
        directories.require_full_rights()  # even with no role, since it may get one later
    db.session.add_all(ScimGroupUser(group_id=group.id, person_id=each) for each in added)
    gone = delete_rows(ScimGroupUser).where(ScimGroupUser.person_id.in_(before - ids))
    db.session.execute(gone.filter_by(group_id=group.id))
    if group.role:
        _catch_up(added | (before - ids))


def delete(group: ScimGroup) -> None:
    """Call it with the organization locked."""
    affected = people_in(group) if group.role else []
    db.session.delete(group)
    db.session.flush()
    _catch_up(affected)


def set_role(actor: Actor, group_id: UUID, role_name: str) -> None:
    """Choose the role of a group's people. With "", the group gives none."""
    with exclusively(actor, "org:manage") as actor:
        actor.require_owner()
        group = find_or_404(ScimGroup, group_id)
        if role_name:
            directories.require_full_rights()
            role = roles.grantable(actor, role_name, directories.roles_to_give(actor))
            audit.record(actor, MAPPED, group, group.name, role=role.label)
            group.role = role.name
        else:
            audit.record(actor, UNMAPPED, group, group.name)
            group.role = None
        _catch_up(people_in(group))


def add_those_left_out(actor: Actor) -> None:
    """Try again, as after a domain has been proved. A provider sends only what has changed."""
    with exclusively(actor, "org:manage") as actor:
        actor.require_owner()
        directories.require_full_rights()
        _catch_up(db.session.scalars(people.not_added().with_only_columns(ScimUser.id)).all())


def _catch_up(person_ids: Collection[UUID]) -> None:
    if len(person_ids) <= PEOPLE_AT_ONCE:
        for row in db.session.scalars(select(ScimUser).where(ScimUser.id.in_(person_ids))).all():
            people.catch_up(row)
        return
    ids = [str(each) for each in person_ids]
    for start in range(0, len(ids), PEOPLE_AT_ONCE):
        _catch_up_later.enqueue(ids[start : start + PEOPLE_AT_ONCE])


@outbox.task("scim.catch_up", 10, priority=outbox.Priority.BULK, atomic=False)
@checked_with(person_ids=[ScimUser])
def _catch_up_later(person_ids: list[str]) -> None:
    """One person's refusal does not keep the others from losing a role."""
    refusals = []
    for person_id in person_ids:
        try:
            with exclusively(directories.PROVIDER):
                _catch_up([UUID(person_id)])
        except Refusal as refusal:
            refusals.append(refusal)
    give_way()
    if refusals:
        raise refusals[0]
