"""Makes the memberships follow the provider's people. Call these with the organization locked.

Only an address in a proven domain is acted on. An account is made if there is none, and is never
changed or deleted, since it may be in other organizations too.
"""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from sqlalchemy import func, or_, select

from app.domain import accounts, rate_limits, signals
from app.domain.errors import Refusal
from app.domain.organizations import invitations, members, roles
from app.domain.text import MAX_NAME_LENGTH, clean_email, fit
from app.features.scim.models import ScimGroup, ScimGroupUser, ScimUser
from app.features.scim.services import directories, names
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
    addresses: list[str]  # whatever may be their address, the likeliest first
    is_active: bool
    attributes: dict[str, Any]


def save(row: ScimUser | None, person: Person) -> ScimUser:
    """Store a new person or a change to one, and give or end their access to match."""
    if row is None:
        if db.session.scalars(select(func.count(ScimUser.id))).one() >= MAX_PEOPLE:
            raise Refusal(f"The limit is {MAX_PEOPLE:,} people.")
        row = ScimUser(is_active=False, has_role_of_group=False)
    was_admitted = row.is_active and row.account_id is not None
    domains = directories.proven_domains()
    names.set_names(row, person.user_name, person.external_id)
    email = _choose_address(person.addresses, domains)
    if person.is_active and _is_anothers(row, email):  # the two would undo each other's roles
        raise names.Taken(f"Another active user has the address {email}.")
    if not person.is_active:
        _shut_out(row, domains)  # under the old address too, since a provider may change both
    row.email = email
    row.attributes = person.attributes
    row.is_active = person.is_active
    db.session.add(row)
    db.session.flush()
    if not person.is_active:
        _shut_out(row, domains)
    elif not was_admitted and directories.is_in(domains, email):
        _admit(row, fit(person.full_name, MAX_NAME_LENGTH))
    return row


def delete(row: ScimUser) -> None:
    _shut_out(row, directories.proven_domains())
    db.session.delete(row)


def apply_role(row: ScimUser) -> None:
    """Give the role of their groups. An owner, and whoever no group has touched, keep theirs."""
    of_groups = _role_of_groups(row)
    directory = directories.current()
    if directory and row.is_active and (of_groups or row.has_role_of_group):
        role = roles.held_as(of_groups or directory.role)
        for membership in _memberships_of(row, directories.proven_domains()):
            if membership.role in (OWNER, role.name):
                continue
            if not roles.held_as(membership.role).covers(role):
                directories.require_full_rights()
            members.change_role(PROVIDER, membership.user_id, role.name)
    row.has_role_of_group = of_groups is not None


def outside_the_domains() -> list[ScimUser]:
    """Return the active people who have been given nothing, because of their address."""
    domains = directories.proven_domains()
    unmatched = select(ScimUser).filter_by(is_active=True, account_id=None).order_by(ScimUser.name)
    return [
        row for row in db.session.scalars(unmatched) if not directories.is_in(domains, row.email)
    ]


def _admit(row: ScimUser, full_name: str) -> None:
    directories.require_full_rights()
    email = str(row.email)
    account = accounts.find(email) or _create_account(email, full_name)
    if db.session.scalar(select(Membership.id).filter_by(user_id=account.id)):
        row.account_id = account.id
    elif account.email_verified_at:
        ADDED_BY_ORGANIZATION.hit(current_organization_id())
        members.add_existing(PROVIDER, account.id, _role_on_joining(row))
        row.account_id = account.id
    elif not _invitations_of(email):
        # Anyone can register any address. Whoever has the mailbox can accept an invitation.
        ADDED_BY_ORGANIZATION.hit(current_organization_id())
        invitations.invite(PROVIDER, email, _role_on_joining(row), full_name)
    apply_role(row)


def _create_account(email: str, name: str) -> User:
    """It has no password, so only its mailbox or the provider can sign in to it."""
    with across_organizations("an account belongs to no organization"):
        account = accounts.create(email, name, password_hash=None)
        db.session.flush()
    return account


def _shut_out(row: ScimUser, domains: set[str]) -> None:
    """Someone who has come back may be active as another of the provider's users. They stay."""
    for membership in _memberships_of(row, domains):
        if _is_anothers(row, membership.user.email):
            continue
        if membership.role == OWNER:
            directories.require_full_rights()
        members.remove(PROVIDER, membership.user_id, REMOVAL_OPTIONS)
    if directories.is_in(domains, row.email) and not _is_anothers(row, row.email):
        for invitation in _invitations_of(str(row.email)):
            invitations.revoke(PROVIDER, invitation.id)


def _memberships_of(row: ScimUser, domains: set[str]) -> Sequence[Membership]:
    """There are two if the provider has changed the address, and they have joined under it anew."""
    email = row.email if directories.is_in(domains, row.email) else None
    is_theirs = or_(Membership.user_id == row.account_id, User.email == email)
    return db.session.scalars(select(Membership).join(User).where(is_theirs)).all()


def _invitations_of(email: str) -> Sequence[Invitation]:
    pending = select(Invitation).filter_by(email=email).where(Invitation.is_pending())
    return db.session.scalars(pending).all()


def _role_on_joining(row: ScimUser) -> str:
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


def _choose_address(candidates: Iterable[str], domains: set[str]) -> str | None:
    """Return the first address in a proven domain, or else the first that is one at all."""
    addresses = []
    for candidate in candidates:
        with suppress(Refusal):
            addresses.append(clean_email(candidate))
    proven = [each for each in addresses if directories.is_in(domains, each)]
    return next(iter([*proven, *addresses]), None)


def _is_anothers(row: ScimUser, email: str | None) -> bool:
    others = select(ScimUser.id).where(ScimUser.is_active, ScimUser.id != row.id)
    return bool(email and db.session.scalar(others.where(ScimUser.email == email).limit(1)))


@signals.member_joined.connect
def _keep_out_the_deactivated(membership: Membership) -> None:
    """Refuse every other way in, such as single sign-on or an invitation."""
    if not is_on():
        return
    user = membership.user
    is_theirs = or_(ScimUser.account_id == user.id, ScimUser.email == user.email)
    rows = db.session.scalars(select(ScimUser).where(is_theirs)).all()
    domains = directories.proven_domains() if rows else set()
    rows = [row for row in rows if row.account_id or directories.is_in(domains, row.email)]
    if rows and not any(row.is_active for row in rows):
        raise Refusal(
            _("%(email)s has been deactivated in this organization's directory.", email=user.email)
        )
    for row in rows:
        row.account_id = row.account_id or user.id
