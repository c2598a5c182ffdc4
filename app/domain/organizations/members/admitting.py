"""Makes a user a member."""

from uuid import UUID

from sqlalchemy import select

from app.domain import audit, mail, rate_limits, signals
from app.domain.errors import Refusal
from app.domain.operations import exclusively
from app.domain.organizations import roles
from app.domain.organizations.members import changing, events, owners, places
from app.i18n import _
from app.models import Invitation, Membership, User, db, now
from app.tenancy import Actor, organization_in_scope
from app.tenancy.permissions import OWNER


def add(user: User, role: str, *, unasked: bool = False) -> Membership:
    """Insert a membership, as one step of a larger operation.

    The caller must have locked the organization, and checked that the user may join.
    """
    owners.lock_user_for_role(user, role, is_accepted=not unasked)
    membership = Membership(user_id=user.id, role=role, added_unasked=unasked)
    db.session.add(membership)
    db.session.flush()
    if role == OWNER and not owners.is_last_owner(membership):
        owners.tell_owners("owners_changed", user=user, is_owner=True)
    signals.member_joined.send(membership)
    return membership


def join(user: User, role_name: str, ip_address: str | None) -> None:
    """Add a user who comes in by their own act, and record that. The duties of `add` apply.

    Someone who is a member already gets the role only if it is greater than their present one.
    """
    role = roles.held_as(role_name)
    actor = Actor.member(user, role, ip_address)
    membership = db.session.scalar(select(Membership).filter_by(user_id=user.id))
    if membership is None:
        if role.name != OWNER:  # an owner can always get in, and can lift any rule on addresses
            signals.address_proposed.send(user.email)
        add(user, role.name)
        audit.record(actor, events.JOINED, user, user.display_name, role=role.label)
        return
    present_role = roles.held_as(membership.role)
    if role.covers(present_role) and not present_role.covers(role):
        changing.assign_role(actor, membership, role)


def add_existing(actor: Actor, user_id: UUID, role_name: str) -> Membership:
    """Add a user without asking them. The membership replaces any invitation that they have."""
    with exclusively(actor, "org:manage") as actor:
        actor.require_owner()
        role = roles.grantable(actor, role_name)
        user = db.session.get(User, user_id)
        if user is None:
            raise Refusal(_("There is no user with this id."), "user_id")
        if db.session.scalar(select(Membership.id).filter_by(user_id=user_id)):
            raise Refusal(_("This user is a member already."))
        signals.address_proposed.send(user.email)
        invitation = db.session.scalar(select(Invitation).filter_by(email=user.email))
        if invitation:
            mail.cancel(invitation.topic)
            invitation.expires_at = now()  # that frees its place, and its rows are still shared
        places.require_place(guests=role.is_guest)
        organization = organization_in_scope()
        rate_limits.before_invitation(actor, organization.id, user.email)
        membership = add(user, role.name, unasked=True)
        if invitation:
            db.session.delete(invitation)
        events.record(actor, events.ADDED, membership, role=role.label)
        mail.send("added", user.email, sender=actor, organization=organization, role=role.label)
    return membership
