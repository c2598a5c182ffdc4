"""Makes the memberships follow the provider's people. Call these with the organization locked.

Only an address in a proven domain is acted on. An account is made if there is none, and is never
changed or deleted, since it may be in other organizations too.
"""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from sqlalchemy import Select, exists, func, select

from app.domain import accounts, rate_limits, signals
from app.domain.errors import Refusal
from app.domain.organizations import invitations, members, roles
from app.domain.text import MAX_NAME_LENGTH, clean_email, fit
from app.features.scim.models import ScimAccount, ScimGroup, ScimGroupUser, ScimUser
from app.features.scim.services import directories, links, names
from app.features.scim.services.directories import PROVIDER
from app.features.scim.settings import is_on
from app.i18n import _
from app.models import Invitation, Membership, User, db
from app.tenancy import across_organizations, current_organization_id
from app.tenancy.permissions import OWNER

MAX_PEOPLE = 50_000
ADDED_BY_ORGANIZATION = rate_limits.SharedLimit("scim-added", "10000 per day")  # each is mailed
# The API's checkbox for the keys that a member has made. They may have copies.
REMOVAL_OPTIONS = ["revoke_keys"]


class Person(NamedTuple):
    """What the provider says about someone."""

    user_name: str
    external_id: str | None
    full_name: str
    main_email: str
    is_active: bool | None  # None if it does not say
    attributes: dict[str, Any]


def save(row: ScimUser | None, person: Person) -> ScimUser:
    """Store a new person or a change to one, and give or end their access to match."""
    was_active = row is not None and row.is_active
    if row is None:
        if db.session.scalars(select(func.count(ScimUser.id))).one() >= MAX_PEOPLE:
            raise Refusal(f"The limit is {MAX_PEOPLE:,} people.")
        row = ScimUser(is_active=True, has_role_of_group=False)
    addresses = _addresses_among([person.main_email, person.user_name])
    proven = [each for each in addresses if directories.is_proven(each)]
    old_email = row.email
    names.set_names(row, person.user_name, person.external_id)
    row.email = next(iter([*proven, *addresses]), None)
    row.full_name = fit(person.full_name, MAX_NAME_LENGTH)
    row.attributes = person.attributes
    row.is_active = row.is_active if person.is_active is None else person.is_active
    db.session.add(row)
    db.session.flush()

    if row.is_active and _is_anothers(row, row.email):
        raise names.Taken(f"Another active user has the address {row.email}.")
    if row.is_active and (row.email != old_email or not was_active):
        directories.require_full_rights()
    if row.email != old_email:
        _revoke_invitations(row, old_email)
    links.link_members(row, [each for each in proven if not _is_anothers(row, each)])
    if not row.is_active:
        _shut_out(row)
    elif was_active:
        catch_up(row)
    else:
        _admit(row)
        _apply_role(row)
    return row


def delete(row: ScimUser) -> None:
    _shut_out(row)
    db.session.delete(row)


def catch_up(row: ScimUser) -> None:
    """Give an active person what they should have, once their groups or the domains changed."""
    if row.is_active and not links.accounts_of(row):
        _admit(row)
    _apply_role(row)


def not_added() -> Select[ScimUser]:
    """Select the active people who have never been a member, and have no invitation."""
    is_linked = exists().where(ScimAccount.person_id == ScimUser.id)
    is_invited = exists().where(Invitation.email == ScimUser.email, Invitation.is_pending())
    return (
        select(ScimUser).where(ScimUser.is_active, ~is_linked, ~is_invited).order_by(ScimUser.name)
    )


def _admit(row: ScimUser) -> None:
    if row.email is None or not directories.is_proven(row.email) or links.memberships_of(row):
        return
    directories.require_full_rights()
    account = _earlier_account(row) or accounts.find(row.email) or _create_account(row)
    is_member = db.session.scalar(select(Membership.id).filter_by(user_id=account.id))
    if is_member or account.email_verified_at:
        if not links.link(row, account.id):
            raise names.Taken(f"The account {account.email} is another active user's.")
        if not is_member:
            ADDED_BY_ORGANIZATION.hit(current_organization_id())
            members.add_existing(PROVIDER, account.id, _role_of(row))
    elif not _invitations_of(row.email):
        # Anyone can register any address. Whoever has the mailbox can accept an invitation.
        ADDED_BY_ORGANIZATION.hit(current_organization_id())
        invitations.invite(PROVIDER, row.email, _role_of(row), row.full_name)


def _earlier_account(row: ScimUser) -> User | None:
    earlier = (db.session.get(User, account_id) for account_id in links.accounts_of(row))
    return next((each for each in earlier if each and directories.is_proven(each.email)), None)


def _create_account(row: ScimUser) -> User:
    """It has no password, so only its mailbox or the provider can sign in to it."""
    with across_organizations("an account belongs to no organization"):
        account = accounts.create(str(row.email), row.full_name, password_hash=None)
        db.session.flush()
    return account


def _shut_out(row: ScimUser) -> None:
    for membership in links.memberships_of(row):
        if membership.role == OWNER:
            directories.require_full_rights()
        members.remove(PROVIDER, membership.user_id, REMOVAL_OPTIONS)
    _revoke_invitations(row, row.email)


def _apply_role(row: ScimUser) -> None:
    """Give the role of their groups. An owner, and whoever no group has touched, keep theirs."""
    has_role_of_group = _role_of_groups(row) is not None
    if row.is_active and (has_role_of_group or row.has_role_of_group):
        role = roles.held_as(_role_of(row))
        is_proven = directories.is_proven(row.email)
        invited = _invitations_of(row.email) if is_proven else []
        holders: list[Membership | Invitation] = [*links.memberships_of(row), *invited]
        for holder in holders:
            is_promotion = not roles.held_as(holder.role).covers(role)
            if holder.role in (OWNER, role.name) or (is_promotion and not is_proven):
                continue
            if is_promotion:
                directories.require_full_rights()
            if isinstance(holder, Membership):
                members.change_role(PROVIDER, holder.user_id, role.name)
            else:
                invitations.invite(PROVIDER, holder.email, role.name)
    row.has_role_of_group = has_role_of_group


def _role_of(row: ScimUser) -> str:
    directory = directories.current()
    return _role_of_groups(row) or (directory.role if directory else "")


def _role_of_groups(row: ScimUser) -> str | None:
    """Of several roles, the one with the most permissions counts."""
    given = (
        select(ScimGroup.role)
        .join(ScimGroupUser, ScimGroupUser.group_id == ScimGroup.id)
        .where(ScimGroupUser.person_id == row.id)
    )
    held = sorted(name for name in db.session.scalars(given.distinct()) if name)
    return max(held, key=lambda name: len(roles.held_as(name).permissions), default=None)


def _revoke_invitations(row: ScimUser, email: str | None) -> None:
    if directories.is_proven(email) and not _is_anothers(row, email):
        for invitation in _invitations_of(email):
            invitations.revoke(PROVIDER, invitation.id)


def _invitations_of(email: str | None) -> Sequence[Invitation]:
    pending = select(Invitation).filter_by(email=email).where(Invitation.is_pending())
    return db.session.scalars(pending).all()


def _addresses_among(texts: Iterable[str]) -> list[str]:
    addresses = []
    for text in texts:
        with suppress(Refusal):
            addresses.append(clean_email(text))
    return addresses


def _is_anothers(row: ScimUser, email: str | None) -> bool:
    others = select(ScimUser.id).where(ScimUser.is_active, ScimUser.id != row.id)
    return bool(email and db.session.scalar(others.where(ScimUser.email == email).limit(1)))


@signals.member_joined.connect
def _link_or_keep_out(membership: Membership) -> None:
    """Meet whoever comes by another way, such as single sign-on or an invitation."""
    if not is_on():
        return
    user = membership.user
    by_address = db.session.scalars(select(ScimUser).filter_by(email=user.email)).all()
    rows = list(by_address) if by_address and directories.is_proven(user.email) else []
    if holder := links.holder_of(user.id):
        rows.insert(0, holder)
    active = [row for row in rows if row.is_active]
    if rows and not active:
        raise Refusal(
            _("%(email)s has been deactivated in this organization's directory.", email=user.email)
        )
    if active:
        links.link(active[0], user.id)
