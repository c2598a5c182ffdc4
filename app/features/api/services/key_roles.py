"""Works out the role that an organization's API key acts with.

A key has a keeper: whoever made it, or an owner who has taken it over. The keeper may have a copy
of it. So when the keeper loses permissions the key loses them too, or it would give them back.
"""

from uuid import UUID

from sqlalchemy import select

from app.domain.organizations import roles, service_accounts
from app.features.api.models import OrganizationKey
from app.i18n import _, ngettext
from app.models import db
from app.tenancy import Actor
from app.tenancy.actors import register_name_translator, role_of_member
from app.tenancy.permissions import BUILT_IN_ROLES, MEMBER, Role

ACTOR_KIND = "key"
NAME_SUFFIX = " (API key)"  # the audit log stores an actor's name in English

# With any of these, a key could pass its other permissions on to a person.
GRANTING = frozenset(
    {"members:invite", "members:assign", "roles:manage", "keys:manage", "org:manage"}
)


def actor_for(key: OrganizationKey, ip_address: str | None = None) -> Actor:
    """Return the key as an actor. Its `id` is the key's, so it is no foreign key to users."""
    name = key.name + NAME_SUFFIX
    return Actor(ACTOR_KIND, name, present_role(key), id=key.id, ip_address=ip_address)


def present_role(key: OrganizationKey) -> Role:
    """Return the role that the key acts with, which is less than its own if its keeper's is."""
    role = roles.held_as(key.role)
    if key.keeper_id is None:  # the app itself has made the key
        return role
    return limit_key_role(role, role_of_member(key.keeper_id))


def is_limited(key: OrganizationKey) -> bool:
    """Say whether the key does less than its role allows, because its keeper may do less."""
    return present_role(key) != roles.held_as(key.role)


def would_be_limited(key: OrganizationKey, keepers_role: Role | None) -> bool:
    """Say whether the key would be limited if its keeper had this role, or with None, had gone."""
    role = roles.held_as(key.role)
    return limit_key_role(role, keepers_role) != role


def limit_key_role(role: Role, keepers_role: Role | None) -> Role:
    """Return what is left of a key's role. `keepers_role` is None if the keeper has gone.

    A member's everyday work is always left, so that an integration outlives whoever set it up.
    """
    if role.is_guest or (keepers_role and keepers_role.covers(role)):
        return role

    member = BUILT_IN_ROLES[MEMBER]
    shared_with_keeper = (
        role.permissions & keepers_role.permissions if keepers_role else frozenset()
    )
    everyday = (role.permissions & member.permissions) - GRANTING
    if everyday <= shared_with_keeper:
        permissions = shared_with_keeper
    else:
        # The key can now do something that its keeper cannot, so it must not be able to pass it on.
        permissions = (shared_with_keeper | everyday) - GRANTING

    # A service may go by the role's name in a tenant token, so the name must claim nothing more.
    for known in (keepers_role, member):
        if known and known.permissions == permissions and known != role:
            return known
    if permissions == role.permissions and member.covers(role):
        return role
    return Role("limited", permissions)


def _find_role(key_id: UUID) -> Role | None:
    key = db.session.scalar(select(OrganizationKey).filter_by(id=key_id))
    return present_role(key) if key else None


def _describe_count(count: int) -> str:
    return ngettext("%(num)s API key", "%(num)s API keys", count)


def _translate_name(stored_name: str) -> str:
    if not stored_name.endswith(NAME_SUFFIX):
        return stored_name
    return _("%(name)s (API key)", name=stored_name.removesuffix(NAME_SUFFIX))


register_name_translator(ACTOR_KIND, _translate_name)
service_accounts.register(
    service_accounts.Kind(ACTOR_KIND, OrganizationKey, _find_role, _describe_count)
)
