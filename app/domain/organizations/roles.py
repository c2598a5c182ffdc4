"""The roles of the organization in scope: the five built-in ones, and its custom ones.

Nobody gains or grants a permission that they lack. An actor can give, take, edit or delete only a
role that their own role covers. Members and invitations hold a role by its name.
"""

from collections.abc import Collection, Sequence
from functools import cache
from typing import NamedTuple
from uuid import UUID

from flask import current_app
from sqlalchemy import func, select, update

from app.domain import audit, mail, signals
from app.domain.errors import Refusal
from app.domain.operations import exclusively
from app.domain.organizations import service_accounts
from app.domain.text import clean_name
from app.i18n import _
from app.models import CustomRole, Invitation, Membership, db
from app.models.folding import folded
from app.tenancy import Actor, find_or_404, organization_in_scope
from app.tenancy.actors import role_from
from app.tenancy.permissions import (
    BUILT_IN_ROLES,
    GUEST,
    MEMBER,
    OWNER,
    PERMISSION_NAMES,
    ROLE_LABELS,
    Role,
    custom_role,
    is_shown,
)

MAX_NAME_LENGTH = 40
MAX_CUSTOM_ROLES = 50
NO_PERMISSIONS = _("no permissions")

CREATED = audit.action(
    "role.created", _("created the role {target} with {permissions}"), words=[NO_PERMISSIONS]
)
CHANGED = audit.action(
    "role.changed",
    _("gave the role {target} {permissions}, in place of {old}"),
    words=[NO_PERMISSIONS],
)
RENAMED = audit.action("role.renamed", _("renamed the role {old} to {target}"))
DELETED = audit.action("role.deleted", _("deleted the role {target}"))
REPLACED = audit.action(
    "role.replaced", _("moved everyone with the role {target} to {new}"), words=ROLE_LABELS.values()
)
LAPSED = audit.action("invitation.lapsed", _("ended the invitation for {target}"))


class Holders(NamedTuple):
    """How many members, open invitations and service accounts have a role."""

    members: int
    invitations: int
    service_accounts: int


def custom() -> Sequence[CustomRole]:
    """Return the rows of the custom roles by name, or none if custom roles are turned off."""
    if not current_app.config["ALLOW_CUSTOM_ROLES"]:
        return []
    return db.session.scalars(select(CustomRole).order_by(folded(CustomRole.name))).all()


def available() -> list[Role]:
    """Return the built-in roles, and then the custom ones."""
    custom_roles = {row.name: custom_role(row.name, row.permissions) for row in custom()}
    built_in = {
        name: role for name, role in BUILT_IN_ROLES.items() if name != GUEST or has_guests()
    }
    return list((built_in | custom_roles).values())


def has_guests() -> bool:
    """Say whether the built-in role of guests is offered. A custom role may have its name."""
    namesakes = select(CustomRole.id).where(func.lower(CustomRole.name) == GUEST)
    return db.session.scalar(namesakes.limit(1)) is None


def grantable_by(actor: Actor) -> list[Role]:
    """Return the roles that the actor may give to someone."""
    return [role for role in available() if actor.covers(role)]


def grantable_inside(actor: Actor) -> list[Role]:
    """Return those of them that are for the organization's own people and programs: no guest's."""
    return [role for role in grantable_by(actor) if not role.is_guest]


def held_as(name: str) -> Role:
    """Return the role that a stored name stands for."""
    permissions = db.session.scalar(select(CustomRole.permissions).filter_by(name=name))
    return role_from(name, permissions)


def grantable(actor: Actor, name: str, among: list[Role] | None = None) -> Role:
    """Return the role of this name, in any letter case. Refuse if the actor may not give it.

    A caller that asks many times can pass the `available` roles as `among`.
    """
    role = _find_by_name(name, among or available())
    if role is None:
        raise Refusal(_("Choose one of the organization's roles."), "role")
    if not actor.covers(role):
        raise Refusal(
            _("You cannot give the %(role)s role: it is greater than yours.", role=role.label),
            "role",
        )
    if actor.via and not BUILT_IN_ROLES[MEMBER].covers(
        role
    ):  # it would outlast the program's leave
        raise Refusal(_("An app can give no role that is greater than Member."), "role")
    return role


def holders(name: str) -> Holders:
    members = select(func.count(Membership.id)).filter_by(role=name)
    invitations = select(func.count(Invitation.id)).filter_by(role=name, accepted_at=None)
    return Holders(
        members=db.session.execute(members).scalar_one(),
        invitations=db.session.execute(invitations).scalar_one(),
        service_accounts=len(service_accounts.holding(name)),
    )


def create(actor: Actor, name: str, permissions: Collection[str]) -> CustomRole:
    """Create a custom role. The actor must hold each of its permissions."""
    with exclusively(actor, "roles:manage") as actor:
        _refuse_if_turned_off()
        if len(custom()) >= MAX_CUSTOM_ROLES:
            raise Refusal(
                _("The limit is %(limit)s custom roles. Delete one first.", limit=MAX_CUSTOM_ROLES)
            )
        row = CustomRole(
            name=_clean_role_name(name), permissions=_clean_permissions(actor, permissions)
        )
        db.session.add(row)
        audit.record(actor, CREATED, row, row.name, permissions=_as_text(row.permissions))
    return row


def edit(
    actor: Actor, role_id: UUID, name: str | None = None, permissions: Collection[str] | None = None
) -> CustomRole:
    """Change a custom role for everyone who has it. Whatever is None stays as it is."""
    with exclusively(actor, "roles:manage") as actor:
        row = _find_editable(actor, role_id)
        if name is not None:
            _rename(actor, row, _clean_role_name(name, present_name=row.name))
        if permissions is not None:
            _set_permissions(actor, row, _clean_permissions(actor, permissions))
    return row


def replacements(actor: Actor, row: CustomRole) -> list[Role]:
    """Return the roles that the holders of a deleted role can be moved to.

    Owner and guest are given to one person at a time, so that their limits are checked.
    """
    return [role for role in grantable_inside(actor) if role.name not in (OWNER, row.name)]


def delete(actor: Actor, role_id: UUID, replacement: str = "") -> None:
    """Delete a custom role. If anyone has it, `replacement` must name the role that they get."""
    with exclusively(actor, "roles:manage") as actor:
        row = _find_editable(actor, role_id)
        signals.role_deleting.send(row.name)
        if any(holders(row.name)):
            new_role = _find_by_name(replacement, replacements(actor, row))
            if new_role is None:
                raise Refusal(_("Choose a role for those who hold this one."), "role")
            _move_holders(row.name, new_role.name)
            raise_session_version()
            audit.record(actor, REPLACED, row, row.name, new=new_role.label)
        audit.record(actor, DELETED, row, row.name)
        db.session.delete(row)
        end_overreaching_invitations()


def end_overreaching_invitations(departing: UUID | None = None) -> None:
    """End each open invitation that its sender could not send now. Call it after roles change.

    Otherwise an admin could invite their own second address, and come back after being removed.
    `departing` is a service account that is about to be deleted, and counts as gone already.
    """
    role_named = cache(held_as)
    role_of_account = cache(service_accounts.present_role)
    members = select(Membership.user_id, Membership.role)
    inviters = members.where(Membership.user_id.in_(select(Invitation.inviter_id)))
    role_of_inviter = {
        user_id: role_named(name) for user_id, name in db.session.execute(inviters).all()
    }

    for invitation in db.session.scalars(select(Invitation).filter_by(accepted_at=None)).all():
        if invitation.inviter_id:
            senders_role = role_of_inviter.get(invitation.inviter_id)
        elif account_id := invitation.service_account_id:
            senders_role = None if account_id == departing else role_of_account(account_id)
        else:
            continue  # the app itself has sent it
        if not may_invite(senders_role, role_named(invitation.role)):
            system = Actor.system(_("its sender can no longer give that role"))
            audit.record(system, LAPSED, invitation, invitation.email)
            mail.cancel(invitation.topic)
            db.session.delete(invitation)


def may_invite(senders_role: Role | None, role: Role) -> bool:
    """Say whether a sender could invite someone to this role. None is a sender who has gone."""
    if senders_role is None:
        return False
    return "members:invite" in senders_role.permissions and senders_role.covers(role)


def raise_session_version() -> None:
    """Make stale whatever credentials the organization's callers hold for other services.

    One of them may name a role that has been lost. Such a service knows only the organization's
    version, so all of them go together.
    """
    organization_in_scope().session_version += 1


def _rename(actor: Actor, row: CustomRole, name: str) -> None:
    if name == row.name:
        return
    audit.record(actor, RENAMED, row, name, old=row.name)
    _move_holders(row.name, name)
    signals.role_renamed.send(row.name, to=name)
    row.name = name


def _set_permissions(actor: Actor, row: CustomRole, ticked: list[str]) -> None:
    old = row.permissions
    # The form has no box for a permission whose feature is turned off, so the role keeps those.
    hidden = [name for name in old if name not in ticked and not is_shown(name)]
    new = ticked + hidden
    if new == old:
        return
    audit.record(actor, CHANGED, row, row.name, permissions=_as_text(new), old=_as_text(old))
    has_lost_any = bool(set(old) - set(new))
    if has_lost_any and any(holders(row.name)):
        raise_session_version()
    row.permissions = new
    end_overreaching_invitations()


def _move_holders(old_name: str, new_name: str) -> None:
    for model in (Membership, Invitation):
        db.session.execute(update(model).filter_by(role=old_name).values(role=new_name))
    service_accounts.move_holders(old_name, new_name)


def _find_by_name(name: str, among: list[Role]) -> Role | None:
    for role in among:
        if role.name.casefold() == name.casefold():
            return role
    return None


def _find_editable(actor: Actor, role_id: UUID) -> CustomRole:
    _refuse_if_turned_off()
    row = find_or_404(CustomRole, role_id)
    if not actor.covers(custom_role(row.name, row.permissions)):
        raise Refusal(
            _("The %(role)s role is greater than yours, so you cannot change it.", role=row.name)
        )
    return row


def _refuse_if_turned_off() -> None:
    if not current_app.config["ALLOW_CUSTOM_ROLES"]:
        raise Refusal(_("Custom roles are turned off."))


def _clean_role_name(name: str, present_name: str = "") -> str:
    name = clean_name(name, limit=MAX_NAME_LENGTH)
    others = [role for role in available() if role.name != present_name]
    if _find_by_name(name, others):
        raise Refusal(_("There is a role with this name already."), "name")
    return name


def _clean_permissions(actor: Actor, permissions: Collection[str]) -> list[str]:
    wanted = set(permissions)
    if not wanted <= PERMISSION_NAMES:
        raise Refusal(_("Choose from the permissions in the list."), "permissions")
    if lacking := wanted - actor.role.permissions:
        raise Refusal(
            _("You cannot give %(permission)s: you do not hold it.", permission=min(lacking)),
            "permissions",
        )
    return sorted(wanted)


def _as_text(permissions: list[str]) -> str:
    return ", ".join(permissions) or NO_PERMISSIONS
