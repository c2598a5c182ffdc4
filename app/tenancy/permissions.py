"""The permission table, and the built-in roles that follow from it.

Guards, buttons, the roles page and the tests all read this one table. The core's permissions are
listed here. Other code adds its own with `permission()`.
"""

from collections.abc import Callable, Collection
from typing import NamedTuple

from app.i18n import _, joined

OWNER = "owner"
ADMIN = "admin"
MEMBER = "member"
VIEWER = "viewer"
GUEST = "guest"
ROLE_LABELS = {
    OWNER: _("Owner"),
    ADMIN: _("Admin"),
    MEMBER: _("Member"),
    VIEWER: _("Viewer"),
    GUEST: _("Guest"),
}
LOWEST_ROLE_FIRST = [GUEST, VIEWER, MEMBER, ADMIN, OWNER]


class Permission(NamedTuple):
    name: str
    description: str
    # The lowest built-in role that holds it. The roles above that one hold it too.
    lowest_role: str


class Role(NamedTuple):
    """A built-in role, or one that an organization has made."""

    name: str
    permissions: frozenset[str]
    description: str = ""
    # An organization may have had a custom role named "guest" before the built-in one existed.
    is_guest: bool = False

    @property
    def label(self) -> str:
        return role_label(self.name)

    def covers(self, other: "Role") -> bool:
        """Say whether the other role is no greater than this one.

        Only an owner covers an owner, even if a custom role has every permission.
        """
        if self.name == OWNER:
            return True
        if self.is_guest and not other.is_guest:
            return False
        return other.name != OWNER and other.permissions <= self.permissions


PERMISSIONS = [
    Permission("org:manage", _("Change the organization's settings"), OWNER),
    Permission("org:delete", _("Delete the organization"), OWNER),
    Permission("org:export", _("Export all of the organization's data"), OWNER),
    Permission("roles:manage", _("Create, edit and delete custom roles"), OWNER),
    Permission("members:invite", _("Invite people"), ADMIN),
    Permission("members:remove", _("Remove members"), ADMIN),
    Permission("members:assign", _("Change members' roles"), ADMIN),
    Permission("audit:view", _("Read the audit log"), ADMIN),
]
PERMISSION_NAMES = {each.name for each in PERMISSIONS}
# The permissions of features that can be off, each with the function that says whether it is on.
_OPTIONAL: dict[Permission, Callable[[], bool]] = {}


def permission(
    name: str, description: str, lowest_role: str, when: Callable[[], bool] | None = None
) -> None:
    """Declare a permission. Call it at the top level of a module, such as your services.py.

    While `when` returns false, as for a feature that is off, no page shows the permission.
    """
    if lowest_role not in BUILT_IN_ROLES:
        raise LookupError(f"The lowest role of {name} must be one of: {', '.join(BUILT_IN_ROLES)}.")
    if name in PERMISSION_NAMES:
        raise ValueError(f"The permission {name!r} is declared twice. Rename or delete one.")
    declared = Permission(name, description, lowest_role)
    if when:
        _OPTIONAL[declared] = when
    else:
        PERMISSIONS.append(declared)
    PERMISSION_NAMES.add(name)
    for role in BUILT_IN_ROLES.values():
        BUILT_IN_ROLES[role.name] = _built_in_role(role.name, role.description)


def every_permission() -> list[Permission]:
    """Return the whole table, including the permissions of features that are off."""
    return [*PERMISSIONS, *_OPTIONAL]


def is_shown(name: str) -> bool:
    """Return False for the permission of a feature that is off."""
    for optional, is_on in _OPTIONAL.items():
        if optional.name == name:
            return is_on()
    return True


def known(permission: str) -> str:
    """Return the name, or raise: a misspelt permission must not pass for one that nobody holds."""
    if permission not in PERMISSION_NAMES:
        raise LookupError(f"Unknown permission {permission!r}: declare it with permission().")
    return permission


def custom_role(name: str, ticked: Collection[str]) -> Role:
    """Build a role from its stored permissions, leaving out any that are no longer declared."""
    held = [each for each in every_permission() if each.name in ticked]
    sentences: list[str] = [joined("", [each.description, "."]) for each in held]
    description = joined(" ", sentences) or BUILT_IN_ROLES[VIEWER].description
    return Role(name, frozenset(each.name for each in held), description)


def role_label(name: str) -> str:
    """Return what pages call the role. A custom role is called by its own name."""
    if name in ROLE_LABELS:
        return ROLE_LABELS[name]
    return name.capitalize() if name in BUILT_IN_ROLES else name


def _built_in_role(name: str, description: str) -> Role:
    up_to_this_role = LOWEST_ROLE_FIRST[: LOWEST_ROLE_FIRST.index(name) + 1]
    held = [each.name for each in every_permission() if each.lowest_role in up_to_this_role]
    return Role(name, frozenset(held), description, is_guest=name == GUEST)


BUILT_IN_ROLES = {
    OWNER: _built_in_role(OWNER, _("Can do everything, including deleting the organization.")),
    ADMIN: _built_in_role(ADMIN, _("Manages the members and everyone's work.")),
    MEMBER: _built_in_role(MEMBER, _("Adds and edits work.")),
    VIEWER: _built_in_role(VIEWER, _("Reads, and changes nothing.")),
    GUEST: _built_in_role(GUEST, _("Sees only what is shared with them.")),
}
