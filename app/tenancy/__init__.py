"""Isolation between organizations. docs/tenancy.md explains how the parts fit."""

from app.models.tenant import IsolationError, current_organization_id
from app.tenancy.access import (
    any_caller,
    any_member,
    any_visitor,
    declare_access,
    for_guests,
    organization_blueprint,
    public,
    requires,
    serves_file,
    signed_in,
)
from app.tenancy.actors import Actor, NotAMember, PermissionDenied, workspaces_of
from app.tenancy.caching import organization_cache
from app.tenancy.caller import current_caller
from app.tenancy.gate import current_actor, current_organization, current_workspaces
from app.tenancy.hints import checked_with, unchecked
from app.tenancy.permissions import permission
from app.tenancy.scope import (
    across_organizations,
    find_or_404,
    organization_in_scope,
    organization_scope,
)
from app.tenancy.scratch import scratch_folder
from app.tenancy.visibility import seeing_as, seeing_everything

__all__ = [
    "Actor",
    "IsolationError",
    "NotAMember",
    "PermissionDenied",
    "across_organizations",
    "any_caller",
    "any_member",
    "any_visitor",
    "checked_with",
    "current_actor",
    "current_caller",
    "current_organization",
    "current_organization_id",
    "current_workspaces",
    "declare_access",
    "find_or_404",
    "for_guests",
    "organization_blueprint",
    "organization_cache",
    "organization_in_scope",
    "organization_scope",
    "permission",
    "public",
    "requires",
    "scratch_folder",
    "seeing_as",
    "seeing_everything",
    "serves_file",
    "signed_in",
    "unchecked",
    "workspaces_of",
]
