"""Invites people to the organization in scope, and finds, resends and revokes invitations.

`invitation_lists` invites many people at once. app/domain/onboarding/joining.py is the invitee's
side.
"""

from collections.abc import Collection, Sequence
from datetime import timedelta
from typing import NamedTuple
from uuid import UUID, uuid4

from flask import current_app
from sqlalchemy import ColumnElement, Select, select

from app.adapters.address_lists import Entry
from app.adapters.secrets import digest, new_token
from app.domain import audit, mail, rate_limits, signals
from app.domain.errors import Refusal
from app.domain.operations import exclusively
from app.domain.organizations import members, roles, service_accounts
from app.domain.paging import Page, matching, page_of
from app.domain.text import clean_email, clean_name
from app.i18n import _
from app.models import Invitation, Membership, User, db, now
from app.tenancy import Actor, find_or_404, organization_in_scope
from app.tenancy.permissions import OWNER, ROLE_LABELS, role_label

SENT = audit.action("invitation.sent", _("invited {target} as {role}"), words=ROLE_LABELS.values())
REVOKED = audit.action("invitation.revoked", _("revoked the invitation for {target}"))


def matching_text(text: str) -> Select[Invitation]:
    """Return a query for the matching invitations that are not accepted, even if expired."""
    query = select(Invitation).filter_by(accepted_at=None)
    return query.where(matching(text, Invitation.name, Invitation.email))


def search(text: str, page: int) -> Page[Invitation]:
    """Return one page of those invitations, with the latest sent first."""
    return page_of(matching_text(text).order_by(Invitation.expires_at.desc(), Invitation.id), page)


def open_for(email: str) -> Invitation | None:
    """Return this address's invitation, unless it has none or has accepted."""
    query = select(Invitation).filter_by(email=clean_email(email), accepted_at=None)
    return db.session.scalar(query)


def sent_by(sender_ids: Collection[UUID | None]) -> Sequence[Invitation]:
    """Return the pending invitations that these users or service accounts have sent."""
    return _pending_where(_is_sent_by(sender_ids))


def resting_on(user_id: UUID | None) -> Sequence[Invitation]:
    """Return the invitations that a lesser role for this member could end.

    Those are their own, and those of the service accounts that they keep.
    """
    return sent_by([user_id, *service_accounts.kept_by([user_id])])


def resting_on_role(name: str) -> Sequence[Invitation]:
    """Return the invitations that a change to this role could end: from its holders, or to it."""
    holders = select(Membership.user_id).filter_by(role=name)
    account_ids = service_accounts.holding(name) + service_accounts.kept_by(holders)
    is_from_a_holder = Invitation.inviter_id.in_(holders) | _is_sent_by(account_ids)
    return _pending_where(is_from_a_holder | (Invitation.role == name))


def invite(actor: Actor, email: str, role: str, name: str = "") -> str:
    """Mail an invitation, and return the token of its link.

    Inviting an address again replaces its link and expiry, and its role and name if they are given.
    """
    with exclusively(actor, "members:invite") as actor:
        outcome = Checker(actor).check(Entry(email, name, role))
        return send_checked(actor, outcome.entry)


def resend(actor: Actor, invitation_id: UUID) -> None:
    """Mail the invitation again with a new link. The actor becomes its sender."""
    with exclusively(actor, "members:invite") as actor:
        invitation = _find_unaccepted(invitation_id)
        invite(actor, invitation.email, invitation.role, invitation.name)


def revoke(actor: Actor, invitation_id: UUID) -> None:
    """Delete the invitation, and its mail if that has not gone out yet."""
    with exclusively(actor, "members:invite") as actor:
        invitation = _find_unaccepted(invitation_id)
        _refuse_if_greater(actor, invitation.email, invitation.role)
        audit.record(actor, REVOKED, invitation, invitation.email)
        mail.cancel(invitation.topic)
        db.session.delete(invitation)


class Outcome(NamedTuple):
    """What becomes of one person to invite: the entry as it is sent, or why it is not."""

    entry: Entry
    problem: str | None = None
    earlier: Entry | None = None  # the invitation that it replaces


class Checker:
    """Applies the rules for inviting. It reads what they need once, for any number of entries.

    `checked_addresses` holds those that have passed, so that none is invited twice in one list.
    """

    def __init__(self, actor: Actor, checked_addresses: set[str] | None = None) -> None:
        self.actor = actor
        self.checked_addresses = set() if checked_addresses is None else checked_addresses
        self.roles = roles.available()
        self.free_places = {guests: members.free_places(guests=guests) for guests in (False, True)}
        self.member_addresses = set(db.session.scalars(select(User.email).join(Membership)))
        unaccepted = select(
            Invitation.email,
            Invitation.name,
            Invitation.role,
            Invitation.expires_at,
            Invitation.is_guest().label("is_guest"),
        ).filter_by(accepted_at=None)
        self.earlier_invitations = {row.email: row for row in db.session.execute(unaccepted)}

    def check(self, entry: Entry, default_role: str = "") -> Outcome:
        """Return the entry tidied and completed, or raise a `Refusal`. This writes nothing."""
        email = clean_email(entry.email)
        name = clean_name(entry.name, required=False)
        earlier = self.earlier_invitations.get(email)
        if earlier:
            _refuse_if_greater(self.actor, email, earlier.role)
            name = name or earlier.name
            default_role = earlier.role
        role = roles.grantable(self.actor, entry.role or default_role, self.roles)
        if email in self.member_addresses:
            raise Refusal(_("%(email)s is a member already.", email=email), "email")
        if email in self.checked_addresses:
            raise Refusal(_("%(email)s is further up in this list.", email=email), "email")
        # Staff invite an owner when nobody can get in, so no rule on addresses stops that.
        if self.actor.is_customer or role.name != OWNER:
            signals.address_proposed.send(email)
        has_a_place = earlier and earlier.expires_at > now() and earlier.is_guest == role.is_guest
        if not has_a_place:
            members.require_place(self.free_places[role.is_guest], guests=role.is_guest)
            self.free_places[role.is_guest] -= 1
        self.checked_addresses.add(email)
        return Outcome(
            Entry(email, name, role.name, entry.line),
            earlier=Entry(email, earlier.name, earlier.role) if earlier else None,
        )


def send_checked(actor: Actor, entry: Entry) -> str:
    """Store and mail an invitation that a `Checker` has passed under the same lock.

    It returns the token of the link.
    """
    organization = organization_in_scope()
    rate_limits.before_invitation(actor, organization.id, entry.email)

    token = new_token()
    is_from_a_user = actor.kind == "user"
    earlier = db.session.scalar(select(Invitation).filter_by(email=entry.email))
    invitation = earlier or Invitation(id=uuid4(), email=entry.email)
    invitation.name = entry.name
    invitation.role = entry.role
    invitation.token_hash = digest(token)
    invitation.expires_at = now() + lifetime()
    invitation.inviter_id = actor.id if is_from_a_user else None
    invitation.service_account_id = actor.id if actor.is_service_account else None
    invitation.accepted_at = None
    db.session.add(invitation)

    role = role_label(entry.role)
    audit.record(actor, SENT, invitation, entry.email, role=role)
    mail.send(
        "invitation",
        entry.email,
        topic=invitation.topic,
        sender=actor if is_from_a_user else None,
        organization=organization,
        name=entry.name,
        role=role,
        token=token,
        lifetime=lifetime(),
    )
    return token


def lifetime() -> timedelta:
    """Return how long a new invitation's link works."""
    return timedelta(days=current_app.config["INVITATION_DAYS"])


def _is_sent_by(sender_ids: Collection[UUID | None]) -> ColumnElement[bool]:
    return Invitation.inviter_id.in_(sender_ids) | Invitation.service_account_id.in_(sender_ids)


def _pending_where(condition: ColumnElement[bool]) -> Sequence[Invitation]:
    query = select(Invitation).where(condition, Invitation.is_pending())
    return db.session.scalars(query.order_by(Invitation.email)).all()


def _find_unaccepted(invitation_id: UUID) -> Invitation:
    invitation = find_or_404(Invitation, invitation_id)
    if invitation.accepted_at:
        raise Refusal(_("%(email)s has accepted already.", email=invitation.email))
    return invitation


def _refuse_if_greater(actor: Actor, email: str, role: str) -> None:
    if not actor.covers(roles.held_as(role)):
        raise Refusal(_("%(email)s is invited to a role greater than yours.", email=email), "email")
