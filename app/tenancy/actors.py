"""Who is acting, and what they may do in the organization in scope."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self
from uuid import UUID

from flask import current_app
from sqlalchemy import Select, and_, bindparam, select

from app.i18n import Text, _, looked_up
from app.models import CustomRole, Membership, Organization, User, db
from app.models.readers import including_hidden
from app.tenancy.permissions import BUILT_IN_ROLES, OWNER, Role, custom_role, known
from app.tenancy.scope import across_organizations

RoleFinder = Callable[[UUID], Role | None]

UNNAMED_STAFF = "Support"  # what is stored for one of the staff who has only an address


class PermissionDenied(Exception):
    """The actor's role lacks a permission."""

    def __init__(self, permission: str, message: str = "") -> None:
        super().__init__(message or f"This needs the {permission} permission.")
        self.permission = permission


class OwnerRequired(PermissionDenied):
    """No permission is enough for this: the actor has to be an owner."""

    def __init__(self) -> None:
        super().__init__("org:manage", _("Only an owner can do this."))


class NotForGuests(PermissionDenied):
    """The page has not said that it is for guests."""

    def __init__(self) -> None:
        super().__init__("", _("This is not open to guests."))


class ActionDenied(Exception):
    """The actor may not do this to the platform. See `Actor.require_action`."""


class NotAMember(Exception):
    """The organization does not exist, or the user is not in it. Nobody may learn which."""


@dataclass(frozen=True)
class Actor:
    """Whoever makes a change. A domain function checks their role and names them in the log."""

    kind: str
    name: str
    role: Role
    id: UUID | None = None
    email: str | None = None
    ip_address: str | None = field(default=None, compare=False)
    # Staff work for whoever runs the app. An organization's log gets their name, and no address.
    is_staff: bool = False
    platform_actions: frozenset[str] = frozenset()
    via: str | None = None  # the program through which a user acts

    @classmethod
    def member(cls, user: User, role: Role, ip_address: str | None = None) -> Self:
        return cls("user", user.display_name, role, user.id, user.email, ip_address)

    @classmethod
    def visitor(cls, ip_address: str | None = None) -> Self:
        """Return the actor on a public page. Even a member holds no permission there."""
        return cls("visitor", "A visitor", Role("visitor", frozenset()), ip_address=ip_address)

    @classmethod
    def system(cls, reason: str) -> Self:
        """Return the app itself, as in a command or a task. It may do whatever an owner may."""
        return cls("system", f"System ({reason})", BUILT_IN_ROLES[OWNER])

    @property
    def logged_name(self) -> str:
        """Name them for the audit log. Both names are cut, so that neither can hide the other."""
        return f"{self.name[:150]} via {self.via[:100]}" if self.via else self.name

    @property
    def is_owner(self) -> bool:
        return self.role.name == OWNER

    @property
    def is_guest(self) -> bool:
        return self.role.is_guest

    @property
    def is_customer(self) -> bool:
        """Say whether they act for the organization, and not for whoever runs the app."""
        return self.kind in _ROLE_FINDERS

    @property
    def is_service_account(self) -> bool:
        """Say whether this is a program that holds a role in the organization, and no user."""
        return self.is_customer and self.kind != "user"

    def require_action(self, action: str) -> None:
        """Guard what no role in an organization allows, such as suspending it.

        The app itself may do all of that. Anyone else needs the name in their `platform_actions`.
        """
        if self.kind != "system" and action not in self.platform_actions:
            raise ActionDenied(f"This needs {action}.")

    def can(self, permission: str) -> bool:
        return known(permission) in self.role.permissions

    def require(self, permission: str) -> None:
        if not self.can(permission):
            raise PermissionDenied(permission)

    def require_owner(self) -> None:
        """Guard a change by which a custom role with org:manage could make itself an owner."""
        if not self.is_owner:
            raise OwnerRequired

    def covers(self, role: Role) -> bool:
        """Say whether the role is no greater than their own, so that they may give or take it."""
        return self.role.covers(role)


class Workspace(NamedTuple):
    """A user's place in one organization."""

    organization: Organization
    role: Role


def joined_to_workspaces(query: Select[Any]) -> Select[*tuple[Any, ...]]:
    """Add to a query on memberships the three columns that `as_workspaces` reads."""
    is_its_organization = Organization.id == Membership.organization_id
    is_its_role = and_(
        CustomRole.organization_id == Organization.id, CustomRole.name == Membership.role
    )
    return (
        query.add_columns(Organization, Membership.role, CustomRole.permissions)
        .outerjoin(Organization, is_its_organization & Organization.deleted_at.is_(None))
        .outerjoin(CustomRole, is_its_role)
    )


_WORKSPACES = joined_to_workspaces(
    select(Membership.id).where(Membership.user_id == bindparam("user_id"))
)


def workspaces_of(user_id: UUID) -> list[Workspace]:
    """Return every organization that the user is in, except deleted ones."""
    with across_organizations("finding the organizations that one user is a member of"):
        return as_workspaces(db.session.execute(_WORKSPACES, {"user_id": user_id}).all())


def as_workspaces(rows: Iterable[Sequence[Any]]) -> list[Workspace]:
    """Read the rows of a `joined_to_workspaces` query, and sort them by name."""
    workspaces = []
    for row in rows:
        organization, role_name, ticked = row[-3:]
        if organization is not None:
            workspaces.append(Workspace(organization, role_from(role_name, ticked)))
    return sorted(workspaces, key=_by_name)


def present_role(actor: Actor) -> Role:
    """Return the actor's present role in the organization in scope. Raise if they have gone."""
    if not actor.is_customer:
        return actor.role
    role = find_role(actor.kind, actor.id)
    if role is None:
        raise NotAMember
    return role


def find_role(kind: str, actor_id: UUID | None) -> Role | None:
    """Return the role of a member or a service account, or None for anyone else."""
    with including_hidden():
        return _ROLE_FINDERS[kind](actor_id) if kind in _ROLE_FINDERS and actor_id else None


def role_of_member(user_id: UUID) -> Role | None:
    """Return the user's role in the organization in scope, or None if they are not a member."""
    found = db.session.execute(_ROLE_OF_MEMBER, {"user_id": user_id}).first()
    return role_from(*found) if found else None


def register_customer_kind(kind: str, finder: RoleFinder) -> None:
    """Add a kind of actor that works for an organization, as a member does.

    `finder` takes the actor's id. It returns their present role in the organization in scope,
    or None if they have gone.
    """
    _ROLE_FINDERS[kind] = finder


def register_name_translator(kind: str, translate: Callable[[str], str]) -> None:
    """Say how pages show an actor's name, which the audit log has stored with English words in it.

    The name of a kind that has no translator, as after its feature has gone, is shown as it is.
    The function also gets the names of rows' authors, so it returns a name that it does not know.
    """
    NAME_TRANSLATORS[kind] = translate


def translated_name(name: str, kind: str | None = None) -> str:
    """Mark the English words in an actor's stored name. Without their kind, each is tried."""
    if kind in (None, "visitor") and name == "A visitor":
        return _("A visitor")
    if kind in (None, "system") and (reason := re.fullmatch(r"System \((.*)\)", name)):
        return _("System (%(reason)s)", reason=looked_up(reason[1]))
    if kind == "user" and (names := re.fullmatch(r"(.+?) via (.+)", name)):
        return _("%(person)s via %(program)s", person=names[1], program=names[2])
    if kind is None and name == UNNAMED_STAFF:
        return _("Support")
    for its_kind, translate in NAME_TRANSLATORS.items():
        if kind in (None, its_kind) and isinstance(marked := translate(name), Text):
            return marked
    return name


NAME_TRANSLATORS: dict[str, Callable[[str], str]] = {}
_ROLE_FINDERS: dict[str, RoleFinder] = {"user": role_of_member}
_ROLE_OF_MEMBER = (
    select(Membership.role, CustomRole.permissions)
    .outerjoin(CustomRole, CustomRole.name == Membership.role)
    .where(Membership.user_id == bindparam("user_id"))
)


def role_from(name: str, ticked: list[str] | None) -> Role:
    """Return the role that a stored name means.

    `ticked` has the permissions of the custom role of that name, or is None if there is none. The
    custom role wins, so that a built-in role which is added later cannot widen it.
    """
    if ticked is None:
        return BUILT_IN_ROLES.get(name) or custom_role(name, [])
    return custom_role(name, ticked if current_app.config["ALLOW_CUSTOM_ROLES"] else [])


def _by_name(workspace: Workspace) -> tuple[str, str]:
    return workspace.organization.name.casefold(), workspace.organization.slug
