"""Who is in the organization in scope, and in which role.

Three rules hold, whatever the order of requests: an organization with members has an owner, nobody
gives or takes away a role greater than their own, and the limits on members and on organizations
owned are never passed. docs/members.md is the manual.
"""

from app.domain.organizations.members.admitting import (
    add,
    add_existing,
    join,
)
from app.domain.organizations.members.changing import (
    change_role,
    leave,
    remove,
    transfer_ownership,
)
from app.domain.organizations.members.events import LEFT, REMOVED, ROLE_CHANGED, TRANSFERRED
from app.domain.organizations.members.finding import (
    count,
    count_without_two_factor,
    get,
    listing,
    matching_text,
    search,
)
from app.domain.organizations.members.owners import (
    LastOwner,
    is_last_owner,
    must_stay,
    owned_alone,
    successor,
    tell_owners,
)
from app.domain.organizations.members.places import count_invited, free_places, require_place

__all__ = [
    "LEFT",
    "REMOVED",
    "ROLE_CHANGED",
    "TRANSFERRED",
    "LastOwner",
    "add",
    "add_existing",
    "change_role",
    "count",
    "count_invited",
    "count_without_two_factor",
    "free_places",
    "get",
    "is_last_owner",
    "join",
    "leave",
    "listing",
    "matching_text",
    "must_stay",
    "owned_alone",
    "remove",
    "require_place",
    "search",
    "successor",
    "tell_owners",
    "transfer_ownership",
]
