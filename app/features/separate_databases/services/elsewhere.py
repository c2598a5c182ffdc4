"""Finds a user's organizations in the other databases, where they have accounts of their own."""

from typing import NamedTuple
from uuid import UUID

from flask import current_app
from sqlalchemy import Boolean, ColumnElement, bindparam, false, select, true, union_all

from app.domain import signals
from app.domain.errors import Refusal
from app.features.separate_databases import settings
from app.features.separate_databases.models import ORGANIZATIONS
from app.features.separate_databases.services import finding
from app.features.separate_databases.services.tables import ACCOUNTS, MEMBERSHIPS, USERS
from app.i18n import _
from app.models import Membership, User, databases
from app.tenancy import workspaces_of
from app.tenancy.permissions import OWNER


class Elsewhere(NamedTuple):
    id: UUID
    name: str
    slug: str
    is_owner: bool
    is_separate: bool

    @property
    def origin(self) -> str:
        if self.is_separate:
            return finding.origin_of(self.slug)
        return str(current_app.config["BASE_URL"])


def organizations_of(user: User) -> list[Elsewhere]:
    """Return them by name. Anyone can sign up with an address, so both have to have confirmed it.

    Two unconfirmed accounts count if a move has made them from one.
    """
    if not settings.is_in_use():
        return []
    present = databases.present()
    query = _ANYWHERE if present else _SEPARATE
    values = {"email": user.email, "id": user.id, "is_verified": bool(user.email_verified_at)}
    found = [Elsewhere(*row) for row in finding.read_main(query, **values)]
    others = [each for each in found if not (present and each.id == present.organization_id)]
    return sorted(others, key=lambda each: (each.name.casefold(), each.slug))


@signals.member_joined.connect
def _count_towards_limit(membership: Membership, **_more: object) -> None:
    """Hold MAX_ORGANIZATIONS_PER_USER for a new organization, whichever databases theirs are in."""
    if membership.role != OWNER or databases.present() or not settings.is_in_use():
        return
    user = membership.user
    elsewhere = sum(each.is_owner for each in organizations_of(user))
    here = sum(workspace.role.name == OWNER for workspace in workspaces_of(user.id))
    limit = current_app.config["MAX_ORGANIZATIONS_PER_USER"]
    if elsewhere and elsewhere + here > limit:
        raise Refusal(
            _(
                "%(name)s already owns as many organizations as one person can (%(limit)s).",
                name=user.display_name,
                limit=limit,
            )
        )


def _is_theirs(
    email: ColumnElement[str], user_id: ColumnElement[UUID], is_verified: ColumnElement[bool]
) -> ColumnElement[bool]:
    are_alike = is_verified == bindparam("is_verified", type_=Boolean())
    has_address = (email == bindparam("email")) & are_alike
    is_same_person = has_address & (is_verified | (user_id == bindparam("id")))
    return is_same_person & ORGANIZATIONS.c.deleted_at.is_(None)


# The switcher runs one of these on every page, so they are built once.
_ORGANIZATION = (ORGANIZATIONS.c.id, ORGANIZATIONS.c.name, ORGANIZATIONS.c.slug)
_SEPARATE = (
    select(*_ORGANIZATION, ACCOUNTS.c.is_owner, true())
    .join_from(ACCOUNTS, ORGANIZATIONS)
    .where(_is_theirs(ACCOUNTS.c.email, ACCOUNTS.c.account_id, ACCOUNTS.c.is_verified))
)
_IN_MAIN = (
    select(*_ORGANIZATION, MEMBERSHIPS.c.role == OWNER, false())
    .join_from(MEMBERSHIPS, ORGANIZATIONS)
    .join(USERS, USERS.c.id == MEMBERSHIPS.c.user_id)
    .where(_is_theirs(USERS.c.email, USERS.c.id, USERS.c.email_verified_at.is_not(None)))
)
_ANYWHERE = union_all(_SEPARATE, _IN_MAIN)
