"""Changes a member's role, hands an organization over, and ends a membership."""

from collections.abc import Collection
from uuid import UUID

from app.domain import signals
from app.domain.deleting import history
from app.domain.errors import Refusal
from app.domain.operations import exclusively
from app.domain.organizations import roles
from app.domain.organizations.members import events, finding, owners, places
from app.i18n import _
from app.models import Membership, User, db
from app.tenancy import Actor, organization_scope, seeing_everything, workspaces_of
from app.tenancy.permissions import ADMIN, OWNER, Role, role_label


def change_role(actor: Actor, user_id: UUID, role_name: str) -> Membership:
    """Give a member another role. The actor's own role must cover the old one and the new one."""
    with exclusively(actor, "members:assign") as actor:
        membership = _find_manageable(actor, user_id)
        role = roles.grantable(actor, role_name)
        if role.name != membership.role:
            if owners.is_last_owner(membership):
                raise owners.LastOwner
            if role.is_guest != roles.held_as(membership.role).is_guest:
                places.require_place(guests=role.is_guest)
            assign_role(actor, membership, role)
    return membership


def remove(actor: Actor, user_id: UUID, options: Collection[str] = ()) -> None:
    """Remove another member. `options` names the boxes that features have offered, if ticked."""
    with exclusively(actor, "members:remove") as actor:
        membership = _find_manageable(actor, user_id)
        signals.member_removing.send(membership, actor=actor, options=options)
        with seeing_everything("their rows are affected"):
            _end_membership(actor, membership)


def leave(actor: Actor) -> None:
    """End the actor's own membership."""
    with exclusively(actor) as actor, seeing_everything("their rows and invitations are affected"):
        _end_membership(actor, finding.get(actor.id))


def transfer_ownership(actor: Actor, user_id: UUID) -> None:
    """Make another member an owner, and step down to admin."""
    with exclusively(actor, "org:manage") as actor:
        actor.require_owner()
        heir = finding.get(user_id)
        own = finding.get(actor.id)
        if heir is own:
            raise Refusal(_("Choose someone other than yourself."))
        if roles.held_as(heir.role).is_guest:
            raise Refusal(_("Make the guest a member first."))
        if heir.role != OWNER:
            owners.lock_user_for_role(heir.user, OWNER, is_accepted=owners.has_accepted(heir))
        heir.role = OWNER
        # The actor is still an owner here, and so gets the mail too.
        owners.tell_owners("owners_changed", user=heir.user, is_owner=True, instead_of=own.user)
        own.role = ADMIN
        events.record(actor, events.TRANSFERRED, heir)
        _after_demotion(own)
        roles.end_overreaching_invitations()


def assign_role(actor: Actor, membership: Membership, role: Role) -> None:
    """Set the role and see to all that follows. The caller has checked that this is allowed."""
    old_label = role_label(membership.role)
    events.record(actor, events.ROLE_CHANGED, membership, old=old_label, new=role.label)
    is_accepted = owners.has_accepted(membership)
    owners.lock_user_for_role(membership.user, role.name, is_accepted=is_accepted)
    if membership.role == OWNER:  # before the change, so that they get the mail too
        owners.tell_owners("owners_changed", user=membership.user, is_owner=False)
    old_role = roles.held_as(membership.role)
    # Two roles can have the same permissions and still differ to a service that goes by the name.
    is_promotion = role.covers(old_role) and not old_role.covers(role)
    is_demotion = role.name != old_role.name and not is_promotion
    membership.role = role.name
    if role.is_guest != old_role.is_guest:
        signals.member_recounted.send(membership)
    if is_demotion:
        _after_demotion(membership)
    if role.name == OWNER:
        owners.tell_owners("owners_changed", user=membership.user, is_owner=True)
    roles.end_overreaching_invitations()


@signals.account_deleting.connect
def _leave_every_organization(user: User, ip_address: str | None, **_more: object) -> None:
    for organization, role in workspaces_of(user.id):
        with organization_scope(organization.id):
            leave(Actor.member(user, role, ip_address))


def _find_manageable(actor: Actor, user_id: UUID) -> Membership:
    membership = finding.get(user_id)
    if not actor.covers(roles.held_as(membership.role)):
        raise Refusal(
            _("%(name)s has a role greater than yours.", name=membership.user.display_name)
        )
    return membership


def _end_membership(actor: Actor, membership: Membership) -> None:
    is_own = membership.user_id == actor.id
    is_last_owner = owners.is_last_owner(membership)
    # A last owner may go only by their own act, and only if they never accepted.
    if is_last_owner and (not is_own or owners.has_accepted(membership)):
        raise owners.LastOwner
    events.record(actor, events.LEFT if is_own else events.REMOVED, membership)
    if membership.role == OWNER:
        owners.tell_owners("owners_changed", user=membership.user, is_owner=False)
    if is_last_owner:
        _promote_successor(actor)
    signals.member_leaving.send(membership)
    if not is_own:
        signals.member_removed.send(membership)
    history.record_leaving(actor, membership)
    db.session.delete(membership)
    roles.raise_session_version()
    roles.end_overreaching_invitations()


def _promote_successor(actor: Actor) -> None:
    """Make an admin the owner. If there is none, `lifecycle` deletes the organization."""
    heir = owners.successor()
    if heir:
        events.record(actor, events.TRANSFERRED, heir)
        heir.role = OWNER
        owners.tell_owners("owners_changed", user=heir.user, is_owner=True)


def _after_demotion(membership: Membership) -> None:
    roles.raise_session_version()
    signals.member_demoted.send(membership)
