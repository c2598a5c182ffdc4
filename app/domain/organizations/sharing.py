"""Shares a row with a guest, who is invited to the organization if need be."""

from collections.abc import Sequence
from typing import NamedTuple
from uuid import UUID

from sqlalchemy import Select, delete, func, select, update
from werkzeug.exceptions import NotFound

from app.adapters.address_lists import Entry
from app.domain import audit, mail, rate_limits, samples, signals
from app.domain.errors import Refusal
from app.domain.operations import exclusively
from app.domain.organizations import invitations, roles
from app.domain.text import clean_email
from app.i18n import _
from app.models import Invitation, Membership, TenantModel, User, db
from app.models.readers import including_hidden
from app.models.shares import RowShare
from app.tenancy import Actor, organization_in_scope, visibility
from app.tenancy.permissions import GUEST

MAX_GUESTS_OF_A_ROW = 100
MAX_NAMED = 12  # of a row's members, on its page

SHARED = audit.action("row.shared", _("shared {target} with {email}"))
UNSHARED = audit.action("row.unshared", _("stopped sharing {target} with {email}"))


class Guest(NamedTuple):
    """A guest who sees a row, or with whom it has been shared."""

    name: str
    email: str
    is_shared: bool  # False if a field or another row leads to them
    is_invited: bool = False  # whether they have yet to join
    sees_it: bool = True  # False while the declaration's `guests_if` hides it


class Audience(NamedTuple):
    """Those who see a row."""

    members: Sequence[Membership]  # the first few
    member_count: int
    is_every_member: bool
    guests: list[Guest]


def audience_of(row: TenantModel) -> Audience:
    """Say who sees the row. This is for members, since a guest sees nobody else."""
    sees_it = Membership.id.in_(visibility.ids_of_those_who_see(row))
    members = select(Membership).where(~Membership.is_guest())
    count = members.with_only_columns(func.count(Membership.id))
    member_count = db.session.execute(count.where(sees_it)).scalar_one()
    first = members.where(sees_it).order_by(Membership.created_at, Membership.id).limit(MAX_NAMED)
    is_every_member = member_count == db.session.scalar(count)
    named = [] if is_every_member else db.session.scalars(first).all()

    is_shared = Membership.id.in_(_shares_of(row).with_only_columns(RowShare.member_id))
    joined = select(Membership, is_shared, sees_it).where(
        Membership.is_guest(), is_shared | sees_it
    )
    guests = [
        Guest(guest.user.name, guest.user.email, shared, sees_it=seen)
        for guest, shared, seen in db.session.execute(joined.limit(2 * MAX_GUESTS_OF_A_ROW))
    ]
    invited = _shares_of(row).join(RowShare.invitation)  # an expired one can be sent again
    for name, email in db.session.execute(
        invited.with_only_columns(Invitation.name, Invitation.email)
    ):
        guests.append(Guest(name, email, is_shared=True, is_invited=True))
    guests.sort(key=lambda guest: guest.email)
    return Audience(named, member_count, is_every_member, guests)


def share(actor: Actor, row: TenantModel, email: str, url: str) -> None:
    """Show the row to the guest with this address. Anyone who is not one yet is invited.

    `url` is the address of the row's page, for the mail to someone who is a guest already.
    """
    email = clean_email(email)
    with exclusively(actor, "members:invite") as actor:
        if not visibility.is_seen(type(row), row.id):
            raise NotFound
        _require_room(actor, row)
        member = db.session.scalar(select(Membership).join(User).where(User.email == email))
        if member is None:
            holder = {"invitation_id": _invite(actor, email).id}
        elif roles.held_as(member.role).is_guest:
            holder = {"member_id": member.id}
        else:
            raise Refusal(_("%(email)s is a member, and not a guest.", email=email), "email")
        if db.session.scalar(_shares_of(row).filter_by(**holder)):
            return
        db.session.add(RowShare(row_table=row.__tablename__, row_id=row.id, **holder))
        audit.record(actor, SHARED, row, email=email)
        if member:
            _tell(actor, member, row, url)


def stop_sharing(actor: Actor, row: TenantModel, email: str) -> None:
    """Take the row away from a guest. An invitation that is left with no row is revoked."""
    with exclusively(actor, "members:invite") as actor:
        member_ids = select(Membership.id).join(User).where(User.email == email)
        invitation_ids = select(Invitation.id).filter_by(email=email)
        is_theirs = RowShare.member_id.in_(member_ids) | RowShare.invitation_id.in_(invitation_ids)
        for found in db.session.scalars(_shares_of(row).where(is_theirs)).all():
            invitation_id = found.invitation_id
            db.session.delete(found)
            audit.record(actor, UNSHARED, row, email=email)
            if invitation_id and _is_for_nothing(invitation_id):
                invitations.revoke(actor, invitation_id)


@signals.member_joined.connect
def _take_over_from_invitation(membership: Membership) -> None:
    with including_hidden():
        email = db.session.get_one(User, membership.user_id).email
        invitation_ids = select(Invitation.id).filter_by(email=email)
        waiting = update(RowShare).where(RowShare.invitation_id.in_(invitation_ids))
        db.session.execute(waiting.values(member_id=membership.id, invitation_id=None))


@signals.member_recounted.connect
def _end_shares(membership: Membership) -> None:
    """Only a guest has shares. Those of a new member must not come back with the old role."""
    with including_hidden():
        db.session.execute(delete(RowShare).filter_by(member_id=membership.id))


def _shares_of(row: TenantModel) -> Select[RowShare]:
    return select(RowShare).filter_by(row_id=row.id)


def _require_room(actor: Actor, row: TenantModel) -> None:
    if not roles.has_guests():
        raise Refusal(_("A custom role is named “guest”. Rename it, so that there can be guests."))
    roles.grantable(actor, GUEST)
    count = _shares_of(row).with_only_columns(func.count(RowShare.id))
    if db.session.execute(count).scalar_one() >= MAX_GUESTS_OF_A_ROW:
        raise Refusal(_("It can be shared with %(most)s guests.", most=MAX_GUESTS_OF_A_ROW))


def _invite(actor: Actor, email: str) -> Invitation:
    """Keep a pending invitation, whose link they may have in their mailbox."""
    earlier = invitations.open_for(email)
    if earlier and earlier.role != GUEST:
        raise Refusal(_("%(email)s is invited as a member already.", email=email), "email")
    if earlier is None or earlier.is_expired:
        outcome = invitations.Checker(actor).check(Entry(email, "", GUEST))
        invitations.send_checked(actor, outcome.entry)
    return db.session.scalars(select(Invitation).filter_by(email=email)).one()


def _is_for_nothing(invitation_id: UUID) -> bool:
    with including_hidden():
        others = select(RowShare.id).filter_by(invitation_id=invitation_id)
        is_for_guest = select(Invitation.id).filter_by(id=invitation_id, role=GUEST)
        return db.session.scalar(is_for_guest.where(~others.exists())) is not None


def _tell(actor: Actor, guest: Membership, row: TenantModel, url: str) -> None:
    """Mail the guest, unless the declaration still hides the row from them."""
    seeing = visibility.ids_of_those_who_see(row)
    if db.session.scalar(
        select(Membership.id).filter_by(id=guest.id).where(Membership.id.in_(seeing))
    ):
        organization = organization_in_scope()
        email = guest.user.email
        rate_limits.SHARES_BY_ORGANIZATION.hit(organization.id)
        with visibility.seeing_as(guest):  # a row's name may be made from another's
            mail.send(
                "row_shared", email, sender=actor, organization=organization, row=row, url=url
            )


@samples.adjust(RowShare)
def _share_it_with_one(values: samples.Values, source: samples.Samples) -> None:
    values["invitation_id"] = None
